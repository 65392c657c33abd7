"""Achievable rates against published figures and a numerical integral."""

import numpy as np
import pytest
from scipy.special import i0e

from dsp.analysis.information import Stage

SYMBOLS = 100_000  # puts a limit within 0.04 dB (one standard deviation)


def test_binary_broadcast_rate_is_the_integral():
    esn0, r = 10**0.4, np.arange(0.005, 8, 0.01)
    log_bessel = np.log(i0e(2 * r * np.sqrt(esn0))) + 2 * r * np.sqrt(esn0)
    on, off = 0.02 * r * np.exp(log_bessel - r**2 - esn0), 0.02 * r * np.exp(-(r**2))
    expected = 1 - on @ np.logaddexp(0, log_bessel[None] - log_bessel[:, None]) @ off / np.log(2)
    assert Stage(2, symbols=SYMBOLS).rate("broadcast", 4.0) == pytest.approx(expected, abs=4 * 0.8 / SYMBOLS**0.5)


@pytest.mark.parametrize(
    ("order", "channel", "csi", "link", "rate", "published_db"),
    [
        (8, "awgn", "partial", "paper", 0.6, 4.66),  # Table II
        (4, "rayleigh", "partial", "paper", 0.4, 9.94),
        (2, "rayleigh", "none", "paper", 0.6, 16.4),
        (4, "awgn", "partial", "lnc", 0.25, 7.0),  # Table I
        (4, "awgn", "partial", "joint", 0.6, 6.05),  # the rest are from an independent simulator
        (4, "rayleigh", "partial", "exact", 0.6, 10.5),
        (2, "rayleigh", "partial", "joint", 0.4, 9.8),
    ],
)
def test_limits(order, channel, csi, link, rate, published_db):
    assert Stage(order, channel, csi, symbols=SYMBOLS).limit_db(link, rate) == pytest.approx(published_db, abs=0.2)


def test_lnc_never_passes_half():
    assert Stage(symbols=1).limit_db("lnc", 0.6) == np.inf
