"""A config against the three conditions of the paper's channel model (its section II-B).

"Open loop" is the paper's case: nothing corrects an offset. "Closed loop" is the testbed's: terminals follow
the relay's beacon and its timing advance.
"""

import math
from dataclasses import dataclass

from dsp.channel.fading import LIGHT_M_PER_S, doppler_hz
from dsp.slot import GUARD_SYMBOLS
from dsp.sync.limits import FREQUENCY_LIMIT_TONES, TIMING_LIMIT_SYMBOLS
from nodes.link import Link
from nodes.settings import Settings, TerminalHardware
from testbed.text import with_prefix


@dataclass(frozen=True)
class Timing:
    min_symbol_seconds: float  # 2|t1 − t2|, which a symbol must be much longer than
    offset_symbols: float
    round_trip_symbols: float  # to the farther terminal, with any relay latency that the relay cannot learn
    open_loop: bool
    closed_loop: bool


@dataclass(frozen=True)
class Frequency:
    offset_hz: float  # of the worse terminal from the relay, with drift and Doppler shift at their worst
    offset_tones: float
    wanted_tone_gain: float  # in amplitude
    next_tone_gain: float
    search_hz: float
    open_loop: bool
    closed_loop: bool


@dataclass(frozen=True)
class Coherence:
    min_symbol_rate_hz: float  # the faster terminal's Doppler spread
    open_loop: bool
    closed_loop: bool


@dataclass(frozen=True)
class Conditions:
    symbol_rate_hz: float
    timing: Timing
    frequency: Frequency
    coherence: Coherence

    def mends(self) -> list[str]:
        """What to change for each condition that fails even with the closed loop."""
        mends = (
            (self.timing, "the round trip outlasts the guard, so lower the symbol rate or the distance"),
            (self.frequency, "a carrier lies outside the beacon search, so raise link.tolerance_ppm"),
            (self.coherence, "the channel changes within a symbol, so raise the symbol rate"),
        )
        return [mend for condition, mend in mends if not condition.closed_loop]


def assess(settings: Settings, link: Link) -> Conditions:
    air, carrier_hz, rate_hz = settings.air, settings.link.carrier_hz, link.symbol_rate_hz

    def carrier_offset_hz(terminal: TerminalHardware) -> float:
        ppm = abs(terminal.ppm - air.relay.ppm) + terminal.drift_ppm + air.relay.drift_ppm
        return 1e-6 * ppm * carrier_hz + doppler_hz(terminal.speed_kmh, carrier_hz)

    apart_s = abs(air.a.distance_m - air.b.distance_m) / LIGHT_M_PER_S
    round_trip = 2 * max(air.a.distance_m, air.b.distance_m) / LIGHT_M_PER_S * rate_hz
    if air.relay.leakage_db is None:
        round_trip += air.relay.latency_samples / settings.link.samples_per_symbol
    timing = Timing(
        min_symbol_seconds=2 * apart_s,
        offset_symbols=apart_s * rate_hz,
        round_trip_symbols=round_trip,
        open_loop=apart_s * rate_hz <= TIMING_LIMIT_SYMBOLS,
        closed_loop=round_trip <= GUARD_SYMBOLS,
    )

    offset_hz = max(carrier_offset_hz(air.a), carrier_offset_hz(air.b))
    tones, search_hz = offset_hz / rate_hz, link.max_offset_tones * rate_hz
    frequency = Frequency(
        offset_hz=offset_hz,
        offset_tones=tones,
        wanted_tone_gain=_correlation(tones),
        next_tone_gain=_correlation(tones - 1),
        search_hz=search_hz,
        open_loop=tones <= FREQUENCY_LIMIT_TONES,
        # The search's outermost step still catches a carrier that is within the limit of it.
        closed_loop=offset_hz <= search_hz + FREQUENCY_LIMIT_TONES * rate_hz,
    )

    spread_hz = doppler_hz(max(air.a.speed_kmh, air.b.speed_kmh), carrier_hz)
    coherent = rate_hz > spread_hz  # r_s > 1/T_c, with T_c ≈ 1/f_m
    return Conditions(rate_hz, timing, frequency, Coherence(spread_hz, coherent, coherent))


def _correlation(tones: float) -> float:
    """|sinc|, which a noncoherent correlator sees. The paper prints the coherent sinc(2x)."""
    return abs(math.sin(math.pi * tones) / (math.pi * tones)) if tones else 1.0


def describe(conditions: Conditions, settings: Settings) -> list[str]:
    timing, frequency, coherence = conditions.timing, conditions.frequency, conditions.coherence
    air, rate_hz = settings.air, conditions.symbol_rate_hz
    fade = f"{rate_hz / coherence.min_symbol_rate_hz:.4g}" if coherence.min_symbol_rate_hz else "∞"

    def verdict(loop: str, holds: bool, why: str) -> str:
        return f"  {loop + ' loop':<12} {'holds' if holds else 'FAILS'}  {why}"

    return [
        f"{rate_hz:g} symbols/s (T = {with_prefix(1 / rate_hz, 's')}) at "
        f"{with_prefix(settings.link.carrier_hz, 'Hz')}. Open loop is the paper's case.",
        "",
        f"Timing: at {air.a.distance_m:g} m and {air.b.distance_m:g} m, T must be well over "
        f"2|t1 - t2| = {with_prefix(timing.min_symbol_seconds, 's')}",
        verdict(
            "open",
            timing.open_loop,
            f"arrivals {timing.offset_symbols:.3f} symbol apart; the limit is {TIMING_LIMIT_SYMBOLS:g}",
        ),
        verdict(
            "closed",
            timing.closed_loop,
            f"the timing advance covers {GUARD_SYMBOLS} symbols; {timing.round_trip_symbols:.1f} are needed",
        ),
        "",
        f"Frequency: the rate must be well over the offset of {with_prefix(frequency.offset_hz, 'Hz')}",
        verdict(
            "open",
            frequency.open_loop,
            f"{frequency.offset_tones:.3f} tone spacing off; the limit is {FREQUENCY_LIMIT_TONES:g}",
        ),
        f"{'':22}noncoherent |sinc|: {frequency.wanted_tone_gain:.2f} on the tone, "
        f"{frequency.next_tone_gain:.2f} on the next",
        verdict(
            "closed",
            frequency.closed_loop,
            f"terminals tune to a beacon within ±{with_prefix(frequency.search_hz, 'Hz')}",
        ),
        "",
        f"Coherence time: at {max(air.a.speed_kmh, air.b.speed_kmh):g} km/h, the rate must be over "
        f"{with_prefix(coherence.min_symbol_rate_hz, 'symbols/s')}",
        verdict("either", coherence.open_loop, f"a fade lasts about {fade} symbols; it must outlast one"),
    ]
