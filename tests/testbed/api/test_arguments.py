"""Wrong arguments raise ValueError in Python's words, and the keywords are the options' names."""

import inspect
import re

import numpy as np
import pytest
import typer

import testbed
from testbed.cli.app import app
from testbed.wording import in_python_terms

WRONG = [
    ("ber", {"frame": 3}, "no keyword `frame`; did you mean `frames`"),
    ("ber", {"json": True}, "to_dict"),
    ("ber", {"frames": 0}, "`frames` must be a whole number"),
    ("ber", {"frames": 2.5}, "`frames` must be a whole number"),
    ("ber", {"frames": True}, "`frames` must be a whole number"),
    ("ber", {"frames": np.inf}, "`frames` must be a whole number"),
    ("ber", {"frames": 3, "errors": 2}, "set the cap with `max_frames`"),
    ("ber", {"ebn0": []}, "`ebn0` takes"),
    ("ber", {"ebn0": [6, np.nan]}, "`ebn0` takes"),
    ("ber", {"ebn0": np.ones((2, 2))}, "`ebn0` takes"),
    ("ber", {"ebn0": b"6"}, "`ebn0` takes"),
    ("ber", {"target_ber": 0}, "`target_ber` must be"),
    ("ber", {"order": 3}, "link.order must be one of"),
    ("ber", {"order": [2, 4]}, "`order` takes one"),
    ("ber", {"receiver": "best"}, "must be one of"),
    ("ber", {"receiver": 3}, "receiver"),
    ("ber", {"code": "nonesuch"}, "nonesuch"),
    ("ber", {"csi": "auto"}, 'Use csi="full"'),
    ("ber", {"config": "urban"}, 'with set=["air.'),
    ("ber", {"config": {"air.seed": 1}}, "single keys go in `set`"),
    ("ber", {"set": {"air.sed": 1}}, "air.seed"),
    ("ber", {"set": [("air.seed", 1)]}, "`set` takes a dict"),
    ("ber", {"plot": "gif"}, "`plot` must be one of"),
    ("ber", {"output": 3}, "`output` must be a path"),
    ("ber", {"workers": -1}, "`workers` must be"),
    ("ber", {"progress": "no"}, "True or False"),
    ("rate", {"rate": 1.5}, "`rate` must be from"),
    ("rate", {"ebn0": [3, 4]}, "`ebn0` takes one"),
    ("rate", {"code": "qc1920-1/2"}, "no keyword `code`"),
    ("run", {"adapt": "false"}, "True or False"),
    ("run", {"send_a": __file__}, "add output=..."),
    ("run", {"send_a": [b"data"], "output": "out"}, "`send_a` must be a path"),
    ("run", {"set": "a.udp=127.0.0.1:9"}, "has no end"),
    ("measure", {"schemes": ["dnc", "xor"]}, "`schemes` takes"),
    ("measure", {"tx_gain_offset": [0, 1], "ebn0": [5, 6]}, "step either"),
    ("replay", {}, "recording"),
    ("replay", {"recording": None}, "a path or an array"),
    ("replay", {"recording": "nonesuch.cf32"}, "no such file"),
    ("replay", {"recording": np.ones(100)}, "complex samples"),
    ("replay", {"recording": np.ones((2, 100), complex)}, "complex samples"),
    ("replay", {"recording": np.ones(0, complex), "sample_rate": 1e6}, "holds no samples"),
    ("replay", {"recording": np.ones(100, complex)}, "give `sample_rate`"),
    ("replay", {"recording": np.ones(100, complex), "sample_rate": 2.4}, "samples a second"),
    ("replay", {"recording": np.ones(100, complex), "format": "cs16"}, "a type of its own"),
    ("replay", {"recording": np.ones(100, complex), "node": 0}, "relay, a or b"),
]


@pytest.mark.parametrize(("name", "keywords", "message"), WRONG)
def test_a_wrong_argument(name, keywords, message):
    with pytest.raises(ValueError, match=re.escape(message)) as refusal:
        getattr(testbed, name)(**keywords)
    assert "--" not in re.sub("`pnc .*?`|--json", "", str(refusal.value))


@pytest.mark.parametrize("name", ["run", "measure", "ber", "rate", "replay"])
def test_the_keywords_are_the_options(name):
    parameters = typer.main.get_command(app).commands[name].params
    options = {parameter.opts[0].lstrip("-").replace("-", "_") for parameter in parameters}
    assert set(inspect.signature(getattr(testbed, name)).parameters) == options - {"json"} | {"progress"}


@pytest.mark.parametrize("name", ["run", "measure", "ber", "rate", "replay"])
def test_a_message_words_each_flag_as_a_call_would_give_it(name):
    for parameter in typer.main.get_command(app).commands[name].params:
        if getattr(parameter, "is_flag", False) and (flag := parameter.opts[0]) != "--json":
            assert in_python_terms(f"add {flag} now") == f"add {flag[2:].replace('-', '_')}=True now"


@pytest.mark.parametrize(
    ("mention", "worded"),
    [
        ("--channel doppler", 'channel="doppler"'),
        ("--decoder min-sum.", 'decoder="min-sum".'),
        ("--order 8", "order=8"),
        ("--format cf32|cu8", 'format="cf32|cu8"'),
        ("--send-a FILE", "send_a=..."),
        ("--channel none of them", "`channel` none of them"),
    ],
)
def test_a_word_after_an_option_is_its_value_only_if_the_option_takes_it(mention, worded):
    assert in_python_terms(mention) == worded


def test_paths_and_values_keep_their_dashes():
    message = "cannot write /tmp/a--b/--out/x or --out.txt, not '--frames'"
    assert in_python_terms(message) == message
