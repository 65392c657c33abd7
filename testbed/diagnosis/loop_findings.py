"""Names the faults in what a radio sent to itself. A fault that another explains is not named as well."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from dsp.frontend.continuity import Continuity, Slip, follow, piece_samples
from dsp.frontend.levels import Levels
from dsp.frontend.probe import Pilots, Probe, find_pilots
from testbed.diagnosis.finding import Finding, failures, judge
from testbed.diagnosis.loop import RATE_TOLERANCE, ClockReading, LoopRun

_FOLLOWED_TOLERANCE = 1e-5  # between the two converters' rates; each reads back to 2 ppm
_PILOTS_TOLERANCE = 4e-4  # the same, when only the pilots tell
_LOUDER = 4  # times the power before the probe, for something to have come back
_REPORT = "report it with this output"
_SLIP_MEND = f"try another USB port and cable, a lower --sample-rate and the maker's firmware; if it stays, {_REPORT}"
_RATE_MEND = f"unplug the radio and plug it in again, or try another --sample-rate; if it stays, {_REPORT}"
_SLOW_MEND = "stop other programs, lower --sample-rate, or use a USB port of its own"


def loop_findings(name: str, loop: LoopRun, digital: bool) -> list[Finding]:
    """For a loop that gave some samples. `digital` says that the probe went through the chip's loopback."""
    heard = [np.concatenate(stretch.parts) for stretch in loop.stretches]
    if not digital and all((samples == samples[0]).all() for samples in heard):
        mend = f"raise {name}.rx_gain_db, or unplug the radio and plug it in again"
        return [Finding(name, "deaf_receiver", "fail", "every sample is the same, without even noise", mend)]
    # What was queued before a restart may still be heard after it.
    heard[1:] = [samples[loop.plan.link.lead_samples :] for samples in heard[1:]]
    if loop.probe is None:
        findings = [_clock_finding(name, loop, probed=False)]
    elif pilots := find_pilots(heard, loop.probe.bandwidth_cycles) or loop.latest_pilots:
        findings = list(_probe_findings(name, loop, loop.probe, heard, pilots))
    else:
        findings = [_clock_finding(name, loop, probed=False)]
        if loop.longest.length >= loop.plan.kept_samples and not failures(findings):
            findings.append(_unheard(name, loop, np.concatenate(loop.longest.parts), digital))
    return [*findings, _streams(name, loop, explained=bool(failures(findings)))]


def _streams(name: str, loop: LoopRun, explained: bool) -> Finding:
    """Losses that the radio did flag. Silent faults cause them too, by draining the transmit queue."""
    restarts, unbroken_s = len(loop.stretches) - 1, loop.longest.length / loop.plan.rate_hz
    detail = f"{unbroken_s:.2g} s unbroken, and {restarts} restarts" + "".join(f": {e}" for e in loop.losses[:1])
    if loop.longest.length >= loop.plan.whole_samples:
        return Finding(name, "streams", "note" if restarts else "ok", detail, "", restarts)
    if explained:
        return Finding(name, "streams", "note", detail, "", restarts)
    if not (restarts or loop.losses):
        return Finding(name, "streams", "fail", f"only {unbroken_s:.2g} s of samples came in time", _SLOW_MEND, 0)
    return Finding(name, "streams", "fail", detail, _restart_mend(loop), restarts)


def _restart_mend(loop: LoopRun) -> str:
    """A busy host breaks the streams at odd times. A queue that drains steadily breaks them at one."""
    lengths = [stretch.length for stretch in loop.stretches[:-1]]
    if len(lengths) >= 3 and np.ptp(lengths) <= 2 * loop.plan.link.block_samples:
        return f"they break at the same point each time, as when the two directions differ in rate; {_RATE_MEND}"
    return _SLOW_MEND


def _unheard(name: str, loop: LoopRun, samples: NDArray[np.complex64], digital: bool) -> Finding:
    lead = loop.plan.link.lead_samples
    before, after = np.var(samples[lead // 8 : lead // 2]), np.var(samples[lead:])
    if after > _LOUDER * before or (digital and after):
        return _garbled(name)
    if digital:
        return Finding(
            name,
            "mute_transmitter",
            "fail",
            "only zeros came back through the loopback, as they also would to a deaf receiver",
            _RATE_MEND,
        )
    mend = (
        f"raise {name}.tx_gain_db, or join its TX to its RX through 30 dB, to rule out a radio that cannot hear itself"
    )
    return Finding(name, "mute_transmitter", "fail", "nothing that was sent came back", mend)


def _garbled(name: str) -> Finding:
    detail = "something came back, but too broken to follow"
    return Finding(
        name, "garbled_samples", "fail", detail, f"lower {name}.rx_gain_db if it clips; or else {_SLIP_MEND}"
    )


def _probe_findings(
    name: str, loop: LoopRun, probe: Probe, heard: list[NDArray[np.complex64]], pilots: Pilots
) -> Iterator[Finding]:
    snr_db, levels = 10 * math.log10(pilots.snr), Levels()
    levels.add(max(heard, key=len))
    detail = f"the probe came back at an SNR of {snr_db:.0f} dB, with {levels.clipped_share:.1%} of samples clipped"
    yield Finding(name, "mute_transmitter", "ok", f"no: {detail}", "", snr_db)
    detail = "yes: each frequency came back as its negative" if pilots.mirrored else "no"
    mend = "one direction swaps I and Q or negates Q; install the maker's firmware and driver, or " + _REPORT
    yield judge(name, "mirrored_spectrum", not pilots.mirrored, detail, mend)

    followed = _follow_all(loop, probe, heard, pilots)
    slips = [slip for stretch in followed for slip in stretch.slips]
    samples = sum(stretch.followed_samples for stretch in followed)
    if followed:
        best = max(followed, key=lambda stretch: stretch.followed_samples)
        ratio, tolerance = best.rate_ratio, max(_FOLLOWED_TOLERANCE, 1 / best.followed_samples)
    else:
        ratio, tolerance = pilots.rate_ratio, _PILOTS_TOLERANCE
    if abs(ratio - 1) > tolerance:  # timed bursts still start on time, so they would seem to slip as well
        detail = f"the transmitter runs at {ratio:.6g} times the receiver's rate"
        if reading := loop.clock_reading:
            detail += f", and the receiver at {reading.ratio * loop.plan.rate_hz / 1e6:.3g} MS/s by the clock"
        yield Finding(name, "sample_rate", "fail", detail, _RATE_MEND, ratio * loop.plan.rate_hz)
        return
    if followed:
        yield from _slip_findings(name, slips, samples, loop.clock_reading)
    if abs(_surplus(slips, samples)) > RATE_TOLERANCE / 4:
        yield Finding(name, "sample_rate", "note", "both directions agree; the clock cannot be read past the slips")
    else:
        yield _clock_finding(name, loop, probed=bool(followed))
        if not followed and piece_samples(probe, pilots.snr) is None:
            mend = f"raise {name}.tx_gain_db, or join its TX to its RX through 30 dB"
            yield Finding(name, "weak_probe", "fail", "too weak to follow sample by sample", mend, snr_db)
        elif not followed and loop.longest.length >= loop.plan.whole_samples:
            yield _garbled(name)


def _follow_all(loop: LoopRun, probe: Probe, heard: list[NDArray[np.complex64]], pilots: Pilots) -> list[Continuity]:
    """The longest stretch, and the next if that one ended early."""
    followed = []
    for stretch, samples in sorted(zip(loop.stretches, heard, strict=True), key=lambda pair: -pair[0].length)[:2]:
        found = follow(samples, probe, pilots)
        if stretch.length >= loop.plan.whole_samples:
            return [found] if found else []
        if found:
            # An underflow or a late burst is heard before it is flagged. It delays the probe, and never skips any.
            skips = takewhile(lambda slip: slip.kind == "lost", found.slips)
            followed.append(Continuity(tuple(skips), found.rate_ratio, found.followed_samples))
    return followed


def _surplus(slips: list[Slip], samples: int) -> float:
    """The share by which those slips would raise the receiver's rate, were they its own."""
    net = sum({"lost": -1, "repeated": 1, "dropout": 0}[slip.kind] * slip.samples for slip in slips)
    return net / max(samples - net, 1)


def _slip_findings(name: str, slips: list[Slip], samples: int, reading: ClockReading | None) -> Iterator[Finding]:
    # In a loop both directions' slips look alike, but only the receiver's change how fast samples arrive.
    side, surplus = "transmitter or the receiver", _surplus(slips, samples)
    if reading and abs(surplus) > 3 * RATE_TOLERANCE:
        if reading.right and reading.doubt < abs(surplus) / 2:
            side = "transmitter"
        elif (reading.ratio - 1) / surplus > 0.5:
            side = "receiver"
    for check, kinds in (("lost_samples", ("lost", "dropout")), ("repeated_samples", ("repeated",))):
        found = [slip for slip in slips if slip.kind in kinds]
        if not found:
            yield Finding(name, check, "ok", f"none in {samples:,}", "", 0)
            continue
        (kind, size), _ = Counter((slip.kind, slip.samples) for slip in found).most_common(1)[0]
        what = f"about {size:,} at a time lost to silence" if kind == "dropout" else f"{size:,} at a time {kind}"
        detail = f"{what} with no flag, {len(found)} times in {samples:,} samples, by the {side}"
        yield Finding(name, check, "fail", detail, _SLIP_MEND, sum(slip.samples for slip in found))


def _clock_finding(name: str, loop: LoopRun, probed: bool) -> Finding:
    """`probed` says that the probe was followed, which rules out slips as the cause of a wrong reading."""
    rate_hz, reading = loop.plan.rate_hz, loop.clock_reading
    if reading is None:
        return Finding(name, "sample_rate", "note", "too few unbroken samples came to tell")
    detail = f"{reading.ratio * rate_hz / 1e6:.3f} MS/s of {rate_hz / 1e6:g} by the clock"
    if not (reading.right or reading.wrong):
        detail += f", give or take {reading.doubt:.0%}, since the samples came unevenly"
        return Finding(name, "sample_rate", "note", detail, "stop other programs, and try again")
    if probed:
        detail += ", in both directions"
    elif reading.wrong:
        detail += f"; unless it {'drops' if reading.ratio < 1 else 'doubles'} blocks, which only a probe can tell"
    return judge(name, "sample_rate", reading.right, detail, _RATE_MEND, reading.ratio * rate_hz)
