import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def measure(*arguments):
    command = [sys.executable, ROOT / "tools" / "measurements" / "rooms.py", "--workers", "1", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)})


def test_a_clean_link_delivers_every_frame_and_noise_yields_none():
    clean, noise = measure("--rows", "flat-still-30db", "noise", "--frames", "3").stdout.splitlines()[2:]
    assert "| yes | 1.000 (6/6)" in clean
    assert "| yes | 0 in 3 slots" in noise
