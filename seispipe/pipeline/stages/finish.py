"""What turns a store full of shots into a result: its log, and last of all its root."""

import io
import platform
from functools import partial
from importlib.metadata import version
from itertools import pairwise
from typing import Any

import numpy as np

from seispipe import __version__
from seispipe.formats.opening import map_frame
from seispipe.formats.store.arrays import REMOVED_FILE, write_arrays
from seispipe.formats.store.log import Counts, Estimate, RunLog, SliceLog, TimeScore, WideGap
from seispipe.formats.store.modelled import factor_files, read_log
from seispipe.methods.estimate.judging import GATES
from seispipe.methods.estimate.tally import Tally
from seispipe.methods.noise.removed import Removed
from seispipe.methods.scores import Score, decibels
from seispipe.methods.windows import gate_edges
from seispipe.pipeline.inventory import Inventory
from seispipe.pipeline.job import Job
from seispipe.pipeline.stages.removal import removal_facts
from seispipe.pipeline.state.weighing import WeighedLogs
from seispipe.pipeline.state.workspace import Workspace, write_json

LIBRARIES = ("numpy", "scipy", "xarray", "zarr", "dask")
# The report draws the singular values of this many slices.
FACTORS_KEPT = 5


def finish(job: Job, inventory: Inventory, **facts: Any) -> None:
    """Make the store a result. `facts` are the fields of the log that only the command's own process knows."""
    blocks = [dict(np.load(io.BytesIO(each))) for each in job.read_markers("write", range(job.partition.writes))]
    tally, unpredicted = sum(map(Tally.from_arrays, blocks), Tally()), sum(int(each["unpredicted"]) for each in blocks)
    shape = job.partition.shape
    removed = Removed.joined(list(map(Removed.from_arrays, blocks)), shape.spacing, bool(shape.line))
    removed = removed.on_map(map_frame(job.records))
    if job.partition.denoises:
        job.check_still_wanted()
        write_arrays(job.paths.output / REMOVED_FILE, **vars(removed))
    facts |= removal_facts(removed, _gate_times(job.records.time), job.partition.denoises)
    facts |= {"bad_stations": []} if shape.stack else {}
    inventory.finish(job, list(blocks), partial(_write_log, job, tally, unpredicted, **facts))


def _write_log(job: Job, tally: Tally, unpredicted: int, counts: Counts, **facts: Any) -> dict[str, Any]:
    """Write the log, and return its gist as attributes for the store's root."""
    store, partition = job.paths.output, job.partition
    weighed = WeighedLogs.model_validate_json(job.marker("weigh", 0).read()) if partition.band else WeighedLogs()
    score = _volume_score(weighed.slices, partition.out_of_band_share)
    snr, estimate = _whole_estimate(score, tally, job.records.time, job.assessment.shares) if score else (None, None)
    if tally.ungraded and not tally.energies.any():  # the held-out score must not pass for theirs
        snr = None
    left_out = {"left_out_traces": int(tally.left_out) + unpredicted, "unpredicted_traces": unpredicted}
    left_out["ungraded_traces"] = int(tally.ungraded)
    log = RunLog(
        keep=partition.keep,
        settings=partition.settings.model_dump(),
        versions={"seispipe": __version__, "python": platform.python_version()}
        | {name: version(name) for name in LIBRARIES},
        counts=counts.model_copy(update=left_out),
        notes=partition.notes,
        warnings=partition.warnings,
        corrections=job.slicing.notes + partition.tile_notes,
        window=partition.axis.window_seconds,
        estimated_snr=snr,
        estimate=estimate,
        baseline_snr=score.baseline_snr if score else None,
        out_of_band_share=partition.out_of_band_share,
        slices=weighed.slices,
        recipe=partition.recipe,
        shares=weighed.shares if counts.new_traces else {},
        ground_roll_below=weighed.ground_roll_below,
        **facts,
    )
    job.check_still_wanted()
    write_json(store / "qc/zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": {}})
    (store / "qc/record.json").write(log.model_dump_json().encode())
    return _attrs(log)


def _whole_estimate(
    held_out: Score, tally: Tally, time: np.ndarray, shares: np.ndarray | None
) -> tuple[float, Estimate]:
    """Return the estimate from the tally of the new traces. Where none was made, the held-out score stands in."""
    signal, error, noise = tally.energies
    if not signal.any():
        return held_out.snr, Estimate(held_out_snr=held_out.snr, by_time=[], noise_share=0)
    by_time = _by_time(time, signal, error)
    (count, *energies), (depth, x, y) = tally.in_gaps.tolist(), tally.deepest.tolist()
    gap = WideGap(traces=round(count), snr=decibels(*energies), x=x, y=y, depth=depth) if count else None
    noise_share = noise.sum() / error.sum() if error.any() else 0
    estimate = Estimate(held_out_snr=held_out.snr, by_time=by_time, noise_share=noise_share, wide_gap=gap)
    if shares is not None:
        alone = shares * [signal, error]
        facts = {"signal_snr": decibels(*alone.sum(axis=1)), "signal_by_time": _by_time(time, *alone)}
        estimate = estimate.model_copy(update=facts)
    return decibels(signal.sum(), error.sum()), estimate


def _by_time(time: np.ndarray, signal: np.ndarray, error: np.ndarray) -> list[TimeScore]:
    return [
        TimeScore(start=start, stop=stop, snr=decibels(signal[gate], error[gate]), share=signal[gate] / signal.sum())
        for gate, (start, stop) in enumerate(pairwise(_gate_times(time)))
    ]


def _gate_times(time: np.ndarray) -> list[float]:
    return list(np.append(time, 2 * time[-1] - time[-2])[gate_edges(len(time), GATES)].tolist())


def tidy_result(workspace: Workspace) -> None:
    """Remove what only the run needed. A run that was killed at its very end leaves this to the next."""
    workspace.check_held()
    log = read_log(workspace.store)
    if log.layout == "grid" and log.is_fitted:
        factor_files(workspace.store, log).keep_only(_bins_to_keep(log))
    workspace.store.remove_partial_files()
    workspace.tidy()


def _bins_to_keep(log: RunLog) -> list[int]:
    """Return all the bins of a result that keeps its factors. Otherwise return a few, spread over the energy."""
    if log.keep == "factors" or len(log.slices) <= FACTORS_KEPT:
        return [facts.bin for facts in log.slices]
    weights = np.cumsum([np.sqrt(facts.energies[0]) if facts.energies else 1.0 for facts in log.slices])
    picks = np.searchsorted(weights, weights[-1] * (np.arange(FACTORS_KEPT) + 0.5) / FACTORS_KEPT)
    return [log.slices[pick].bin for pick in picks]


def _volume_score(slices: list[SliceLog], outside: float) -> Score | None:
    scores = [Score(*facts.energies) for facts in slices if facts.energies]
    if not scores:
        return None
    inside = sum(scores[1:], scores[0])
    # New traces lack what lies outside the band, and so does the baseline that was scored.
    missed = outside * inside.signal
    return inside + Score(missed, missed, missed)


def _attrs(log: RunLog) -> dict[str, Any]:
    """Return the gist of the log, for those who open the result with plain xarray."""
    return {
        "estimated_snr": log.estimated_snr,
        "estimated_snr_of_signal": log.estimate and log.estimate.signal_snr,
        "baseline_snr": log.baseline_snr,
        **({"removed_share": log.noise.share, "leakage": log.noise.leakage} if log.noise else {}),
        "settings": {key: log.chosen(key) for key in log.settings if key != "split"},
        "frequencies": [facts.frequency for facts in log.by_frequency()],
        "estimated_snr_by_frequency": [facts.snr for facts in log.by_frequency()],
        "baseline_snr_by_frequency": [facts.baseline_snr for facts in log.by_frequency()],
    }
