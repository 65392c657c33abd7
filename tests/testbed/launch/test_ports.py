import pytest

from testbed.config import Config, load_config, schema
from testbed.config.addresses import ADDRESS_KEYS
from testbed.errors import InputError
from testbed.launch.ports import claim_ports


def test_two_testbeds_get_different_ports_before_either_listens():
    config = load_config()
    with (
        claim_ports(config, ADDRESS_KEYS, move_defaults=True) as (first, _),
        claim_ports(config, ADDRESS_KEYS, move_defaults=True) as (second, moved),
    ):
        found = {schema.value_of(settings, key) for settings in (first, second) for key in ADDRESS_KEYS}
    assert moved
    assert len(found) == 2 * len(ADDRESS_KEYS)
    assert all(address.startswith("tcp://127.0.0.1:") for address in found)


def test_a_chosen_port_never_moves(addresses):
    config = Config(schema.with_values(load_config().settings, addresses), frozenset(addresses))
    with claim_ports(config, ADDRESS_KEYS, move_defaults=True) as (settings, moved):
        assert (settings, moved) == (config.settings, False)
        with pytest.raises(InputError, match="in use"), claim_ports(config, ADDRESS_KEYS, move_defaults=True):
            pass
