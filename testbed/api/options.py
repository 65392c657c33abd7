"""The options that name settings, and the config that they add up to. Commands and Python calls share them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from testbed.arguments import Setting, flag_of, options_of
from testbed.declared import RunOptions

if TYPE_CHECKING:
    from testbed.config import Config, Override


SHORTHANDS = {name: option for name, option in options_of(RunOptions).items() if isinstance(option, Setting)}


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
        given = {name: text if SHORTHANDS[name].metavar else True for name, text in self.shorthands.items()}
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
    from ldpc.formats.cml import may_lack_staircase

    try:
        code = ldpc.load(name)
    except ldpc.CodeError:
        return  # the command refuses it when it builds the code
    if code.name == f"{name}+cml":
        note(f"Note: {name} is CML's, so the staircase of its parity bits was added; {name}+whole reads it as it is.")
    if name.lower().endswith((".alist", ".pchk")) and may_lack_staircase(code):
        note(
            f"Note: {name} was read as a whole matrix, but may be one of CML's, which leave out the staircase of "
            f"their parity bits. {name}+cml adds it, and {name}+whole reads it as now, without this note."
        )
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
