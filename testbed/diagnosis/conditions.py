"""A config against the three conditions of the paper's channel model (its section II-B), and its flat fading.

"Open loop" is the paper's case: nothing corrects an offset. "Closed loop" is the testbed's: terminals follow
the relay's beacon and its timing advance, and a receiver gives each tone its own gain.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.channel.fading import LIGHT_M_PER_S, doppler_hz
from dsp.channel.oscillator import MAX_NET_JUMPS
from dsp.sync.limits import FREQUENCY_LIMIT_TONES, TIMING_LIMIT_SYMBOLS
from dsp.waveform.slot import GUARD_SYMBOLS
from nodes.protocol.link import Link
from nodes.settings import Settings, TerminalHardware
from testbed.text import with_prefix

FLAT_CORRELATION = 0.9  # between two tones' gains: the stricter of the usual definitions of coherence bandwidth
STRAY_LIMIT = 0.05  # of the power; at the 10 dB that a link needs, more than this is over half the noise


@dataclass(frozen=True)
class Timing:
    """Whether the terminals' symbols arrive together, without the relay's corrections (open loop) and with them."""

    min_symbol_seconds: float  # 2|t1 − t2|, which a symbol must be much longer than
    offset_symbols: float
    round_trip_symbols: float  # to the farther terminal, with any relay latency that the relay cannot learn
    open_loop: bool
    closed_loop: bool
    guard_symbols: int = GUARD_SYMBOLS  # after the broadcast, which the round trip must fit in


@dataclass(frozen=True)
class Frequency:
    """Whether the terminals' tones land on the relay's, without corrections (open loop) and with them."""

    offset_hz: float  # of the worse terminal from the relay, with drift and Doppler shift at their worst
    offset_tones: float
    wanted_tone_gain: float  # in amplitude
    next_tone_gain: float
    search_hz: float
    open_loop: bool
    closed_loop: bool


@dataclass(frozen=True)
class Coherence:
    """Whether a fade outlasts a symbol."""

    min_symbol_rate_hz: float  # the Doppler spread of the faster terminal, or of a faster tap
    open_loop: bool
    closed_loop: bool


@dataclass(frozen=True)
class DelaySpread:
    """Whether echoes are short enough for the channel to count as flat."""

    rms_seconds: float
    rms_symbols: float
    tone_correlation: float  # the least between any two tones' gains, over all rooms with these taps
    stray_share: float  # of a symbol's power, what lands beyond its neighbours when timing follows the strongest tap
    open_loop: bool
    closed_loop: bool


@dataclass(frozen=True)
class Conditions:
    """The four channel conditions that `pnc check` judges."""

    symbol_rate_hz: float
    timing: Timing
    frequency: Frequency
    coherence: Coherence
    delay_spread: DelaySpread

    def mends(self) -> list[str]:
        """What to change for each condition that fails even with the closed loop."""
        mends = (
            (self.timing, "the round trip outlasts the guard, so lower the symbol rate or the distance"),
            (self.frequency, "a carrier lies outside the beacon search, so raise link.tolerance_ppm"),
            (self.coherence, "the channel changes within a symbol, so raise the symbol rate"),
            (self.delay_spread, "echoes outlast the next symbol, so lower the symbol rate"),
        )
        return [mend for condition, mend in mends if not condition.closed_loop]


def assess(settings: Settings, link: Link) -> Conditions:
    """Judges each condition from the config's distances, speeds, oscillators and echoes."""
    air, carrier_hz, rate_hz = settings.air, settings.link.carrier_hz, link.symbol_rate_hz

    def spread_of(terminal: TerminalHardware) -> float:
        taps_hz = (abs(shift_hz or 0.0) for tap in air.taps for shift_hz in (tap.doppler_hz, tap.los_doppler_hz))
        return max([doppler_hz(terminal.speed_kmh, carrier_hz), *taps_hz])

    def carrier_offset_hz(terminal: TerminalHardware) -> float:
        ppm = abs(terminal.ppm - air.relay.ppm) + terminal.drift_ppm + air.relay.drift_ppm
        ppm += MAX_NET_JUMPS * (terminal.jump_ppm + air.relay.jump_ppm)
        error_hz = abs(terminal.carrier_error_hz - air.relay.carrier_error_hz)
        return 1e-6 * ppm * carrier_hz + error_hz + spread_of(terminal)

    apart_s = abs(air.a.distance_m - air.b.distance_m) / LIGHT_M_PER_S
    round_trip = 2 * max(air.a.distance_m, air.b.distance_m) / LIGHT_M_PER_S * rate_hz
    if air.relay.leakage_db is None:
        round_trip += air.relay.latency_samples / settings.link.samples_per_symbol
    timing = Timing(
        min_symbol_seconds=2 * apart_s,
        offset_symbols=apart_s * rate_hz,
        round_trip_symbols=round_trip,
        open_loop=apart_s * rate_hz <= TIMING_LIMIT_SYMBOLS,
        closed_loop=round_trip <= link.layout.turnaround_symbols,
        guard_symbols=link.layout.turnaround_symbols,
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

    spread_hz = max(spread_of(air.a), spread_of(air.b))
    coherent = rate_hz > spread_hz  # r_s > 1/T_c, with T_c ≈ 1/f_m
    return Conditions(
        rate_hz, timing, frequency, Coherence(spread_hz, coherent, coherent), _delay_spread(settings, link)
    )


def _delay_spread(settings: Settings, link: Link) -> DelaySpread:
    delays_s, powers = np.array([(1e-9 * tap.delay_ns, 10 ** (tap.power_db / 10)) for tap in settings.air.delay_line]).T
    shares, delays_symbols = powers / powers.sum(), delays_s * link.symbol_rate_hz
    rms_s = math.sqrt(shares @ (delays_s - shares @ delays_s) ** 2)
    # The correlation of gains over frequency is the Fourier transform of the power delay profile.
    apart_tones = np.unique(link.cycles[:, None] - link.cycles)
    correlation = float(abs(np.exp(-2j * np.pi * np.outer(apart_tones, delays_symbols)) @ shares).min())
    stray = float(shares @ np.clip(abs(delays_symbols - delays_symbols[shares.argmax()]) - 1, 0, 1))
    # Echoes a whole number of symbols late give every tone the same gain, and still are no flat channel.
    rms_symbols = rms_s * link.symbol_rate_hz
    flat = correlation >= FLAT_CORRELATION and rms_symbols <= TIMING_LIMIT_SYMBOLS
    return DelaySpread(rms_s, rms_symbols, correlation, stray, flat, stray <= STRAY_LIMIT)


def _correlation(tones: float) -> float:
    """|sinc|, which a noncoherent correlator sees. The paper prints the coherent sinc(2x)."""
    return abs(math.sin(math.pi * tones) / (math.pi * tones)) if tones else 1.0


def describe(conditions: Conditions, settings: Settings) -> list[str]:
    """The lines that `pnc check` prints."""
    timing, frequency, coherence = conditions.timing, conditions.frequency, conditions.coherence
    air, rate_hz, spread = settings.air, conditions.symbol_rate_hz, conditions.delay_spread
    speed_kmh = max(air.a.speed_kmh, air.b.speed_kmh)
    by_speed = coherence.min_symbol_rate_hz <= doppler_hz(speed_kmh, settings.link.carrier_hz)
    motion = f"at {speed_kmh:g} km/h" if by_speed else "with the fastest tap"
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
            f"the timing advance covers {timing.guard_symbols} symbols; {timing.round_trip_symbols:.1f} are needed",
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
        f"Coherence time: {motion}, the rate must be over {with_prefix(coherence.min_symbol_rate_hz, 'symbols/s')}",
        verdict("either", coherence.open_loop, f"a fade lasts about {fade} symbols; it must outlast one"),
        "",
        f"Delay spread: T must be well over the echoes' rms of {with_prefix(spread.rms_seconds, 's')}",
        verdict(
            "open",
            spread.open_loop,
            f"{spread.rms_symbols:.3f} symbol, and tones correlate by {spread.tone_correlation:.2f}; "
            f"the limits are {TIMING_LIMIT_SYMBOLS:g} and {FLAT_CORRELATION:g}",
        ),
        verdict(
            "closed",
            spread.closed_loop,
            f"{spread.stray_share:.1%} of the power lands beyond the next symbol; the limit is {STRAY_LIMIT:.0%}",
        ),
    ]
