"""ZeroMQ CURVE for the air's and the telemetry's sockets. Every host of a testbed holds the same key file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq

_PREFIX = "pnc-key-1 "


class KeyFileError(OSError):
    """The message names the cause and the mend."""


def write_key(path: Path) -> None:
    """Only its owner can read it, and an existing file is never replaced."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f"{_PREFIX}{zmq.curve_keypair()[1].decode()}\n")


def read_key(key_file: str) -> tuple[bytes, bytes]:
    """The public key and the secret one."""
    try:
        with Path(key_file).expanduser().open(encoding="utf-8-sig") as file:
            text = file.read(100).strip()
        if not text.startswith(_PREFIX) or len(secret := text.removeprefix(_PREFIX).encode()) != 40:
            raise ValueError("it holds no key")
        return zmq.curve_public(secret), secret
    except (OSError, ValueError, zmq.ZMQError) as error:
        reason = getattr(error, "strerror", None) or error
        raise KeyFileError(
            f"sockets.key_file: cannot use {key_file} ({reason}); make one with `pnc key FILE`"
        ) from error


def secure_client(socket: zmq.Socket, key_file: str) -> None:
    """Call before connecting. With no key file it does nothing."""
    if key_file:
        socket.curve_publickey, socket.curve_secretkey = public, _ = read_key(key_file)
        socket.curve_serverkey = public


@contextmanager
def secure_server(socket: zmq.Socket, key_file: str) -> Iterator[None]:
    """Enter before binding. It admits only clients that hold the secret too, not all that know the public key."""
    if not key_file:
        yield
        return
    from zmq.auth.thread import ThreadAuthenticator  # slow to import

    public, secret = read_key(key_file)

    class OnlyOurs:
        def callback(self, _domain: str, key: bytes) -> bool:
            return key == public

    doorkeeper = ThreadAuthenticator(socket.context)
    doorkeeper.start()
    try:
        doorkeeper.configure_curve_callback(credentials_provider=OnlyOurs())
        socket.curve_secretkey, socket.curve_publickey, socket.curve_server = secret, public, True
        yield
    finally:
        socket.close()  # first, since with no doorkeeper it would admit anyone
        doorkeeper.stop()
