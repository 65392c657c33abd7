"""Numbers and outside text as the monitor and the summaries show them."""


def printable(text: str) -> str:
    r"""Text that cannot move the cursor or recolour the terminal.

    >>> printable("a\x1b[2J\nb")
    'a?[2J?b'
    """
    return "".join(character if character.isprintable() else "?" for character in text)


def ratio(count: float, total: float) -> float | None:
    """The count over the total, or None if the total is 0."""
    return count / total if total else None


def number(value: float | None, form: str, unit: str = "") -> str:
    """The value in that format with its unit, or a dash for None."""
    return "-" if value is None else f"{value:{form}}{unit}"


def rate(errors: int, total: int) -> str:
    """An error rate to two digits, or a dash if nothing was counted."""
    if not total:
        return "-"
    return f"{errors / total:.1e}" if errors else "0"


def rate_with_counts(errors: int, total: int) -> str:
    """An error rate means little without the counts behind it.

    >>> rate_with_counts(3, 2_500_000), rate_with_counts(0, 12)
    ('1.2e-06 (3/2.5M)', '0 (0/12)')
    """
    return f"{rate(errors, total)} ({short_count(errors)}/{short_count(total)})" if total else "-"


def bit_error_rate(errors: int, bits: int, frames: int) -> str:
    """Files and packets give frames, but no bits whose errors can be counted."""
    return "not measured" if frames and not bits else rate_with_counts(errors, bits)


def with_prefix(value: float, unit: str) -> str:
    """Three significant digits and an SI prefix.

    >>> with_prefix(62_500, "Hz"), with_prefix(2.0014e-6, "s"), with_prefix(999.9, "B")
    ('62.5 kHz', '2 µs', '1 kB')
    """
    value = float(f"{value:.3g}")
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9)):
        if abs(value) >= scale:
            return f"{value / scale:.3g} {prefix}{unit}"
    return f"{value:g} {unit}"


def short_count(count: int) -> str:
    """A count in full below 10,000, and from there with an SI prefix."""
    return str(count) if count < 10_000 else with_prefix(count, "").replace(" ", "")
