"""What the terminals are to send, checked before anything starts."""

import os
import secrets
import stat
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from nodes.protocol.link import Link
from nodes.radios.base import RadioError
from nodes.runtime.process import Duties, Traffic
from nodes.settings import NODE_NAMES, NodeSettings, Settings, TerminalName
from nodes.transport.bridges import Udp
from nodes.transport.names import offered_name
from nodes.transport.traffic import transport_format
from testbed.errors import InputError
from testbed.remote.parcels import named_files

INTERRUPTED = "interrupted before the job was done"


def plan_exchange(
    frames: int | None, send_a: Sequence[Path], send_b: Sequence[Path], output: Path | None
) -> dict[TerminalName, Traffic]:
    """Both terminals' traffic. Incarnations are fixed, so that a seed decides every bit on the air."""
    if (send_a or send_b) and output is None:
        raise InputError("received files need a folder; add --output DIR")
    if output is not None and not (send_a or send_b):
        raise InputError("--output is for files, and none is being sent; add --send-a FILE or --send-b FILE")
    a = _plan(frames, send_a, output and output / "a", incarnation=1)
    b = _plan(frames, send_b, output and output / "b", incarnation=2)
    return {"a": replace(a, invited=_offers(send_b)), "b": replace(b, invited=_offers(send_a))}


def plan_terminal(frames: int | None, send: Sequence[Path], output: Path | None) -> Traffic:
    """One terminal's traffic. A random incarnation lets its peer tell that it has been restarted."""
    return _plan(frames, send, output, incarnation=secrets.randbits(32))


def is_finite(traffic: Traffic) -> bool:
    """Whether the traffic has an end: a number of test frames, or files."""
    return traffic.test_frames is not None or carries_files(traffic)


def carries_files(traffic: Traffic) -> bool:
    """Whether the terminal sends or receives files."""
    return bool(traffic.files) or traffic.output_dir is not None


def plan_duties(record: Path | None, record_failed: bool, log: Path | None, listen: bool = False) -> Duties:
    """What the nodes are to record and log. Raises InputError if the log cannot be written."""
    if record_failed and record is None:
        raise InputError("--record-failed needs a folder; add --record DIR")
    try:
        if log:
            log.open("a").close()
    except OSError as error:
        raise InputError(f"cannot write to {log} ({error.strerror}); give --log another file") from error
    return Duties(listen, record, record_failed, log)


def bridges_packets(settings: Settings) -> bool:
    """Whether either terminal has a UDP or TUN bridge."""
    return any(node.udp or node.tun for node in (settings.a, settings.b))


def check_udp_ports(nodes: Iterable[NodeSettings]) -> None:
    """Raises InputError if a bridge's UDP port cannot be opened."""
    with ExitStack() as held:
        try:
            for node in filter(lambda node: node.udp, nodes):
                held.enter_context(closing(Udp(node.udp, node.udp_to)))
        except RadioError as error:
            raise InputError(str(error)) from error


def check_traffic(settings: Settings, link: Link, traffic: Traffic) -> None:
    """Raises InputError if the link cannot carry this traffic."""
    if traffic.test_frames is not None and bridges_packets(settings):
        raise InputError("--frames sends test frames, which cannot share a run with a bridge; drop one of them")
    for name in NODE_NAMES:
        if settings.node(name).host:
            named_files(settings, name)
    least_bytes = transport_format(link).min_capacity_bytes
    if (carries_files(traffic) or bridges_packets(settings)) and link.capacities_bytes[0] < least_bytes:
        raise InputError(f"files and packets need frames of {least_bytes} bytes; choose a longer --code")


def prepare_folder(folder: Path | None, option: str) -> None:
    """Make the folder and prove that it can be written to."""
    if folder is None:
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror}); give {option} another folder") from error


def _plan(frames: int | None, files: Sequence[Path], output: Path | None, incarnation: int) -> Traffic:
    if frames is not None and (files or output):
        raise InputError("--frames sends test frames, which cannot share a run with files; drop one of them")
    names = set()
    for path in files:
        _check_readable(path)
        if path.name in names:
            raise InputError(f"one terminal cannot send two files named {path.name}; rename one")
        names.add(path.name)
    return Traffic(test_frames=frames, files=tuple(files), output_dir=output, incarnation=incarnation)


def _offers(files: Sequence[Path]) -> tuple[tuple[str, int], ...]:
    return tuple((offered_name(os.fsencode(path.name)), path.stat().st_size) for path in files)


def _check_readable(path: Path) -> None:
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError(f"cannot send {path}: it is a folder; name the files in it, or an archive of it")
        if not stat.S_ISREG(mode):
            raise InputError(f"cannot send {path}: a pipe or device has no size; save it to a file first")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot send {path} ({error.strerror}); check the path") from error
