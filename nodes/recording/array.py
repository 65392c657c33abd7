"""Samples that are already in memory, as a recording."""

import io

import numpy as np
from numpy.typing import ArrayLike

from nodes.recording.samples import Recording, RecordingError, SampleFormat


def array_recording(samples: ArrayLike) -> Recording:
    """Reads an array as a .npy file of it would be read. Raises RecordingError.

    Args:
        samples: `(n,)` complex, or `(n, 2)` real with I and Q as its columns. Integers are scaled to full scale 1.
    """
    accepted = "give complex samples of shape (n,), or I and Q as the columns of a real (n, 2) array"
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError) as error:
        raise RecordingError(f"the samples do not form an array; {accepted}") from error
    sides, kind = [side for side in array.shape if side != 1], array.dtype.kind
    if kind == "c" and len(sides) <= 1:
        form, data = SampleFormat("f", 4), array.astype("<c8", copy=False).tobytes()
    elif kind in "fiu" and array.itemsize <= 8 and sides[1:] == [2]:
        form = SampleFormat(kind, array.itemsize)
        data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    else:
        raise RecordingError(f"the array holds {array.dtype!s:.40} of shape {array.shape}; {accepted}")
    return Recording("the array", lambda: io.BytesIO(data), form)
