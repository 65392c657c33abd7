"""What a self-test's report adds so that it can be pasted into a bug report, and what it leaves out."""

import platform
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from nodes.settings import NodeName, Settings
from testbed.diagnosis.finding import Finding

_RADIO_KEYS = ("radio", "uri", "device", "tx_gain_db", "rx_gain_db", "tx_gains", "rx_gains", "tx_antenna", "rx_antenna")
_LINK_KEYS = ("sample_rate_hz", "carrier_hz", "samples_per_symbol", "order", "hop", "scheme", "code", "lead_slots")


def circumstances(settings: Settings, names: Sequence[NodeName]) -> Iterator[Finding]:
    """The computer, and the settings that reach those radios. The host's and the user's names are not among them."""

    def listed(section: object, keys: Sequence[str]) -> str:
        return ", ".join(f"{key}={value}" for key in keys if (value := getattr(section, key)) not in (None, ""))

    yield Finding("host", "platform", "ok", f"{platform.platform()}, Python {platform.python_version()}")
    yield Finding("config", "link", "ok", listed(settings.link, _LINK_KEYS))
    for name in names:
        yield Finding("config", name, "ok", listed(settings.node(name), (*_RADIO_KEYS, "timed")))


def without_home(finding: Finding) -> Finding:
    """With ~ for the user's home folder, which a code's file or a library's message may name."""
    home = Path("~").expanduser()
    if home == home.parent:
        return finding
    pattern = re.compile(rf"{re.escape(str(home))}\b")
    return replace(finding, detail=pattern.sub("~", finding.detail), mend=pattern.sub("~", finding.mend))
