"""Density evolution by sampling, for bits or for the joint decoder's pairs of bits.

A message is the log of each wrong value's probability over the true one's, (values − 1, samples). Parity edges and
message edges are kept apart, since every check has exactly two of the first. No density is assumed to be Gaussian.

Where the decoder would creep or stall, a few messages are made certain so that it moves on. One run therefore
covers the whole of decoding in about fifty steps, and shows by how much each step gains or falls short.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from ldpc.design.ensemble import Ensemble
from ldpc.design.exit import Chart

Messages = NDArray[np.float32]
Demapper = Callable[[Messages], Messages]  # priors in, extrinsic values out; each of its own sample
Table = NDArray[np.float64]

_CERTAIN = np.float32(-16)  # a message that leaves no uncertainty; about the decoder's own limit of 16.6
# Each step lowers the entropy by at least this many bits plus this share of it, until it is below `_END` bits. They are
# choices that give about fifty steps.
_LEAST_STEP, _LEAST_SHARE, _END = 0.001, 0.04, 0.004
_PROBE = 8  # one prior in this many is made certain, to see what the demapper makes of better priors


@dataclass(frozen=True)
class Trajectory:
    """Entropies per bit at each step. Those by degree are (steps, degrees), and ready for other mixes of degrees."""

    degrees: Sequence[int]
    before: Table  # of the messages into the checks
    from_checks: Table
    after: Table  # of the messages into the checks one iteration later
    edge: Table  # the same, from a message bit of each degree
    prior: Table  # what the checks alone leave of a message bit of each degree
    prior_weight: Table  # the change in `after` for a change in the mean of all priors

    @property
    def chart(self) -> Chart:
        """The same steps as an EXIT chart: information is 1 − entropy."""
        return Chart(1 - self.from_checks, 1 - self.after, 1 - self.before)


def _entropy(messages: Messages) -> float:
    return float(np.log2(1 + np.exp(np.minimum(messages, 30)).sum(axis=0)).mean()) / np.log2(len(messages) + 1)


def evolve(
    ensemble: Ensemble,
    demapper: Demapper,
    shape: tuple[int, int],
    rng: np.random.Generator,
    degrees: Sequence[int] = (),
) -> Trajectory:
    """Run density evolution for an ensemble behind a demapper, and return the entropies at each step.

    `shape` is that of the demapper's messages. `degrees` are any to tabulate besides the ensemble's.
    """
    degrees, samples = sorted({*degrees, *ensemble.message_degrees}), shape[1]
    counts = np.array([ensemble.message_degrees.get(degree, 0) for degree in degrees])
    node_ends = np.rint(samples * np.cumsum([0, *counts]) / ensemble.n).astype(int)
    edge_ends = np.rint(samples * np.cumsum([0, *(counts * degrees)]) / ensemble.message_edges).astype(int)
    parity_share = 1 - ensemble.message_edges / ensemble.edges

    def mixed(of_parity: Messages, of_message: Messages) -> float:
        return parity_share * _entropy(of_parity) + (1 - parity_share) * _entropy(of_message)

    def turned(messages: Messages) -> Messages:
        """Independent draws from the same density, since samples lie in random order."""
        return np.roll(messages, rng.integers(samples), axis=1)

    def shuffled(messages: Messages) -> Messages:
        return messages.take(rng.permutation(samples), axis=1)

    from_parity = from_message = shuffled(demapper(np.zeros(shape, np.float32)))
    before, rows = _entropy(from_parity), []
    while before > _END:
        to_parity, to_message = _checks(from_parity, from_message, ensemble.check_degree, turned, shuffled)
        sums = [np.zeros(shape, np.float32)]
        for _ in range(degrees[-1]):
            sums.append(sums[-1] + turned(to_message))
        priors, others = to_parity + turned(to_parity), np.empty(shape, np.float32)
        for i, degree in enumerate(degrees):
            priors[:, node_ends[i] : node_ends[i + 1]] = sums[degree][:, node_ends[i] : node_ends[i + 1]]
            others[:, edge_ends[i] : edge_ends[i + 1]] = sums[degree - 1][:, edge_ends[i] : edge_ends[i + 1]]
        priors, order = shuffled(priors), rng.permutation(samples)
        channel, prior_entropy = demapper(priors).take(order, axis=1), _entropy(priors)
        priors[:, rng.integers(_PROBE, size=samples) == 0] = _CERTAIN
        probed = demapper(priors).take(order, axis=1)

        after = mixed(channel + to_parity, channel + others)
        weight = (after - mixed(probed + to_parity, probed + others)) / max(prior_entropy / _PROBE, 1e-4)
        edge = [_entropy(channel + sums[degree - 1]) for degree in degrees]
        rows.append((before, mixed(to_parity, to_message), after, edge, [_entropy(sums[d]) for d in degrees], weight))

        from_parity, from_message = channel + to_parity, shuffled(channel + others)
        wanted = max(before * (1 - _LEAST_SHARE) - _LEAST_STEP, 0)
        for messages in (from_parity, from_message):
            messages[:, rng.random(samples) * after > wanted] = _CERTAIN
        before = mixed(from_parity, from_message)
    if not rows:
        raise ValueError("the channel leaves nothing for a code to correct; lower the SNR")
    return Trajectory(degrees, *map(np.array, zip(*rows, strict=True)))


def _checks(
    from_parity: Messages,
    from_message: Messages,
    check_degree: float,
    turned: Callable[[Messages], Messages],
    shuffled: Callable[[Messages], Messages],
) -> tuple[Messages, Messages]:
    """Messages to parity bits and to message bits. A fractional degree is a mix of the two whole ones."""
    transform = hadamard(len(from_parity) + 1).astype(np.float32)

    def spectrum(messages: Messages) -> Messages:
        terms = transform[:, :1] + transform[:, 1:] @ np.exp(np.clip(messages, -30, 30))
        return np.asarray(terms[1:] / terms[0])

    def ratios(product: Messages) -> Messages:
        odds = np.maximum(transform[:, :1] + transform[:, 1:] @ product, 1e-6)
        return shuffled(np.log(odds[1:] / odds[0]))

    parity, message = spectrum(from_parity), spectrum(from_message)
    whole, fraction = divmod(check_degree - 2, 1)
    common = turned(parity)
    for _ in range(int(whole) - 1):
        common = common * turned(message) + np.float32(1e-12)  # keeps denormals away
    extra = round(fraction * parity.shape[1])
    common[:, :extra] *= turned(message)[:, :extra]
    return ratios(common * turned(message)), ratios(common * turned(parity))
