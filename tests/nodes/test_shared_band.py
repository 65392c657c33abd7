"""The link beside other people's signals: the channel filter, the canceller and hopping."""

import hashlib

import numpy as np
import pytest

from dsp.frontend.cancellation import cancel, narrow_stretches
from dsp.frontend.channel_filter import Band, filtered, without_neighbours
from dsp.frontend.occupancy import taken_parts
from dsp.waveform import modulate
from dsp.waveform.hopping import TonePlan
from nodes.protocol.link import Link, LinkError
from nodes.reception.buffer import Window
from nodes.runtime.simulation import Simulation
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config
from testbed.diagnosis.channel_survey import way_round

BAND, TIME = Band(16, 4, 0.73), np.arange(32_000)
WIDE = ("link.sample_rate_hz=2e6", "link.samples_per_symbol=32")


def configured(*assignments):
    return load_config("loopback", map(Override.parse, ("link.code=qc1920-3/5", *assignments))).settings


def own(seed, order=4, step=16, senders=2):
    rng = np.random.default_rng(seed)
    sent = modulate(rng.integers(0, order, (senders, len(TIME) // step)), order, step).sum(axis=0)
    return (sent + 0.2 * (rng.standard_normal((len(sent), 2)) @ [1, 1j])).astype(np.complex64)


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples[2000:-2000]) ** 2))


@pytest.mark.parametrize("cycles", [0.3, -0.3, 0.47])
def test_a_neighbour_40_db_up_is_removed_and_the_link_is_not_delayed(cycles):
    wanted = own(1)
    neighbour = 100 * np.exp(2j * np.pi * (cycles * TIME + np.sin(0.05 * TIME) / 4))
    assert power_db(without_neighbours((wanted + neighbour).astype(np.complex64), BAND) - wanted) < -10


@pytest.mark.parametrize(("order", "step"), [(2, 6), (2, 8), (2, 16), (4, 8), (4, 16), (8, 16), (16, 27)])
@pytest.mark.parametrize("senders", [1, 2])
def test_a_clear_channel_is_left_as_it_is(order, step, senders):
    samples = own(2, order, step, senders)
    assert Window(0, samples).cleaned(Band(step, order, 0.73)).samples is samples


@pytest.mark.parametrize("kept", [[0, 0, 0.2, 1], [0.1, 0.1, 1, 1], [1, 0.1]])
def test_a_room_that_fades_most_tones_is_no_interferer(kept):
    tones = np.random.default_rng(3).integers(0, len(kept), 2000)
    samples = (modulate(tones, len(kept), 16) * np.repeat(np.take(kept, tones), 16)).astype(np.complex64)
    assert cancel(samples, 16, len(kept), narrow_stretches(samples, 16, len(kept))) is None


@pytest.mark.parametrize("order", [2, 4])
def test_no_room_makes_the_link_cancel_itself(order):
    rng = np.random.default_rng(6)
    for senders in [1, 2] * 40:
        tones, gains = rng.integers(0, order, (senders, 2000)), rng.standard_normal((senders, order, 2)) @ [1, 1j]
        faded = modulate(tones, order, 16) * np.repeat(np.take_along_axis(gains, tones, 1), 16, axis=1)
        samples = (faded.sum(axis=0) + 0.02 * (rng.standard_normal((len(TIME), 2)) @ [1, 1j])).astype(np.complex64)
        assert cancel(samples, 16, order, narrow_stretches(samples, 16, order)) is None


@pytest.mark.parametrize("level_db", [-40, -20, -10])
@pytest.mark.parametrize("cycles", [0, 0.03])
def test_a_weak_signal_in_the_silence_costs_the_next_burst_nothing(level_db, cycles):
    wanted, weak = own(4, senders=1) * (TIME >= 16_000), 10 ** (level_db / 20) * np.exp(2j * np.pi * cycles * TIME)
    samples = (wanted + weak).astype(np.complex64)
    rest = cancel(samples, 16, 4, narrow_stretches(samples, 16, 4))
    assert cycles or rest is None
    assert power_db(((samples if rest is None else rest) - wanted)[14_000:19_000]) < level_db + 2


@pytest.mark.parametrize(("period", "width"), [(1024, 0.125), (8192, 0.125), (32_000, 0.4)])
def test_a_chirp_10_db_up_is_cancelled_to_under_one_sender(period, width):
    wanted = filtered(own(4), BAND)
    chirp = 10**0.5 * np.exp(2j * np.pi * np.cumsum(width * (TIME % period / period - 0.5) + 0.01))
    samples = (wanted + chirp).astype(np.complex64)
    assert power_db(cancel(samples, 16, 4, narrow_stretches(samples, 16, 4)) - wanted) < -4


@pytest.mark.parametrize("hop", [2, 5, 6, 16])
def test_the_pattern_is_the_documented_one(hop):
    stream, expected = hashlib.shake_128(b"pnc/1/hop/payload").digest(4 * hop * 40), []
    for run in range(40):
        channels = sorted(range(hop), key=lambda c: stream[4 * (run * hop + c) :][:4])
        if expected and expected[-1] == channels[0]:
            channels[:2] = channels[1], channels[0]
        expected += channels
    assert TonePlan(4, hop).channels("payload", 40 * hop - 1).tolist() == expected[:-1]
    assert np.diff(expected).all()


def delivered(*assignments, frames=6):
    simulation = Simulation(configured("air.ebn0_db=14.2", *assignments), {name: Traffic(frames) for name in "ab"})
    simulation.run(frames + 40, lambda: simulation.finished)
    return [(counts := simulation.statuses[name].received).frames - counts.frame_errors for name in "ab"]


@pytest.mark.parametrize(
    ("interferer", "link"),
    [
        ('kind="gfsk", level_db=40, frequency_hz=-380e3', ()),
        ('kind="sweep", level_db=10, bandwidth_hz=1e6, period_s=0.1', ()),
        ('kind="chirps", level_db=10, frequency_hz=70e3, duty=0.3, duration_s=0.15', ()),
        ('kind="gfsk", level_db=15, frequency_hz=95e3', ("link.hop=6", *WIDE)),
        ('kind="chirps", level_db=15, frequency_hz=-500e3', ("link.hop=6", *WIDE)),
    ],
)
def test_the_link_starts_cold_beside_an_interferer(interferer, link):
    assert delivered(f"air.interferers={{{interferer}}}", *link) == [6, 6]


@pytest.mark.parametrize(
    "more",
    [
        "link.scheme=lnc",
        "link.scheme=routing",
        "link.adapt=true",
        "link.order=2",
        "receiver.csi=none",
        "air.channel=rayleigh",
    ],
)
def test_hopping_works_with_the_other_settings(more):
    assert delivered("link.hop=3", "air.ebn0_db=20", more) == [6, 6]


def test_too_many_channels_are_refused_with_settings_that_fit():
    with pytest.raises(LinkError, match="use --hop 3, or --sample-rate 2000000 --samples-per-symbol 32"):
        Link.from_settings(configured("link.hop=6"))
    assert Link.from_settings(configured("link.hop=6", *WIDE)).cycles.tolist() == [*range(-12, 0), *range(1, 13)]


def test_the_doctor_finds_the_taken_part_and_a_way_round_it():
    chirp = 3 * np.exp(2j * np.pi * np.cumsum(0.125 * (TIME % 1024 / 1024) + 0.01))  # 10 to 135 kHz
    noise = np.random.default_rng(5).standard_normal((len(TIME), 2)) @ [1, 1j]
    (part,) = taken_parts((chirp + noise).astype(np.complex64), 16)
    assert (part.low_tones, part.high_tones) == pytest.approx((0.16, 2.16), abs=0.4)
    mend = way_round(Link.from_settings(configured()), [part])
    # The link reaches 3 tone spacings to each side, and the chirp takes under a fifth of 12 tones.
    assert f"link.carrier_hz={915_000_000 - 3 * 62_500}, or --hop 3," in mend
