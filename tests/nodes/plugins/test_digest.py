import pytest

from nodes.plugins.digest import digest_of

CELL = """
import threading
import numpy as np

TABLE, LOCK = np.array([1.0, 2.0]), threading.Lock()

def helper(x):
    return x + 3 if x in {"a", "b"} else helper(x)

class Model:
    def __init__(self, gain):
        self.gain, self.itself = gain, self

    def __call__(self):
        return self.gain * 4

def make(scale):
    model = Model(5)

    def function(x, offset=6):
        with LOCK:
            return [np.exp(scale * helper(x)) + offset + model() for _ in TABLE]

    return function

function = make(7)
"""


def digest(source, file="cell-1"):
    scope = {"__name__": "__main__"}
    exec(compile(source, file, "exec"), scope)
    return digest_of(scope["function"])


def test_the_same_cell_in_another_kernel_has_the_same_digest():
    assert digest(CELL) == digest("\n# a comment\n" + CELL, "cell-2")


@pytest.mark.parametrize(
    ("old", "new"),
    [("2.0", "2.5"), ("+ 3", "- 3"), ("* 4", "* 8"), ("(5)", "(8)"), ("=6", "=8"), ("(7)", "(8)"), (".exp", ".log")],
)
def test_any_change_to_what_it_computes_changes_the_digest(old, new):
    assert digest(CELL.replace(old, new)) != digest(CELL)
