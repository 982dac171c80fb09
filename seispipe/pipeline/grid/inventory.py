"""A grid as the command's own process knows it: its live shots and its spreads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from dask.utils import format_bytes

from seispipe.errors import counted
from seispipe.execution.runner import Capacity
from seispipe.formats.segy.extras import Extras, copy_extras
from seispipe.formats.store.arrays import write_arrays, write_geometry
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.survey import Mapper, Survey, find_survey, in_turn, tile_shape
from seispipe.formats.store.volume import Volume
from seispipe.geometry.matricization import matricize
from seispipe.methods.project.known import Project
from seispipe.methods.recipe.steps import Recipe
from seispipe.methods.slices import cost
from seispipe.methods.slices.layouts.choose import layout_for
from seispipe.methods.slices.solve import check_settings
from seispipe.methods.transforms.slicing import Slicing
from seispipe.pipeline import room
from seispipe.pipeline.grid.listing import GridListing
from seispipe.pipeline.grid.output import MASKS
from seispipe.pipeline.grid.sample import GridSample
from seispipe.pipeline.grid.tiling import GridTiling
from seispipe.pipeline.inventory import SAMPLE_SECONDS, Cost, Inventory, LogWriter, count_traces
from seispipe.pipeline.request import Request
from seispipe.pipeline.state.attempt import GEOMETRY_FILE, Attempt
from seispipe.pipeline.state.partition import GridCuts, Partition, slice_bands

# A smaller slice spends its time in Python.
SMALLEST_THREADED_SLICE = 256 << 10
# Shot-sized arrays alive at once, in the first stage and in the last.
READ_COPIES, WRITE_COPIES = 3, 7
# The rates of Algorithm 4, for one thread of the core that `slowness` compares a machine with.
FLOPS, SLICE_SECONDS, TUNING_IN_SLICES = 30e9, 0.03, 16


@dataclass(eq=False)
class GridInventory(Inventory):
    survey: Survey
    request: Request
    shots: list[np.ndarray] = field(default_factory=list)
    project: Project = field(default_factory=Project)
    dead_share: float = 0.0
    reach: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        self.records, self.geometry = self.survey.volume, self.survey.geometry
        self.live_shots, self.channels = int(np.count_nonzero(self.survey.live)), prod(self.geometry.shot_shape)
        self.shot_bytes = 4 * self.channels * len(self.records.time)
        self.slice_bytes = ENTRY.itemsize * self.channels * self.live_shots

    @classmethod
    def scanned(cls, volume: Volume, request: Request, project: Project, scan: Mapper | None) -> "GridInventory":
        """Find the live shots, by a `scan` over the workers. A dry run has none, and trusts the store's marks."""
        for trust_marks in (True, False):
            survey = find_survey(volume, scan or in_turn, trust_marks)
            survey = replace(survey, volume=replace(volume, undoes_faults=request.settings.undoes_faults))
            spreads, reach = survey.geometry, None
            if request.settings.offsets == "all":
                recorded = (axis.offsets[axis.wanted] for axis in (spreads.x, spreads.y))
                reach = tuple(float(end) for offsets in recorded for end in (offsets.min(), offsets.max()))
                survey = replace(survey, geometry=volume.labels.fixed_spread())
            # All the sampled shots that are marked live can prove empty.
            if (gathers := dict(survey.gathers(survey.sample()))) or not scan:
                break
        if request.settings.method == "lowrank":
            check_settings(survey.geometry, request.settings)
        # Sorted, so that the band does not depend on how the input is stored.
        shots = [gathers[shot].traces for shot in sorted(gathers)]
        present = sum(int(gather.present.sum()) for gather in gathers.values())
        dead_share = 1 - present / sum(int(spreads.wanted(*shot).sum()) for shot in gathers) if gathers else 0
        return cls(survey, request, shots, project, dead_share, reach)

    @property
    def sampled_shots(self) -> list[np.ndarray]:
        return self.shots or [self.survey.blank().traces]

    @cached_property
    def sample(self) -> GridSample:
        return GridSample.of(self.survey, self.request, self.project)

    def cut_up(self, recipe: Recipe, slicing: Slicing, capacity: Capacity) -> dict[str, Any]:
        survey, slices, batch = self.survey, len(slicing.axis.band), room.batch_bytes(capacity)
        # Live shots can crowd together, so a box is sized as if all were live.
        read_box = self._box(batch, ENTRY.itemsize * self.channels * max(1, slices), capacity)
        # The last stage holds one shot at a time, and only masks for the whole box.
        write_box = (
            self._box(8 * batch, self.shot_bytes, capacity)
            if slices
            else tile_shape(self.geometry, survey.live.size // 2000)
        )
        tiling = GridTiling.of(self.geometry, survey.live, may_cut=self.request.settings.tile != "off")
        tiles = [(live, new * self.request.fills) for live, new in tiling.counts(survey.live)]
        # Of the tiles with many live traces, the one nearest the middle of all four axes is the most like the rest.
        off_centre = np.abs(2 * np.indices(tiling.parts).reshape(4, -1).T + 1 - tiling.parts).sum(axis=1)
        return {
            "cuts": GridCuts(
                read_box=read_box,
                write_box=write_box,
                parts=tiling.parts,
                margins=tiling.margins,
                dead_share=self.dead_share,
                reach=self.reach,
            ),
            "reads": len(survey.live_tiles(read_box)) if slices else 0,
            "writes": len(list(survey.volume.labels.tiles(write_box)) if slices else survey.live_tiles(write_box)),
            "tiles": tiles,
            "middle_tile": int(np.lexsort((off_centre, [2 * live < max(tiles)[0] for live, _ in tiles]))[0]),
            "bands": slice_bands(slicing.axis, halved=True),
        }

    def _box(self, most_bytes: int, bytes_for_a_shot: int, capacity: Capacity) -> tuple[int, int]:
        tasks, chunks = (
            room.TASKS_FOR_A_THREAD * capacity.workers * capacity.threads,
            self.survey.volume.source_chunks(),
        )
        for_balance = max(self.survey.live.size // tasks, room.SMALLEST_BATCH_BYTES // bytes_for_a_shot)
        shots = max(1, min(most_bytes // bytes_for_a_shot, for_balance))
        # Cutting a chunk means decoding it twice, which is worth some imbalance but not a lack of memory.
        return tile_shape(self.geometry, shots, chunks if prod(chunks) * bytes_for_a_shot <= most_bytes else (1, 1))

    def begin(self, attempt: Attempt) -> None:
        listing = GridListing(attempt, self.survey)
        listing.writer.create_arrays(MASKS, amplitude=self.request.keep == "volume")
        listing.writer.create_expected_snr()
        if self.request.noise:
            listing.noise_writer.create_arrays(())
        write_geometry(attempt.paths.folder / GEOMETRY_FILE, self.geometry, self.survey.live)

    def finish(self, attempt: Attempt, blocks: list[Mapping[str, np.ndarray]], write_log: LogWriter) -> None:
        listing, output, input_store = GridListing(attempt, self.survey), attempt.paths.output, self.records.location
        live, recorded, repaired = by_shot = np.zeros((len(MASKS), *self.survey.live.shape), np.int64)
        for shots, block in zip(listing.write_blocks, blocks, strict=True):
            by_shot[:, *np.transpose(shots)] = block["counts"]
        shots_made = {"recorded_shots": int(np.sum(recorded > 0)), "new_shots": int(np.sum(live[recorded == 0] > 0))}
        counts = count_traces(recorded, repaired, new_traces=int(live.sum() - recorded.sum()), **shots_made)
        if input_store:
            copy_extras(input_store, output)
        write_arrays(output / "qc/counts.npz", recorded=recorded, repaired=repaired)
        write_geometry(output / "qc/layout.npz", self.geometry, recorded > 0)
        averaged = int(extras.averaged.sum()) if (extras := Extras.of(input_store)) else 0
        listing.writer.finish(self.records.attrs | write_log(counts, averaged_traces=averaged))

    @property
    def start_seconds(self) -> float:
        return 8

    def describe(self, partition: Partition) -> dict[str, str]:
        channels = " × ".join(f"{size:,}" for size in self.geometry.shot_shape if size > 1) or "1"
        shots, rank = self.trace_counts(partition)[1] // self.channels, self._rank(partition)
        shape = " × ".join(f"{size:,}" for size in matricize(self.geometry).shape)
        return {
            "Survey": f"{self.live_shots:,} of {self.survey.live.size:,} shots live, each of {channels} channels and "
            f"{partition.axis.samples:,} samples: {format_bytes(self.live_shots * self.shot_bytes)} of records",
            "Matrices": f"; each a {shape} matrix of rank {'about ' * (partition.settings.rank == 'auto')}{rank}, "
            f"with {format_bytes(self.slice_bytes)} live",
            "Output": f"{counted(shots, 'shot')}, {shots - self.live_shots:,} of them new",
        }

    def trace_counts(self, partition: Partition) -> tuple[int, int]:
        shots = self.survey.live.size if partition.band and partition.fills else self.live_shots
        return self.live_shots * self.channels, shots * self.channels

    def spectra_count(self, partition: Partition) -> int:
        return self.live_shots * self.channels

    def _rank(self, partition: Partition) -> int:
        return cost.expected_rank(self.geometry, partition.settings)

    def factor_bytes(self, partition: Partition) -> int:
        return len(partition.band) * sum(matricize(self.geometry).shape) * self._rank(partition) * ENTRY.itemsize

    def block_cost(self, partition: Partition, capacity: Capacity, traces: int) -> Cost:
        seconds, what = SAMPLE_SECONDS * traces * partition.axis.samples, f"a shot of {format_bytes(self.shot_bytes)}"
        return Cost(seconds, self._block_bytes(partition, capacity), what)

    def _block_bytes(self, partition: Partition, capacity: Capacity) -> int:
        assert isinstance(partition.cuts, GridCuts)
        batch, volume, slices = room.batch_bytes(capacity), self.survey.volume, len(partition.band)
        reading = volume.decoding_bytes + (batch if volume.source_chunks() != (1, 1) else 0)
        if not slices:
            from seispipe.methods.sparse.repair import gather_bytes

            return reading + gather_bytes((*self.geometry.shot_shape, partition.axis.samples))
        scratch = slices * self.slice_bytes
        spectra = min(max(prod(partition.cuts.read_box) * scratch // self.live_shots, batch), scratch)
        factors = 2 * sum(self.geometry.shot_shape) * self._rank(partition) * slices * ENTRY.itemsize
        entries = max(factors, batch if partition.is_blended else min(batch, self.factor_bytes(partition)))
        return reading + max(spectra + READ_COPIES * self.shot_bytes, entries + WRITE_COPIES * self.shot_bytes)

    def tunings(self, partition: Partition) -> tuple[int, float]:
        seconds = TUNING_IN_SLICES * self.solve_cost(partition).seconds / len(partition.band)
        return len(partition.bands) * partition.settings.needs_tuning, seconds

    def solves(self, partition: Partition) -> int:
        return len(partition.band)

    def solve_cost(self, partition: Partition, members: int = 1) -> Cost:
        sizes = self.geometry, self.live_shots, partition.settings
        return Cost(
            seconds=len(partition.band) * (SLICE_SECONDS + cost.flops(*sizes) / FLOPS / members),
            bytes=cost.peak_bytes(*sizes, members),
            what=f"a frequency slice of {format_bytes(self.slice_bytes)}",
            ways_out=("set a lower rank",),
        )

    def most_members(self) -> int:
        # Members share out the source lines.
        return int(self.survey.live.any(axis=1).sum()) if layout_for(self.geometry).can_split else 0

    def is_contended(self) -> bool:
        return self.slice_bytes < SMALLEST_THREADED_SLICE
