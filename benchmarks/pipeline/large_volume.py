"""A volume four times the workers' memory: whether it fits, and how much of its time is not arithmetic or I/O."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.common import Table, timed
from benchmarks.pipeline.runs import GIVEN, Watched, store_of, watch
from seispipe.formats.location import Location
from seispipe.synthetic.survey import SyntheticSurvey

SURVEY = SyntheticSurvey(
    (30, 30), (48, 48), samples=512, source_spacing=25, reflectors=2, diffractors=1, live_share=0.76, burst_share=0.01
)
SOLVES = {"default settings": {}, "rank 16 and 4 sweeps given": GIVEN}
BAND = {"fmin": 2, "fmax": 30}
WORKERS, LIMIT = 2, 400_000_000
# Dask pauses a worker at this share of its limit.
PAUSE = 0.8


def bare_seconds(store: Path, run: Watched, shots: int = 40) -> float:
    """The file I/O, FFTs and products that the first and last stages cannot do without, in plain NumPy."""
    files = sorted((store / "amplitude").glob("c.*"))[:shots]
    slices, copy = len(run.log.slices), store.with_name("bare")
    factor = np.ones((slices, SURVEY.receivers[0], run.log.slices[0].rank), np.complex64)
    spectrum = np.zeros((np.prod(SURVEY.receivers), SURVEY.samples // 2 + 1), np.complex64)
    band = np.zeros((slices, len(spectrum)), np.complex64)
    Location.parse(copy).remove()
    copy.mkdir()

    def live_shots() -> None:
        for file in files:
            fft.rfft(np.fromfile(file, np.float32).reshape(-1, SURVEY.samples))
            band.tofile(copy / f"{file.name}.spectra")
            factor @ factor.mT
            np.fromfile(file, np.float32).tofile(copy / file.name)

    def new_shots() -> None:
        for file in files:
            factor @ factor.mT
            fft.irfft(spectrum).tofile(copy / f"{file.name}.new")

    counts = run.log.counts
    return (counts.recorded_shots * timed(live_shots)[1] + counts.new_shots * timed(new_shots)[1]) / len(files)


def breakdown(store: Path, run: Watched) -> dict[str, float]:
    solving, bare = sum(facts.seconds for facts in run.log.slices) / WORKERS, bare_seconds(store, run) / WORKERS
    return {
        "tuning and solving the slices": solving,
        "file I/O, FFTs and products of the other stages, in plain NumPy": bare,
        "scheduling, copies and checks in the stages": run.stage_seconds - solving - bare,
        "start-up, plan and report": run.seconds - run.stage_seconds,
        "the whole command": run.seconds,
    }


def tables() -> Iterator[Table]:
    runs, columns = [], []
    with tempfile.TemporaryDirectory() as folder:
        store = store_of(SURVEY, Path(folder, "survey.zarr"))
        for settings in SOLVES.values():
            runs.append(watch(store, settings | BAND, "--workers", WORKERS, "--memory-limit", LIMIT))
            columns.append(breakdown(store, runs[-1]))
    records = 4 * runs[0].log.counts.recorded_traces * SURVEY.samples
    table = Table("beyond-memory", ["", "measured", "ratio"])
    table.add("live records", f"{records / 1e9:.2f} GB", f"{records / (WORKERS * LIMIT):.1f} × all workers' limits")
    peak = max(peak for run in runs for peak in run.worker_peaks)
    table.add("a worker's peak", f"{peak / 1e6:.0f} MB", f"{peak / LIMIT:.2f} of its limit; Dask pauses at {PAUSE}")
    table.add("workers restarted", sum(len(run.worker_peaks) - WORKERS for run in runs), "")
    yield table

    table = Table("overhead", ["", *SOLVES])
    table.add("slices", *(len(run.log.slices) for run in runs))
    table.add("steps", *(run.steps for run in runs))
    for name in columns[0]:
        table.add(name, *(f"{times[name]:.1f} s, {times[name] / times['the whole command']:.0%}" for times in columns))
    yield table
