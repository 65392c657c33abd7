"""Has another computer do a job: answer a question, or run a node."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from nodes.runtime.process import Duties, Traffic
from nodes.settings import NodeName, Settings
from nodes.telemetry.status import NodeStatus
from testbed.config.addresses import Address
from testbed.errors import CommandError
from testbed.remote import parcels, returns
from testbed.remote.channel import PieceKind
from testbed.remote.ssh import LOST_S, Connection, Interrupted
from testbed.remote.tunnel import Tunnel


def ask(
    settings: Settings, name: NodeName, job: str, say: Callable[[str], None] = lambda _text: None, **arguments: Any
) -> Any:
    """The result of one of `pnc remote`'s jobs, on that node's host. Raises CommandError."""
    with closing(Connection(settings, name)) as connection:
        connection.on_note = say
        _begin(connection, settings, name, job, (), arguments)
        return connection.expect(PieceKind.DONE)["result"]


def run_node_there(
    name: NodeName,
    settings: Settings,
    traffic: Traffic,
    report: Callable[[NodeStatus], None],
    stop: threading.Event,
    duties: Duties,
    when_ready: Callable[[], None],
) -> None:
    """As `run_node`, on the node's host. The radio is opened once `when_ready` returns. Raises CommandError."""
    with ExitStack() as held, suppress(Interrupted):
        later = held.enter_context(ExitStack())  # closed once the connection's threads have ended
        channel = (connection := held.enter_context(closing(Connection(settings, name, stop)))).channel
        later.enter_context(closing(returns.Receiver(channel, name, traffic.output_dir, duties)))
        if settings.has_air:
            held.enter_context(closing(Tunnel(channel, Address.parse(settings.air.address))))
        connection.on_note = lambda text: report(NodeStatus(node=name, stalled=True, events=[text]))
        channel.handlers[PieceKind.STATUS] = lambda body: report(NodeStatus.model_validate_json(body))
        plain = {key: value for key, value in vars(traffic).items() if key != "files"}
        arguments = {"traffic": plain | {"output_dir": bool(traffic.output_dir)}}
        arguments["duties"] = {key: bool(value) for key, value in vars(duties).items()}
        _begin(connection, settings, name, "node", traffic.files, arguments)
        connection.expect(PieceKind.READY)
        when_ready()
        if stop.is_set():
            return
        connection.patience_s = LOST_S
        channel.send(PieceKind.GO)
        try:
            connection.expect(PieceKind.DONE)
        except Interrupted:  # the rest of its files and recording are still to come
            channel.send(PieceKind.STOP)
            connection.stop = threading.Event()
            connection.expect(PieceKind.DONE)
        else:
            raise CommandError(f"node {name} on {settings.node(name).host} was stopped from outside")


def _begin(
    connection: Connection, settings: Settings, name: NodeName, job: str, files: Sequence[Path], arguments: Any
) -> None:
    connection.greet()
    packed = parcels.pack(connection.channel, settings, name, files, connection.check)
    connection.channel.send(PieceKind.JOB, packed | {"job": job, "name": name, "arguments": arguments})
