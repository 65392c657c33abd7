"""Small pictures made of characters."""

import math
from collections.abc import Sequence

from rich.text import Text

from testbed.text import printable

SHADES = " ░▒▓█"
_BARS = "▁▂▃▄▅▆▇█"
_PLAIN = str.maketrans(SHADES + _BARS[:-1] + "┌┐└┘─│►◄⊕µ±", " .:+#" + "_.,-=+*" + "++++-|><^u~")


def text(content: str, style: str = "") -> Text:
    """Everything on the screen passes through here, so no outside text is read as markup or escapes."""
    return Text(printable(content), style=style, no_wrap=True, overflow="ellipsis")


def in_ascii(line: Text) -> Text:
    """Replaces the line's drawing characters, for a terminal that has only ASCII."""
    line.plain = line.plain.translate(_PLAIN)
    return line


def gauge(value: float | None, limit: float, width: int) -> str:
    """A mark on a scale of ±2 limits, with the allowed band in brackets. `width` is 4n + 1.

    >>> gauge(0.05, 0.1, 17), gauge(-0.7, 0.1, 17)
    ('....[---|-o-]....', '<...[---|---]....')
    """
    quarter = width // 4
    cells = list(f"{'.' * quarter}[{'-' * (quarter - 1)}|{'-' * (quarter - 1)}]{'.' * quarter}")
    if value is not None and abs(value) > 2 * limit:
        cells[0 if value < 0 else -1] = "<" if value < 0 else ">"
    elif value is not None:
        cells[2 * quarter + round(value / limit * quarter)] = "o"
    return "".join(cells)


def bar(share: float, width: int) -> str:
    """
    >>> bar(0.5, 6)
    '[###...]'
    """
    return f"[{'#' * round(width * min(max(share, 0), 1)):.<{width}}]"


def profile(levels_db: Sequence[float], span_db: float) -> str:
    """A bar for each level, full for the highest and least for `span_db` below it.

    >>> profile([10, 9, 0, -40], 24)
    '██▅▁'
    """
    top_db = max(levels_db)
    return "".join(_BARS[-1 - int(min((top_db - level) / span_db, 0.99) * len(_BARS))] for level in levels_db)


def sparkline(rates: Sequence[float | None], decades: float | None) -> str:
    """A bar for each rate, on a log scale of that many decades below 1, or a linear one. A dot is no errors.

    >>> sparkline([None, 0, 1e-4, 1e-2, 0.5], 4)
    ' .▁▅█'
    """

    def cell(rate: float | None) -> str:
        if rate is None or rate <= 0:
            return " " if rate is None else "."
        height = 1 + math.log10(rate) / decades if decades else rate
        return _BARS[min(max(int(height * len(_BARS)), 0), len(_BARS) - 1)]

    return "".join(map(cell, rates))
