"""Runs the chosen parts of a reproduction, and writes them up as Markdown, JSON and plots."""

import json
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nodes.provenance import describe_makers, stamp
from testbed.errors import Stopped
from testbed.study.progress_bar import progress_bar
from testbed.study.reproduce import ber_parts, code_parts, rate_parts
from testbed.study.reproduce.lab import Effort, Lab, ReportSection
from testbed.study.store import claim_folder, write_atomically
from testbed.study.workers import open_workers

PARTS: dict[str, Callable[[Lab], list[ReportSection]]] = {
    "rates": rate_parts.rates,
    "standard": ber_parts.standard,
    "lnc": ber_parts.lnc,
    "receivers": ber_parts.receivers,
    "codes": code_parts.codes,
}


def reproduce(
    parts: Sequence[str],
    effort: Effort,
    seed: int,
    folder: Path | None,
    plot_format: str,
    worker_count: int | None,
    scheduler: str | None,
) -> tuple[dict[str, Any], list[str]]:
    """The result as JSON and as lines of Markdown. After a signal it has the parts that were done, and a `failure`."""
    sweeps = folder and folder / "sweeps"
    with claim_folder(sweeps), open_workers(worker_count, scheduler) as workers, progress_bar(1) as bar:
        lab = Lab(effort, seed, workers, sweeps, bar)
        sections, failure = list[ReportSection](), None
        for name in filter(parts.__contains__, PARTS):
            try:
                sections += PARTS[name](lab)
            except Stopped:
                failure = f"interrupted in the part {name}" + "; run the same command to resume" * bool(folder)
                break
    result = {"format": "pnc-reproduction", "version": 1, **stamp(), "seed": seed}
    result |= {**vars(effort), **{section.key: section.rows for section in sections}}
    lines = ["# The paper beside ours", "", *_wrap(_method(effort, seed))]
    if failure:
        result["failure"] = failure
        lines += ["", f"This is unfinished: {failure}."]
    for mixed in describe_makers([stamp(), *map(vars, lab.all_points())]):
        lines += ["", *_wrap(mixed)]
    for section in sections:
        lines += ["", f"## {section.title}", "", *_wrap(section.text), "", *_table(section)]
        for name, draw in section.figures.items():
            if folder:
                draw(folder / f"{name}.{plot_format}")
                lines += ["", f"![{name}]({name}.{plot_format})"]
    if folder:
        unfinished = folder / "unfinished.json", folder / "unfinished.md"  # never over a finished report
        paths = unfinished if failure else (folder / "results.json", folder / "README.md")
        write_atomically(paths[0], json.dumps(result) + "\n")
        write_atomically(paths[1], "\n".join(lines) + "\n")
        for path in set(unfinished) - set(paths):
            path.unlink(missing_ok=True)
    return result, lines


def _method(effort: Effort, seed: int) -> str:
    return (
        f"Written by `pnc reproduce`, with seed {seed}. The paper is Ferrett and Valenti, IEEE Transactions on "
        "Communications, 2018. Figures in dB are Eb/N0, and a difference is ours less the paper's. A threshold is the "
        f"lowest point on a {effort.step_db:g} dB grid at which {effort.frames} frames gave a BER of at most 1e-4, "
        f"with up to 100 iterations. A limit is where the achievable rate, from {effort.symbols} symbols, reaches "
        "the code's. The cases are AWGN, and Rayleigh fading with partial CSI or with none."
    )


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(text, 120)


def _table(section: ReportSection) -> list[str]:
    table = [[heading for heading, _ in section.columns.values()]]
    for row in section.rows:
        table.append(["" if row[key] is None else format(row[key], form) for key, (_, form) in section.columns.items()])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    return ["| " + " | ".join(map(str.ljust, cells, widths)) + " |" for cells in table]
