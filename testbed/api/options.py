"""The options that name settings, and the config that they add up to. Commands and Python calls share them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from testbed.api.arguments import flag_of

if TYPE_CHECKING:
    from testbed.config import Config, Override


class Shorthand(NamedTuple):
    """An option that stands for `--set key=value`."""

    key: str
    metavar: str
    help: str
    value: str | None = None  # if the option takes none, the one that it stands for


SHORTHANDS = {
    "order": Shorthand("link.order", "M", "Number of tones"),
    "code": Shorthand("link.code", "NAME", "LDPC code, such as dvbs2-short-3/5"),
    "scheme": Shorthand("link.scheme", "NAME", "Network coding scheme"),
    "sample_rate": Shorthand("link.sample_rate_hz", "HZ", "Sample rate, such as 2e6 or '2 MHz'"),
    "samples_per_symbol": Shorthand("link.samples_per_symbol", "N", "Samples per symbol"),
    "hop": Shorthand("link.hop", "K", "Hop over K adjacent channels inside the sampled band"),
    "adapt": Shorthand("link.adapt", "", "Let the link pick its code rate, from the family of --code", "true"),
    "no_combine": Shorthand("link.combine", "", "Neither repeat nor soft-combine failed frames", "false"),
    "receiver": Shorthand("receiver.kind", "NAME", "The relay's receiver"),
    "decoder": Shorthand("receiver.decoder", "NAME", "LDPC decoder"),
    "csi": Shorthand("receiver.csi", "NAME", "Channel knowledge that the receiver uses"),
    "channel": Shorthand("air.channel", "NAME", "Simulated channel"),
    "ebn0": Shorthand("air.ebn0_db", "DB", "Simulated Eb/N0 in dB"),
    "seed": Shorthand("air.seed", "N", "Seed of the simulated noise and fading"),
}
LINK = ("order", "code", "scheme", "sample_rate", "samples_per_symbol", "hop")
ADAPTATION = ("adapt", "no_combine")
RECEIVER = ("receiver", "decoder", "csi")
AIR = ("channel", "ebn0", "seed")


@dataclass(frozen=True)
class ConfigSource:
    """What the caller said about settings.

    Attributes:
        config: A bundled config's name, or a TOML file's path.
        assignments: From `--set`: each is "key=value", or a key with a Python value.
        shorthands: The text of each option in SHORTHANDS that was given.
        on_code_note: Is told if the code's bits are reordered or punctured.
    """

    config: str
    assignments: "Sequence[str | Override]"
    shorthands: dict[str, str]
    on_code_note: Callable[[str], None] | None = None

    def keywords(self) -> dict[str, Any]:
        """The same, as keywords of the Python functions."""
        given = {name: True if SHORTHANDS[name].value else text for name, text in self.shorthands.items()}
        return {"config": self.config, "set": self.assignments, **given}

    def assigned(self) -> "list[Override]":
        """The assignments, parsed."""
        from testbed.config import Override

        return [Override.parse(entry) if isinstance(entry, str) else entry for entry in self.assignments]

    def names(self, key: str) -> bool:
        """Whether an option or a `--set` gives this key."""
        return key in [SHORTHANDS[name].key for name in self.shorthands] + [entry.key for entry in self.assigned()]

    def load(self, no_pace: bool = False, beneath: "Sequence[Override]" = ()) -> "Config":
        """The config, then anything given `beneath` the command line, then `--set`, then the other options."""
        from testbed.config import Override, load_config

        overrides = [*beneath, *self.assigned()]
        for name, value in self.shorthands.items():
            overrides.append(Override(SHORTHANDS[name].key, value, flag_of(name)))
        if no_pace:
            overrides.append(Override("air.pace", False, "--no-pace"))
        config = load_config(self.config, overrides)
        if self.on_code_note:
            _note_code(config.settings.link.code, self.on_code_note)
        return config


def _note_code(name: str, note: Callable[[str], None]) -> None:
    """Says so if a code file's bits are not sent as its matrix has them."""
    import ldpc

    try:
        code = ldpc.load(name)
    except ldpc.CodeError:
        return  # the command refuses it when it builds the code
    if moved := sum(place != column for place, column in enumerate(code.source_columns.tolist())):
        note(
            f"Note: the last columns of {name} cannot all serve as parity, so {moved} of its {code.n} bits are "
            "reordered; ldpc.load(...).source_columns gives each one's column in the file."
        )
    if code.n_sent < code.n:
        note(
            f"Note: {code.n - code.n_sent} of the {code.n} bits of {name} are punctured, so its rate is "
            f"{code.k}/{code.n_sent} = {code.rate:.3g}."
        )
