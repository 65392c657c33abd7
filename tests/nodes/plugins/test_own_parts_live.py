"""Users' own likelihoods and channels, on the real nodes and the real air."""

import numpy as np
import pytest

from dsp.channel.slot_gains import SlotGains
from dsp.channel.tap import Fading, Span, Tap
from dsp.detection import exact_likelihoods, joint_likelihoods, paper_likelihoods
from nodes.runtime.simulation import Simulation
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config
from testbed.plugins import as_settings

FRAMES = 4


def run(*assignments, **own):
    with as_settings(**own) as names:
        given = ["link.code=qc1920-1/2", "air.ebn0_db=14", *(text.format(**names) for text in assignments)]
        settings = load_config("loopback", map(Override.parse, given)).settings
        simulation = Simulation(settings, {"a": Traffic(FRAMES), "b": Traffic(FRAMES)})
        simulation.run(FRAMES + 30, lambda: simulation.finished)
    counts = simulation.statuses["relay"].received
    return simulation, (counts.frames, counts.frame_errors)


@pytest.mark.parametrize(
    ("csi", "likelihood"),
    [
        ("none", exact_likelihoods),
        ("partial", joint_likelihoods),
        ("full", exact_likelihoods),
        ("auto", joint_likelihoods),
    ],
)
def test_a_likelihood_gets_an_estimate_that_is_near_the_airs_truth(csi, likelihood):
    states = []

    def spy(observations, state):
        states.append(state)
        return likelihood(observations, state)

    simulation, counts = run("receiver.kind={receiver}", f"receiver.csi={csi}", "air.b.uplink_gain_db=-3", receiver=spy)
    assert counts == (FRAMES, 0)
    assert [state.csi for state in states] == ["full" if csi == "auto" else csi] * FRAMES
    for state in states:
        esn0_db = [10 * np.log10(np.mean(np.abs(gain) ** 2) / state.noise_power) for gain in state.gains]
        # 960 symbols give each power to 0.2 dB. The rest is what the carriers' split leaks between tones.
        assert esn0_db == pytest.approx(simulation.link.esn0_db + np.array([0, -3]), abs=1)


@pytest.mark.parametrize("likelihood", [exact_likelihoods, joint_likelihoods])
def test_a_wrong_likelihood_loses_every_frame(likelihood):
    _, counts = run("receiver.kind={receiver}", receiver=lambda y, state: np.roll(likelihood(y, state), 1, axis=-1))
    assert counts == (FRAMES, FRAMES)


def counts_in_urban(*assignments, **own):
    with as_settings(**own) as names:
        given = ["link.code=qc1920-1/2", "air.ebn0_db=3", *(text.format(**names) for text in assignments)]
        settings = load_config("urban", map(Override.parse, given)).settings
        simulation = Simulation(settings, {"a": Traffic(20), "b": Traffic(20)})
        simulation.run(45)
    return [status.received for status in simulation.statuses.values()]


@pytest.mark.parametrize("more", [[], ["receiver.csi=partial", "air.ebn0_db=7"], ["link.adapt=true"], ["link.hop=2"]])
@pytest.mark.parametrize("likelihood", [paper_likelihoods, exact_likelihoods, joint_likelihoods])
def test_a_copy_of_a_built_in_likelihood_gives_its_counts(likelihood, more):
    built_in = counts_in_urban(f"receiver.kind={likelihood.__name__.partition('_')[0]}", *more)
    assert built_in[0].iterations > built_in[0].frames > 5
    assert (
        counts_in_urban("receiver.kind={receiver}", *more, receiver=lambda y, state: likelihood(y, state)) == built_in
    )


@pytest.mark.parametrize("hop", [1, 3])
def test_the_state_holds_all_that_the_built_in_likelihood_uses(hop):
    differences = []

    def from_the_equation(observations, state):
        means, variances, echoes, noise = state.tones
        y, tones = observations.T - echoes, np.arange(len(noise))

        def metric(m, v):
            return abs(y) ** 2 / noise - abs(y - m) ** 2 / (noise + v) - np.log1p(v / noise)

        logs = metric(means[0], variances[0])[:, None] + metric(means[1], variances[1])
        logs[tones, tones] = metric(means.sum(axis=0), variances.sum(axis=0))
        pairs = np.exp(logs - logs.max(axis=(0, 1)))
        differences.append(abs(pairs - joint_likelihoods(observations, state)).max())
        assert abs(pairs - joint_likelihoods(observations[::-1], state)).max() > 0.9
        return pairs

    _, counts = run(
        "receiver.kind={receiver}", f"link.hop={hop}", "air.profile=ht6", "air.ebn0_db=20", receiver=from_the_equation
    )
    assert counts == (FRAMES, 0) and max(differences) < 0.01


class Halved(Fading):
    def apply(self, samples, span):
        return 0.5


@pytest.mark.parametrize(
    ("assignment", "channel", "losses_db"),
    [
        ("air.channel={channel}", lambda shape, rng: np.ones(shape) * [[1], [0.5]], [0, 6.02]),
        ('air.taps=[{{delay_ns=0, fading="{channel}"}}]', Halved, [6.02, 6.02]),
    ],
)
def test_the_relay_measures_the_loss_of_a_users_channel(assignment, channel, losses_db):
    simulation, counts = run(assignment, channel=channel)
    assert counts == (FRAMES, 0)
    gains_db = simulation.statuses["relay"].receiver.gains_db
    measured_db = [np.mean(gains_db[terminal]) for terminal in "ab"]
    assert measured_db == pytest.approx(simulation.link.esn0_db - np.array(losses_db), abs=0.7)


def test_each_gain_covers_its_own_symbol_however_the_samples_are_cut():
    def draw(shape, rng):
        return np.arange(shape[1]) + 1j * rng.random((2, 1))

    fading, samples = SlotGains(draw, 1, 10, Tap(), 7, None), np.ones((2, 40), np.complex64)
    for slot, row in enumerate(samples):
        for start, stop in ((0, 13), (13, 40)):
            fading.apply(row[start:stop], Span(start, slot, -0.5 - start, 4.0))
    assert (samples.real == np.repeat(np.arange(10), 4)).all()
    assert len(np.unique(samples.imag)) == 2  # one draw for each slot
