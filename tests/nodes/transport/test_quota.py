"""What a stranger in range can make a terminal store and remember."""

import shutil
import struct
from types import SimpleNamespace

import pytest

from nodes.settings import FileSettings
from nodes.transport import Endpoint, frames
from nodes.transport.quota import Quota
from testbed.launch.job import plan_exchange, plan_terminal


def quota(invited=(), **limits):
    return Quota(FileSettings(**limits), dict(invited))


@pytest.mark.parametrize("limit", [{"max_total_mb": 0.025}, {"max_count": 2}])
def test_the_file_that_passes_a_limit_is_refused_with_its_key(connect, noise, limit):
    files = {name: noise(10_000) for name in "abc"}
    pipe = connect(files, quota=quota(**limit))
    pipe.finish()
    assert [transfer.state for transfer in pipe.ends[0].sending] == ["complete", "complete", "failed"]
    assert f"files.{next(iter(limit))}" in pipe.ends[0].sending[2].reason
    assert {name: data for name, data in pipe.stored(1).items() if data} == {"a": files["a"], "b": files["b"]}


def test_the_disk_keeps_its_reserve(connect, noise, monkeypatch):
    def usage(folder):
        return SimpleNamespace(free=100_015_000 - sum(path.stat().st_size for path in folder.iterdir()))

    monkeypatch.setattr(shutil, "disk_usage", usage)
    pipe = connect({name: noise(10_000) for name in "ab"})
    pipe.finish()
    assert "files.min_free_mb" in pipe.ends[0].sending[1].reason
    assert sum(map(len, pipe.stored(1).values())) == 10_000


def test_the_files_of_the_same_command_pass_every_limit(connect, noise, tmp_path):
    files = {".profile": b"mine", "large": noise(20_000), "empty": b""}
    pipe = connect(files)
    traffic = plan_exchange(None, pipe.sources[0], [], tmp_path)
    assert traffic["a"].invited == plan_terminal(None, pipe.sources[0], tmp_path).invited == ()
    pipe.quota = quota(traffic["b"].invited, max_total_mb=0, max_count=0, min_free_mb=1e12, max_listed=1)
    pipe.restart(1)
    pipe.finish()
    assert pipe.stored(1) == files
    assert len(pipe.ends[1].receiving) == 3


@pytest.mark.parametrize(("allowed", "name"), [(False, "_.profile"), (True, ".profile")])
def test_a_hidden_name_needs_permission(connect, allowed, name):
    pipe = connect({".profile": b"1"}, quota=quota(allow_hidden=allowed))
    pipe.finish()
    assert pipe.stored(1) == {name: b"1"}
    assert ("files.allow_hidden" in pipe.ends[1].take_events()[-1]) != allowed


def test_old_transfers_are_forgotten_but_not_the_last_failure(connect, noise):
    files = {"large": noise(2000)} | {str(number): b"1" for number in range(300)}
    pipe = connect(files, quota=quota(max_listed=10, max_total_mb=0.001))
    pipe.finish()
    listed = pipe.ends[1].receiving
    assert len(pipe.stored(1)) == 300
    assert len(listed) <= 1 + 10 + 64
    assert (listed[0].name, listed[0].state, listed[-1].name) == ("large", "failed", "299")


def test_a_flood_of_offers_that_takes_no_answers_is_cut_off(monkeypatch):
    monkeypatch.setattr("nodes.transport.endpoint._MAX_QUEUED_BYTES", 20_000)
    end = Endpoint(1211, [], None, 2, quota=quota(max_listed=10))
    for slot in range(50):
        offers = b"".join(struct.pack(">BHHQ32sB", 1, 43, n, 25 * slot + n, b"", 65) for n in range(25))
        frame = frames.Frame(1, 2, slot, sequence=slot, segment=offers)
        end.deliver(frames.encode(frame).ljust(1211, b"\0"))
    assert "takes no answers" in end.take_events()[-1]
    assert end.malformed > 900  # of 1250, since a refusal takes over 60 bytes
    assert len(end.receiving) <= 11
