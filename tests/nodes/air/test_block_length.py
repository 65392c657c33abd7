import pytest

from dsp.channel.resample import REACH_SAMPLES
from nodes.air.server import air_block_samples
from nodes.protocol.link import Link
from nodes.settings import Settings


def link_at(sample_rate_hz, lead_slots=0.75, **sections):
    link = {"sample_rate_hz": sample_rate_hz, "samples_per_symbol": 8, "lead_slots": lead_slots}
    return Link.from_settings(Settings.model_validate({"link": link, **sections}))


@pytest.mark.parametrize("lead_slots", [0.25, 0.75, 8])
def test_a_fast_air_moves_in_longer_blocks_that_leave_room_in_the_lead(lead_slots):
    link = link_at(8e6, lead_slots)
    size = air_block_samples(link)
    assert link.block_samples <= size <= 0.005 * 8e6
    assert size == link.block_samples or 3 * size + REACH_SAMPLES < link.lead_samples
    assert size > 0.9 * min(link.lead_samples / 3, 0.005 * 8e6)
    assert size == air_block_samples(link_at(8e6, lead_slots, air={"pace": False}))


def test_a_slow_air_or_one_with_an_emulator_keeps_the_nodes_own_block():
    for link in (link_at(1e6), link_at(8e6, b=Settings().b.model_copy(update={"radio": "pluto-emulated"}))):
        assert air_block_samples(link) == link.block_samples
