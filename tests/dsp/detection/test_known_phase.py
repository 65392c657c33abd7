"""Full CSI on the ideal channel, against the theory of coherent orthogonal signals."""

import itertools

import numpy as np
import pytest
from scipy import integrate, special, stats

import ldpc
from dsp.analysis.information import Stage
from dsp.channel.ideal import transmit
from dsp.detection import single_likelihoods
from dsp.trials import Trial

SYMBOLS = 100_000
RATE_MARGIN = 4 * 0.8 / SYMBOLS**0.5  # four standard deviations


def over_fading(function, esn0, channel):
    """The mean of function(Es/N0), which in Rayleigh fading is exponential."""
    if channel == "awgn":
        return function(esn0)
    return integrate.quad(lambda power: function(power * esn0) * np.exp(-power), 0, 25, epsabs=1e-4)[0]


def symbol_error_rate(order, esn0):
    """1 − ∫ φ(x − √(2·Es/N0))·Φ(x)^(M−1) dx"""
    x, weights = special.roots_hermitenorm(80)
    return 1 - weights @ stats.norm.cdf(x + np.sqrt(2 * esn0)) ** (order - 1) / weights.sum()


def capacity(order, esn0):
    """1 − E[log_M Σ exp(s·(n_k − n_0) − s²·[k ≠ 0])] with s² = 2·Es/N0, by Gauss–Hermite quadrature."""
    x, weights = special.roots_hermitenorm(14)
    points = np.indices([len(x)] * order).reshape(order, -1)
    noise, s = x[points], np.sqrt(2 * esn0)
    doubt = np.log1p(np.exp(s * (noise[1:] - noise[0]) - s**2).sum(axis=0))
    return 1 - (weights / weights.sum())[points].prod(axis=0) @ doubt / np.log(order)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize("order", [2, 4, 16])
def test_symbol_errors_are_those_of_coherent_fsk(order, channel):
    rng = np.random.default_rng(order)
    tones = rng.integers(0, order, SYMBOLS)
    heard = transmit(tones, order, 5.0, channel, rng)
    wrong = np.mean(single_likelihoods(heard.observations, heard.state("full")).argmax(axis=0) != tones)
    expected = over_fading(lambda esn0: symbol_error_rate(order, esn0), 10**0.5, channel)
    assert wrong == pytest.approx(expected, abs=4 * np.sqrt(expected / SYMBOLS))


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
@pytest.mark.parametrize(("order", "esn0_db"), [(2, -3.0), (2, 4.0), (4, 2.0)])
def test_one_senders_rates_are_the_capacity_of_coherent_fsk(order, esn0_db, channel):
    stage = Stage(order, channel, "full", symbols=SYMBOLS)
    expected = over_fading(lambda esn0: capacity(order, esn0), 10 ** (esn0_db / 10), channel)
    assert [stage.rate("broadcast", esn0_db), 2 * stage.rate("lnc", esn0_db)] == pytest.approx(
        [expected] * 2, abs=RATE_MARGIN
    )


@pytest.mark.parametrize(("channel", "gains_db"), [("awgn", (0, 0)), ("rayleigh", (0, 0)), ("awgn", (3, -2))])
def test_two_senders_rates_follow_from_the_gaussian_density(channel, gains_db):
    rng, order, esn0_db, symbol = np.random.default_rng(7), 4, 3.0, np.arange(SYMBOLS)

    def gaussian(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)

    fading = gaussian(2, SYMBOLS, 1)
    a, b = (fading / abs(fading) if channel == "awgn" else fading) * 10 ** (np.add(gains_db, esn0_db) / 20)[
        :, None, None
    ]
    unit, (first, second) = np.eye(order), rng.integers(0, order, (2, SYMBOLS))
    y = a * unit[first] + b * unit[second] + gaussian(SYMBOLS, order)
    pairs = np.array(list(itertools.product(range(order), repeat=2)))
    density = np.array([np.exp(-(abs(y - a * unit[i] - b * unit[j]) ** 2).sum(axis=1)) for i, j in pairs])
    q1, q2 = pairs.T[:, :, None]
    sent, every, same_xor = density[first * order + second, symbol], density.sum(axis=0), q1 ^ q2 == first ^ second

    def among(chosen):
        return (density * chosen).sum(axis=0)

    def doubt(ratios):
        return np.log(ratios).mean() / np.log(order)

    xor_rate = 1 - doubt(every / among(same_xor))
    given_one = [doubt(among(chosen) / sent) for chosen in (q1 == first, q2 == second, same_xor)]
    both_rate = 1 - max(doubt(every / sent) / 2, *given_one)
    stage = Stage(order, channel, "full", gains_db, SYMBOLS)
    assert [stage.rate(link, esn0_db) for link in ("paper", "exact", "joint")] == pytest.approx(
        [xor_rate, xor_rate, max(xor_rate, both_rate)], abs=np.sqrt(2) * RATE_MARGIN
    )


@pytest.mark.parametrize(
    ("link", "decoder"),
    [("paper", "sum-product"), ("exact", "min-sum"), ("joint", "sum-product"), ("lnc", "sum-product")],
)
def test_known_phases_decode_below_the_noncoherent_limit_and_not_below_their_own(link, decoder):
    scheme, receiver, rate = ("lnc", "exact", 0.3) if link == "lnc" else ("dnc", link, 0.6)
    trial = Trial(ldpc.load("dvbs2-short-3/5"), 4, scheme, receiver, decoder, "full", max_iterations=30)
    known_db, unknown_db = (Stage(csi=csi, symbols=20_000).limit_db(link, rate) for csi in ("full", "partial"))
    assert not trial.run(unknown_db - 0.3, range(3))[0].any()
    assert trial.run(known_db - 0.3, range(2))[0].all()


def test_auto_is_refused_where_there_are_no_samples():
    with pytest.raises(ValueError, match=r"'full'.*'partial'"):
        Stage(csi="auto", symbols=1).rate("exact", 5.0)
