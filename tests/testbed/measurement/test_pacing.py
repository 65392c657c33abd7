"""Spacing and lead give a slow computer time, and change no figure's meaning."""

import csv

import pytest

from nodes.runtime.effort import DecodingTimes, time_waterfall
from nodes.runtime.process import has_deadline
from nodes.runtime.simulation import Simulation
from nodes.settings import TERMINALS
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config
from testbed.diagnosis.headroom import judge
from testbed.errors import InputError
from testbed.launch.pace import Pace, pace_for
from testbed.measurement import measure_link, pacing


def config(*assignments, name="loopback"):
    values = ["link.code=qc1920-3/5", "air.pace=false", *assignments]
    return load_config(name, map(Override.parse, values))


@pytest.mark.parametrize(
    ("name", "assignments", "expected"),
    [
        ("loopback", [], False),
        ("gnuradio", [], False),
        ("pluto-emulated", [], False),
        ("pluto-emulated", ["air.wall_clock=true"], True),
        ("usrp-emulated", ["air.wall_clock=true"], True),
        ("pluto", [], True),
        ("soapy", [], True),
        ("pluto", ["receiver.deadline=false"], False),
        ("gnuradio", ["receiver.deadline=on"], True),
    ],
)
def test_auto_is_true_on_radios_with_a_clock(name, assignments, expected):
    assert has_deadline(config(*assignments, name=name).settings, "a") is expected


def test_the_wall_clock_needs_emulated_radios():
    with pytest.raises(InputError, match=r"air\.wall_clock is for emulated radios"):
        config("air.wall_clock=true")


@pytest.mark.parametrize(("spacing", "lead_slots", "late_s"), [(2, 1.5, 0.05), (4, 3, 0.21), (8, 8, 0.33)])
def test_spaced_frames_still_overlap(spacing, lead_slots, late_s):
    settings = config(f"link.lead_slots={lead_slots}", f"air.b.start_s={late_s}").settings
    run, slots = Simulation(settings, dict.fromkeys(TERMINALS, Traffic(10, spacing_slots=spacing))), []
    run.nodes["relay"].on_slot_report = lambda report: slots.append(len(report.payload.frames) if report.payload else 0)
    run.run(300, lambda: run.finished)
    used = [number for number, frames in enumerate(slots) if frames]
    assert sum(slots) == 20 and {(slot - used[0]) % spacing for slot in used} == {0} and slots.count(2) >= 9


@pytest.mark.parametrize(
    ("slots", "pace"), [(0.05, Pace(1, 1)), (0.6, Pace(1, 2)), (1.5, Pace(4, 4)), (40, Pace(8, 8))]
)
def test_the_pace_grows_with_the_time_that_a_frame_needs(slots, pace):
    link = config().build_link()
    assert pace_for(link, slots * link.slot_seconds) == pace


def test_the_waterfall_is_found_and_timed():
    effort = time_waterfall(config().build_link())
    assert 0 < effort.usual_s <= effort.hardest_s


def test_the_doctor_says_what_to_change():
    link, air = config(name="pluto").build_link(), config().build_link()

    def verdict(link, usual_slots, hardest_slots):
        finding = judge(
            link, ["relay"], DecodingTimes(usual_slots * link.slot_seconds, hardest_slots * link.slot_seconds)
        )
        return finding.verdict, finding.mend

    assert verdict(link, 0.2, 0.3) == ("ok", "")
    assert verdict(link, 0.2, 1.55) == ("note", "set link.lead_slots = 4")
    assert verdict(link, 2, 5)[0] == "fail" and "--samples-per-symbol 64" in verdict(link, 2, 5)[1]
    assert verdict(air, 2, 5)[0] == "note"


def test_a_slow_host_spaces_its_frames_and_keeps_the_goodput(monkeypatch):
    link = config().build_link()
    monkeypatch.setattr(pacing, "has_deadline", lambda *_: True)
    monkeypatch.setattr(pacing, "crowding", lambda *_: 1)
    monkeypatch.setattr(pacing, "time_waterfall", lambda _link: DecodingTimes(0, 2 * link.slot_seconds))
    (point,) = measure_link(config(), frames=12, ideal=False).points
    assert (point.spacing_slots, point.lead_slots, point.frame_errors, point.late_events) == (4, 5, 0, 0)
    assert point.slots > 4 * 11 and point.goodput_bps == pytest.approx(8 * link.capacity_bytes / link.slot_seconds)


def test_a_late_point_is_flagged_everywhere_and_slows_the_next(monkeypatch, tmp_path):
    # The nodes are forked, so they see this too.
    monkeypatch.setattr("nodes.reception.payloads.PayloadReceiver.decode", _out_of_time_at_the_relay())
    monkeypatch.setattr(pacing, "has_deadline", lambda *_: True)
    monkeypatch.setattr(pacing, "crowding", lambda *_: 1)
    monkeypatch.setattr(pacing, "time_waterfall", lambda link: DecodingTimes(0, 0.5 * link.slot_seconds))
    result = measure_link(config(), frames=6, ebn0=[9, 10], ideal=False, output=tmp_path, plot="svg")
    assert [(p.late_frames, p.frame_errors, p.spacing_slots) for p in result.points] == [(12, 12, 1), (12, 12, 2)]
    assert "LATE: 12 late frames" in result.describe()[1]
    with (tmp_path / "measure.csv").open() as file:
        assert [row["late_frames"] for row in csv.DictReader(file)] == ["12", "12"]
    assert "late frames" in (tmp_path / "measure.svg").read_text()


def _out_of_time_at_the_relay():
    from nodes.reception.payloads import PayloadReceiver

    decode = PayloadReceiver.decode

    def late(self, window, slot, senders, frames, *more, **named):
        self.deadline.clock = None if "relay" in senders or not frames else lambda: 1e15
        self.deadline.start(0)
        return decode(self, window, slot, senders, frames, *more, **named)

    return late
