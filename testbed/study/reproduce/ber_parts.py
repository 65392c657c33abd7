"""Table II and the figures of the paper's section V, with the standard code."""

import json
from functools import partial
from pathlib import Path

from ldpc.families import paper
from testbed.study.plots import BerCurve, Style, plot_ber
from testbed.study.rates import LNC_SILENCE_DB
from testbed.study.reproduce.lab import CASE_NAMES, Lab, ReportSection, Row

CELL_COLUMNS = {"case": ("Case", ""), "order": ("M", ""), "rate": ("Rate", "")}
CASE_LINES = {"awgn": "-", "partial": "--", "none": "-."}


def cell(row: Row) -> Row:
    """The keys that name a row of the paper's tables: its case, channel, CSI, order and rate."""
    return {"case": paper.case_of(row)} | {key: row[key] for key in ("channel", "csi", "order", "rate")}


def standard(lab: Lab) -> list[ReportSection]:
    """Table II's limits, and the standard code's thresholds with the paper's receiver."""

    def measure(row: Row) -> Row:
        limit_db, point = (
            lab.limit_db(row, "paper"),
            lab.threshold(lab.scenario(row, "paper"), row["standard_db"] - 0.4),
        )
        return cell(row) | {
            "limit_db": row["limit_db"],
            "our_limit_db": limit_db,
            "limit_difference_db": limit_db - row["limit_db"],
            "standard_db": row["standard_db"],
            "our_standard_db": point.ebn0_db,
            "difference_db": point.ebn0_db - row["standard_db"],
            "frames": point.frames,
            "ber": point.ber,
        }

    rows = lab.each("Table II", measure, paper.table(paper.TABLE_2))
    curves = [
        BerCurve(
            Style(f"M = {row['order']}, {CASE_NAMES[row['case']]}", row["order"] // 4, CASE_LINES[row["case"]]),
            lab.points(lab.scenario(row, "paper")),
            published_db=row["standard_db"],
        )
        for row in rows
        if row["rate"] == "3/5"
    ]
    return [
        ReportSection(
            "table_2",
            "Table II: limits, and the standard code with the paper's receiver",
            "Three cells do not follow from the paper's printed formula: AWGN with M = 2, and AWGN with M = 4 at "
            "rate 3/5. The testbed's manual gives a likely cause, in docs/studies.md.",
            CELL_COLUMNS
            | {
                "limit_db": ("Paper's limit", ".2f"),
                "our_limit_db": ("Ours", ".2f"),
                "limit_difference_db": ("Difference", "+.2f"),
                "standard_db": ("Paper's threshold", ".2f"),
                "our_standard_db": ("Ours", ".2f"),
                "difference_db": ("Difference", "+.2f"),
            },
            rows,
            {"ber-standard": partial(plot_ber, title="DVB-S2 short 3/5, the paper's receiver", curves=curves)},
        )
    ]


def receivers(lab: Lab) -> list[ReportSection]:
    """The thresholds of our better receivers, with the same transmitters and the standard code."""
    published = {tuple(cell(row).values()): row for row in paper.table(paper.TABLE_2)}

    def measure(row: Row) -> Row:
        scenario, theirs = lab.scenario(row, row["receiver"]), published[tuple(cell(row).values())]
        point = lab.threshold(scenario, row["ebn0_db"] - 0.4)
        return cell(row) | {
            "receiver": row["receiver"],
            "our_limit_db": lab.limit_db(row, row["receiver"]),
            "our_db": point.ebn0_db,
            "gain_db": theirs["standard_db"] - point.ebn0_db,
            "past_limit_db": point.ebn0_db - theirs["limit_db"],
            "reference_db": row["ebn0_db"],
            "reference_ber": lab.point(scenario, row["ebn0_db"]).ber,
        }

    rows = lab.each(
        "Better receivers", measure, json.loads(Path(__file__).with_name("reference.json").read_bytes())["points"]
    )
    shown = [row for row in rows if (row["case"], row["rate"]) == ("partial", "3/5")]
    curves = [
        BerCurve(
            Style(
                f"M = {row['order']}, {row['receiver']}", row["order"] // 4, "-" if row["receiver"] == "joint" else "--"
            ),
            lab.points(lab.scenario(row, row["receiver"])),
            *(published[tuple(cell(row).values())][key] for key in ("limit_db", "standard_db")),
        )
        for row in shown
    ]
    title = "DVB-S2 short 3/5, Rayleigh, partial CSI, against the paper's limits"
    return [
        ReportSection(
            "receivers",
            "Better receivers, with the same transmitters and the standard code",
            "The `exact` receiver drops the paper's approximation for a tone that both terminals send. `joint` also "
            "decodes both terminals' codewords together. The gain is over the paper's threshold for the standard code. "
            "The column after it is our threshold less the paper's limit. It can be negative, because that limit binds "
            "only the paper's receiver. The last two columns are a cross-check: an Eb/N0 at which an independent "
            "float64 simulator gave a BER below 1e-5, and our BER at that Eb/N0.",
            CELL_COLUMNS
            | {
                "receiver": ("Receiver", ""),
                "our_limit_db": ("Its limit", ".2f"),
                "our_db": ("Threshold", ".2f"),
                "gain_db": ("Gain on the paper", "+.2f"),
                "past_limit_db": ("From the paper's limit", "+.2f"),
                "reference_db": ("Check at", ".2f"),
                "reference_ber": ("BER there", ".2g"),
            },
            rows,
            {"ber-receivers": partial(plot_ber, title=title, curves=curves)},
        )
    ]


def lnc(lab: Lab) -> list[ReportSection]:
    """DNC's thresholds against LNC's, at equal multiple-access rates."""

    def measure(row: Row) -> tuple[Row, list[BerCurve]]:
        found, curves = Row(), []
        for scheme, code in (("dnc", None), ("lnc", row["lnc_code"])):
            scenario = lab.scenario(row, "paper", code, scheme)
            limit_db = lab.limit_db(row, scenario.link)
            found |= {f"{scheme}_limit_db": limit_db, f"{scheme}_db": lab.threshold(scenario, limit_db + 0.6).ebn0_db}
            label = f"{scheme.upper()}, M = {row['order']}, rate {row['rate']}"
            curves.append(
                BerCurve(Style(label, cells.index(row), "-" if scheme == "dnc" else "--"), lab.points(scenario))
            )
        gain_db = found["lnc_db"] - found["dnc_db"]
        gains = {"our_gain_db": gain_db, "difference_db": gain_db - row["gain_db"]}
        return row | found | gains | {"equal_energy_gain_db": gain_db - LNC_SILENCE_DB}, curves

    cells = [row | {"channel": "rayleigh", "csi": "partial"} for row in paper.table(paper.LNC_GAINS)]
    rows, curves = zip(*lab.each("DNC against LNC", measure, cells), strict=True)
    every = [curve for pair in curves for curve in pair]
    return [
        ReportSection(
            "lnc",
            "DNC against LNC at equal multiple-access rates",
            "Rayleigh fading with partial CSI and the paper's receiver. LNC uses random codes of length 8100 and twice "
            "the rate. The paper's gains are those that its text reads off its figure.",
            {
                "order": ("M", ""),
                "rate": ("Rate", ""),
                "dnc_limit_db": ("DNC limit", ".2f"),
                "dnc_db": ("DNC", ".2f"),
                "lnc_limit_db": ("LNC limit", ".2f"),
                "lnc_db": ("LNC", ".2f"),
                "gain_db": ("Paper's gain of DNC", "+.1f"),
                "our_gain_db": ("Ours", "+.2f"),
                "difference_db": ("Difference", "+.2f"),
                "equal_energy_gain_db": ("At equal transmitted energy", "+.2f"),
            },
            list(rows),
            {"ber-lnc": partial(plot_ber, title="DNC and LNC: Rayleigh, partial CSI", curves=every)},
        )
    ]
