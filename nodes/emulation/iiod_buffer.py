"""One direction of an emulated Pluto's samples: iiod's shared buffer, over the kernel's queue of DMA blocks.

Comments name the function that a behaviour follows, in libiio 0.25's iiod/ops.c and local.c, and in Analog Devices'
industrialio-buffer-dma.c and industrialio-buffer-dmaengine.c.
"""

import errno
import threading
import time
from io import BufferedIOBase

ALIGN_BYTES, SAMPLE_BYTES = 8, 4  # both DMA cores are 64 bits wide
_MOST_BLOCKS = 64  # iio_dma_buffer_alloc_blocks
_BUSY_RETRIES, _BUSY_RETRY_S = 50, 0.001  # set_buffers_count allows 50 ms for a client that is leaving


def whole_words(samples: int) -> int:
    """As many of them as the DMA moves: iio_dmaengine_buffer_submit_block rounds a block down."""
    return samples - samples % (ALIGN_BYTES // SAMPLE_BYTES)


class SharedBuffer:
    """Any number of clients may open it, each known by its connection: open_dev_helper."""

    def __init__(self) -> None:
        self.blocks = 4
        self.openings = 0
        self._clients: dict[BufferedIOBase, int] = {}  # the block that each asked for, in samples
        self._lock = threading.Lock()

    def __contains__(self, client: BufferedIOBase) -> bool:
        return client in self._clients

    @property
    def block_samples(self) -> int:
        """The longest that any client asked for, or 0 while it is closed: rw_thd."""
        with self._lock:
            return max(self._clients.values(), default=0)

    @property
    def depth_samples(self) -> int:
        """iiod holds one block, which the DMA cannot use: local_get_buffer."""
        return max(1, min(self.blocks, _MOST_BLOCKS) - 1) * self.block_samples

    def set_blocks(self, count: int) -> int:
        """0, or a negative error number. local_set_kernel_buffers_count refuses while the buffer is open."""
        if count < 1:
            return -errno.EINVAL
        for _ in range(_BUSY_RETRIES):
            with self._lock:
                if all(client.closed for client in self._clients):
                    self.blocks = count
                    return 0
            time.sleep(_BUSY_RETRY_S)
        return -errno.EBUSY

    def join(self, client: BufferedIOBase, block_samples: int) -> None:
        with self._lock:
            self._clients[client] = block_samples
            self.openings += 1

    def leave(self, client: BufferedIOBase | None = None) -> bool:
        """Drops that client, and any that have hung up. Returns whether there was one."""
        with self._lock:
            gone = [other for other in self._clients if other is client or other.closed]
            for other in gone:
                del self._clients[other]
        return bool(gone)
