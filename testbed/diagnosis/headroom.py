"""Whether this computer decodes a config's frames as fast as they come, on the waterfall."""

from collections.abc import Iterator, Sequence

from nodes.protocol.link import Link
from nodes.runtime.effort import DecodingTimes, time_waterfall
from nodes.runtime.process import has_deadline
from nodes.settings import NodeName
from testbed.diagnosis.finding import Finding
from testbed.launch.pace import crowding, pace_for, sustained_s


def findings(link: Link, names: Sequence[NodeName]) -> Iterator[Finding]:
    """Times a frame as the relay decodes it. A terminal's takes less."""
    yield judge(link, names, time_waterfall(link))


def judge(link: Link, names: Sequence[NodeName], effort: DecodingTimes) -> Finding:
    """The verdict on a computer that runs those nodes. Its `value` is the share of a frame's time that is used."""
    usual_s, hardest_s = (crowding(link, len(names)) * seconds for seconds in (effort.usual_s, effort.hardest_s))
    chosen, share = link.settings.link, usual_s / sustained_s(link)
    detail = (
        f"a frame on the waterfall takes {1e3 * usual_s:.0f} ms, and the hardest {1e3 * hardest_s:.0f} ms, "
        f"of a {1e3 * link.slot_seconds:.0f} ms slot"
    )
    if share > 1:
        factor = 2 ** int(share).bit_length()
        mend = (
            f"send {factor} times slower, with --samples-per-symbol {factor * chosen.samples_per_symbol} or a lower "
            "--sample-rate; `pnc measure` spaces its frames by itself"
        )
        if any(has_deadline(link.settings, name) for name in names):
            return Finding("computer", "waterfall", "fail", f"too slow: {detail}", mend, share)
        return Finding("computer", "waterfall", "note", f"too slow for radios on a clock: {detail}", mend, share)
    if (lead_slots := pace_for(link, hardest_s).lead_slots) > chosen.lead_slots:
        mend = f"set link.lead_slots = {lead_slots:g}"
        return Finding("computer", "waterfall", "note", f"a few frames may be late: {detail}", mend, share)
    return Finding("computer", "waterfall", "ok", f"keeps up: {detail}", "", share)
