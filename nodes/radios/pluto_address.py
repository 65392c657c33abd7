"""What a Pluto's URI names, and where a Pluto with a known serial number is now."""

import ctypes
import ipaddress
import re
import socket
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from nodes.radios.base import RadioError

_IIOD_PORT = "30431"
_NO_SERIALS = ("", "tezukafw")  # what firmware reports when the flash chip has no number of its own


def check_uri(uri: str) -> None:
    """With anything less, libiio would scan USB or the network, and open whatever it found."""
    whole = re.fullmatch(r"ip:\S+|usb:\d+\.\d+(\.\d+)?|serial:\S+|local:", uri)
    if not whole or (uri.startswith("ip:") and not _host_and_port(uri)[0]):
        raise RadioError(f'a Pluto needs a whole URI, such as "ip:192.168.2.1" or "usb:1.5.5", not {uri!r}')


def identity(uri: str) -> Hashable:
    """One value for all spellings of one address. No name is looked up, so a name and its number differ.

    >>> identity("ip:192.168.2.1") == identity("ip:192.168.2.1:30431")
    True
    """
    check_uri(uri)
    scheme, _, place = uri.partition(":")
    if scheme == "usb":
        return scheme, *map(int, place.split(".")[:2])  # the third number only picks an interface
    if scheme == "ip":
        host, port = _host_and_port(uri)
        with suppress(ValueError):  # libiio reads a port as C does
            port = str(int(port, 8 if re.fullmatch(r"0\d+", port) else 0))
        return scheme, _plain_host(host), port
    return scheme, place.partition(",")[0]  # a serial port, without its speed


def serial_of(context: Any) -> str:
    """Empty if it has none that could tell it from another."""
    serial: str = context.attrs.get("hw_serial", "").strip()
    return "" if serial in _NO_SERIALS else serial


def usb_uris(serial: str) -> list[str]:
    """Of the devices on USB with that serial number. A device gets a new address each time that it is plugged in."""
    import iio

    # The binding's own scan_contexts takes no back end, and so searches the network too.
    scan, found = iio._create_scan_context(b"usb", 0), ctypes.POINTER(iio._ContextInfoPtr)()
    try:
        count = iio._get_context_info_list(scan, ctypes.byref(found))
        uris = [
            iio._context_info_get_uri(found[i]).decode()
            for i in range(count)
            if iio._context_info_get_description(found[i]).rstrip().endswith(f"serial={serial}".encode())
        ]
        iio._context_info_list_free(found)
    finally:
        iio._destroy_scan_context(scan)
    return uris


def _host_and_port(uri: str) -> tuple[str, str]:
    """As libiio's network_create_context splits them."""
    place = uri.removeprefix("ip:")
    host, _, port = place.rpartition(":")
    if place.count(":") == 1:
        return host, port
    return (host[1:-1], port) if host.endswith("]") else (place, _IIOD_PORT)


def _plain_host(host: str) -> str:
    host = host.lower().removesuffix(".")
    with suppress(OSError, ValueError):
        return socket.inet_ntoa(socket.inet_aton(host))
    with suppress(ValueError):
        address = ipaddress.IPv6Address(host)
        return str(address.ipv4_mapped or address)
    return "127.0.0.1" if host == "localhost" else host
