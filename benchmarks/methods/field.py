"""Whole runs on field lines, scored on recorded shots that were hidden, and on a line with random noise."""

from collections.abc import Iterator

import numpy as np

from benchmarks.cases import DIMS
from benchmarks.common import Table
from benchmarks.peers.learnt import neighbour_filters
from benchmarks.scorecard.case import ScoredSurvey
from benchmarks.scorecard.reference import CASES


def mean_of_neighbours(case: ScoredSurvey) -> np.ndarray:
    """Return, for each target, the mean of the traces nearest in offset in the live shot on either side."""
    known, made = np.column_stack([case.survey[dim] for dim in DIMS]), []
    shots = np.unique(known[:, 0])
    for source, _, receiver, _ in case.options["targets"]:
        after = np.searchsorted(shots, source)
        apart = np.abs(known[:, 2] - known[:, 0] - (receiver - source))
        rows = [np.where(known[:, 0] == shot, apart, np.inf).argmin() for shot in shots[max(after - 1, 0) : after + 1]]
        made.append(case.survey["amplitude"].values[rows].mean(axis=0))
    return np.array(made)


def best_filters(case: ScoredSurvey) -> dict[str, float]:
    """Return the scores of the filters from shot to shot, with the settings that suit the median trace best."""
    known, targets = np.column_stack([case.survey[dim] for dim in DIMS]), case.options["targets"]
    positions, channels = np.vstack([known, targets]), int(np.sum(known[:, 0] == known[0, 0]))
    order = np.lexsort((positions[:, 2], positions[:, 0])).reshape(-1, channels)
    shots = np.vstack([case.survey["amplitude"].values, np.zeros_like(case.truth)])[order]
    offsets, live = (positions[:, 2] - positions[:, 0])[order], order[:, 0] < len(known)
    offsets /= np.median(np.diff(offsets))
    made = (neighbour_filters(shots, offsets, live, hop, width) for hop in (32, 64) for width in (1, 2))
    back = np.argsort(order[~live].ravel())
    return max((case.judge(each[back]) for each in made), key=lambda scores: scores["median"])


def tables() -> Iterator[Table]:
    table = Table("field", ["line", "the mean of the neighbouring shots", "learnt filters", "seispipe", "its estimate"])
    for name in ("field, Fontaines", "field, Geostack", "field, FORGE", "streamer, random noise at 10 dB"):
        case = CASES[name]()
        result, is_field = case.run(), "targets" in case.options
        peers = (case.judge(mean_of_neighbours(case)), best_filters(case)) if is_field else ({}, {})
        cells = [
            ", ".join(f"{score:.1f}" for score in each.values())
            for each in (*peers, case.judge(result["amplitude"].values))
        ]
        table.add(name.removeprefix("field, "), *cells, result.attrs["estimated_snr" + "_of_signal" * (not is_field)])
    yield table
