"""Lets Python objects stand where the options `--receiver`, `--channel` and `--code` take a name."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any


@contextmanager
def as_settings(**given: Any) -> Iterator[dict[str, str]]:
    """The strings to use for those options until the block ends, in this process and in any that it starts.

    Args:
        given: Any of `receiver`, `channel` and `code`. A name or a path passes through, and None is left out. A
            function or class becomes `python:<its name>`, wherever it was defined. So does an `ldpc.Code`, or a
            parity-check matrix of shape (checks, bits).

    Raises:
        ValueError: For another keyword, or a value that the option cannot take.

    >>> with as_settings(receiver=lambda observations, state: abs(observations.T), code="qc1920-1/2") as names:
    ...     names
    {'receiver': 'python:lambda', 'code': 'qc1920-1/2'}
    """
    if unknown := given.keys() - {"receiver", "channel", "code"}:
        raise ValueError(f"as_settings takes receiver, channel and code, not {min(unknown)}")
    with ExitStack() as held:
        yield {key: held.enter_context(_named(key, value)) for key, value in given.items() if value is not None}


def _named(option: str, value: Any) -> AbstractContextManager[str]:
    if isinstance(value, str | os.PathLike):
        return nullcontext(os.fsdecode(value))
    if option == "code":
        return _code(value)
    if not callable(value):
        raise ValueError(f"{option} must be a name, 'file.py:function' or a function, not {value!r:.60}")

    from nodes.plugins.digest import digest_of
    from nodes.plugins.references import giving

    inner = getattr(value, "func", value)  # of a functools.partial
    name = re.sub(r"\W", "", getattr(inner, "__name__", type(inner).__name__))
    return giving(name or option, value, digest_of(value))


def _code(value: Any) -> AbstractContextManager[str]:
    import ldpc
    from nodes.plugins.references import giving

    if not isinstance(value, ldpc.Code):
        value = replace(ldpc.load(value), name="matrix")
    if value.name in ldpc.names() and ldpc.load(value.name) is value:
        return nullcontext(value.name)  # by which an adaptive link finds its family, and replay the code
    name = Path(value.name).name if Path(value.name).suffix else value.name  # a file's, without its folder
    return giving(re.sub(r"[^\w./-]+", "-", name), value, value.sha256)
