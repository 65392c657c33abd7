"""Table I and the figures of the paper's section IV."""

from functools import partial

from ldpc.families import paper
from testbed.study.plots import Style, plot_rates
from testbed.study.rates import Efficiency, exchange, summarise_rates
from testbed.study.reproduce.lab import CASE_NAMES, Lab, ReportSection, Row

_LINKS = {"dnc": "paper", "lnc": "lnc"}
_LINES = {"dnc": "-", "lnc": "--"}


def rates(lab: Lab) -> list[ReportSection]:
    """Table I's most efficient rates, and the rates at which DNC overtakes LNC."""
    lab.each("Rate curves", lambda row: lab.curve(row, _LINKS[row["scheme"]]), paper.table(paper.TABLE_1))
    return [_most_efficient(lab), _crossovers(lab)]


def _efficiency(lab: Lab, row: Row) -> Efficiency:
    return Efficiency.of(lab.curve(row, _LINKS[row["scheme"]]), row["order"])


def _most_efficient(lab: Lab) -> ReportSection:
    published, rows, figures = paper.table(paper.TABLE_1), [], {}
    for row in published:
        best = _efficiency(lab, row).best() or {}
        ours = {"our_rate": best["rate"], "our_db": best["ebn0_db"], "difference_db": best["ebn0_db"] - row["ebn0_db"]}
        rows.append({"case": paper.case_of(row), **row, **ours})
    for case, name in CASE_NAMES.items():
        shown = [row for row in published if paper.case_of(row) == case]
        curves = [
            (
                Style(f"{r['scheme'].upper()}, M = {r['order']}", r["order"] // 4, _LINES[r["scheme"]]),
                _efficiency(lab, r),
            )
            for r in shown
        ]
        stars = [(row["ebn0_db"], row["rate"]) for row in shown]
        figures[f"rates-{case}"] = partial(
            plot_rates, title=f"Multiple-access rate: {name}", curves=curves, published=stars
        )
    return ReportSection(
        "table_1",
        "Table I: the most efficient multiple-access rates",
        "The most efficient rate is the one that needs the least Eb/N0. Eb/N0 changes little with the rate near that "
        "minimum, so the rate is far less certain than its Eb/N0.",
        {
            "case": ("Case", ""),
            "scheme": ("Scheme", ""),
            "order": ("M", ""),
            "rate": ("Paper's rate", ".2f"),
            "our_rate": ("Ours", ".2f"),
            "ebn0_db": ("Paper's dB", ".1f"),
            "our_db": ("Ours", ".2f"),
            "difference_db": ("Difference", "+.2f"),
        },
        rows,
        figures,
    )


def _crossovers(lab: Lab) -> ReportSection:
    def compare(row: Row) -> Row:
        curves = {link: lab.curve(row, link) for link in ("paper", "lnc")}
        curves["broadcast"] = 2 * curves["lnc"]
        ours = summarise_rates(curves, "paper", row["order"])["crossover"]
        found = {"our_rate": ours[row["stage"]], "difference": (ours[row["stage"]] or 0) - row["rate"]}
        equal = ours["equal_transmitted_energy"] if row["stage"] == "multiple_access" else None
        return {"case": paper.case_of(row), **row, **found, "equal_energy_rate": equal}

    curves = []
    for row in paper.table(paper.TABLE_1):
        if row["order"] == 4:
            rate, _ = exchange(lab.curve(row, _LINKS[row["scheme"]]), 2 * lab.curve(row, "lnc"))
            case = paper.case_of(row)
            style = Style(
                f"{row['scheme'].upper()}, {CASE_NAMES[case]}", list(CASE_NAMES).index(case), _LINES[row["scheme"]]
            )
            curves.append((style, Efficiency.of(rate, 4)))
    return ReportSection(
        "crossovers",
        "The rate above which DNC needs less energy than LNC",
        "A `multiple_access` row counts only the stage in which the terminals send, and the `exchange` row adds the "
        "broadcast. The paper charges an LNC terminal for the half of the stage in which it is silent, which is 3 dB "
        "in DNC's favour. The last column counts transmitted energy only. In the figure, DNC's exchange rate can reach "
        "1/2, since it has two stages. In AWGN it levels off below that, because the paper's receiver takes the "
        "amplitude of a tone that both terminals send as known, while it really depends on their phases.",
        {
            "case": ("Case", ""),
            "order": ("M", ""),
            "stage": ("Stage", ""),
            "rate": ("Paper", ".2f"),
            "our_rate": ("Ours", ".2f"),
            "difference": ("Difference", "+.2f"),
            "equal_energy_rate": ("At equal transmitted energy", ".2f"),
        },
        [compare(row) for row in paper.table(paper.CROSSOVERS)],
        {"rates-exchange": partial(plot_rates, title="Exchange rate, M = 4", curves=curves)},
    )
