"""`pytest bench` times each piece of work beside its peer and prints the ratios. No timing can fail a run."""

import os
import statistics
import subprocess
import sys
import time

import pytest

from fastmerton.kernels.support.small_jobs import always_compile

always_compile()

_ROWS = []

# The child is started by a small process, because it inherits its parent's peak memory.
_LAUNCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def python(folder, *arguments, **environment):
    """The seconds and the peak MiB of a new process."""
    start = time.perf_counter()
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    peak = subprocess.check_output(command, cwd=folder, env=os.environ | environment).split()[-1]
    return time.perf_counter() - start, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def _seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@pytest.fixture
def note():
    """Add a row to the final table."""
    return lambda *cells: _ROWS.append(cells)


@pytest.fixture
def race(benchmark, note):
    """Time ours and the peer in turns, so that a noisy machine slows both, and record the ratio of the medians.

    `share` is the fraction of our work that the peer is given, where all of it would take minutes.
    """

    def run(work, ours, peer_name, peer, target, rounds=15, share=1.0):
        theirs = []

        def peers_turn():
            theirs.append(_seconds(peer) / share)

        ours()
        benchmark.pedantic(ours, setup=peers_turn, rounds=rounds)
        mine, other = benchmark.stats.stats.median, statistics.median(theirs)
        benchmark.extra_info.update(peer=peer_name, peer_seconds=other, ratio=other / mine)
        verdict = "" if target is None else f"{target:.3g}" + ("" if other / mine >= target else " MISSED")
        note(work, _duration(mine), peer_name, _duration(other), f"{other / mine:,.2f}", verdict)

    return run


def _duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("us", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def pytest_terminal_summary(terminalreporter):
    rows = [("work", "fastmerton", "peer or baseline", "its figure", "ratio", "target"), *_ROWS]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    terminalreporter.section("fastmerton beside its peers")
    for row in rows:
        terminalreporter.line("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
