"""What turns a store full of shots into a result: its log, and last of all its root."""

import io
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from seispipe import __version__
from seispipe.formats.segy.extras import Extras, copy_extras
from seispipe.formats.store.arrays import write_arrays, write_geometry
from seispipe.formats.store.log import Counts, RunLog, SliceLog
from seispipe.formats.store.modelled import factor_files, read_log
from seispipe.methods.estimate.tally import Tally
from seispipe.methods.scores import Score
from seispipe.pipeline.stages.estimate import whole_estimate
from seispipe.pipeline.state.job import Attempt, Job
from seispipe.pipeline.state.workspace import Workspace, write_json

LIBRARIES = ("numpy", "scipy", "xarray", "zarr", "dask")
# The report draws the singular values of this many slices.
FACTORS_KEPT = 5
# A shot counts as replaced when this share of its recorded traces was.
WHOLE_SHOT = 0.8


def finish(job: Job, slices: list[SliceLog], **facts: Any) -> None:
    """`facts` are the fields of the log that only the client knows."""
    output, input_store = job.paths.output, job.survey.volume.location
    tiles = read_tiles(job, len(job.write_tiles))
    live, recorded, repaired = _trace_counts(job, tiles)
    counts = Counts(
        recorded_shots=int(np.count_nonzero(recorded)),
        new_shots=int(np.count_nonzero(live[recorded == 0])),
        repaired_shots=int(np.count_nonzero(repaired)),
        replaced_shots=int(np.count_nonzero(repaired > WHOLE_SHOT * recorded)),
        recorded_traces=int(recorded.sum()),
        new_traces=int(live.sum() - recorded.sum()),
        repaired_traces=int(repaired.sum()),
    )
    if input_store:
        copy_extras(input_store, output)
    write_arrays(output / "qc/counts.npz", recorded=recorded, repaired=repaired)
    write_geometry(output / "qc/layout.npz", job.survey.geometry, recorded > 0)
    averaged = int(extras.averaged.sum()) if (extras := Extras.of(input_store)) else 0
    gist = write_log(job, slices, tiles, job.survey.volume.time, counts, averaged_traces=averaged, **facts)
    job.check_still_wanted()
    job.writer.finish(job.survey.volume.attrs | gist)


def read_tiles(job: Attempt, count: int) -> list[Mapping[str, np.ndarray]]:
    """What the tasks of the last stage left."""
    contents = (job.paths.folder / "tiles").read_many([(str(tile), 0, -1) for tile in range(count)])
    return [dict(np.load(io.BytesIO(content))) for content in contents]


def write_log(
    job: Attempt,
    slices: list[SliceLog],
    tiles: list[Mapping[str, np.ndarray]],
    time: np.ndarray,
    counts: Counts,
    **facts: Any,
) -> dict[str, Any]:
    """Gives its gist, as attributes for the store's root."""
    store, partition, tally = job.paths.output, job.partition, sum(map(Tally.from_arrays, tiles), Tally())
    score = _volume_score(slices, partition.out_of_band_share)
    snr, estimate = whole_estimate(score, tally, time) if score else (None, None)
    log = RunLog(
        keep=partition.keep,
        settings=partition.settings.model_dump(),
        versions={"seispipe": __version__, "python": platform.python_version()}
        | {name: version(name) for name in LIBRARIES},
        counts=counts.model_copy(update={"left_out_traces": int(tally.left_out)}),
        corrections=job.slicing.notes,
        window=partition.flattening.window_seconds,
        estimated_snr=snr,
        estimate=estimate,
        baseline_snr=score.baseline_snr if score else None,
        out_of_band_share=partition.out_of_band_share,
        slices=slices,
        **facts,
    )
    write_json(store / "qc/zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": {}})
    (store / "qc/record.json").write(log.model_dump_json().encode())
    return _attrs(log)


def tidy_result(workspace: Workspace) -> None:
    """Removes what only the run needed. A run that was killed at its very end leaves this to the next."""
    workspace.check_held()
    log = read_log(workspace.store)
    if log.layout == "grid" and log.is_fitted:
        factor_files(workspace.store, log).keep_only(_bins_to_keep(log))
    workspace.store.remove_partial_files()
    workspace.tidy()


def _bins_to_keep(log: RunLog) -> list[int]:
    """All that a factors-only result has. Otherwise a few, spread over where the energy is."""
    if log.keep == "factors" or len(log.slices) <= FACTORS_KEPT:
        return [facts.bin for facts in log.slices]
    weights = np.cumsum([np.sqrt(facts.energies[0]) if facts.energies else 1.0 for facts in log.slices])
    picks = np.searchsorted(weights, weights[-1] * (np.arange(FACTORS_KEPT) + 0.5) / FACTORS_KEPT)
    return [log.slices[pick].bin for pick in picks]


def _trace_counts(job: Job, tiles: list[Mapping[str, np.ndarray]]) -> np.ndarray:
    """How many traces of each shot are live in the output, were recorded, and were repaired."""
    counts = np.zeros((3, *job.survey.live.shape), np.int64)
    for shots, tile in zip(job.write_tiles, tiles, strict=True):
        counts[:, *np.transpose(shots)] = tile["counts"]
    return counts


def _volume_score(slices: list[SliceLog], outside: float) -> Score | None:
    scores = [Score(*facts.energies) for facts in slices if facts.energies]
    if not scores:
        return None
    inside = sum(scores[1:], scores[0])
    # New traces lack what lies outside the band, and so does the baseline that was scored.
    missed = outside * inside.signal
    return inside + Score(missed, missed, missed)


def _attrs(log: RunLog) -> dict[str, Any]:
    """The gist of the log, for those who open the result with plain xarray."""
    return {
        "estimated_snr": log.estimated_snr,
        "baseline_snr": log.baseline_snr,
        "settings": {key: log.chosen(key) for key in log.settings if key != "split"},
        "frequencies": [facts.frequency for facts in log.by_frequency()],
        "estimated_snr_by_frequency": [facts.snr for facts in log.by_frequency()],
        "baseline_snr_by_frequency": [facts.baseline_snr for facts in log.by_frequency()],
    }
