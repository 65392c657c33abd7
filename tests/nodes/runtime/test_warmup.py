import subprocess
import sys

import pytest

# In an interpreter of its own, since this one has loaded whatever other tests needed.
SCRIPT = """
import sys
from numba.core.registry import CPUDispatcher
from nodes.runtime.simulation import Simulation
from nodes.runtime.warmup import warm_up
from testbed.config import Override, load_config

def loaded():
    values = [v for module in list(sys.modules.values()) for v in list(getattr(module, "__dict__", {}).values())]
    kernels = {f"{k.__name__}{types}" for k in values if type(k) is CPUDispatcher for types in k.signatures}
    return kernels | set(sys.modules)

settings = load_config(sys.argv[1], map(Override.parse, sys.argv[2:])).settings
warm_up(settings, lambda: None)
before, simulation = loaded(), Simulation(settings)
simulation.run(16)
assert simulation.statuses["relay"].received.frame_errors
assert loaded() == before, loaded() - before
"""


@pytest.mark.parametrize(
    "case", ["busy-band air.ebn0_db=2.5", "driving air.ebn0_db=5 link.scheme=lnc link.code=paper-awgn-m4-3/5"]
)
def test_no_kernel_or_module_is_left_to_load_in_mid_stream(case):
    result = subprocess.run([sys.executable, "-c", SCRIPT, *case.split()], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
