"""The optimised codes: the paper's, and ours."""

from functools import partial

from ldpc.families import paper
from testbed.study.plots import BerCurve, Style, plot_ber
from testbed.study.reproduce.ber_parts import CASE_LINES, CELL_COLUMNS, cell
from testbed.study.reproduce.lab import CASE_NAMES, Lab, ReportSection, Row

_RECEIVERS = {"paper": "paper", "opt": "joint"}


def codes(lab: Lab) -> list[ReportSection]:
    """The thresholds of Table II's optimised codes, and of ours."""

    def measure(row: Row) -> Row:
        limit_db = lab.limit_db(row, "joint")
        near_db = {"paper": row["optimised_db"] - 0.3, "opt": limit_db + (0.2 if row["channel"] == "awgn" else 0.6)}
        theirs, ours = (
            lab.threshold(lab.scenario(row, receiver, paper.code_name(family, row)), near_db[family]).ebn0_db
            for family, receiver in _RECEIVERS.items()
        )
        return cell(row) | {
            "optimised_db": row["optimised_db"],
            "paper_code_db": theirs,
            "difference_db": theirs - row["optimised_db"],
            "our_code_db": ours,
            "gain_db": row["optimised_db"] - ours,
            "past_paper_limit_db": ours - row["limit_db"],
            "past_our_limit_db": ours - limit_db,
        }

    rows, figures = lab.each("Optimised codes", measure, paper.table(paper.TABLE_2)), {}
    for family, title in (("paper", "The paper's codes and receiver"), ("opt", "Our codes and the joint receiver")):
        curves = [
            BerCurve(
                Style(f"M = {row['order']}, {CASE_NAMES[row['case']]}", row["order"] // 4, CASE_LINES[row["case"]]),
                lab.points(lab.scenario(row, _RECEIVERS[family], paper.code_name(family, row))),
                published_db=row["optimised_db"],
            )
            for row in rows
            if row["rate"] == "3/5"
        ]
        figures[f"ber-{family}-codes"] = partial(plot_ber, title=f"{title}, rate 3/5", curves=curves)
    return [
        ReportSection(
            "codes",
            "Table II's optimised codes, and ours",
            "The paper publishes a degree distribution and a threshold for each cell. *Its distribution here* is the "
            "threshold of a code that we drew from that distribution, `paper-<case>-m<M>-<rate>`, with the paper's "
            "receiver. *Our code* is the threshold of `opt-<case>-m<M>-<rate>`, with the `joint` receiver. The last "
            "two columns are our code's threshold less a limit: first the paper's, and then that of `joint`.",
            CELL_COLUMNS
            | {
                "optimised_db": ("Published", ".2f"),
                "paper_code_db": ("Its distribution here", ".2f"),
                "difference_db": ("Difference", "+.2f"),
                "our_code_db": ("Our code", ".2f"),
                "gain_db": ("Gain on the published", "+.2f"),
                "past_paper_limit_db": ("From the paper's limit", "+.2f"),
                "past_our_limit_db": ("From our receiver's", "+.2f"),
            },
            rows,
            figures,
        )
    ]
