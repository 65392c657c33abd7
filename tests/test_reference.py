import re
from importlib import import_module

from tools.maintenance.make_reference import MODULES, PAGE, markdown, page


def test_the_reference_is_current_and_has_every_public_name():
    stored = PAGE.read_text(encoding="utf-8")
    assert stored == page(), "run `python tools/maintenance/make_reference.py`"
    public = {
        f"{module}.{name}" for module, names in MODULES.items() for name in names or import_module(module).__all__
    }
    assert set(re.findall(r"^### (.*)", stored, re.MULTILINE)) == public


def test_a_docstring_keeps_its_equations_lists_and_examples():
    docstring = "Of y·g* and\n`a*b`.\n\n    x = y*\n\nArgs:\n    y: One: or\n        two.\n    g: A gain.\n\n>>> 1\n1"
    assert markdown(docstring).split("\n\n") == [
        r"Of y·g\* and `a*b`.",
        "```text\nx = y*\n```",
        "Args:",
        "- `y`: One: or two.\n- `g`: A gain.",
        "```pycon\n>>> 1\n1\n```",
    ]
