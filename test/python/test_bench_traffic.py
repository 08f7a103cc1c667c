"""Counting what a family of processes reads, writes and keeps on disk."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

from bench.measure.traffic import SpaceWatch, family_bytes

MB = 1 << 20
# On each line of input, it has a child copy 8 MB and end.
PARENT = """
import subprocess, sys
print(flush=True)
for _ in sys.stdin:
    subprocess.run(["dd", "if=/dev/zero", "of=/dev/null", "bs=1M", "count=8", "status=none"])
    print(flush=True)
"""


def test_a_child_that_has_ended_is_counted_once() -> None:
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", PARENT], stdin=pipe, stdout=pipe) as parent:
        parent.stdout.readline()
        before = family_bytes(parent.pid)
        parent.stdin.write(b"\n")
        parent.stdin.flush()
        parent.stdout.readline()
        after = family_bytes(parent.pid)
    assert [after[0] - before[0], after[1] - before[1]] == pytest.approx([8 * MB] * 2, rel=0.02)


def test_the_peak_of_temporary_space_outlasts_the_files(tmp_path: Path) -> None:
    directory = tmp_path / "made later"
    with SpaceWatch(directory) as watch:
        (directory / "set").mkdir(parents=True)
        files = [directory / "one", directory / "set/two"]
        for path in files:
            path.write_bytes(b"x" * MB)
        deadline = time.monotonic() + 30
        while watch.peak_bytes < 2 * MB and time.monotonic() < deadline:
            time.sleep(0.05)
        for path in files:
            path.unlink()
        time.sleep(0.2)
    assert watch.peak_bytes == pytest.approx(2 * MB, rel=0.05)
