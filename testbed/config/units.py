"""Numbers with units. A key's last word is its unit, and a value may name another of the same kind."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """A kind of value: an example for messages, and the size of each unit in the one that keys use."""

    example: str
    scales: dict[str, float]  # by unit in lower case, so "mhz" is megahertz


_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_PER_SECOND = {p + unit: scale for p, scale in _PREFIXES.items() for unit in ("hz", "s/s", "sps", "")}
_QUANTITIES = {
    "hz": Quantity('a frequency such as 915e6 or "915 MHz"', _PER_SECOND),
    "s": Quantity('a time such as 0.02 or "20 ms"', {"s": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60}),
    "ns": Quantity('a delay such as 500 or "0.5 us"', {"ns": 1, "us": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9}),
    "deg": Quantity("an angle in degrees, such as 90", {"deg": 1, "°": 1}),
    "m": Quantity('a distance such as 1200 or "1.2 km"', {"m": 1, "km": 1e3}),
    "kmh": Quantity('a speed such as 60 or "17 m/s"', {"km/h": 1, "kmh": 1, "m/s": 3.6, "mph": 1.609344}),
    "db": Quantity('decibels such as 9.5 or "9.5 dB"', {"db": 1}),
    "dbfs": Quantity('a level such as -18 or "-18 dBFS"', {"dbfs": 1, "db": 1}),
    "ppm": Quantity('parts per million such as 0.1 or "100 ppb"', {"ppm": 1, "ppb": 1e-3}),
    "samples": Quantity("a number of samples", {"samples": 1}),
    "slots": Quantity("a number of slots", {"slots": 1}),
}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(.*)")


def quantity_of(key: str) -> Quantity | None:
    """What the last word of the key measures, or None if that word is no unit."""
    return _QUANTITIES.get(re.split(r"[._]", key)[-1])


def parse_number(text: str, quantity: Quantity | None) -> float | None:
    """The number in the quantity's own unit, or None if the text is no such number.

    >>> parse_number("2.4 GHz", quantity_of("carrier_hz")), parse_number("915 ms", quantity_of("carrier_hz"))
    (2400000000.0, None)
    >>> parse_number("1024k", quantity_of("sample_rate_hz"))
    1024000.0
    """
    plain = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip().lower()
    found = _NUMBER.fullmatch(plain)
    if not found:
        return None
    number, unit = float(found[1]), found[2]
    if not unit:
        return number
    if quantity is None or unit not in quantity.scales:
        return None
    # Rounding makes "35 ms" the very float that 0.035 is, and so the same seeded run.
    return float(f"{number * quantity.scales[unit]:.15g}")
