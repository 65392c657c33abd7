"""Checks a decoded payload against its CRC, and counts its errors. Nothing here feeds a decoder."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nodes.protocol.frames import known_data, pack_frame
from nodes.protocol.headers import FrameName, Kind
from nodes.protocol.link import Link
from nodes.reception.forecast import Forecast, Numbers, identify
from nodes.reception.results import Detection, Payload
from nodes.settings import TerminalName
from nodes.telemetry.status import ErrorCounts


def check(
    link: Link,
    detection: Detection,
    frames: Mapping[TerminalName, FrameName] | None = None,
    own: NDArray[np.uint8] | None = None,
) -> Payload:
    """Removes a terminal's `own` message, checks the `frames` left against their CRC, and counts their errors."""
    decoded, frames = detection.decoded, frames or detection.frames
    removed = np.zeros_like(decoded.bits) if own is None else own
    counts = ErrorCounts(frames=1, iterations=decoded.iterations)
    payload = Payload.checked(frames, decoded.bits ^ removed, counts, detection.report)
    payload = replace(payload, parts=detection.parts) if detection.parts else payload
    counts.frame_errors = int(not payload.intact or detection.separated)
    counts.combined = int(detection.combined and not counts.frame_errors)
    counts.late_frames = int(detection.late and counts.frame_errors)
    sent = known_bits(link, frames)
    if detection.separated:  # without the other terminal's frame, the XOR is no better than a guess
        counts.bits = 0 if sent is None else len(sent)
        counts.bit_errors = counts.bits // 2
        return payload
    if sent is not None:
        counts.bits, counts.bit_errors = len(sent), int(np.count_nonzero(sent != payload.bits))
    elif payload.intact:  # no BER comes of these, since the frames with errors could not be scored
        sent = payload.bits
    if sent is not None and len(decoded.raw_symbols):
        modulation = link.modes[next(iter(frames.values())).mode]
        counts.raw_bits = modulation.n_symbols * modulation.bits_per_symbol
        wrong = modulation.encode(sent ^ removed) ^ decoded.raw_symbols
        counts.raw_bit_errors = int(np.bitwise_count(wrong).sum())
    return payload


def name_frames(
    link: Link,
    bits: NDArray[np.uint8],
    options: Mapping[TerminalName, Numbers],
    frames: Mapping[TerminalName, FrameName],
    missed: Mapping[TerminalName, Forecast],
    mode: int,
) -> dict[TerminalName, FrameName]:
    """The frames that the CRC identifies. A terminal's first frame has no known kind, so its content decides."""
    numbers = identify(bits, options) or {}
    as_tests = known_bits(link, {t: FrameName(Kind.TEST, number, mode) for t, number in numbers.items()})
    by_content = Kind.TEST if as_tests is not None and np.array_equal(as_tests, bits) else Kind.DATA
    return {t: frames.get(t) or FrameName(missed[t].kind or by_content, numbers[t], mode) for t in sorted(numbers)}


def known_bits(link: Link, frames: Mapping[TerminalName, FrameName]) -> NDArray[np.uint8] | None:
    """The XOR of those frames' messages, if all are test frames. It serves to score, never to decode."""
    if any(frame.kind != Kind.TEST for frame in frames.values()):
        return None
    mode = next((frame.mode for frame in frames.values()), 0)
    bits = np.zeros(link.modes[mode].code.k, np.uint8)
    for terminal, frame in frames.items():
        data = known_data(terminal, frame.number, link.capacities_bytes[mode])
        bits ^= pack_frame(data, terminal, frame.number, len(bits))
    return bits
