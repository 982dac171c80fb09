"""Whole runs on field lines, scored on recorded shots that were hidden, and on a line with random noise."""

from collections.abc import Iterator

import numpy as np

from benchmarks.cases import DIMS
from benchmarks.common import Table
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


def tables() -> Iterator[Table]:
    table = Table("field", ["line", "the mean of the neighbouring shots", "seispipe", "its estimate"])
    for name in ("field, Fontaines", "field, Geostack", "field, FORGE", "streamer, random noise at 10 dB"):
        case = CASES[name]()
        result = case.run()
        plain = case.judge(mean_of_neighbours(case)) if "targets" in case.options else {}
        cells = [
            ", ".join(f"{score:.1f}" for score in each.values())
            for each in (plain, case.judge(result["amplitude"].values))
        ]
        table.add(name.removeprefix("field, "), *cells, result.attrs["estimated_snr"])
    yield table
