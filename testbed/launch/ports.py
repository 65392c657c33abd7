"""Makes sure of the ports that this host's processes will listen on, before any of them starts."""

import errno
import os
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from nodes.settings import Settings
from testbed.config import Config, schema
from testbed.config.addresses import ADDRESS_KEYS, Address
from testbed.errors import InputError

# Steps up from the defaults stay below the range from which the system numbers outgoing connections.
_SHIFTS = range(0, 2000, 10)


def _warn(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def claim_ports(
    config: Config, keys: Sequence[str], move_defaults: bool = False, warn: Callable[[str], None] = _warn
) -> Iterator[tuple[Settings, bool]]:
    """Hold the addresses under `keys` against other testbeds.

    Yields the settings to run on, and whether the defaults had to move.
    """
    wanted = {key: Address.parse(schema.value_of(config.settings, key)) for key in keys}
    movable = {key: wanted[key] for key in keys if move_defaults and key not in config.given_keys}
    with ExitStack() as held:
        bound = {}
        for key in keys:
            if key not in movable:
                try:
                    bound[key] = _claim(wanted[key], held)
                except OSError as error:
                    raise InputError(_explain(key, wanted[key], error)) from error
        bound |= _claim_together(movable, held)
        for key, address in bound.items():
            if not (address.host.startswith("127.") or config.settings.sockets.key_file):
                warn(f"Anyone who can reach {address} can use {key}; `pnc key` keeps them out.")
        moved = any(bound[key] != wanted[key] for key in movable)
        yield schema.with_values(config.settings, {key: str(bound[key]) for key in keys}), moved


def _claim_together(wanted: dict[str, Address], held: ExitStack) -> dict[str, Address]:
    """All move by one step, so that a monitor never finds parts of two testbeds at the defaults."""
    for shift in _SHIFTS:
        with ExitStack() as attempt:
            try:
                bound = {key: _claim(Address(host, port + shift), attempt) for key, (host, port) in wanted.items()}
            except OSError as error:
                reason = error.strerror
                continue
            held.push(attempt.pop_all())
            return bound
    raise InputError(f"found no ports to listen on ({reason}); name some in {', '.join(ADDRESS_KEYS)}")


def _claim(address: Address, held: ExitStack) -> Address:
    """Returns the address with its host as a number, which is the only form that ZeroMQ binds.

    The TCP port has to be free again for ZeroMQ. The UDP port of the same number, which is never read, serves
    as a lock meanwhile, so that two testbeds that start together cannot both find it free.
    """
    address = Address(socket.gethostbyname(address.host), address.port)
    held.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)).bind(address)
    with socket.socket() as probe:
        if os.name == "posix":  # as ZeroMQ does, so that the last run's closing connections do not count
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(address)
        probe.listen()
    return address


def _explain(key: str, address: Address, error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return f"{key}: {address} is in use; stop what is using it, or pick another port with --set {key}=..."
    if error.errno == errno.EADDRNOTAVAIL:
        return f"{key}: {address.host} is not this host; name one of its addresses, or use `pnc node` there"
    return f"{key}: cannot listen on {address} ({error.strerror}); pick another with --set {key}=..."
