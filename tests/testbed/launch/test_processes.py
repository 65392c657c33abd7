import os
import subprocess
import sys

import pytest

from testbed.launch.processes import NO_THREAD_POOLS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="nothing forks elsewhere")

COUNTING = """
import os, sys
def counted(fork=os.fork):
    print("fork among", len(os.listdir("/proc/self/task")), file=sys.stderr)
    return fork()
os.fork = counted
"""


def printed(program, *arguments):
    variables = {name: value for name, value in os.environ.items() if name not in NO_THREAD_POOLS}
    command = [sys.executable, "-c", COUNTING + program, *arguments]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), [line for line in done.stderr.splitlines() if line.startswith("fork among")]


def test_children_are_forked_only_while_there_is_one_thread():
    methods, forks = printed("""
import _thread, threading, time, numpy as np
from testbed.launch.processes import Child

def start():
    (child := Child(target=int)).start()
    child.join()
    print(child.method, child.exitcode, flush=True)

np.ones((300, 300)) @ np.ones((300, 300))  # BLAS's pool can be put away
start()
(waiting := threading.Timer(600, int)).start()  # as a notebook has
start()
waiting.cancel(), waiting.join()
_thread.start_new_thread(time.sleep, (600,))  # as a library's, which `threading` does not know
start()
""")
    assert methods == ["fork", "0", "spawn", "0", "spawn", "0"] and forks == ["fork among 1"]


def test_a_command_starts_no_thread_before_it_forks(ports):
    """Or it would start slowly. Two points fork twice, with a radio's inspection before them."""
    options = ["--code=qc1920-1/2", "--ebn0=11,12", "--frames=1", "--no-pace", "--no-ideal", *ports]
    assert printed("import testbed.cli; testbed.cli.main()", "measure", *options)[1] == ["fork among 1"] * 9
