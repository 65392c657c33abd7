"""Checks on the radios that a config names, made before any is opened."""

from collections.abc import Hashable, Iterable

from nodes.settings import NodeName
from testbed.config.loader import Config
from testbed.errors import InputError

NEEDS_CARRIER = "a real radio needs link.carrier_hz from you: a frequency that you are licensed to use"


def require_radios(config: Config, names: Iterable[NodeName], radiating: bool = True) -> None:
    """Nothing may be sent on a radio or a frequency that the user did not name. Raises InputError.

    Without `radiating`, the frequency is left to the caller.
    """
    from nodes.radios.base import RadioError
    from nodes.runtime.radios import backend_of

    users: dict[tuple[str, Hashable], NodeName] = {}
    for name in (name for name in names if name in config.settings.owners):
        backend = backend_of(node := config.settings.node(name))
        try:
            if not node.host:  # or else its own computer does, which has the drivers
                backend.check(name, node)
            device = backend.identity and (node.host.rpartition("@")[2].lower(), backend.identity(node))
        except RadioError as error:
            raise InputError(f"{name}: " * bool(node.host) + str(error)) from error
        if device and (other := users.setdefault((node.radio, device), name)) != name:
            key = backend.address_key
            mend = "serial=..." if key == "device" else key
            raise InputError(
                f"{other}.{key} and {name}.{key} name the same radio; give each its own {mend}, or set "
                f'{name}.shares = "{other}"'
            )
        if radiating and backend.radiates and not config.carrier_chosen:
            raise InputError(NEEDS_CARRIER)
