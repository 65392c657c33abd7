"""What a sweep simulates, as plain values that can be stored, compared and sent to a worker."""

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PrivateAttr, SerializerFunctionWrapHandler, model_serializer

import ldpc
from dsp.analysis.information import Stage
from dsp.channel.fading import doppler_hz
from dsp.channel.ideal import Doppler, Fading
from dsp.detection.receivers import Likelihood
from dsp.trials import TRIALS_VERSION, Trial
from nodes.plugins import references
from nodes.plugins.checked import OwnChannel, OwnLikelihood
from nodes.runtime.warmup import compiling_alone
from nodes.settings import Settings, is_reference, short_name
from testbed.errors import InputError

# Slow fading has the same ergodic rates as fading that is new each symbol.
_ANALYSED_CHANNELS = {"awgn": "awgn", "rayleigh": "rayleigh", "block": "rayleigh", "doppler": "rayleigh"}


class Scenario(BaseModel):
    """Everything that decides a frame's outcome, but for its Eb/N0 and number.

    The fields are those of `Trial`, by name. A user's own receiver or channel is a reference, and has a digest.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    code: str
    order: int
    scheme: str = "dnc"
    receiver: str = "paper"
    decoder: str = "sum-product"
    csi: str = "partial"
    channel: str = "awgn"
    doppler_per_symbol: tuple[float, float] = (0.0, 0.0)
    gains_db: tuple[float, float] = (0.0, 0.0)
    max_iterations: int = 100
    feedback: bool = True
    seed: int = 1
    trials_version: int = TRIALS_VERSION
    receiver_sha256: str | None = None
    channel_sha256: str | None = None
    # Objects given from Python travel with each task, since a cluster's workers have no other way to them. This is no
    # field, so it is never stored, and never read from a file.
    _packed: dict[str, bytes] = PrivateAttr(default_factory=dict)

    @model_serializer(mode="wrap")
    def _without_absent_digests(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        """Nothing is estimated on ideal correlator outputs, so CSI "auto" stands for the paper's "partial"."""
        link, receiver, air = settings.link, settings.receiver, settings.air
        if link.adapt:
            raise InputError(
                "a study runs one code, and link.adapt needs a live link to pick among them: add "
                "--set link.adapt=false, or use `pnc measure --adapt`"
            )
        if link.scheme == "routing":
            raise InputError(
                "a study covers the multiple-access stage, in which routing is the same as LNC: use --scheme lnc, "
                "or `pnc measure --schemes routing` for the whole exchange"
            )
        symbol_seconds = link.samples_per_symbol / link.sample_rate_hz if air.channel == "doppler" else 0.0
        spread_a, spread_b = (doppler_hz(t.speed_kmh, link.carrier_hz) * symbol_seconds for t in (air.a, air.b))
        own = {name: references.load(name) for name in (receiver.kind, air.channel) if is_reference(name)}
        scenario = cls(
            code=link.code,
            order=link.order,
            scheme=link.scheme,
            receiver=receiver.kind,
            decoder=receiver.decoder,
            csi="partial" if receiver.csi == "auto" else receiver.csi,
            channel=air.channel,
            doppler_per_symbol=(spread_a, spread_b),
            gains_db=(air.a.uplink_gain_db, air.b.uplink_gain_db),
            max_iterations=receiver.max_iterations,
            feedback=receiver.feedback,
            seed=air.seed,
            receiver_sha256=own[receiver.kind].sha256 if receiver.kind in own else None,
            channel_sha256=own[air.channel].sha256 if air.channel in own else None,
        )
        given = [name for name in (link.code, *own) if name.startswith(references.GIVEN)]
        scenario._packed = {name: references.load(name).packed for name in given}
        return scenario

    def load_code(self) -> ldpc.Code:
        """Raises InputError if there is no such code."""
        try:
            return self._own(self.code).value if self.code in self._packed else ldpc.load(self.code)
        except ldpc.CodeError as error:
            raise InputError(str(error)) from error

    def trial(self, code: ldpc.Code) -> Trial:
        """The frames of this scenario, with the code that `load_code` gave."""
        shared = {"order", "scheme", "decoder", "csi", "gains_db", "max_iterations", "feedback", "seed"}
        return Trial(code, receiver=self.likelihood(), channel=self.fading(), **self.model_dump(include=shared))

    def likelihood(self) -> str | Likelihood:
        """The receiver as `Trial` takes it."""
        if not is_reference(self.receiver):
            return self.receiver
        return OwnLikelihood.of(self.receiver, self._own(self.receiver, self.receiver_sha256).value)

    def fading(self) -> str | Fading:
        """The channel as `Trial` takes it."""
        if not is_reference(self.channel):
            return Doppler(self.doppler_per_symbol) if self.channel == "doppler" else self.channel
        value = self._own(self.channel, self.channel_sha256).value
        return value if isinstance(value, Doppler) else OwnChannel.of(self.channel, value)  # Trial splits it for LNC

    def _own(self, name: str, sha256: str | None = None) -> references.Plugin:
        plugin = references.received(name, self._packed[name]) if name in self._packed else references.load(name)
        if sha256 not in (None, plugin.sha256):
            raise InputError(
                f"{name} has changed since the sweep began, or a worker sees another file under that path; "
                "put it back, or start a new sweep"
            )
        return plugin

    def require_built_in(self, command: str) -> None:
        """Raises InputError if the receiver or the channel is one that EXIT analysis has no model of."""
        if is_reference(self.receiver) or self.channel not in _ANALYSED_CHANNELS:
            own = self.receiver if is_reference(self.receiver) else self.channel
            raise InputError(
                f"{command} has no model of {own}; use a built-in receiver and channel here, and then measure the code "
                "with yours in `pnc ber`"
            )

    def stage(self, symbols: int = Stage.symbols) -> Stage:
        """What computes its achievable rates, from that many symbols. It knows this scenario's `link` by name."""
        channel = _ANALYSED_CHANNELS.get(self.channel, self.channel)
        if is_reference(self.receiver) or is_reference(channel):
            return _OwnStage(self.order, channel, self.csi, self.gains_db, symbols, self.seed, self)
        return Stage(self.order, channel, self.csi, self.gains_db, symbols, self.seed)

    @property
    def link(self) -> str:
        """Its name among the achievable rates."""
        return "lnc" if self.scheme == "lnc" else self.receiver

    def limit_db(self) -> float:
        """The least Eb/N0 at which an ideal code of this rate would work."""
        return self.stage().limit_db(self.link, self.load_code().rate / (2 if self.scheme == "lnc" else 1))

    def describe(self) -> str:
        """One line, for a title."""
        how = "LNC" if self.scheme == "lnc" else f"DNC, {short_name(self.receiver)} receiver"
        return f"{how}, M = {self.order}, {self.code}, {short_name(self.channel)}, CSI {self.csi}"


@dataclass(frozen=True)
class _OwnStage(Stage):
    """Holds the user's functions by reference, so that it can be sent to a worker."""

    scenario: Scenario | None = None

    def rate(self, link: str | Likelihood, esn0_db: float) -> float:
        assert self.scenario is not None
        channel: Any = self.scenario.fading() if is_reference(self.scenario.channel) else self.channel
        stage = Stage(self.order, channel, self.csi, self.gains_db, self.symbols, self.seed)
        if link != self.scenario.receiver or isinstance(likelihood := self.scenario.likelihood(), str):
            return stage.rate(link, esn0_db)
        return stage.rate(lambda outputs, state: _floored(np.asarray(likelihood(outputs, state))), esn0_db)


def _floored(likelihoods: NDArray[np.float32]) -> NDArray[np.float32]:
    """A zero for the tone that was sent would make a rate −∞. The floor is the built-in likelihoods', e⁻⁸⁰."""
    best = likelihoods.reshape(-1, likelihoods.shape[-1]).max(axis=0)
    return np.maximum(likelihoods / np.where(best > 0, best, 1), np.float32(np.exp(-80)))


def run_frames(scenario: Scenario, ebn0_db: float, frames: range, digest: str | None = None) -> NDArray[np.int64]:
    """A worker's task: `Trial.outcomes`. With a `digest`, it refuses a code that is not the sweep's."""
    code = scenario.load_code()
    if digest not in (None, code.sha256):
        raise InputError(
            f"{scenario.code} has changed since the sweep began, or a worker sees another file under that path; "
            "put the code back, or start a new sweep"
        )
    return _trial(scenario, code, threading.get_ident()).outcomes(ebn0_db, frames)


@lru_cache(maxsize=8)
def _trial(scenario: Scenario, code: ldpc.Code, thread: int) -> Trial:
    return scenario.trial(code)


def warm_up_studies(on_compile: Callable[[], None]) -> None:
    """Loads the kernels of every receiver and kind of code, so that workers need not each compile them."""
    with compiling_alone(on_compile):
        for code, receiver, channel in itertools.product(
            ("dvbs2-short-2/5", "paper-lnc-2/3"), ("exact", "joint"), ("awgn", "rayleigh")
        ):
            run_frames(Scenario(code=code, order=4, receiver=receiver, channel=channel, max_iterations=2), 0, range(1))
