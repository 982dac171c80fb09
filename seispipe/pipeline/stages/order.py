"""The order of a run's tasks. Whatever the store already holds is not done again."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from seispipe.execution.runner import Runner, Task
from seispipe.formats.location import Location
from seispipe.formats.store.arrays import write_arrays
from seispipe.formats.store.log import SliceRecord
from seispipe.formats.store.survey import no_live_trace
from seispipe.methods.slices.solve import needs_tuning, tuning_bands
from seispipe.pipeline.stages import solve as solving
from seispipe.pipeline.stages import transform as spectra
from seispipe.pipeline.stages.write import write_leakage_test, write_tile
from seispipe.pipeline.state.job import Job, finished
from seispipe.progress import Progress

TRANSFORM, TUNE, SOLVE, WRITE = "Transforming shots", "Tuning bands", "Solving slices", "Writing shots"


@dataclass
class Stages:
    """`team` is how many workers a slice takes for itself, or None where it is an ordinary task."""

    job: Job
    runner: Runner
    team: int | None
    progress: Progress
    seconds: dict[str, float] = field(default_factory=dict)

    def run(self) -> list[SliceRecord]:
        job, slices = self.job, []
        if job.pieces.settings.method == "lowrank":
            if len(finished(job.places.folder / "slices")) < len(job.pieces.band):
                with self._timing("transform"):
                    self._transform()
                with self._timing("solve"):
                    self._solve()
            (job.places.scratch / "spectra").remove()  # now, to make room for the output
            slices = solving.read_slice_records(job)
            ranks, levels = [facts.rank for facts in slices], [facts.level for facts in slices]
            write_arrays(job.places.folder / "solved.npz", rank=ranks, level=levels)
        with self._timing("write"):
            if probes := [facts.probe for facts in slices if facts.probe]:
                shot = max(sorted(set(probes)), key=probes.count)
                self.runner.submit(job, [Task(write_leakage_test, (shot, [facts.probe == shot for facts in slices]))])
            self._map(WRITE, write_tile, job.write_tiles, job.places.folder / "tiles")
        return slices

    def _map(self, stage: str, function: Callable[[Job, int], None], tiles: list[list], folder: Location) -> None:
        done, total = finished(folder), sum(map(len, tiles))
        shots = sum(len(tiles[tile]) for tile in done)
        self.progress(stage, shots, total)
        self.runner.submit(self.job, [Task(function, (tile,)) for tile in range(len(tiles)) if tile not in done])
        for task, _ in self.runner.completed():
            if task.function is function:
                shots += len(tiles[task.args[0]])
                self.progress(stage, shots, total)

    def _transform(self) -> None:
        job = self.job
        self._map(TRANSFORM, spectra.transform, job.read_tiles, job.places.scratch / "spectra")
        if not (live := spectra.shots_with_traces(job)).any():
            raise no_live_trace(job.survey.volume)
        write_arrays(job.places.folder / "live.npz", live=live)

    def _solve(self) -> None:
        """A band's slices start as soon as it is tuned: all at once, or one by one if they are chained."""
        job, count = self.job, len(self.job.pieces.band)
        bands = {anchor: band for band, anchor in tuning_bands(count)}
        tunes = needs_tuning(job.pieces.settings)
        solved, tuned = finished(job.places.folder / "slices"), finished(job.places.folder / "tuned")
        untuned = set(bands) - tuned if tunes else set()

        def next_slices(anchor: int) -> list[Task]:
            settings = solving.tuned_settings(job, anchor) if tunes else job.pieces.settings
            left = [index for index in bands[anchor] if index not in solved]
            ready = left[:1] if solving.is_chained(settings) else left
            return [Task(solving.solve_slice, (index, settings, bands[anchor])) for index in ready]

        if tunes:
            self.progress(TUNE, len(bands) - len(untuned), len(bands))
        self.progress(SOLVE, len(solved), count)
        first = [Task(solving.tune_band, (anchor,)) for anchor in sorted(untuned)]
        first += [task for anchor in bands if anchor not in untuned for task in next_slices(anchor)]
        self.runner.submit(job, first, self.team)
        for task, _ in self.runner.completed():
            if task.function is solving.tune_band:
                untuned.remove(task.args[0])
                self.progress(TUNE, len(bands) - len(untuned), len(bands))
                self.runner.submit(job, next_slices(task.args[0]), self.team)
                continue
            index, settings, band = task.args
            solved.add(index)
            self.progress(SOLVE, len(solved), count)
            if solving.is_chained(settings) and index + 1 in band:
                self.runner.submit(job, [Task(solving.solve_slice, (index + 1, settings, band))], self.team)

    @contextmanager
    def _timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds[stage] = time.perf_counter() - started
