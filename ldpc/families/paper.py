"""The published tables of Ferrett and Valenti (2018)."""

import json
from functools import cache
from pathlib import Path
from typing import Any

TABLE_1 = "table_1_most_efficient_rates"
TABLE_2 = "table_2_ebn0_at_ber_1e-4"
CROSSOVERS = "crossover_rates_from_section_IV"
LNC_GAINS = "dnc_gain_over_lnc_from_section_V"


@cache
def table(name: str) -> list[dict[str, Any]]:
    """The rows of the published table with that name, such as `TABLE_2`."""
    return list(json.loads((Path(__file__).parents[1] / "tables" / "ferrett_valenti_2018.json").read_bytes())[name])


def case_of(row: dict[str, Any]) -> str:
    """A row's channel and CSI in one word: awgn, partial or none."""
    return str("awgn" if row["channel"] == "awgn" else row["csi"])


def code_name(family: str, row: dict[str, Any]) -> str:
    """The name of a Table II cell's code, in the family "paper" or "opt"."""
    return f"{family}-{case_of(row)}-m{row['order']}-{row['rate']}"
