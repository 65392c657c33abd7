import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "tools" / "examples"


@pytest.mark.parametrize(("name", "winner"), [("own_code", 1), ("own_likelihood", 0), ("own_channel", 1)])
def test_example_runs_and_the_better_choice_wins(name, winner, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    lost = [int(count) for count in re.findall(r"(\d+) of 20", capsys.readouterr().out)]
    assert len(lost) == 2 and lost[winner] < lost[1 - winner]
