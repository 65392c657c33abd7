import random

import pytest

from nodes.settings import Settings
from nodes.status import NodeStatus, Tally, Transfer
from testbed.config import schema
from testbed.launch.progress import NODES, STALL_SLOTS, Progress


def follow(describe, ticks, files=False, finite=True, settings=None):
    progress = Progress(settings or Settings(), 0.25, finite, files)
    for tick in range(1, ticks + 1):
        for name in NODES:
            progress.add(NodeStatus(node=name, tick=tick, **describe(name, tick)))
    return progress


@pytest.mark.parametrize("seed", range(5))
def test_the_end_does_not_depend_on_the_order_of_arrival(seed):
    finish = {"relay": 99, "a": 7, "b": 11}
    order = [*NODES] * 20
    random.Random(seed).shuffle(order)
    progress, ticks = Progress(Settings(), 0.25, finite=True, files=False), dict.fromkeys(NODES, 0)
    for name in order:
        ticks[name] += 1
        progress.add(NodeStatus(node=name, tick=ticks[name], finished=ticks[name] >= finish[name]))
    assert (progress.over, progress.failure) == (True, None)
    assert [status.tick for status in progress.statuses.values()] == [11, 11, 11]


def test_endless_traffic_never_stalls():
    assert not follow(lambda *_: {}, STALL_SLOTS + 5, finite=False).over


def test_no_lock_names_an_oscillator_outside_the_search():
    settings = schema.with_values(Settings(), {"air.a.ppm": 90})
    progress = follow(lambda *_: {}, STALL_SLOTS + 5, settings=settings)
    assert progress.tick == STALL_SLOTS
    assert "90 ppm" in progress.failure


def test_sending_is_progress_for_test_frames_but_not_for_files():
    def all_lost(_, tick):
        return {"state": "aligned", "frames_sent": tick, "received": Tally(frames=tick, frame_errors=tick)}

    assert not follow(all_lost, STALL_SLOTS + 5).over
    assert "failed to decode" in follow(all_lost, STALL_SLOTS + 5, files=True).failure


def test_a_failed_file_fails_the_job():
    failed = Transfer(name="x.bin", size_bytes=9, state="failed", reason="disk full")
    progress = follow(lambda name, _: {"finished": True, "sending": [failed] * (name == "b")}, 1, files=True)
    assert progress.failure == "b could not send x.bin: disk full"


def test_a_late_radio_is_lined_up_by_its_start_time():
    settings = schema.with_values(Settings(), {"air.b.start_s": 1.0})
    progress = follow(lambda *_: {}, 10, settings=settings)
    assert [status.tick for status in progress.statuses.values()] == [10, 10, 6]


@pytest.mark.parametrize(("arrives", "finished", "lost"), [(True, False, 0), (False, False, 15), (True, True, 3)])
def test_frames_in_flight_are_not_lost(arrives, finished, lost):
    def three_slots_on_the_way(_, tick):
        received = Tally(frames=max(0, tick - 3) * arrives)
        return {"frames_sent": tick, "received": received, "finished": finished}

    assert follow(three_slots_on_the_way, 20, finite=False).lost_frames("a", "b") == lost
