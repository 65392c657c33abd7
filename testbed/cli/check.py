"""`pnc check`"""

from dataclasses import asdict

from testbed.api.options import ConfigSource
from testbed.cli.options import Json, with_settings
from testbed.cli.output import print_result
from testbed.declared import (
    AdaptationOptions,
    LinkOptions,
)
from testbed.errors import CommandError


@with_settings(LinkOptions, AdaptationOptions)
def check(source: ConfigSource, as_json: Json = False) -> None:
    """Hold a config against the paper's channel conditions.

    Timing, frequency offset, coherence time and delay spread are each judged open-loop, as in the paper, and with
    the testbed's closed loop. The exit status is 1 if one fails even with the closed loop.
    """
    from testbed.diagnosis.conditions import assess, describe

    config = source.load()
    conditions = assess(config.settings, config.build_link())
    print_result(asdict(conditions), describe(conditions, config.settings), as_json)
    if mends := conditions.mends():
        raise CommandError("; ".join(mends))
