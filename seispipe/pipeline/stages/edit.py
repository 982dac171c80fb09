"""The stage that finds a line's noisy traces where the recipe has no Algorithm 4 to do so. A task takes one window."""

import time

import numpy as np

from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.log import SliceLog
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.methods.dips.editing import BadShots, edit_traces, has_enough_sound_shots
from seispipe.methods.dips.lattice import Gathers, on_lattice
from seispipe.methods.dips.swell import WINDOWS_SEEN, find_swell
from seispipe.methods.faults.channels import SWELL_HERTZ
from seispipe.methods.predictors.low_rank import LowRank
from seispipe.methods.recipe.steps import Recipe
from seispipe.pipeline.inventory import Cost
from seispipe.pipeline.job import Job
from seispipe.pipeline.listing import Tile
from seispipe.pipeline.stages.base import Launch, Stage, Workload
from seispipe.pipeline.state.entries import Entries
from seispipe.solvers.team import ALONE, Team

# For each live entry: the seconds, and the bytes in a batch. By offset, a fixed spread is twice as wide as it is.
EDIT_SECONDS, EDIT_BYTES = 1e-6, 80


def edit_window(job: Job, part: int, team: Team = ALONE) -> None:
    partition, files, started = job.partition, job.entry_files("edited"), time.perf_counter()
    number, batches = partition.part(part)
    tile, line = job.listing.tile(number), partition.shape.line
    assert line
    gathers = on_lattice(line, tile.known.traces, Positions.joined([]))[0]
    (faults, energies), rejected_shares = np.zeros((2, len(gathers.places))), []
    swell = _swell(job, tile, gathers)
    for batch in batches:
        edited = edit_traces(gathers, job.listing.read_spectra(tile, batch), swell)
        job.check_still_wanted()
        files.write(number, batch, Entries(edited.values, edited.rejected, np.zeros(len(gathers))))
        faults, energies = faults + edited.faults, energies + edited.energies
    # Only the whole window shows which shots are bad.
    bad_shots = BadShots(gathers, faults, energies)
    for batch in batches:
        entries = files.read(number, range(len(gathers)), batch)
        if bad_shots.traces.any():
            bad_shots.replace(entries.values, entries.rejected, partition.bins(batch))
            job.check_still_wanted()
            files.write(number, batch, entries)
        rejected_shares += entries.rejected.mean(axis=0).tolist()
    job.check_still_wanted()
    facts = {"faults": faults, "energies": energies, "rejected": rejected_shares}
    write_arrays(job.marker(EditStage.name, part), seconds=time.perf_counter() - started, **facts)


def _swell(job: Job, tile: Tile, gathers: Gathers) -> np.ndarray | None:
    """Mark the traces with swell. Every window's task looks at the same few windows, so all find the same."""
    axis = job.partition.axis
    windows, count = axis.shape
    low = [at for at in range(count) if 0 < axis.frequency(axis.band[at]) < SWELL_HERTZ]
    # Half of the first window and most of the last lie outside the record.
    seen = thinned(np.arange(1, windows - 2), WINDOWS_SEEN)
    if not low or len(seen) < 3:
        return None
    spectra = job.listing.read_spectra(tile, (count * seen[:, None] + low).ravel().tolist())
    return find_swell(gathers, spectra.reshape(len(gathers), len(seen), -1))


def _by_tile(job: Job, *names: str) -> list[list[np.ndarray]]:
    """Return what the tasks left under these names: for each tile, an array a name, with a row for each window."""
    parts = [read_arrays(job.marker(EditStage.name, part)) for part in range(job.partition.parts)]
    windows = len(job.partition.groups)
    tiles = [parts[first : first + windows] for first in range(0, len(parts), windows)]
    return [[np.array([part[name] for part in tile]) for name in names] for tile in tiles]


def edited_logs(job: Job) -> list[SliceLog]:
    rejected, seconds = zip(*_by_tile(job, "rejected", "seconds"), strict=True)
    shares = np.mean(rejected, axis=0).ravel().tolist()
    each = np.sum(seconds) / len(shares)
    return [job.partition.slice_log(index, rejected_share=share, seconds=each) for index, share in enumerate(shares)]


class EditStage(Stage):
    name, title, work = "mend", "Editing traces", edit_window

    def tasks(self, load: Workload) -> int:
        return 0 if load.partition.has_low_rank or not load.partition.band else load.partition.parts

    def cost(self, load: Workload) -> Cost:
        partition, live = load.partition, [count for count, _ in load.partition.tiles]
        held = EDIT_BYTES * max(live) * max(map(len, partition.batches))
        return Cost(EDIT_SECONDS * sum(live) * len(partition.band), held, f"the editing of {max(live):,} traces")

    def run(self, job: Job, launch: Launch) -> Recipe | None:
        """Call for Algorithm 4 after all where many shots are bad, or a wide gap in the receivers is to be filled."""
        if (held_out := job.listing.held_out) and not held_out.has_gap_in_receivers:
            super().run(job, launch)
            if all(has_enough_sound_shots(*tile) for tile in _by_tile(job, "faults", "energies")):
                return None
        return job.partition.recipe.with_predictor(LowRank.name)
