"""How a job is cut up, and what it will take, worked out before any work."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np
from dask.utils import format_bytes

from seispipe.errors import InputError, counted
from seispipe.execution.runner import Capacity
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.log import Keep
from seispipe.formats.store.survey import Survey, tile_shape
from seispipe.formats.store.volume import Volume
from seispipe.geometry.matricization import matricize
from seispipe.geometry.spreads import Geometry
from seispipe.methods.repair import choose_band, out_of_band_share
from seispipe.methods.slices import cost
from seispipe.methods.slices.solve import check_settings, needs_tuning, tuning_bands
from seispipe.pipeline.state.job import Pieces
from seispipe.settings import Settings

# What a worker holds before any task, and the share of its limit that is planned with: Dask pauses it at 0.8.
IDLE_WORKER_BYTES = 175 << 20
USABLE_SHARE = 0.78
LARGEST_BATCH_BYTES = 128 << 20
# A smaller task would take less time than Dask needs to schedule it.
SMALLEST_BATCH_BYTES = 2 << 20
TASKS_FOR_A_THREAD = 4
# A smaller slice spends its time in Python, so the threads of one process would only fight over the GIL.
SMALLEST_THREADED_SLICE = 256 << 10
# Shot-sized arrays alive at once, in the first stage and in the last.
READ_COPIES, WRITE_COPIES = 3, 6
# The rates behind the rough time, for one thread.
FLOPS, BYTES_A_SECOND, GATHER_BYTES_A_SECOND = 30e9, 150e6, 2e5
START_SECONDS, SLICE_SECONDS, TUNING_IN_SLICES = 6, 0.03, 16


def room_for_a_task(capacity: Capacity) -> int:
    return _room_in_a_worker(capacity) // capacity.threads


def batch_bytes(capacity: Capacity) -> int:
    """A task holds up to three batches: a box of the input, Zarr's copy of it, and its own spectra or factors."""
    return int(np.clip(room_for_a_task(capacity) // 5, SMALLEST_BATCH_BYTES, LARGEST_BATCH_BYTES))


def _room_in_a_worker(capacity: Capacity) -> int:
    return int(USABLE_SHARE * capacity.memory) - (0 if capacity.shared else IDLE_WORKER_BYTES)


def check_decoding(volume: Volume, capacity: Capacity) -> None:
    needed = volume.decoding_bytes * capacity.threads
    if prod(volume.source_chunks()) > 1 and needed > max(_room_in_a_worker(capacity), SMALLEST_BATCH_BYTES):
        raise InputError(
            f"{volume.name}: its chunks {tuple(volume.chunks().values())} are too large for a worker of "
            f"{format_bytes(capacity.memory)}. Give each worker {format_bytes(2 * (needed + IDLE_WORKER_BYTES))}, "
            "or write the input in smaller chunks: a shot to a chunk is best."
        )


def cut_up(survey: Survey, sample: list[np.ndarray], settings: Settings, keep: Keep, capacity: Capacity) -> Pieces:
    """`sample` holds the traces of a few live shots."""
    geometry, volume = survey.geometry, survey.volume
    band, outside = range(0), 0.0
    if settings.method == "lowrank":
        check_settings(geometry, settings)
        band = choose_band(sample, volume.dt, settings)
        outside = out_of_band_share(sample, band)
    shot_bytes = 4 * prod(geometry.shot_shape) * len(volume.time)

    def tile(most_bytes: int, bytes_for_a_shot: float) -> tuple[int, int]:
        tasks = TASKS_FOR_A_THREAD * capacity.workers * capacity.threads
        for_balance = max(survey.live.size // tasks, int(SMALLEST_BATCH_BYTES // bytes_for_a_shot))
        shots = max(1, min(int(most_bytes // bytes_for_a_shot), for_balance))
        # Cutting a chunk means decoding it twice, which is worth some imbalance but not a lack of memory.
        whole_chunks = prod(volume.source_chunks()) * bytes_for_a_shot <= most_bytes
        return tile_shape(geometry, shots, volume.source_chunks() if whole_chunks else (1, 1))

    # Live shots can crowd together, so a tile is sized as if all were live.
    spectrum_bytes = ENTRY.itemsize * prod(geometry.shot_shape) * max(1, len(band))
    read_tile = tile(batch_bytes(capacity), spectrum_bytes)
    # The last stage holds one shot at a time, and only masks for the whole tile.
    write_tile = tile(8 * batch_bytes(capacity), shot_bytes) if band else tile_shape(geometry, survey.live.size // 2000)
    writes = len(survey.live_tiles(write_tile)) if not band else len(list(volume.labels.tiles(write_tile)))
    return Pieces(
        settings=settings,
        keep=keep,
        bins=(band.start, band.stop),
        out_of_band_share=outside,
        read_tile=read_tile,
        write_tile=write_tile,
        reads=len(survey.live_tiles(read_tile)) if band else 0,
        writes=writes,
    )


@dataclass(frozen=True, eq=False)
class Plan:
    """Sizes are in bytes. `decoding_bytes` is what Zarr holds during a read; `shares_chunks`, whether shots do."""

    geometry: Geometry
    live: np.ndarray
    samples: int
    dt: float
    decoding_bytes: int
    shares_chunks: bool
    pieces: Pieces
    capacity: Capacity

    @classmethod
    def of(cls, survey: Survey, pieces: Pieces, capacity: Capacity) -> "Plan":
        volume = survey.volume
        reading = volume.decoding_bytes, volume.source_chunks() != (1, 1)
        return cls(survey.geometry, survey.live, len(volume.time), volume.dt, *reading, pieces, capacity)

    @cached_property
    def live_shots(self) -> int:
        return int(np.count_nonzero(self.live))

    @property
    def slices(self) -> int:
        return len(self.pieces.band)

    @property
    def tunings(self) -> int:
        return len(tuning_bands(self.slices)) if self.slices and needs_tuning(self.pieces.settings) else 0

    @property
    def shot_bytes(self) -> int:
        return 4 * prod(self.geometry.shot_shape) * self.samples

    @property
    def slice_bytes(self) -> int:
        return ENTRY.itemsize * prod(self.geometry.shot_shape) * self.live_shots

    @cached_property
    def rank(self) -> int:
        return cost.expected_rank(self.geometry, self.pieces.settings)

    def solve_bytes(self, members: int) -> int:
        return cost.peak_bytes(self.geometry, self.live_shots, self.pieces.settings, members) if self.slices else 0

    @cached_property
    def fewest_members(self) -> int | None:
        """How many workers one slice needs, or None if no number would do."""
        counts = range(1, self._most_members + 1)
        return next((count for count in counts if self.solve_bytes(count) <= _room_in_a_worker(self.capacity)), None)

    @property
    def _most_members(self) -> int:
        """Members share out the source lines, and a 2D line is not shared out at all."""
        return 1 if self.geometry.is_line or self.capacity.shared else int(self.live.any(axis=1).sum())

    @cached_property
    def split(self) -> int:
        if not self.slices or self.geometry.is_line:
            return 1
        if self.pieces.settings.split != "auto":
            return self.pieces.settings.split
        spare = min(self.capacity.workers // self.slices, self._most_members)
        return max(spare, self.fewest_members or 1)

    @property
    def team(self) -> int | None:
        """A slice takes whole workers if it is split, or if a worker's threads should not each take one."""
        contended = self.capacity.shared and self.slice_bytes < SMALLEST_THREADED_SLICE
        alone = contended or self.solve_bytes(1) > room_for_a_task(self.capacity)
        return self.split if self.split > 1 or alone else None

    @cached_property
    def shot_task_bytes(self) -> int:
        """The most that a task of the first or of the last stage holds."""
        batch = batch_bytes(self.capacity)
        reading = self.decoding_bytes + (batch if self.shares_chunks else 0)
        if not self.slices:
            from seispipe.methods.sparse.repair import gather_bytes

            return reading + gather_bytes((*self.geometry.shot_shape, self.samples))
        spectra = min(
            max(prod(self.pieces.read_tile) * self.scratch_bytes // self.live_shots, batch), self.scratch_bytes
        )
        factors = 2 * sum(self.geometry.shot_shape) * self.rank * self.slices * ENTRY.itemsize
        factors = max(factors, min(batch, self.factor_bytes))
        return reading + max(spectra + READ_COPIES * self.shot_bytes, factors + WRITE_COPIES * self.shot_bytes)

    @property
    def peak_bytes(self) -> int:
        """Of one worker."""
        threads = self.capacity.threads
        solving = self.solve_bytes(self.split) * (1 if self.team else threads)
        return IDLE_WORKER_BYTES + max(solving, self.shot_task_bytes * threads)

    @property
    def factor_bytes(self) -> int:
        return self.slices * sum(matricize(self.geometry).shape) * self.rank * ENTRY.itemsize

    @property
    def scratch_bytes(self) -> int:
        return self.slices * self.slice_bytes

    @property
    def output_bytes(self) -> int:
        if self.pieces.keep == "factors":
            return self.factor_bytes
        return self.shot_bytes * (self.live.size if self.slices else self.live_shots)

    @property
    def moved_bytes(self) -> int:
        """The records are read twice, and the spectra written and read."""
        return 2 * self.live_shots * self.shot_bytes + 2 * self.scratch_bytes + self.output_bytes

    @property
    def seconds(self) -> float:
        threads = self.capacity.workers * self.capacity.threads
        if not self.slices:
            return START_SECONDS + self.live_shots * self.shot_bytes / GATHER_BYTES_A_SECOND / min(
                threads, self.live_shots
            )
        one = SLICE_SECONDS + cost.flops(self.geometry, self.live_shots, self.pieces.settings) / FLOPS / self.split
        at_once = max(1, self.capacity.workers // self.split) if self.team else threads
        rounds = TUNING_IN_SLICES * ceil(self.tunings / at_once) + ceil(self.slices / at_once)
        return START_SECONDS + self.moved_bytes / BYTES_A_SECOND / threads + rounds * one

    @property
    def fits(self) -> bool:
        has_workers = self.split <= self.capacity.workers or self.capacity.shared
        return has_workers and self.peak_bytes - IDLE_WORKER_BYTES <= _room_in_a_worker(self.capacity)

    def check(self) -> None:
        """Refuses a job that these workers cannot hold."""
        capacity = self.capacity
        if self.fits:
            return
        if self.pieces.settings.split != "auto" and self.split > capacity.workers and not capacity.shared:
            raise InputError(
                f"split={self.split} needs {self.split} workers, and there are {capacity.workers}. "
                "Lower split, leave it at auto, or add workers."
            )
        ways_out = [f"give each worker {format_bytes(self._enough_memory())}"]
        if self.shot_task_bytes * capacity.threads > _room_in_a_worker(capacity):
            what = f"{counted(capacity.threads, 'shot')} of {format_bytes(self.shot_bytes)} at a time"
            ways_out += ["fewer threads"] * (capacity.threads > 1)
        else:
            members = counted(min(self.split, capacity.workers), "worker")
            what = f"a frequency slice of {format_bytes(self.slice_bytes)} on {members}"
            ways_out.append("set a lower rank")
            if self.fewest_members:
                ways_out.append(f"split it over {self.fewest_members} workers (split=auto, with that many)")
        raise InputError(
            f"A worker's memory of {format_bytes(capacity.memory)} is too little for {what}. "
            f"To run this job, {', or '.join(ways_out)}."
        )

    def _enough_memory(self) -> int:
        """By trial, because batches grow with the memory. The last step makes up for the rounding in a message."""
        memory = max(self.capacity.memory, IDLE_WORKER_BYTES)
        while not replace(self, capacity=replace(self.capacity, memory=memory)).fits:
            memory += memory // 30
        return memory + memory // 30
