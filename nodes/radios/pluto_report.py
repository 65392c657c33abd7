"""What `pnc doctor` is told of a Pluto."""

import gc
from collections.abc import Iterator, Sequence
from importlib import metadata

from nodes.radios import pluto, pluto_state
from nodes.radios.backend import StateNote
from nodes.radios.base import RadioError
from nodes.settings import NodeName, NodeSettings

_ABOUT = ("hw_model", "fw_version", "hw_serial", "ad9361-phy,model", "local,kernel")


def versions() -> str:
    """Those of the bindings and of libiio. Raises RadioError if they are missing or mismatched."""
    pluto.import_adi()
    import iio

    bindings = ", ".join(f"{name} {metadata.version(name)}" for name in ("pyadi-iio", "pylibiio"))
    return f"{bindings}, libiio {iio.version[0]}.{iio.version[1]}"


def firmware(node: NodeSettings) -> dict[str, str]:
    """What the device says of its board and firmware. It changes no setting."""
    pluto.check_uri(node.uri)
    pluto.import_adi()
    import iio

    try:
        attributes = dict(iio.Context(node.uri).attrs)
    except OSError as error:
        raise RadioError(f"no Pluto answers at {node.uri} ({error.strerror}); check the cable") from error
    gc.collect()  # lets go of the context, so that USB can be claimed again
    return {key: attributes[key] for key in _ABOUT if key in attributes}


def state_notes(name: NodeName, events: Sequence[str]) -> Iterator[StateNote]:
    """What it said of the state that it was found in."""
    crystal_mend = f"set {name}'s xo_correction to its crystal's frequency, or unplug it and plug it in again"
    for start, check, mend in (
        (pluto_state.UNDONE, "leftovers", ""),
        (pluto_state.STUCK, "stuck_state", f"unplug {name}'s Pluto and plug it in again"),
        (pluto_state.CRYSTAL, "xo_correction", crystal_mend),
        (pluto_state.OLD_FIRMWARE, "firmware", ""),
    ):
        if detail := next((event for event in events if event.startswith(start)), None):
            yield StateNote(check, detail, mend, moves_oscillator=start == pluto_state.CRYSTAL)
