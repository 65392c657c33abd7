"""Users' own objects as the signal processing takes them, with what they return checked on every call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ldpc
from dsp.channel import tap
from dsp.channel.state import ChannelState
from nodes.plugins.errors import PluginError, blaming
from nodes.plugins.references import GIVEN, load
from nodes.settings import Settings, is_reference


@dataclass(frozen=True, eq=False)
class OwnLikelihood:
    """A user's `Likelihood`. It raises PluginError where the function fails, or returns what is no likelihood."""

    reference: str
    function: Any

    @classmethod
    def of(cls, reference: str, value: object) -> "OwnLikelihood":
        """From a function, or a class that makes one when it is called with no arguments."""
        return cls(reference, _function(f"the receiver {reference}", value))

    def __call__(self, observations: NDArray[np.complex64], state: ChannelState) -> NDArray[np.float32]:
        """(M, n_symbols) or (M, M, n_symbols) float32, from (n_symbols, M) observations."""
        what, (n_symbols, order) = f"the receiver {self.reference}", observations.shape
        with blaming(what):
            returned = self.function(observations.copy(), state)
        shapes = {"(M, n_symbols)": (order, n_symbols), "(M, M, n_symbols)": (order, order, n_symbols)}
        values = _array(what, returned, shapes)
        if values.dtype.kind == "c":
            raise PluginError(f"{what} returned complex numbers, and likelihoods are real")
        if values.min() < 0:
            raise PluginError(f"{what} returned negative values, down to {values.min():g}; likelihoods are not logs")
        if not values.any():
            raise PluginError(f"{what} returned only zeros; subtract each symbol's largest exponent before np.exp")
        best = values.reshape(-1, n_symbols).max(axis=0)
        if values.dtype != np.float32 and not 1e-30 < best.min() <= best.max() < 1e30:  # float32's range, with room
            values = values / np.where(best > 0, best, 1)
        return np.ascontiguousarray(values, np.float32)


@dataclass(frozen=True, eq=False)
class OwnChannel:
    """A user's `dsp.channel.ideal.Fading` function. It raises PluginError as `OwnLikelihood` does."""

    reference: str
    function: Any

    @classmethod
    def of(cls, reference: str, value: object) -> "OwnChannel":
        """From a function, or a class that makes one when it is called with no arguments."""
        if is_tap_model(value):
            raise PluginError(
                f"{reference} fades the samples of a tap, which only the live air has; a sweep needs a function of "
                "(shape, rng) that returns each symbol's gain"
            )
        return cls(reference, _function(f"the channel {reference}", value))

    def __call__(self, shape: tuple[int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
        """The complex gains, (n_senders, n_symbols) complex64."""
        what = f"the channel {self.reference}"
        with blaming(what):
            returned = self.function(shape, rng)
        return _array(what, returned, {"(n_senders, n_symbols)": shape}).astype(np.complex64)


class OwnTapFading(tap.Fading):
    """One draw of a user's `dsp.channel.tap.Fading` subclass. It raises PluginError as `OwnLikelihood` does."""

    def __init__(self, reference: str, model: Any, drawn: tap.Tap, key: int, rng: np.random.Generator) -> None:
        self._what = f"the fading {reference}"
        with blaming(self._what):
            self._fading = model(drawn, key, rng)
            self.mean = complex(self._fading.mean)

    def apply(self, samples: NDArray[np.complex64], span: tap.Span) -> complex:
        """As `Fading.apply`."""
        with blaming(self._what):
            factor = self._fading.apply(samples, span)
        if not np.isfinite(samples).all():
            raise PluginError(f"{self._what} left NaN or infinity in the samples")
        return complex(_array(self._what, factor, {"one common factor": ()}))


def is_tap_model(value: object) -> bool:
    """Whether it is a subclass of `dsp.channel.tap.Fading`, and not a function that gives gains."""
    return isinstance(value, type) and issubclass(value, tap.Fading)


def fades_samples(channel: str) -> bool:
    """Whether `air.channel` names such a subclass, which only the live air can run."""
    return is_reference(channel) and is_tap_model(load(channel).value)


def receiver_of(kind: str) -> str | OwnLikelihood:
    """`receiver.kind` as `PairReceiver` takes it: a registered name as it is, and a reference loaded."""
    return OwnLikelihood.of(kind, load(kind).value) if is_reference(kind) else kind


def load_code(name: str) -> ldpc.Code:
    """`link.code` as a code: what `ldpc.load` gives, or one that was given from Python. Raises CodeError."""
    if not name.startswith(GIVEN):
        return ldpc.load(name)
    try:
        code = load(name).value
    except PluginError as error:
        raise ldpc.CodeError(str(error)) from error
    if not isinstance(code, ldpc.Code):
        raise ldpc.CodeError(f"{name} is no code")
    return code


def digests(settings: Settings) -> dict[str, str]:
    """A digest of each function of the user's that these settings name, under the key that results store it with."""
    named = {"receiver": settings.receiver.kind, "channel": settings.air.channel}
    named |= {f"tap_{number}": echo.fading or "" for number, echo in enumerate(settings.air.taps, 1)}
    return {f"{key}_sha256": load(name).sha256 for key, name in named.items() if is_reference(name)}


def _function(what: str, value: object) -> Any:
    if isinstance(value, type):
        with blaming(what):
            value = value()
    if not callable(value):
        raise PluginError(f"{what} must be a function, not {type(value).__name__}")
    return value


def _array(what: str, returned: object, shapes: dict[str, tuple[int, ...]]) -> NDArray[Any]:
    try:
        values = np.asarray(returned)
    except ValueError:
        values = np.asarray(None)
    numeric = values.dtype.kind in "biufc"
    if not numeric or values.shape not in shapes.values():
        wanted = " or ".join(f"{name} = {shape}" if shape else name for name, shape in shapes.items())
        raise PluginError(f"{what} must return {wanted}, not {values.shape if numeric else f'{returned!r:.40}'}")
    if not np.isfinite(values).all():
        raise PluginError(f"{what} returned {'NaN' if np.isnan(values).any() else 'infinity'}")
    return values
