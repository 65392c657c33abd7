"""What reaches the output folder, and what the sender is told when nothing can."""

import errno
import hashlib
import os
import struct

import pytest

from nodes.transport import Endpoint
from nodes.transport.channel import Channel


def failure(pipe):
    pipe.finish()
    assert pipe.ends[0].sending[0].state == "failed"
    return pipe.ends[0].sending[0].reason


@pytest.mark.parametrize("hard_links", [True, False])
def test_nothing_is_overwritten_or_duplicated(connect, tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links here")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    pipe = connect({"a.txt": b"new", "x/a.txt": b"newer", "y/a.txt": b"new", "same": b"s", "link": b"l"})
    folder = pipe.outputs[1]
    folder.mkdir()
    (folder / "a.txt").write_bytes(b"old")
    (folder / "same").write_bytes(b"s")
    (folder / "link").symlink_to(tmp_path / "outside")
    expected = {"a.txt": b"old", "a (1).txt": b"new", "a (2).txt": b"newer", "same": b"s", "link (1)": b"l"}
    for _ in range(2):
        pipe.restart(0)
        pipe.finish()
        assert pipe.stored(1) == expected
        assert [transfer.state for transfer in pipe.ends[0].sending] == ["complete"] * 5
    assert not (tmp_path / "outside").exists()
    assert "received a.txt as a (1).txt, because its name was taken" in pipe.ends[1].take_events()
    assert pipe.ends[1].take_events() == []


def offer_by_hand(folder, name, contents, claimed):
    """Play a sender written from the documented format, and return the receiver with its records."""
    sender, receiver = Channel(1211, 1, lambda: None), Endpoint(1211, [], folder, 2)
    script = {
        2: [(1, struct.pack(">HQ", 9, len(claimed)) + hashlib.sha256(claimed).digest() + name)],
        5: [(200, b"a record from the future"), (2, b"\0\x09" + contents), (3, b"\0\x09")],
    }
    answers = []
    for slot in range(10):
        for record in script.get(slot, []):
            sender.outgoing.write(*record)
        if payload := sender.next_payload(waiting=True):
            receiver.deliver(payload.ljust(1211, b"\0"))
        if payload := receiver.next_payload():
            answers += sender.deliver(payload.ljust(1211, b"\0"))
    return receiver, answers


@pytest.mark.parametrize(
    "name",
    [
        *(b"../up", b"a/../../up", b"ABSOLUTE", b"..", b".", b"", b"..\\up", b"nul\0", b"\xff\xfe"),
        *(b"\x1b[2J\n", "\u202egpj.exe\x9b".encode(), "é".encode() * 300 + b".txt", b".pnc-partial-0"),
    ],
    ids=lambda name: ascii(name[:16]),
)
def test_a_hostile_name_stays_in_the_folder(tmp_path, name):
    folder = tmp_path / "out"
    name = name.replace(b"ABSOLUTE", bytes(tmp_path / "up"))
    receiver, answers = offer_by_hand(folder, name, b"data", b"data")
    (stored,) = (path for path in tmp_path.rglob("*") if path != folder)
    assert (stored.parent, stored.read_bytes()) == (folder, b"data")
    assert not stored.name.startswith(".pnc-partial-")
    assert all(text.isprintable() for text in [stored.name, *receiver.take_events()])
    assert answers == [(5, b"\0\x09" + bytes(8)), (6, b"\0\x09" + stored.name.encode())]
    assert receiver.malformed == 0


@pytest.mark.parametrize(("contents", "reason"), [(b"dada", b"hash mismatch"), (b"data!", b"more bytes")])
def test_wrong_bytes_are_refused(tmp_path, contents, reason):
    receiver, answers = offer_by_hand(tmp_path, b"a", contents, b"data")
    assert answers[-1][0] == 7 and reason in answers[-1][1]
    assert receiver.receiving[0].state == "failed"
    assert list(tmp_path.iterdir()) == []


# From Microsoft's "Naming Files, Paths, and Namespaces".
@pytest.mark.parametrize(
    ("offered", "stored"),
    [
        *[("D:x.txt", "D_x.txt"), ("a.txt:stream", "a.txt_stream"), ('<a>"b"|c?*', "_a__b__c__")],
        *[("NUL", "_NUL"), ("com1.txt", "_com1.txt"), ("Aux .tar.gz", "_Aux .tar.gz"), ("LPT²", "_LPT²")],
        *[("CONOUT$", "_CONOUT$"), ("end.", "end_"), ("end ", "end_"), ("nul.", "_nul_"), ("...", "_.._")],
        *[("NUL" + " " * 300 + "x.txt", "_NUL" + " " * 247 + ".txt"), ("a" * 254 + " b", "a" * 254 + "_")],
        *[(".bash_profile", "_.bash_profile"), ("null.txt", "null.txt"), ("COM10", "COM10"), ("é 1.txt", "é 1.txt")],
    ],
    ids=lambda name: ascii(name[:12]),
)
def test_names_obey_windows_everywhere(tmp_path, offered, stored):
    offer_by_hand(tmp_path, offered.encode(), b"data", b"data")
    assert [path.name for path in tmp_path.iterdir()] == [stored]


def test_names_that_windows_or_macos_would_merge_are_numbered(tmp_path):
    for _ in range(2):
        for name in ("Read.me", "READ.ME", "\u00e9", "e\u0301"):
            offer_by_hand(tmp_path, name.encode(), name.encode(), name.encode())
        assert {path.name for path in tmp_path.iterdir()} == {"Read.me", "READ (1).ME", "\u00e9", "e\u0301 (1)"}


def test_binary_files_cross_under_the_rules_of_windows(connect, monkeypatch):
    def fsync(descriptor):
        os.write(descriptor, b"")  # fails on a read-only descriptor, as Windows' fsync does

    def link(*_):
        raise OSError(errno.EINVAL, "Incorrect function")  # on FAT

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "link", link)
    files = {"a.bin": b"\r\n\n\r\x1a" * 999}
    pipe = connect(files)
    pipe.finish()
    assert pipe.stored(1) == files


def test_no_output_folder(connect):
    pipe = connect({"a": b"1"})
    pipe.outputs[1] = None
    pipe.restart(1)
    assert "no output folder" in failure(pipe)


def test_a_file_in_place_of_the_output_folder(connect):
    pipe = connect({"a": b"1"})
    pipe.outputs[1].write_bytes(b"mine")
    assert "cannot store" in failure(pipe)
    assert pipe.outputs[1].read_bytes() == b"mine"


@pytest.mark.parametrize("call", ["write", "fsync", "link"])
def test_a_full_disk_fails_the_file_and_a_later_run_resumes_it(connect, noise, monkeypatch, call):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    files = {"a": noise(100_000)}
    pipe = connect(files)
    pipe.step(50)
    with monkeypatch.context() as patch:
        patch.setattr(os, call, full)
        reason = failure(pipe)
    assert os.strerror(errno.ENOSPC) in reason
    assert "a" not in pipe.stored(1)
    pipe.restart(0)
    pipe.finish()
    assert pipe.stored(1) == files
    assert any(event.startswith("resuming a") for event in pipe.ends[1].take_events())


def test_a_damaged_partial_file_is_fetched_again(connect, noise):
    files = {"a": noise(100_000)}
    pipe = connect(files)
    pipe.step(50)
    pipe.restart(0)
    (partial,) = pipe.outputs[1].iterdir()
    partial.write_bytes(bytes(partial.stat().st_size))
    pipe.finish()
    assert pipe.stored(1) == files
    assert pipe.ends[1].delivered_bytes == 100_000


@pytest.mark.parametrize("size_bytes", [10, 100_000, 100_001])
def test_a_source_that_changes_fails_and_the_next_file_goes_on(connect, noise, size_bytes):
    pipe = connect({"a": noise(100_000), "b": b"next"})
    pipe.step(40)
    pipe.sources[0][0].write_bytes(noise(size_bytes))
    assert "source changed" in failure(pipe)
    assert pipe.stored(1) == {"b": b"next"}
    assert [transfer.state for transfer in pipe.ends[1].receiving] == ["failed", "complete"]


@pytest.mark.parametrize(
    ("slots", "replace", "reason"),
    [
        (0, None, "cannot be read"),
        (5, None, "cannot be read"),
        (0, getattr(os, "mkfifo", os.mkdir), "not a regular file"),
    ],
)
def test_an_unreadable_source(connect, slots, replace, reason):
    pipe = connect({"a": b"1", "b": b"next"})
    pipe.step(slots)
    pipe.sources[0][0].unlink()
    if replace:
        replace(pipe.sources[0][0])
    assert reason in failure(pipe)
    assert pipe.stored(1) == {"b": b"next"}
