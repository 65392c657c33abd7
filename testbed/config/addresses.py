"""The addresses that the testbed's processes listen on."""

import ipaddress
import re
from typing import NamedTuple, Self

from nodes.settings import Settings

TELEMETRY_KEYS = ("relay.telemetry", "a.telemetry", "b.telemetry", "air.telemetry")
ADDRESS_KEYS = ("air.address", *TELEMETRY_KEYS)
SHARE_KEY = "sockets.share_address"


def address_keys(settings: Settings) -> tuple[str, ...]:
    """The keys of all the addresses that a whole testbed listens on."""
    return (*ADDRESS_KEYS, *[SHARE_KEY] * bool(settings.sharers))


class Address(NamedTuple):
    """A TCP endpoint, which prints as tcp://host:port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError with the form that an address takes.

        >>> Address.parse("TCP://localhost:27810")
        Address(host='127.0.0.1', port=27810)
        """
        found = re.fullmatch(r"tcp://([a-z0-9][a-z0-9.-]{0,252}):([0-9]{1,5})", text.lower())
        if not found or not 0 < int(found[2]) < 65536:
            raise ValueError("must be tcp://host:port, with a host name or IPv4 address and a port from 1 to 65535")
        host = "127.0.0.1" if found[1] == "localhost" else found[1]
        if host.replace(".", "").isdigit():
            try:
                ipaddress.IPv4Address(host)
            except ValueError:
                raise ValueError("must have an IPv4 address of four numbers from 0 to 255") from None
        return cls(host, int(found[2]))

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"
