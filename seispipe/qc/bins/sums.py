"""What a run keeps of the stacks of its input and its output. Tasks sum their own traces, and the sums are joined."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy import ndimage, sparse

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.targets.bin_grid import BinGrid
from seispipe.methods.neighbours.kriging import weighted
from seispipe.methods.project.mute import above, muted_tops
from seispipe.methods.transforms.nmo import Nmo
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing

STACKS_FILE = "qc/stacks.npz"
# A map or a section shows at most so many bins along an axis, and so many adjacent bins are shown as gathers.
MOST_MAPPED, MOST_IN_A_SECTION, GATHERS = 200, 1000, 4
# Amplitudes are taken in a gate that reaches this many seconds to either side, from at most so many of its samples.
GATE_SECONDS, GATE_SAMPLES = 0.024, 9
# Their trends are taken from at most so many bins along an axis, in so many classes of offset and sectors of azimuth.
MOST_IN_TRENDS, OFFSET_CLASSES, AZIMUTH_SECTORS = 40, 12, 6


class StackPlan(BaseModel):
    """What is stacked of the `bins`, a `BinGrid` in the survey's coordinates, and after which `transforms`.

    The sections are at one `row` and one `column`, and take every so many `along` them. The maps take every `step`th
    bin both ways, at the samples of a `gate` around the strongest reflection. The amplitudes' trends take every
    `trend_step`th, out to the `farthest` offset.
    """

    bins: dict[str, Any]
    transforms: list[str]
    row: int
    column: int
    along: int
    step: int
    trend_step: int
    gate: list[int]
    farthest: float

    @classmethod
    def of(cls, grid: BinGrid, made: Positions, sample: Sample, slicing: Slicing) -> "StackPlan":
        """Plan the stacks of the traces that are to be `made`, through the middle of those."""
        rows, columns = grid.bins_of(made.midpoints)
        middle = np.hypot(rows - np.median(rows), columns - np.median(columns)).argmin()
        longest, at = int(max(np.ptp(rows), np.ptp(columns))), _strongest_reflection(sample, slicing)
        reach = max(round(GATE_SECONDS / slicing.axis.dt), 1)
        gate = at + np.unique(np.linspace(-reach, reach, GATE_SAMPLES).round().astype(int))
        return cls(
            bins=grid.to_json(),
            transforms=slicing.names,
            row=int(rows[middle]),
            column=int(columns[middle]),
            along=longest // MOST_IN_A_SECTION + 1,
            step=longest // MOST_MAPPED + 1,
            trend_step=longest // MOST_IN_TRENDS + 1,
            gate=gate.clip(0, sample.samples - 1).tolist(),
            farthest=float(max(made.distances.max(), sample.positions.distances.max())),
        )

    @property
    def grid(self) -> BinGrid:
        return BinGrid.from_json(self.bins)

    def sums(self, traces: np.ndarray, positions: Positions, slicing: Slicing) -> "StackSums":
        rows, columns = self.grid.bins_of(positions.midpoints)
        down, across = rows - self.row, columns - self.column
        in_sections = ((down == 0) & (across % self.along == 0)) | ((across == 0) & (down % self.along == 0))
        in_maps, in_trends = ((down % step == 0) & (across % step == 0) for step in (self.step, self.trend_step))
        in_gathers = (down == 0) & (across >= 0) & (across < GATHERS)
        used = in_sections | in_maps | in_trends | in_gathers
        flat, positions = _corrected(traces[used], positions[used], slicing), positions[used]
        bins, gated = np.column_stack([rows, columns])[used], flat[:, self.gate]
        return StackSums(
            sections=_by_key(np.hstack([bins, flat, flat != 0])[in_sections[used]]),
            maps=_by_key(np.hstack([bins, gated, gated != 0])[in_maps[used]]),
            amplitudes=_by_key(self._amplitudes(bins, positions, gated)[in_trends[used] & gated.all(axis=1)]),
            gathers=np.column_stack([bins[:, 1], positions.distances, flat])[in_gathers[used]],
        )

    def _amplitudes(self, bins: np.ndarray, positions: Positions, gated: np.ndarray) -> np.ndarray:
        distances, turns = positions.distances, np.angle(positions.offsets / self.grid.crossline_step) / np.pi
        classes = np.minimum(OFFSET_CLASSES * distances // (self.farthest or 1), OFFSET_CLASSES - 1)
        cells = classes * AZIMUTH_SECTORS + np.rint(AZIMUTH_SECTORS * turns) % AZIMUTH_SECTORS
        mean_squares = np.square(gated, dtype=float).mean(axis=1)
        return np.column_stack([bins @ [2**26, 1], cells, np.ones(len(bins)), distances, mean_squares])


@dataclass(frozen=True, eq=False)
class StackSums:
    """Sums over NMO-corrected traces, in rows that start with a key of two numbers.

    `sections` and `maps` have a bin's row and column, the sums of its samples, and then how many of each were live.
    `amplitudes` has a bin, a cell of offset and azimuth, its traces, and the sums of their offsets and mean squares.
    `gathers` has single traces, after their column and their offset.
    """

    sections: np.ndarray
    maps: np.ndarray
    amplitudes: np.ndarray
    gathers: np.ndarray

    @classmethod
    def joined(cls, parts: list["StackSums"]) -> "StackSums":
        *sums, gathers = (np.vstack([getattr(part, each.name) for part in parts]) for each in fields(cls))
        return cls(_by_key(sums[0]), _by_key(sums[1]), _by_key(sums[2]), gathers)

    def arrays(self, prefix: str = "stack") -> dict[str, np.ndarray]:
        return {f"{prefix}_{name}": values for name, values in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str = "stack") -> "StackSums":
        return cls(*(arrays[f"{prefix}_{each.name}"] for each in fields(cls)))


@dataclass(frozen=True, eq=False)
class Stacks:
    plan: StackPlan
    before: StackSums
    after: StackSums

    def write(self, result: Location) -> None:
        sums = self.before.arrays("before") | self.after.arrays("after")
        write_arrays(result / STACKS_FILE, plan=self.plan.model_dump_json(), **sums)

    @classmethod
    def read(cls, result: Location) -> "Stacks | None":
        if not (result / STACKS_FILE).exists():
            return None
        arrays = read_arrays(result / STACKS_FILE)
        before, after = (StackSums.from_arrays(arrays, prefix) for prefix in ("before", "after"))
        return cls(StackPlan.model_validate_json(str(arrays["plan"])), before, after)


def _corrected(traces: np.ndarray, positions: Positions, slicing: Slicing) -> np.ndarray:
    """Return the traces without their statics, their stations' gains and their moveout."""
    nmo, dt = slicing.find(Nmo), slicing.axis.dt
    assert nmo
    if not len(traces):
        return traces
    # Resampling rings into a mute, which must stay out of the fold.
    live = np.where(above(muted_tops(traces), traces.shape[1]), np.float32(0), np.float32(1))
    for transform in slicing.transforms:
        if transform.order < nmo.order:
            traces, live = (transform.forward(each, positions, dt) for each in (traces, live))
    traces, live = (nmo.for_stacking(each, positions, dt) for each in (traces, live))
    return traces * (live > 0.5 * live.max(axis=1, keepdims=True))


def _strongest_reflection(sample: Sample, slicing: Slicing) -> int:
    """Return the sample at which corrected traces have most in common with their neighbours."""
    (_, positions, traces), _, known, held, *weights = sample.rough_kriging
    flat = _corrected(traces, positions, slicing)
    shared = (weighted(flat[known], *weights).astype(float) * flat[held]).sum(axis=0)
    # A time that few offsets reach shows nothing of how the amplitude varies with them.
    shared *= np.mean(flat[held] != 0, axis=0) ** 2
    return int(ndimage.gaussian_filter1d(shared, 1).argmax())


def _by_key(rows: np.ndarray) -> np.ndarray:
    """Add up the rows that have the same first two numbers."""
    keys, key = np.unique(rows[:, 0] + 1j * rows[:, 1], return_inverse=True)
    adding = sparse.csr_array((np.ones(len(key)), (key, np.arange(len(key)))), (len(keys), len(key)))
    return np.column_stack([keys.real, keys.imag, adding @ rows[:, 2:]])
