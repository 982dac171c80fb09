"""`seispipe import` against segyio reading the same file's traces and coordinates."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Table
from benchmarks.formats.segy_files import write_shots
from seispipe.formats.segy.samples import IBM, IEEE

SEGYIO = """
import sys, segyio
with segyio.open(sys.argv[1], ignore_geometry=True) as file:
    traces = file.trace.raw[:]
    coordinates = [file.attributes(byte)[:] for byte in (71, 73, 77, 81, 85)]
"""
# A process starts with its parent's peak memory, so a small one stands between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024))
"""
REPEATS = 3


def measure(*arguments: object) -> tuple[float, float]:
    """Wall seconds and peak bytes of one Python command."""
    os.sync()
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    seconds, peak = subprocess.run(command, check=True, capture_output=True).stdout.split()
    return float(seconds), float(peak)


def shots(size: float, channels: tuple[int, int], samples: int) -> Iterator[tuple[complex, np.ndarray, np.ndarray]]:
    """A fixed patch under 22 lines of shots, or a streamer if it has one row of channels."""
    spread = 25 * np.add.outer(np.arange(channels[0]), 1j * np.arange(channels[1])).ravel()
    traces = np.random.default_rng(0).standard_normal((len(spread), samples), np.float32)
    for shot in range(round(size / len(spread) / (240 + 4 * samples))):
        if channels[1] == 1:
            yield 25 * shot, 25 * shot - 150 - spread, traces
        else:
            yield 37.5 * complex(*divmod(shot, 22)), spread, traces


def tables() -> Iterator[Table]:
    table = Table("import", ["file", "GB", "segyio, s", "import, s", "ratio", "import, s per GB", "peak memory, GB"])
    cases = [
        ("fixed spread, 32 × 32 channels, IEEE", 0.5e9, (32, 32), IEEE),
        ("fixed spread, 32 × 32 channels, IEEE", 2e9, (32, 32), IEEE),
        ("streamer, 240 channels, IBM", 2e9, (240, 1), IBM),
    ]
    for name, size, channels, code in cases:
        with tempfile.TemporaryDirectory() as folder:
            file, store = Path(folder, "survey.sgy"), Path(folder, "survey.zarr")
            write_shots(file, shots(size, channels, 1000), code)
            runs = []
            for _ in range(REPEATS):
                runs.append((measure("-c", SEGYIO, file)[0], *measure("-m", "seispipe", "import", file, store)))
                shutil.rmtree(store)
            (peer, own, _), peak, size = np.median(runs, axis=0), np.max(runs, axis=0)[2], file.stat().st_size / 1e9
        table.add(name, size, peer, own, own / peer, own / size, f"{peak / 1e9:.2f}")
    yield table
