import random

import pytest

from nodes.settings import NODE_NAMES, Settings
from nodes.telemetry.status import ErrorCounts, NodeStatus, Transfer
from testbed.config import schema
from testbed.launch.progress import STALL_SLOTS, Progress


def follow(describe, ticks, files=False, finite=True, settings=None):
    progress = Progress(settings or Settings(), 0.25, finite, files)
    for tick in range(1, ticks + 1):
        for name in NODE_NAMES:
            progress.add(NodeStatus(node=name, tick=tick, **describe(name, tick)))
    return progress


@pytest.mark.parametrize("seed", range(5))
def test_the_end_does_not_depend_on_the_order_of_arrival(seed):
    finish = {"relay": 99, "a": 7, "b": 11}
    order = [*NODE_NAMES] * 20
    random.Random(seed).shuffle(order)
    progress, ticks = Progress(Settings(), 0.25, finite=True, files=False), dict.fromkeys(NODE_NAMES, 0)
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
        return {"state": "aligned", "frames_sent": tick, "received": ErrorCounts(frames=tick, frame_errors=tick)}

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
        received = ErrorCounts(frames=max(0, tick - 3) * arrives)
        return {"frames_sent": tick, "received": received, "finished": finished}

    assert follow(three_slots_on_the_way, 20, finite=False).delivery("a").lost == lost


def test_a_radio_that_is_away_neither_piles_up_statuses_nor_holds_a_job_for_ever():
    settings = Settings(**{name: {"radio": "pluto", "telemetry": ""} for name in ("relay", "a", "b")})
    endless, job = (Progress(settings, 0.3, finite, files=False) for finite in (False, True))
    for tick in range(1, 500):
        for progress in (endless, job):
            progress.add(NodeStatus(node="b", stalled=True))
            for name in ("relay", "a"):
                progress.add(NodeStatus(node=name, tick=tick))
    assert job.over and "node b has had no samples" in job.failure and not endless.over
    endless.add(NodeStatus(node="b", tick=1))
    assert endless.statuses["a"].tick > 460
