"""`pnc monitor`"""

from testbed.api.options import ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import note, print_result


@with_settings()
def monitor(source: ConfigSource, as_json: Json = False) -> None:
    """Watch a running testbed until Ctrl-C, without disturbing it.

    Of the config, only the addresses and the key file matter.
    """
    from testbed.config import schema
    from testbed.config.addresses import TELEMETRY_KEYS
    from testbed.monitor.attach import watch
    from testbed.monitor.display import open_display
    from testbed.monitor.plain import status_line

    settings = source.load().settings
    addresses = [schema.value_of(settings, key) for key in TELEMETRY_KEYS]
    note(f"Listening to {', '.join(addresses)}")
    model = watch(addresses, settings.sockets.key_file, open_display(as_json, settings))
    result = {name: report.status.model_dump() for name, report in model.reports.items()}
    lines = [status_line(model, name) for name in model.reports] or ["No node was heard."]
    print_result({**result, "bad_messages": model.bad_messages}, lines, as_json)
