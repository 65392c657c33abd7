"""The interferers of a config, placed on the air."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dsp.channel.interference import Chirps, Gfsk, Keying, Listening, Loop, Signal, SteadyCarrier, WhiteNoise
from dsp.channel.oscillator import Oscillator, trace
from dsp.waveform.carrier import KNOT_SAMPLES
from nodes.air.station import Station
from nodes.settings import NODE_NAMES, InterfererSettings, LinkSettings, NodeName

MAX_RECORDING_SAMPLES = 2**25  # at its own rate and at the link's, since it is held in memory at both


def _centre(settings: InterfererSettings, link: LinkSettings, bandwidth_hz: float = 0.0) -> float:
    """In cycles a sample. A signal that left the sampled band would alias, as a real one does not."""
    centre_hz, edge_hz = settings.frequency_hz or 0.0, link.sample_rate_hz / 2
    if abs(centre_hz) >= edge_hz or abs(centre_hz) + bandwidth_hz / 2 > edge_hz:
        width = f" ± {bandwidth_hz / 2:g}" * bool(bandwidth_hz)
        raise ValueError(
            f"frequency_hz counts from link.carrier_hz and must lie in the band of ±{edge_hz:g} Hz, "
            f"not at {centre_hz:g}{width}"
        )
    return centre_hz / link.sample_rate_hz


def _gfsk(settings: InterfererSettings, link: LinkSettings, key: int) -> Signal:
    rate_hz = settings.symbol_rate_hz or 50e3
    deviation_hz = settings.deviation_hz or rate_hz / 2
    centre = _centre(settings, link, 2 * deviation_hz + rate_hz)  # Carson's rule
    return Gfsk(centre, rate_hz / link.sample_rate_hz, deviation_hz / link.sample_rate_hz, key)


def _chirps(settings: InterfererSettings, link: LinkSettings, key: int) -> Signal:
    width_hz = settings.bandwidth_hz or 125e3
    starts = 1 if settings.period_s else 2 ** (settings.spreading_factor or 7)
    period_samples = (settings.period_s or starts / width_hz) * link.sample_rate_hz
    return Chirps(_centre(settings, link, width_hz), width_hz / link.sample_rate_hz, period_samples, starts, key)


def _recording(settings: InterfererSettings, link: LinkSettings, _key: int) -> Signal:
    from nodes.recording.containers import READ_ERRORS, open_recording

    try:
        recording = open_recording(settings.path or "", settings.format)
    except ValueError as error:  # its mends name replay's options, which are keys here
        raise ValueError(str(error).replace("--format", "format").replace("--sample-rate", "sample_rate_hz")) from error
    try:
        rate_hz = settings.sample_rate_hz or recording.sample_rate_hz
        if rate_hz is None:
            raise ValueError("it does not state its sample rate; give sample_rate_hz")
        if recording.sample_rate_hz not in (None, rate_hz):
            raise ValueError(f"it states a rate of {recording.sample_rate_hz:g} Hz; leave sample_rate_hz out")
        ratio = rate_hz / link.sample_rate_hz
        most, pieces, total = int(MAX_RECORDING_SAMPLES * min(ratio, 1)), [], 0
        for _capture, stretch in recording.stretches():
            for piece in stretch:
                pieces.append(piece)
                if (total := total + piece.size) > most:
                    raise ValueError(f"it is longer than the {most / rate_hz:.3g} s that the air can hold; cut it")
        if not total:
            raise ValueError("it holds no samples")
        if recording.damaged_samples:
            raise ValueError(f"{recording.damaged_samples} of its samples are NaN or infinite; is its format right?")
        return Loop(np.concatenate(pieces), ratio, (settings.frequency_hz or 0) / link.sample_rate_hz)
    except (ValueError, *READ_ERRORS) as error:
        raise ValueError(f"{settings.path}: {error}") from error


_SIGNALS: dict[str, Callable[[InterfererSettings, LinkSettings, int], Signal]] = {
    "carrier": lambda settings, link, _key: SteadyCarrier(_centre(settings, link)),
    "bursts": lambda _settings, _link, _key: WhiteNoise(),
    "gfsk": _gfsk,
    "chirps": _chirps,
    "sweep": _chirps,
    "recording": _recording,
}


class Interferer:
    """A sender with a perfect clock, and a flat, steady path to each node that it reaches. Raises ValueError."""

    def __init__(self, settings: InterfererSettings, link: LinkSettings, rng: np.random.Generator) -> None:
        self.reaches = settings.reaches
        self._carrier_cycles_per_sample = link.carrier_hz / link.sample_rate_hz
        amplitude = 10 ** (settings.level_db / 20)
        self._gains = {name: complex(amplitude * np.exp(2j * np.pi * rng.random())) for name in NODE_NAMES}
        self._keys = {name: int(rng.integers(2**63)) for name in NODE_NAMES}
        self._signal = _SIGNALS[settings.kind](settings, link, self._keys["relay"])
        self._keying = None
        if settings.duty and settings.duration_s and settings.duty < 1:
            duration = settings.duration_s * link.sample_rate_hz
            if duration < 1:
                raise ValueError(f"duration_s must be at least one sample, {1 / link.sample_rate_hz:g} s")
            self._keying = Keying(settings.duty, duration, int(rng.integers(2**63)), duration * rng.random())
        # What a user would turn a receiver's gain down for. Bursts come unannounced, and may clip.
        self.steady_power = 0.0 if self._keying else amplitude**2

    def add_to(self, out: NDArray[np.complex64], name: NodeName, receiver: Station, receiver_gain: float) -> None:
        """Add it to that node's next `(n,)` samples."""
        early = receiver.next_reading % KNOT_SAMPLES  # knots stay put, wherever a block starts
        first, length = receiver.next_reading - early, early + out.size
        traced = trace(Oscillator(), receiver.oscillator, 0.0, self._carrier_cycles_per_sample, first, length)
        listening = Listening(first, self._keys[name], *traced)
        on = self._keying.is_on(listening, length)[early:] if self._keying else np.True_
        if on.any():
            heard = np.zeros(length, np.complex64)
            self._signal.add_to(heard, receiver_gain * self._gains[name], listening)
            np.add(out, heard[early:], out=out, where=on)
