"""How a Pluto's streams are cut into blocks and queued, so that USB may be late without a loss."""

import math
from dataclasses import dataclass

from nodes.protocol.link import BLOCKS_PER_SLOT
from nodes.settings import MOST_LEAD_SLOTS, LinkSettings

# The DMA drops what does not fill a word, and iiod then discards most of the next block. A Pluto's word is 2 samples,
# and the kernel knows of none wider than 8: iio_dmaengine_buffer_submit_block.
_WORD_SAMPLES = 8
_MOST_BLOCKS = 64  # the kernel gives no more, and does not say so: iio_dma_buffer_alloc_blocks
_SPARE_BLOCKS = 2  # iiod holds one, and another is partly done
_QUEUE_SAMPLES = 1 << 22  # 16 MiB; some firmware has 64 MiB for all DMA
_BLOCK_S = 0.010  # a block takes two round trips to send, of about 1 ms each
_FLAG_S = 0.040  # between looks at a converter's flag, which takes two more
_SLACK_S = 0.040  # a guess at how long a desktop may leave USB waiting
_LEAD_BLOCKS = 6  # blocks are lengthened only while the lead holds this many, since two of them are no slack
_SLOT_BLOCKS = 4  # and a slot this many, so that a node still answers promptly


@dataclass(frozen=True)
class Buffers:
    """The same for both directions.

    Attributes:
        block_samples: Of each transfer.
        kernel_blocks: How many the Pluto queues.
        lead_blocks: The whole ones in the lead.
        flag_blocks: From one look at the overflow or underflow flag to the next.
        slack_s: How late a transfer may be.
    """

    block_samples: int
    kernel_blocks: int
    lead_blocks: int
    flag_blocks: int
    slack_s: float


def plan(link: LinkSettings, link_block_samples: int) -> Buffers:
    """Blocks that are worth their round trips, in a queue that holds the whole lead."""
    rate_hz, slot = link.sample_rate_hz, BLOCKS_PER_SLOT * link_block_samples
    lead = link.lead_slots * slot
    wanted = max(link_block_samples, min(_BLOCK_S * rate_hz, lead / _LEAD_BLOCKS, slot / _SLOT_BLOCKS))
    least = lead / (_MOST_BLOCKS - _SPARE_BLOCKS)
    size = _WORD_SAMPLES * max(math.floor(wanted / _WORD_SAMPLES), math.ceil(least / _WORD_SAMPLES))
    lead_blocks = max(1, int(lead // size))
    return Buffers(
        block_samples=size,
        kernel_blocks=min(_MOST_BLOCKS, max(math.ceil(lead / size) + _SPARE_BLOCKS, _QUEUE_SAMPLES // size)),
        lead_blocks=lead_blocks,
        flag_blocks=max(1, round(_FLAG_S * rate_hz / size)),
        # Only whole blocks are sent, and each waits for a whole block to be received.
        slack_s=(lead_blocks - 1) * size / rate_hz,
    )


def slack_notes(link: LinkSettings, link_block_samples: int) -> list[str]:
    """A note if the lead is too short for USB. Zeros ahead of the stream would not do: latency must stay small."""
    if (slack_s := plan(link, link_block_samples).slack_s) >= _SLACK_S:
        return []
    leads = (link.model_copy(update={"lead_slots": quarters / 4}) for quarters in range(1, 4 * MOST_LEAD_SLOTS + 1))
    enough = next((other for other in leads if plan(other, link_block_samples).slack_s >= _SLACK_S), None)
    mend = f"set link.lead_slots = {enough.lead_slots:g}" if enough else "lower --sample-rate"
    return [f"the lead gives USB only {1e3 * slack_s:.0f} ms of slack; if the Pluto underflows, {mend}"]
