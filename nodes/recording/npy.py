"""NumPy's .npy. Only its header is parsed, so nothing is ever unpickled and the array need not fit in memory."""

import io
import math
import warnings
from pathlib import Path

import numpy as np

from nodes.recording.samples import Capture, Container, Recording, RecordingError, SampleFormat

MAX_HEADER_BYTES = 10_000  # NumPy's own limit
_ACCEPTED = "save one complex array, or I and Q as the columns of an (n, 2) array in C order"


def _read(path: Path) -> Recording:
    with path.open("rb") as file:
        head = io.BytesIO(file.read(MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            major, _ = np.lib.format.read_magic(head)
            parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = parse(head)
    except Exception as error:  # the header is a Python literal, and its parser raises many kinds
        raise RecordingError(f"its .npy header is damaged, or over the limit of {MAX_HEADER_BYTES} bytes") from error
    sides = [side for side in (shape[::-1] if fortran_order else shape) if side != 1]  # the last varies fastest
    is_complex = dtype.kind == "c" and dtype.itemsize <= 16 and len(sides) <= 1
    is_pairs = dtype.kind in "fiu" and dtype.itemsize <= 8 and sides[1:] == [2]
    if not (is_complex or is_pairs) or min(shape, default=0) < 0:
        order = " in Fortran order" * fortran_order
        raise RecordingError(f"it holds {dtype!s:.40} of shape {shape!s:.40}{order}; {_ACCEPTED}")
    byte_order = ">" if dtype.str[0] == ">" else "<"
    form = SampleFormat("f" if is_complex else dtype.kind, dtype.itemsize // (1 + is_complex), byte_order)
    stated, held = math.prod(sides[:1]), (path.stat().st_size - head.tell()) // form.sample_bytes
    notes = []
    if held < stated:
        notes.append(f"it is cut short, with {held} of its {stated} samples")
    elif held > stated:
        notes.append("more follows its first array, and was not read")
    capture = Capture(header_bytes=head.tell())
    return Recording(str(path), lambda: path.open("rb"), form, None, [capture], min(stated, held), notes=notes)


CONTAINER = Container("a NumPy .npy file", (".npy",), lambda head: head.startswith(b"\x93NUMPY"), _read)
