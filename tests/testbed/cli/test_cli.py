import socket
import subprocess
import sys
from importlib import metadata

import pytest

from testbed.api.options import SHORTHANDS, ConfigSource
from testbed.cli import main
from testbed.config import schema


@pytest.fixture
def call(monkeypatch, capsys, tmp_path):
    """Runs a command that starts no process inside this one, which is quicker."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["pnc", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return run


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "testbed", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pydantic", "zmq"}
    assert "monitor" in done.stdout


def test_version(call):
    assert call("--version") == (0, f"pnc {metadata.version('pnc-testbed')}\n", "")


def test_help_takes_its_values_from_the_settings(call):
    status, out, _ = call("run", "--help")
    assert status == 0
    assert ", ".join(schema.choices("air.channel")) in " ".join(out.split())
    assert {shorthand.key for shorthand in SHORTHANDS.values()} <= schema.fields().keys()


def test_options_win_over_set_which_wins_over_the_config():
    source = ConfigSource("rayleigh", ["air.ebn0_db=11", "air.seed=5", "air.seed=6"], {"ebn0": "12.5"})
    air = source.load().settings.air
    assert (air.channel, air.seed, air.ebn0_db) == ("rayleigh", 6, 12.5)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("walk", "walk"),
        ("run --frame 3", "--frames"),
        ("run --frames 0", "--frames"),
        ("run --order 3", "--order: link.order must be one of 2, 4, 8, 16"),
        ("run --set air.ebn0_db", "section.key=value"),
        ("run --code dvbs2-short-6/7", "dvbs2-short-6/7"),
        ("run --order 16", "outside the band"),
        ("run --config absent.toml", "absent.toml"),
        ("run --config .", "cannot read config"),
        ("run --send-a file", "add --output"),
        ("run --output out", "add --send-a"),
        ("run --send-a absent --output out", "cannot send absent"),
        ("run --send-a . --output out", "it is a folder"),
        ("run --send-a file --send-a ./file --output out", "two files named file"),
        ("run --send-a file --output file", "cannot write to file"),
        ("run --send-a file --output out --frames 2", "--frames"),
        ("node", "relay"),
        ("node relay --send file", "no traffic of its own"),
    ],
)
def test_a_mistake_gets_status_2_and_two_lines_at_most(call, tmp_path, command, message):
    (tmp_path / "file").write_text("content")
    status, out, err = call(*command.split(), "--json")
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) <= 2
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("command", ["run", "node air"])
def test_a_chosen_port_that_is_in_use_is_named(call, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        status, _, err = call(*command.split(), "--set", f"air.address={address}")
    assert status == 2
    assert f"air.address: {address} is in use" in err


def test_check_prints_the_papers_worked_example(call):
    status, out, _ = call("check", "--config", "paper-example")
    assert status == 0
    assert "133 symbols/s" in out
    assert "2|t1 - t2| = 2 µs" in out
    assert "open loop    FAILS  arrivals 0.250 symbol apart" in out  # 300 m at 250 ksymbol/s


def test_check_fails_what_the_loop_cannot_mend(call):
    status, out, err = call("check", "--set", "air.a.ppm=90", "--json")
    assert status == 1
    assert '"closed_loop": false' in out
    assert "link.tolerance_ppm" in err
