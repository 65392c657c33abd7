"""The one conversion between Eb/N0 and Es/N0."""

from __future__ import annotations

import math

# The share of the multiple-access stage in which one terminal sends.
_TIME_SHARE = {"dnc": 1.0, "lnc": 0.5, "routing": 0.5}


def esn0_db(ebn0_db: float, code_rate: float, order: int, scheme: str = "dnc") -> float:
    """Convert Eb/N0 to Es/N0 as Ferrett and Valenti (2018) do: Es/N0 = Eb/N0 · r_M · log2 M.

    Es is the mean symbol energy of one terminal, and N0 the noise variance per complex correlator output.
    Preambles and headers are not charged. The multiple-access rate r_M is the code rate for "dnc". For
    "lnc" and "routing" it is half that, which charges a terminal for the half of the stage in which it is silent.

    >>> round(esn0_db(10.0, 3 / 5, 4), 2), round(esn0_db(10.0, 3 / 5, 4, "lnc"), 2)
    (10.79, 7.78)
    """
    if scheme not in _TIME_SHARE:
        raise ValueError(f"scheme must be one of {', '.join(_TIME_SHARE)}, got {scheme!r}")
    if not 0 < code_rate <= 1:
        raise ValueError(f"code_rate must be above 0 and at most 1, got {code_rate}")
    if order < 2 or order & (order - 1):
        raise ValueError(f"order must be a power of two from 2 up, got {order}")
    if math.isnan(ebn0_db):
        raise ValueError("ebn0_db must be a number, got NaN")
    return ebn0_db + 10 * math.log10(_TIME_SHARE[scheme] * code_rate * math.log2(order))
