"""Packets, kills, keys and the like, through the real command."""

import json
import os
import pty
import select
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, suppress

import pytest
import zmq

from nodes.telemetry.reports import Publisher, Report, Subscriber
from nodes.telemetry.socket_keys import read_key, write_key
from nodes.telemetry.status import AirStatus
from tools.measurements.soak import Soak, soak


def udp_socket(held):
    made = held.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    made.bind(("127.0.0.1", 0))
    made.settimeout(600)
    return made


def test_small_packets_share_frames_and_replies_find_their_way_back(pnc, ports, tmp_path):
    with ExitStack() as held:
        client, server = udp_socket(held), udp_socket(held)
        with ExitStack() as spare:
            entry, exit_ = (udp_socket(spare).getsockname() for _ in range(2))
        bridges = [f"--set=a.udp={entry[1]}", f"--set=b.udp={exit_[1]}", f"--set=b.udp_to={server.getsockname()[1]}"]
        run = pnc("run", "--json", "--no-pace", "--log", "frames.jsonl", *bridges, *ports)
        run.wait_for("aligned")
        packets = [b"", os.urandom(3000), *(b"packet %d" % number for number in range(60))]
        for packet in packets:
            client.sendto(packet, entry)
        assert [server.recv(4000) for _ in packets] == packets
        server.sendto(b"thanks", exit_)
        assert client.recv(100) == b"thanks"
        run.press_ctrl_c()
        carried = run.result()["a_to_b"]
        assert carried["frames"] < 20 and carried["packets"]["sent"] == len(packets)
    records = [json.loads(line) for line in (tmp_path / "frames.jsonl").read_text().splitlines()]
    assert {record["node"] for record in records} == {"relay", "a", "b"} and all(
        record["decoded"] for record in records
    )


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


def test_ping_and_tcp_cross_between_namespaces_whose_only_path_is_the_relay(pnc, ports):
    names = [f"pnc{os.getpid()}{side}" for side in "ab"]
    with ExitStack() as held:
        try:
            for name in names:
                ip("netns", "add", name)
                held.callback(ip, "netns", "delete", name)
            os.close(os.open("/dev/net/tun", os.O_RDWR))
            ping = shutil.which("ping") or subprocess.run(["ping"])
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs the right to make network namespaces and TUN devices, and iproute2 and ping")
        run = pnc("run", "--json", "--no-pace", f"--set=a.tun={names[0]}", f"--set=b.tun={names[1]}", *ports)
        run.wait_for("terminal b is aligned")
        for number, name in enumerate(names, 1):
            ip("link", "set", name, "netns", name)
            ip("-n", name, "address", "add", f"192.0.2.{number}/30", "dev", name)
            ip("-n", name, "link", "set", name, "up")
        inside_a, inside_b = (["ip", "netns", "exec", name] for name in names)
        # All three go at once: ping heeds -W only if no reply has come before it sends the last.
        assert " 3 received" in subprocess.check_output(
            [*inside_a, ping, "-nc3", "-l3", "-W600", "192.0.2.2"], text=True
        )

        serve = "import socket,sys; s=socket.create_server(('192.0.2.2',9000)); print(flush=True)\n"
        serve += "sys.stdout.buffer.write(s.accept()[0].makefile('rb').read())"
        send = "import socket,sys; socket.create_connection(('192.0.2.2',9000)).sendall(sys.stdin.buffer.read())"
        server = held.enter_context(subprocess.Popen([*inside_b, sys.executable, "-c", serve], stdout=subprocess.PIPE))
        held.callback(server.kill)
        server.stdout.readline()
        data = os.urandom(20_000)
        subprocess.run([*inside_a, sys.executable, "-c", send], input=data, check=True, timeout=600)
        assert server.communicate(timeout=600)[0] == data
        run.press_ctrl_c()
        assert run.result()["a_to_b"]["frames"] >= 17


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_short_soak_with_each_process_killed(starter, monkeypatch):
    def start(run, part):
        with (run.folder / f"{part}.log").open("ab") as log:
            run.processes[part] = starter.start(["node", part, *run.options[part]], run.folder, log, log)

    monkeypatch.setattr(Soak, "start", start)
    result = soak(slots=340, kills=5, seed=1)
    assert result["kills"]["a+b"] == 1
    assert result["files_arrived"] == result["files_confirmed"] == result["files"] and not result["files_wrong"]
    for flow in result["packets"].values():
        assert flow["received"] > 20 and flow["damaged"] == flow["out_of_order"] == 0 and not flow["gaps_unreported"]
        gaps = ("gaps_counted_by_sender", "gaps_placed_by_receiver", "gaps_where_both_restarted")
        assert sum(flow[kind] for kind in gaps) <= 3  # one for each time that a terminal died


def test_a_keyed_testbed_runs(pnc, ports, tmp_path):
    assert pnc("key", "secret").wait() == 0 and (tmp_path / "secret").stat().st_mode & 0o077 == 0
    assert pnc("key", "secret").wait() == 2
    result = pnc("run", "--json", "--no-pace", "--frames", 2, "--set", "sockets.key_file=secret", *ports).result()
    assert (result["a_to_b"]["frames"], result["a_to_b"]["frame_errors"]) == (2, 0)


def test_only_holders_of_the_secret_are_admitted(addresses, tmp_path):
    address, key = addresses["air.telemetry"], str(tmp_path / "key")
    write_key(tmp_path / "key")
    with ExitStack() as held:
        publisher = held.enter_context(closing(Publisher(address, key)))
        context = held.enter_context(zmq.Context())
        refusals = []
        for knows_public_key in (False, True):
            stranger = held.enter_context(context.socket(zmq.SUB))
            stranger.linger = 0
            if knows_public_key:
                stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
                stranger.curve_serverkey = read_key(key)[0]
            monitor = held.enter_context(
                stranger.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
            )
            stranger.connect(address)
            refusals.append(int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder) == zmq.EVENT_DISCONNECTED)
            stranger.disable_monitor()
        subscriber = held.enter_context(closing(Subscriber([address], key)))
        while not subscriber.receive(0.05):
            publisher.publish(Report(link="", slot_seconds=1, status=AirStatus()))
    assert refusals == [True, True]


def test_keys_change_the_snr_on_the_real_screen(ports):
    ours, theirs = pty.openpty()
    command = ["setsid", "--ctty", "--wait", sys.executable, "-m", "testbed", "run", *ports]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24", "NO_COLOR": "1"}
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as run:
        os.close(theirs)

        def wait_for(text):
            seen = b""
            while text not in seen:
                assert select.select([ours], [], [], 600)[0]
                seen = seen[-100:] + os.read(ours, 65536)

        try:
            wait_for(b"ppm")
            os.write(ours, b"[[-")
            wait_for(b"Eb/N0 6.75 dB")
        finally:
            os.write(ours, b"\x03")
            with suppress(OSError):
                wait_for(b"goodput\r\n")
        assert run.wait(600) == 0
    os.close(ours)
