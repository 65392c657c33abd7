"""What a sweep simulates, as plain values that can be stored, compared and sent to a worker."""

import itertools
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

import ldpc
from dsp.analysis.information import Stage
from dsp.channel.fading import doppler_hz
from dsp.channel.ideal import Doppler
from dsp.trials import TRIALS_VERSION, Trial
from nodes.runtime.warmup import compiling_alone
from nodes.settings import Settings
from testbed.errors import InputError


class Scenario(BaseModel):
    """Everything that decides a frame's outcome, but for its Eb/N0 and number."""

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
        return cls(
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
        )

    def load_code(self) -> ldpc.Code:
        try:
            return ldpc.load(self.code)
        except ldpc.CodeError as error:
            raise InputError(str(error)) from error

    def trial(self, code: ldpc.Code) -> Trial:
        shared = self.model_dump(exclude={"code", "channel", "doppler_per_symbol", "trials_version"})
        channel = Doppler(self.doppler_per_symbol) if self.channel == "doppler" else self.channel
        return Trial(code, channel=channel, **shared)

    def stage(self, symbols: int = Stage.symbols) -> Stage:
        """Slow fading has the same ergodic rates as fading that is new each symbol."""
        channel = "awgn" if self.channel == "awgn" else "rayleigh"
        return Stage(self.order, channel, self.csi, self.gains_db, symbols, self.seed)

    @property
    def link(self) -> str:
        """Its name among the achievable rates."""
        return "lnc" if self.scheme == "lnc" else self.receiver

    def limit_db(self) -> float:
        return self.stage().limit_db(self.link, self.load_code().rate / (2 if self.scheme == "lnc" else 1))

    def describe(self) -> str:
        how = "LNC" if self.scheme == "lnc" else f"DNC, {self.receiver} receiver"
        return f"{how}, M = {self.order}, {self.code}, {self.channel}, CSI {self.csi}"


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
