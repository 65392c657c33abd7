"""Signal processing: arrays in, arrays out.

A chain is built from `dsp.waveform` (modulator and correlator), `dsp.channel` (fading and noise) and `dsp.detection`
(likelihoods and receivers). `dsp.trials` runs whole frames. Each is imported when it is first used.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import ldpc  # noqa: F401 (it finds numba a cache, which has to come before any kernel)

if TYPE_CHECKING:
    from dsp import channel, detection, trials, waveform

__all__ = ["channel", "detection", "trials", "waveform"]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
