"""Joins the commands into one program, and turns errors into a short message and an exit status."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any, NoReturn

import typer

from nodes.plugins.errors import PluginError
from testbed import declared
from testbed.cli import check, design, doctor, key, monitor, node, replay, reproduce, transmit
from testbed.cli.options import SettingsCommand, job_command
from testbed.cli.remote import remote
from testbed.cli.streams import standard_streams
from testbed.errors import CommandError, InputError, Stopped
from testbed.launch.processes import NO_THREAD_POOLS
from testbed.signals import interrupting
from testbed.text import printable

COMMANDS = (
    job_command("run", declared.RunOptions),
    node.node,
    monitor.monitor,
    check.check,
    doctor.doctor,
    job_command("measure", declared.MeasureOptions),
    transmit.transmit,
    job_command("replay", declared.ReplayOptions, replay.replay_and_print),
    job_command("ber", declared.BerOptions),
    job_command("rate", declared.RateOptions),
    design.design,
    design.exit,
    reproduce.reproduce,
    key.key,
)

# Typer does not export the parser's error class, and has moved it between releases.
_ParseError: Any = typer.BadParameter.__base__
_INTERRUPTED = 130  # what typer returns for a KeyboardInterrupt

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in COMMANDS:
    app.command(cls=SettingsCommand)(_command)
app.command(hidden=True)(remote)


@app.callback(invoke_without_command=True)
def _pnc(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """A testbed for physical-layer network coding with noncoherent FSK. Start with `pnc run`."""
    if version:
        from importlib import metadata

        print(f"pnc {metadata.version('pnc-testbed')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main() -> None:
    """Runs `pnc` on the process's arguments, and exits with its status."""
    for name, value in NO_THREAD_POOLS.items():
        os.environ.setdefault(name, value)
    gc.set_threshold(10_000)  # at the default of 700, searches for cycles take a tenth of the start
    atexit.register(gc.freeze)  # or Python searches all of numba's objects for cycles on its way out
    try:
        with standard_streams(), interrupting():
            status = app(prog_name="pnc", standalone_mode=False)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except _ParseError as error:
        command = error.ctx.command_path if error.ctx else "pnc"
        _fail(InputError(f"{' '.join(error.format_message().split())}\nSee `{command} --help`."))
    except CommandError as error:
        _fail(error)
    except PluginError as error:
        _fail(InputError(str(error)))
    except RuntimeError:  # numba's, or that of `ldpc.kernels.simd`
        from ldpc.kernel_cache import why_kernels_cannot_run

        if not (cause := why_kernels_cannot_run()):
            raise
        _fail(InputError(cause))
    if status == _INTERRUPTED:
        _fail(Stopped())
    sys.exit(status)


def _fail(error: CommandError) -> NoReturn:
    with standard_streams():
        print("pnc:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
    sys.exit(error.exit_status)
