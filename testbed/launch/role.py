"""One of a testbed's four parts, ready to run in this process or another."""

import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Literal, Self

from nodes.air.server import air_block_samples, serve
from nodes.plugins.errors import PluginError
from nodes.protocol.link import Link
from nodes.radios.base import RadioError
from nodes.runtime.process import Duties, Traffic, run_node
from nodes.settings import NodeName, Settings, short_name
from nodes.telemetry.reports import Publisher, Report
from nodes.telemetry.status import AirStatus, NodeStatus
from testbed.config import schema
from testbed.config.addresses import SHARE_KEY
from testbed.errors import CommandError
from testbed.remote.near import run_node_there
from testbed.text import with_prefix

RoleName = NodeName | Literal["air"]


def listening_keys(name: RoleName, settings: Settings) -> tuple[str, ...]:
    """The config keys of the addresses that this part binds."""
    if name == "air":
        return ("air.address", "air.telemetry")
    return (f"{name}.telemetry", *[SHARE_KEY] * (name in settings.sharers and name in settings.owners))


def describe_link(settings: Settings, link: Link) -> str:
    """The modulation, code and receiver in a few words, for the monitor's title."""
    chosen, rate = settings.link, with_prefix(link.symbol_rate_hz, "Bd")
    rate += f" on {chosen.hop} channels" * (chosen.hop > 1)
    fixed = chosen.code + ", waveform 2" * link.waveform.compact
    code = f"adaptive {chosen.code.rpartition('-')[0]}" if chosen.adapt else fixed
    return f"{chosen.order}-FSK {rate}, {code}, {short_name(settings.receiver.kind)} receiver"


@dataclass(frozen=True)
class Role:
    """Holds only plain values, so that it can be handed to a spawned process."""

    name: RoleName
    settings: Settings
    traffic: Traffic
    duties: Duties
    description: str
    slot_seconds: float
    esn0_db: float
    block_samples: int  # of the air

    @classmethod
    def on_link(cls, name: RoleName, settings: Settings, link: Link, traffic: Traffic, duties: Duties) -> Self:
        """The role, with the figures that it needs taken from the link."""
        description, block_samples = describe_link(settings, link), air_block_samples(link)
        return cls(name, settings, traffic, duties, description, link.slot_seconds, link.esn0_db, block_samples)

    @property
    def host(self) -> str:
        """Where the config puts it, or nothing for this computer."""
        return "" if self.name == "air" else self.settings.node(self.name).host

    def run(
        self, on_report: Callable[[Report], None], stop: threading.Event, when_ready: Callable[[], None] = lambda: None
    ) -> None:
        """Run until stopped. Each status is published, and also passed to `on_report`.

        `when_ready` is called before any radio is opened.
        """
        try:
            address = schema.value_of(self.settings, f"{self.name}.telemetry")
            with closing(Publisher(address, self.settings.sockets.key_file)) as publisher:

                def report(status: NodeStatus | AirStatus) -> None:
                    message = Report(link=self.description, slot_seconds=self.slot_seconds, status=status)
                    publisher.publish(message)
                    on_report(message)

                if self.name != "air" and self.host:
                    run_node_there(self.name, self.settings, self.traffic, report, stop, self.duties, when_ready)
                    return
                when_ready()
                if stop.is_set():
                    return
                if self.name == "air":
                    serve(self.settings, self.esn0_db, self.block_samples, report, stop)
                else:
                    run_node(self.name, self.settings, self.traffic, report, stop, self.duties)
        except (PluginError, RadioError, OSError) as error:
            raise CommandError(str(error)) from error
