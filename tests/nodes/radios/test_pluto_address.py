"""Which URIs name one Pluto."""

import socket

from nodes.radios import pluto

SPELLINGS = [
    ["ip:192.168.2.1", "ip:192.168.2.1:30431", "ip:192.168.2.01", "ip:[::ffff:192.168.2.1]:0x76df"],
    ["ip:192.168.2.1:30432"],
    ["ip:192.168.3.1"],
    ["ip:pluto.local", "ip:Pluto.Local.:30431"],
    ["ip:localhost", "ip:127.0.0.1"],
    ["ip:fe80::1", "ip:[FE80:0::01]:30431"],
    ["usb:1.5.5", "usb:1.5", "usb:001.005.5"],
    ["usb:1.6.5"],
    ["serial:/dev/ttyACM0,115200", "serial:/dev/ttyACM0"],
    ["local:"],
]


def test_spellings_of_one_address_are_one_and_nothing_is_looked_up(monkeypatch):
    for name in ("getaddrinfo", "gethostbyname"):
        monkeypatch.delattr(socket, name)
    identities = [{pluto.identity(uri) for uri in uris} for uris in SPELLINGS]
    assert all(len(found) == 1 for found in identities) and len(set.union(*identities)) == len(SPELLINGS)
