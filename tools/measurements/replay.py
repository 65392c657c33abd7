"""Measures replay: what offsets cost it, its speed and memory, and whether it finds frames where there are none.

python tools/measurements/replay.py offsets|speed|survey|noise
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsp.channel.fading import apply_symbol_gains, rayleigh_gains
from dsp.channel.noise import add_noise, noise_power
from dsp.waveform.fsk import Grid, modulate
from dsp.waveform.slot import CARRIER_SPLIT_TONES
from dsp.waveform.snr import esn0_db
from nodes.protocol.bursts import uplink_bursts
from nodes.protocol.frames import pack_frame
from nodes.protocol.headers import FrameName, Kind, UplinkHeader
from nodes.protocol.link import Link
from nodes.protocol.streams import Block
from nodes.reception.slot_report import SlotReport
from nodes.scanner import Scanner
from nodes.settings import TERMINALS, Settings

LINK = Link.from_settings(Settings())
REPLAY = [sys.executable, "-m", "testbed", "replay", "--json", "--sample-rate", "1e6"]


def slot(
    number: int, ebn0_db: float, apart: float = 0.0, gain_db: float = 0.0, fading: bool = False
) -> NDArray[np.complex64]:
    """Both terminals, 50 kHz high and 50 ppm fast. B is `apart` symbols later and tone spacings higher than A."""
    samples, rng = np.zeros(LINK.slot_samples, np.complex64), np.random.default_rng(number)
    common = Grid(rng.random(), LINK.samples_per_symbol * (1 - 50e-6), 50e3 / LINK.symbol_rate_hz)
    for terminal, offset, gain in zip(TERMINALS, (0, apart), (10 ** (gain_db / 20), 1), strict=True):
        grid = common.shifted(offset, offset + CARRIER_SPLIT_TONES[terminal])
        header = UplinkHeader(LINK.fingerprint, FrameName(Kind.DATA, number))
        for burst in uplink_bursts(
            LINK, terminal, header, pack_frame(b"", terminal, number, LINK.modulation.code.k), grid
        ):
            if fading:
                gains = rayleigh_gains(int(rng.integers(2**62)), 0, LINK.layout.slot_symbols)
                apply_symbol_gains(burst.samples, gains, grid.start_samples - 0.5 - burst.count, grid.step_samples)
            samples[burst.count :][: len(burst.samples)] += np.float32(gain) * burst.samples
    add_noise(samples, noise_power(esn0_db(ebn0_db, 0.6, 4), LINK.samples_per_symbol), number, 0)
    return samples


def threshold_db(start_db: float, apart: float, gain_db: float, fading: bool, frames: int = 150) -> float:
    """For FER 0.2: down a step after each good frame, and up four after each bad or missing one."""
    scanner, levels_db, seen = Scanner("relay", LINK, 0.8), [start_db], list[SlotReport]()
    scanner.on_slot_report = seen.append
    for number in range(frames):
        scanner.process(Block(0, slot(number, levels_db[-1], apart, gain_db, fading), gap=True))
        scanner.finish()
        levels_db.append(levels_db[-1] + (-0.03 if seen and seen[0].payload and seen[0].payload.intact else 0.12))
        seen.clear()
    return float(np.mean(levels_db[frames // 3 :]))


def offsets() -> None:
    print("channel   A above B   Eb/N0 of B for FER 0.2: together   0.05 apart")
    for channel, gain_db, start_db in (("awgn", 0, 3.4), ("awgn", 10, 2.6), ("rayleigh", 0, 13.5)):
        together, apart = (threshold_db(start_db, x, gain_db, channel == "rayleigh") for x in (0.0, 0.05))
        print(f"{channel:9} {gain_db:6} dB {together:35.2f} {apart:12.2f}  ({apart - together:+.2f} dB)", flush=True)


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, slots = Path(folder, "uplinks.cf32"), [slot(number, 9.0) for number in range(10)]
        for repeats in (1, 4, 40):  # the first only fills the kernels' cache
            with path.open("wb") as file:
                file.writelines(samples.data for samples in slots * repeats)
            _time_replay(path, 10 * repeats)


def survey() -> None:
    """The worst case: a file with no link, so that all of it is surveyed."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "noise.cf32")
        for rate_hz in (1_000_000, 2_400_000):
            rayleigh_gains(1, 0, 10 * rate_hz).tofile(path)
            print(f"{rate_hz / 1e6:g} MS/s: ", end="")
            _time_replay(path, 0, "--sample-rate", str(rate_hz))


def _time_replay(path: Path, frames: int, *options: str) -> None:
    with subprocess.Popen([*REPLAY, *options, str(path)], stdout=subprocess.PIPE) as run:
        result = json.loads(run.stdout.read() if run.stdout else b"")
        usage = os.wait4(run.pid, 0)[2]
    seconds = usage.ru_utime + usage.ru_stime
    print(
        f"{result['decoded']} of {frames} frames ({result['frames']} found), {result['air_seconds']:.1f} s of air in "
        f"{seconds:.1f} s of processor, start included: {result['air_seconds'] / seconds:.1f} times; "
        f"{usage.ru_maxrss // 1000} MB",
        flush=True,
    )


def _empty_streams(piece: int = 10**6) -> Iterator[tuple[str, Iterator[NDArray[np.complex64]]]]:
    yield "noise", (rayleigh_gains(1, start, piece) for start in range(0, 10**9, piece))
    rng = np.random.default_rng(1)
    tones = (rng.integers(0, 4, piece // 16, np.uint8) for _ in range(100))
    yield "random 4-FSK on our tones", (modulate(part, LINK.cycles, Grid(0, 16))[1] for part in tones)


def noise() -> None:
    for name, pieces in _empty_streams():
        with subprocess.Popen([*REPLAY, "--format", "cf32", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
            if run.stdin:
                run.stdin.writelines(samples.data for samples in pieces)
            result = json.loads(run.communicate()[0])
        print(f"{name}: {result['frames']} frames in {result['air_seconds'] * 1e6:.3g} samples", flush=True)


if __name__ == "__main__":
    {"offsets": offsets, "speed": speed, "survey": survey, "noise": noise}[sys.argv[1]]()
