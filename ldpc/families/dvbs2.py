"""The 21 LDPC codes of DVB-S2 (ETSI EN 302 307, clause 5.3.2 and annexes B and C)."""

from __future__ import annotations

from pathlib import Path

from ldpc.code import Code
from ldpc.encoders.accumulator import accumulator_code

_LANES = 360  # the standard's group of bits that share one row of its tables
_TABLES = Path(__file__).parents[1] / "tables" / "dvbs2"
_LENGTHS = {"short": 16200, "normal": 64800}
_RATES = ("1/4", "1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "4/5", "5/6", "8/9")

NAMES = (*(f"dvbs2-{size}-{rate}" for size in _LENGTHS for rate in _RATES), "dvbs2-normal-9/10")


def build(name: str) -> Code:
    """Build one of `NAMES` from its table.

    For each address in row g, message bit 360·g + j enters check (address + j·q) mod (n − k), where
    q = (n − k)/360. That is lane address // q + j of layer address mod q.
    """
    _, size, rate = name.split("-")
    text = (_TABLES / f"{size}_{rate.replace('/', '_')}.txt").read_text(encoding="ascii")
    rows = [line.split() for line in text.splitlines() if line and not line.startswith("#")]
    n, k = _LENGTHS[size], _LANES * len(rows)
    q = (n - k) // _LANES
    circulants = [
        (address % q, column, -(address // q) % _LANES) for column, row in enumerate(rows) for address in map(int, row)
    ]
    return accumulator_code(name, n, k, _LANES, circulants)
