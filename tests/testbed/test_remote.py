"""Nodes started through the system's ssh, at a real sshd on the loopback."""

import getpass
import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import ldpc
from ldpc.formats.alist import format_alist
from testbed.config import Override, load_config
from testbed.config.radios import require_radios
from testbed.errors import InputError

SSH, SSHD = shutil.which("ssh"), shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = [
    pytest.mark.fresh_commands,  # which see this file's PATH
    pytest.mark.skipif(not ((SSH and SSHD) or os.environ.get("CI")), reason="needs openssh-client and openssh-server"),
]
QUICK = ("--config", "interactive", "--no-pace", "--json")


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A folder whose `ssh` knows the hosts lab, stranger (who has no key there) and nowhere."""
    folder, port = tmp_path_factory.mktemp("sshd"), free_port()
    for key in ("host", "user", "other"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
    options = f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\n"
    (folder / "sshd_config").write_text(options + "StrictModes no\nPidFile none\nUsePAM no\n")
    (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "config").write_text(
        f"Host nowhere\nPort {free_port()}\nHost stranger\nIdentityFile {folder}/other\n"
        f"Host lab\nIdentityFile {folder}/user\nHost *\nHostName 127.0.0.1\nPort {port}\nUser {getpass.getuser()}\n"
        f"IdentitiesOnly yes\nIdentityAgent none\nUserKnownHostsFile {folder}/known\n"
    )
    script(folder / "bin" / "ssh", f'echo $$ >> ssh.pids\nexec {SSH} -F {folder}/config "$@"')
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    with subprocess.Popen([SSHD, "-D", "-e", "-f", folder / "sshd_config"], stderr=subprocess.PIPE) as sshd:
        assert b"listening" in sshd.stderr.readline()
        yield folder
        sshd.terminate()


@pytest.fixture
def far(server, tmp_path, monkeypatch):
    """The options that put those nodes on `lab`, whose pnc has an awkward path and a talkative login."""
    monkeypatch.setenv("PATH", f"{server / 'bin'}:{os.environ['PATH']}")
    (scratch := tmp_path / "far").mkdir()
    root = Path(ldpc.__file__).parents[1]
    command = script(
        tmp_path / 'it\'s a "$(touch planted)" `touch planted`' / "pnc",
        f"echo Welcome\necho $$ >> {tmp_path}/far.pids\ncd {scratch}\n"
        f'TMPDIR={scratch} PYTHONPATH={shlex.quote(str(root))} exec {sys.executable} -m testbed "$@"',
    )
    yield lambda *names: [f"--set={n}.{k}={v}" for n in names for k, v in (("host", "lab"), ("command", command))]
    assert not (Path.home() / "planted").exists() and not (tmp_path / "planted").exists()


def pids(path):
    return [int(word) for word in path.read_text().split()]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def assert_nothing_is_left(command, folder):
    started = [*pids(folder / "ssh.pids"), *pids(folder / "far.pids")]
    command.wait_until(lambda: not any(map(alive, started)), even_after_exit=True)
    assert not list((folder / "far").glob("pnc-remote-*"))


def test_a_measurement_has_the_counts_of_local_terminals(pnc, ports, far, tmp_path):
    options = ("measure", *QUICK, *ports, "--ebn0", 3.7, "--frames", 30, "--no-ideal", "--seed", 7)
    (here,), (there,) = (pnc(*options, *more).result()["points"] for more in ([], far("a", "b")))
    assert 0 < here["frame_errors"] < 60 and there == here | {"measured_at": there["measured_at"]}


def test_files_a_code_recordings_and_the_log_cross_the_connection(pnc, ports, far, tmp_path):
    contents = {"-rf $(x) 'é'.bin": bytes(range(256)) * 3, ".hidden": b"\r\n\x1a"}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "my code.alist").write_text(format_alist(ldpc.load("qc1920-1/2")))
    (tmp_path / "out" / "a").mkdir(parents=True)
    (tmp_path / "out" / "a" / ".hidden").write_text("older")
    pnc("key", "secret").wait()
    files = [f"--send-{sender}={name}" for sender, name in zip("ab", contents, strict=True)]
    link = ("--code", "my code.alist", "--set", "link.adapt=false", "--set", "sockets.key_file=secret")
    kept = ("--output", "out", "--record", "heard", "--log", "log")
    summary = (command := pnc("run", *QUICK, *ports, *far("relay", "a", "b"), *files, *link, *kept)).result()
    arrived = {str(path.relative_to(tmp_path)): path.read_bytes() for path in (tmp_path / "out").glob("*/*")}
    names = ["out/b/-rf $(x) 'é'.bin", "out/a/.hidden (1)", "out/a/.hidden"]
    assert arrived == dict(zip(names, [*contents.values(), b"older"], strict=True))
    logged = [json.loads(line)["node"] for line in (tmp_path / "log").read_text().splitlines()]
    assert set(logged) == {"relay", "a", "b"}
    assert pnc("replay", "heard/relay.sigmf-meta", "--json").result()["decoded"] >= summary["relay"]["frames"]
    assert_nothing_is_left(command, tmp_path)


@pytest.mark.parametrize(("number", "cause"), [(signal.SIGKILL, "was lost"), (signal.SIGSTOP, "hung")])
def test_a_lost_connection_leaves_nothing_running_and_the_measurement_resumes(pnc, ports, far, tmp_path, number, cause):
    options = ("measure", "--config", "interactive", "--json", *ports, *far("a"), "--no-ideal", "--frames", 40)
    options += ("--ebn0", "9,10", "--output", "curve", "--record", "heard")
    command = pnc(*options)
    command.wait_until(lambda: list(tmp_path.glob("heard/*+10dB/a.sigmf-meta")))
    os.kill(pids(tmp_path / "ssh.pids")[-1], number)
    assert len(command.result(1)["points"]) == 1 and f"node a on lab: the connection {cause}" in command.stderr
    assert_nothing_is_left(command, tmp_path)
    if number == signal.SIGKILL:
        assert len(pnc(*options, "--no-pace").result()["points"]) == 2


def test_the_doctor_tries_a_far_radio_and_hears_the_beacon_there(pnc, ports, far):
    result = pnc("doctor", "--config", "interactive", "--json", *ports, *far("b")).result()
    verdicts = {(f["subject"], f["check"]): f["verdict"] for f in result["findings"]}
    assert [verdicts["b", check] for check in ("host", "noise_floor", "oscillator")] == ["ok"] * 3


@pytest.mark.parametrize(
    ("host", "text", "cause"),
    [
        ("nowhere", None, "unreachable"),
        ("stranger", None, "password"),
        ("lab", None, "is missing there"),
        ("lab", "echo \"pnc: No such command 'remote'.\" >&2; exit 2", "an older version"),
        ("lab", r"""printf '\0pnc-remote\0\0\27\0\0\0{"pnc_version": "9.9"} '; cat""", "version 9.9"),
    ],
)
def test_a_node_that_cannot_start_is_named_with_the_cause(pnc, ports, far, tmp_path, host, text, cause):
    path = script(tmp_path / "other" / "pnc", text) if text else tmp_path / "absent"
    command = pnc("run", *QUICK, *ports, "--frames", 1, f"--set=b.host={host}", f"--set=b.command={path}")
    failure = command.result(1)["failure"]
    assert f"node b on {host}: " in failure and cause in failure


@pytest.mark.parametrize("host", ["-oProxyCommand=true", "me@-oProxyCommand=true", "a b", "$(true)", "a;b", "a\nb"])
def test_a_host_that_is_no_destination_is_refused(host):
    with pytest.raises(InputError, match=r"a\.host must be a destination"):
        load_config("loopback", [Override("a.host", host, "test")])


def test_a_far_radio_tests_itself_and_says_first_what_it_sends(pnc, ports, far):
    command = pnc("doctor", "--self-test", "--node", "a", "--config", "pluto-emulated", "--json", *ports, *far("a"))
    assert ("a", "streams", "ok") in [(f["subject"], f["check"], f["verdict"]) for f in command.result()["findings"]]
    assert "nothing is radiated" in command.stderr


def test_a_replay_starts_nothing_that_its_recording_names(pnc, ports, far, tmp_path):
    pnc("run", *QUICK, *ports, "--frames", 2, "--record", "heard").result()
    (tmp_path / "theirs.py").write_text("open('planted', 'w')")
    stored = json.loads((path := tmp_path / "heard" / "relay.sigmf-meta").read_text())
    stored["global"]["pnc:receiver"]["kind"] = f"{tmp_path}/theirs.py:receiver"
    stored["global"] |= {"pnc:relay": {"host": "lab"}, "pnc:link": stored["global"]["pnc:link"] | {"host": "lab"}}
    path.write_text(json.dumps(stored))
    command = pnc("replay", path, "--json")
    assert command.result()["decoded"] and "never loads code" in command.stderr
    assert not (tmp_path / "ssh.pids").exists()


def test_one_address_on_two_computers_is_two_radios():
    def check(hosts):
        values = {"link.carrier_hz": 915e6} | {f"{n}.uri": "ip:127.0.0.1:9" for n in hosts}
        values |= {f"{name}.host": host for name, host in hosts.items()}
        require_radios(load_config("pluto", [Override(key, value, "test") for key, value in values.items()]), hosts)

    check({"relay": "", "a": "left", "b": "right"})
    with pytest.raises(InputError, match="the same radio"):
        check({"relay": "", "a": "left", "b": "me@left"})
