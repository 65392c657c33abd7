"""Importing is light. Each case needs an interpreter of its own."""

import platform
import re
import subprocess
import sys
from collections import Counter
from importlib.resources import files
from pathlib import Path

import pytest

PACKAGES = ["testbed", "nodes", "dsp", "ldpc"]


def printed(program):
    return subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout.split()


def test_importing_allocates_little_and_loads_no_slow_library():
    peak_bytes, *slow = printed(f"""
import sys, tracemalloc, numpy.typing, numpy.random
tracemalloc.start()
import {", ".join(PACKAGES)}, dsp.waveform, dsp.channel.registry, dsp.channel.profiles
print(tracemalloc.get_traced_memory()[1])
tracemalloc.stop()
import nodes.settings
print(*{{"numba", "scipy", "matplotlib"}} & set(sys.modules))
""")
    assert int(peak_bytes) < 6e6 and not slow


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's allocator that is tuned")
def test_after_a_trial_starts_freed_arrays_keep_their_pages():
    (faults,) = printed("""
import resource, numpy as np, ldpc
from dsp.trials import Trial
Trial(ldpc.load("qc1920-1/2"), receiver="paper").run(9.0, [0])
def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    [np.ones(1 << 20, np.uint8) for _ in range(20)]
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
print(min(faults() for _ in range(4)))
""")
    assert int(faults) < 500  # of the 5,120 pages that it touches


@pytest.mark.parametrize("package", PACKAGES)
def test_packages_declare_their_types(package):
    assert (files(package) / "py.typed").is_file()


def test_no_two_classes_share_a_name():
    sources = [path for package in PACKAGES for path in Path(str(files(package))).rglob("*.py")]
    names = Counter(
        name for path in sources for name in re.findall(r"^class ([A-Z]\w*)", path.read_text("utf-8"), re.M)
    )
    assert len(names) > 300 and [name for name, count in names.items() if count > 1] == []
