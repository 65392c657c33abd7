"""Nodes learn only from samples: they hold nothing of the air or of each other, and nothing else steers them."""

import gc
import types

import numpy as np
import pytest

from nodes.air.medium import Medium
from nodes.node import Node
from nodes.protocol.link import Link
from nodes.runtime.process import make_node
from nodes.runtime.simulation import Simulation
from nodes.settings import AirSettings, Hardware
from nodes.transport.traffic import Traffic
from testbed.config import Override, load_config

LINK = ("link.code=qc1920-3/5", "link.adapt=true")


def configured(name, *assignments):
    return load_config(name, map(Override.parse, (*LINK, *assignments))).settings


def reachable(root):
    """Every object that it holds, however deeply, short of code that all nodes share."""
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | types.ModuleType):
            seen[id(item)] = item
            waiting += (item.__closure__ or ()) if isinstance(item, types.FunctionType) else gc.get_referents(item)
    return seen.values()


def test_no_node_holds_the_air_its_settings_or_another_node():
    simulation = Simulation(configured("urban", "air.seed=987"))
    simulation.run(12)
    assert simulation.statuses["a"].delivered_bytes > 0
    assert any(isinstance(item, AirSettings) and item.seed == 987 for item in reachable(simulation.link))
    for node in simulation.nodes.values():
        held = reachable(node)
        assert [item for item in held if isinstance(item, Node | Medium | Simulation)] == [node]
        assert all(item == type(item)() for item in held if isinstance(item, AirSettings | Hardware))


@pytest.mark.parametrize("name", ["relay", "a"])
def test_the_same_samples_give_the_same_bursts_whatever_the_air_is_said_to_be(name):
    simulation, blocks, sent = Simulation(configured("urban")), [], []
    simulation.on_block = lambda node, block: blocks.append((node, block)) or block
    simulation.on_burst = lambda node, burst: sent.append((node, burst))
    simulation.run(12)
    alone = make_node(name, Link.from_settings(configured("clean", "air.ebn0_db=-5", "air.seed=3")), Traffic())
    again = [burst for node, block in blocks if node == name for burst in alone.process(block)]
    live = [burst for node, burst in sent if node == name]
    assert [burst.count for burst in again] == [burst.count for burst in live]
    assert all(np.array_equal(one.samples, other.samples) for one, other in zip(again, live, strict=True))
    assert alone.take_statuses()[-1] == simulation.statuses[name] and simulation.statuses[name].received.frames > 0
