"""The doctor's look at who else is in the channel."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dsp.frontend.occupancy import WINDOW_SYMBOLS, Occupant, band_edge_tones, survey, taken_parts
from nodes.observers.observer import Observer
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from testbed.diagnosis.finding import Finding

_SYMBOLS = 1 << 16  # a second at the default rate
_MOST_SAMPLES = 1 << 22
_SETTLING_SHARE = 0.125  # of that, before it; a stream can start with zeros or a transient
_NAMED_CARRIERS = 5
_MOST_HOP, _SPARED_SHARE = 16, 0.2  # of its tones, which a hopping link of rate 3/5 can do without
_MEND = "move link.carrier_hz, or use cables, if `pnc run` loses frames here"


class ChannelSurvey(Observer):
    """Keeps a radio's first samples, which are studied once it has closed. Nothing may be sent until `complete`."""

    def __init__(self, link: Link) -> None:
        self.heard_beacon = False  # from a relay on another host
        self._link = link
        self._wanted = min(_SYMBOLS * link.samples_per_symbol, _MOST_SAMPLES)
        self._taken = -round(_SETTLING_SHARE * self._wanted)
        self.seconds = (self._wanted - self._taken) / link.settings.link.sample_rate_hz  # that it listens for
        self._stretches: list[list[NDArray[np.complex64]]] = [[]]

    @property
    def complete(self) -> bool:
        """Whether it has heard enough."""
        return self._taken >= self._wanted

    def take_block(self, block: Block) -> None:
        """Keeps the block's samples, until there are enough."""
        if self.complete:
            return
        if block.gap:  # joining across it would make a click
            self._stretches.append([])
        if self._taken >= 0:
            self._stretches[-1].append(block.samples.copy())
        self._taken += len(block.samples)

    def findings(self, name: str) -> Iterator[Finding]:
        """An occupied channel is a note and not a failure: the radio is sound."""
        link, longest = self._link, max(self._stretches, key=lambda blocks: sum(map(len, blocks)))
        if sum(map(len, longest)) < WINDOW_SYMBOLS * link.samples_per_symbol:
            yield Finding(name, "channel", "note", "too few unbroken samples came to look for other signals")
            return
        samples, order = np.concatenate(longest), link.plan.n_tones
        found = survey(samples, link.samples_per_symbol, order)

        def khz(tones: float) -> str:
            return f"{tones * link.symbol_rate_hz / 1e3:+.1f} kHz"

        def note(check: str, what: str, occupant: Occupant, more: str = "") -> Finding:
            low, high = occupant.low_tones, occupant.high_tones
            where = f"at {khz(low)}" if low == high else f"from {khz(low)} to {khz(high)}"
            when = f", {occupant.time_share:.1%} of the time" * (occupant.time_share < 1)
            detail = f"{what} {where}, {occupant.level_db:.1f} dB over the noise{when}{more}"
            return Finding(name, check, "note", detail, "", occupant.level_db, (low + high) / 2 * link.symbol_rate_hz)

        notes = [
            note("carrier", "a carrier", c, ", outside the link's band" * (abs(c.low_tones) > band_edge_tones(order)))
            for c in found.carriers[:_NAMED_CARRIERS]
        ]
        if found.bursts:
            notes.append(note("bursts", "bursts", found.bursts, ", a relay's beacon among them" * self.heard_beacon))
        if found.raised_floor:
            notes.append(note("raised_floor", "a steady signal", found.raised_floor))
        parts = taken_parts(samples, link.samples_per_symbol)
        inside = [part for part in parts if _overlap_tones(part, 0, band_edge_tones(order))]
        notes += [
            note("taken", "the band is taken", p, ", beside the link, and filtered out" * (p not in inside))
            for p in parts[:_NAMED_CARRIERS]
        ]
        heard = f"in {len(samples) / link.settings.link.sample_rate_hz:.2g} s of listening"
        if notes:
            unnamed = len(found.carriers[_NAMED_CARRIERS:])
            detail = f"occupied, {heard}" + f"; {unnamed} weaker carriers are not listed" * bool(unnamed)
            yield from (Finding(name, "channel", "note", detail, way_round(link, parts) if inside else _MEND), *notes)
        else:
            yield Finding(name, "channel", "ok", f"clear {heard}")


def way_round(link: Link, parts: list[Occupant]) -> str:
    """The nearest carrier at which the link would be clear of those parts, and the least K that would get past them."""
    chosen, edge_tones, mends = link.settings.link, band_edge_tones(link.plan.n_tones), []
    # Past the sampled band nothing is known, so the link's centre at least must lie in what was heard.
    reach = link.samples_per_symbol // 2
    for shift in sorted(range(-reach, reach + 1), key=abs):
        if not any(_overlap_tones(part, shift, edge_tones) for part in parts):
            mends.append(f"--set link.carrier_hz={chosen.carrier_hz + shift * link.symbol_rate_hz:.0f}")
            break
    for hop in range(chosen.hop + 1, _MOST_HOP + 1):
        half_tones = hop * chosen.order / 2
        needed = 1 << math.ceil(math.log2(2 * (half_tones + 1 + link.max_offset_tones)))
        if (
            sum(_overlap_tones(part, 0, half_tones) for part in parts) <= _SPARED_SHARE * 2 * half_tones
            and needed <= 256
        ):
            faster = f" --sample-rate {needed * link.symbol_rate_hz:.0f} --samples-per-symbol {needed}"
            mends.append(f"--hop {hop}" + faster * (hop > link.most_hop))
            break
    return f"if `pnc run` loses frames here, try {', or '.join(mends)}, and ask again" if mends else _MEND


def _overlap_tones(part: Occupant, centre_tones: float, half_tones: float) -> float:
    return max(min(part.high_tones, centre_tones + half_tones) - max(part.low_tones, centre_tones - half_tones), 0)
