import numpy as np
import pytest

from nodes.reception.buffer import SampleBuffer

KEPT, ORIGIN = 100, 12_345


@pytest.mark.parametrize("longest", [3, 13, KEPT])
def test_any_recent_range_is_that_slice_of_the_stream_however_it_was_cut(longest):
    rng = np.random.default_rng(longest)
    stream = (rng.standard_normal((3000, 2)) @ [1, 1j] + 2).astype(np.complex64)
    buffer, end = SampleBuffer(KEPT), 0
    buffer.restart(ORIGIN)
    while end < len(stream) - longest:
        oldest, length = max(end - KEPT, 0), rng.integers(1, longest + 1)
        buffer.append(stream[end : end + length])
        end += length
        start = rng.integers(oldest, end)
        stop = rng.integers(start, end) + 1
        held, window = buffer.raw(0, np.iinfo(int).max), buffer.window(ORIGIN + start, ORIGIN + stop)
        assert ORIGIN <= held.count <= ORIGIN + oldest
        assert np.array_equal(held.samples, stream[held.count - ORIGIN : end])
        assert window.count == ORIGIN + start
        assert window.samples == pytest.approx(stream[start:stop] - stream[start:stop].mean(), abs=1e-5)


def test_nothing_from_before_a_restart_is_held():
    buffer = SampleBuffer(KEPT)
    buffer.append(np.ones(KEPT, np.complex64))
    buffer.restart(KEPT)
    assert len(buffer.raw(0, 2 * KEPT).samples) == len(buffer.window(0, 2 * KEPT).samples) == 0
