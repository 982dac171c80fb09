"""Whole runs of the command, watched from outside."""

import re
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from seispipe.formats.location import Location
from seispipe.formats.store.log import RunLog
from seispipe.formats.store.modelled import read_log
from seispipe.formats.store.synthetic import write_synthetic
from seispipe.synthetic.survey import SyntheticSurvey

GIVEN = {"rank": 16, "sweeps": 4, "damping": 1e-3, "smoothing": 10}


@dataclass(frozen=True)
class Watched:
    """Peaks are of resident memory, in bytes: the client's, and one for each worker process that ever ran."""

    seconds: float
    client_peak: int
    worker_peaks: list[int]
    log: RunLog

    @property
    def stage_seconds(self) -> float:
        return sum(self.log.seconds.values())

    @property
    def steps(self) -> str:
        windows = ["time windows"] * bool(self.log.window)
        return ", ".join([*self.log.recipe.transforms, *windows, *self.log.recipe.predictors])


def store_of(survey: SyntheticSurvey, path: Path) -> Path:
    write_synthetic(survey, str(path), None, True, lambda *_: None)
    return path


def command(store: Path, settings: dict, *options: object) -> list[str]:
    """It writes result.zarr beside the input."""
    sets = [f"--set={key}={value}" for key, value in settings.items()]
    words = [sys.executable, "-m", "seispipe", "reconstruct", store, store.with_name("result.zarr"), *sets, *options]
    return list(map(str, words))


def planned_seconds(store: Path, settings: dict, *options: object) -> float:
    """The time that `--dry-run` gives."""
    plan = subprocess.run(command(store, settings, *options, "--dry-run"), capture_output=True, text=True, check=True)
    figure, unit = re.findall(r"roughly ([\d.,]+) (\w+)", plan.stdout)[0]
    return float(figure.replace(",", "")) * {"s": 1, "min": 60, "h": 3600}[unit]


def watch(store: Path, settings: dict, *options: object) -> Watched:
    output, words = store.with_name("result.zarr"), command(store, settings, *options)
    Location.parse(output).remove()
    peaks: dict[int, int] = {}
    start = time.perf_counter()
    with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as client:
        while client.poll() is None:
            with suppress(psutil.Error, OSError, StopIteration):
                workers = [child for child in client.children() if "spawn_main" in " ".join(child.cmdline())]
                peaks |= {process.pid: _peak(process.pid) for process in (client, *workers)}
            time.sleep(0.2)
        if client.returncode:
            raise RuntimeError(client.stderr.read())
    seconds = time.perf_counter() - start
    return Watched(seconds, peaks.pop(client.pid), list(peaks.values()), read_log(Location.parse(output)))


def _peak(pid: int) -> int:
    """Linux keeps the high-water mark, so no peak falls between two looks."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith("VmHWM")).split()[1])
