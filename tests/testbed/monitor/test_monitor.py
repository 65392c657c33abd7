import io
import threading

import pytest
from rich.console import Console

from nodes.telemetry.reports import Report
from nodes.telemetry.status import AirStatus, ErrorCounts, Hearing, NodeStatus, Transfer
from testbed.monitor.display import PlainDisplay
from testbed.monitor.model import MAX_EVENTS, MonitorModel
from testbed.monitor.screen import render

ODD_NAME = "[/bold]\x1b[2J.txt"


def feed(model, status, now_s=0.0):
    model.update(Report(link="4-FSK", slot_seconds=0.5, status=status), now_s)


def busy_model():
    model = MonitorModel()
    counts = ErrorCounts(frames=20_000, frame_errors=1234, bits=190_000_000, bit_errors=456_000, iterations=130_000)
    near = Hearing(state="aligned", esn0_db=9.8, timing_symbols=0.012, frequency_tones=-0.004)
    far = Hearing(state="ranging", esn0_db=-10.5, timing_symbols=151.3, frequency_tones=-0.15)
    files = [Transfer(name=ODD_NAME, size_bytes=1000, done_bytes=250)] * 9
    feed(model, NodeStatus(node="relay", state="beaconing", hears={"a": near, "b": far}, received=counts))
    feed(model, NodeStatus(node="a", state="aligned", sending=files, events=[ODD_NAME * 20] * 50))
    feed(model, AirStatus(waiting_for=["b"], events=["the last event"]))
    return model


def screen(model, width=80, height=24, now_s=0.0):
    console = Console(file=io.StringIO(), width=width, height=height, color_system=None)
    console.print(*render(model, width, height, now_s), sep="\n")
    return console.file.getvalue()


@pytest.mark.parametrize(("width", "height"), [(80, 24), (100, 30), (200, 60)])
def test_a_busy_screen_fills_the_window_exactly(width, height):
    text = screen(busy_model(), width, height)
    lines = text.splitlines()
    assert len(lines) == height
    assert max(map(len, lines)) <= width
    assert lines[-1].endswith("the last event")
    for shown in (
        "waiting for b",
        "2.4e-03 (456k/190M)",
        "6.2e-02 (1234/20k)",
        "6.5",
        "+0.012",
        "25% of 1 kB",
    ):
        assert shown in text
    assert all("…" not in line for line in lines if "> relay" in line)


def test_outside_text_is_neither_markup_nor_escapes():
    stream = io.StringIO()
    with PlainDisplay(stream) as display:
        display.show(busy_model(), 0.0)
    for text in (screen(busy_model()), stream.getvalue()):
        assert "[/bold]?[2J.txt" in text
        assert "\x1b" not in text


def test_a_replay_shows_its_faults_and_no_load():
    model = MonitorModel()
    feed(model, NodeStatus(node="relay", gaps=2, missed_limits=3))
    (row,) = (line for line in screen(model).splitlines() if line.startswith("Slot budget"))
    assert "2 gaps, 3 off limits" in row and "%" not in row


def test_the_screen_says_when_nothing_is_heard():
    assert "waiting for a testbed" in screen(MonitorModel())
    assert "silent" not in screen(busy_model(), now_s=1.0)
    assert "silent" in screen(busy_model(), now_s=60.0)


def test_goodput_is_recent_and_survives_a_restart():
    model = MonitorModel()
    for tick in range(1, 200):
        feed(model, NodeStatus(node="a", tick=tick, delivered_bytes=1000 * max(0, tick - 100)))
    assert model.recent_bps("a") == 16_000
    for tick in (1, 2):
        feed(model, NodeStatus(node="a", tick=tick, delivered_bytes=10 * tick))
    assert model.recent_bps("a") == 160
    assert [event.text for event in model.events] == ["restarted"]


def test_plain_lines_give_each_event_once_and_memory_is_bounded():
    model, stream = MonitorModel(), io.StringIO()
    with PlainDisplay(stream) as display:
        for tick in range(MAX_EVENTS + 40):
            feed(model, NodeStatus(node="b", tick=tick, events=["an event"]))
            display.show(model, 0.0)
    assert stream.getvalue().count("an event") == MAX_EVENTS + 40
    assert stream.getvalue().count("searching") == 1
    assert len(model.events) == MAX_EVENTS


def test_history_and_tones_show_what_each_slot_held():
    model, total = MonitorModel(), ErrorCounts()
    for tick, wrong in enumerate([0, 0, 1000, 0], 1):
        total += ErrorCounts(frames=1, frame_errors=wrong > 0, bits=10_000, bit_errors=wrong, iterations=tick)
        feed(model, NodeStatus(node="relay", tick=tick, received=total, tones=["40", "04", "00", "31"]))
    text = screen(model)
    assert "..▇. heard 2.5e-02 (1000/40k)" in text and "..█. heard 2.5e-01 (1/4)" in text and "4 (mean 2.5)" in text
    assert [line[13:].rstrip() for line in text.splitlines()[17:21]] == ["▓░", "", " █", "█"]


def test_a_reader_that_has_stalled_holds_nothing_up():
    class Stalled(io.StringIO):
        def write(self, text):
            released.wait()
            return super().write(text)

    released, stream = threading.Event(), Stalled()
    with PlainDisplay(stream) as display:
        for number in range(5000):
            display.say(str(number))
        released.set()
    assert 200 < len(stream.getvalue().split()) < 300


@pytest.mark.parametrize(("width", "height"), [(80, 24), (120, 40)])
def test_a_long_event_is_shown_whole(width, height):
    model, words = busy_model(), [f"word{number}" for number in range(40)]
    feed(model, AirStatus(events=[" ".join(words)]))
    text = screen(model, width, height)
    assert text.split()[-40:] == words and len(text.splitlines()) <= height


def test_files_have_no_ber_and_a_slow_air_says_so():
    model = MonitorModel()
    feed(model, NodeStatus(node="relay", received=ErrorCounts(frames=9, frame_errors=4, raw_bits=81_000)))
    feed(model, AirStatus(speed=0.54))
    assert "not measured" in screen(model) and "0.54 of real time" in screen(model)
