"""Which traces of a finished trace table are drawn, and how they score against a truth."""

import os
from dataclasses import replace
from functools import cached_property
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from scipy import fft
from scipy.spatial import KDTree

from seispipe.errors import InputError
from seispipe.formats.location import Location
from seispipe.formats.opening import open_records, read_result
from seispipe.formats.segy.paths import is_segy_input
from seispipe.formats.store.writer import EXPECTED_SNR
from seispipe.formats.table.bins import BinLayout
from seispipe.formats.table.cube import Cube
from seispipe.formats.table.from_grid import write_as_table
from seispipe.formats.table.result import TableResult
from seispipe.formats.table.traces import TraceTable
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.acquisition import SAME_STATION
from seispipe.geometry.table.positions import Positions, nearest
from seispipe.progress import unreported
from seispipe.qc.reading import READ_BYTES
from seispipe.qc.truth import KINDS, LAST_NEW_KIND, TrueScores, TruthInput, energy


class TableInspection:
    """A result, with its truth if there is one. `live` is the survey as it was recorded, and `held` marks the rows
    that were not left out. `bins` is there if those are the traces of bins."""

    def __init__(self, result: TableResult | str | os.PathLike[str], truth: TruthInput | None = None) -> None:
        opened = result if isinstance(result, TableResult) else read_result(result)
        if not isinstance(opened, TableResult):
            raise InputError(f"{opened.location} is a 5D volume. Draw it with seispipe.qc.plots.")
        self.result, self.table, self.log, self.time = opened, opened.table, opened.log, opened.table.time
        self.live, self.survey = map(self.table.acquisition, (opened.live, self.table.positions))
        self.recorded, self.repaired = self.table.mask("recorded"), self.table.mask("repaired")
        self.held, self.bins = self.table.find_present(), BinLayout.of(self.table)
        self.truth = None if truth is None else self._open_truth(truth)

    @classmethod
    def of(cls, subject: "TableSubject") -> "TableInspection":
        return subject if isinstance(subject, TableInspection) else cls(subject)

    def on_map(self, points: np.ndarray) -> np.ndarray:
        return self.table.frame.to_map(points)

    def place(self, point: complex) -> str:
        at = complex(self.on_map(np.array(point)))
        return f"x = {at.real:.1f}, y = {at.imag:.1f}"

    def central_shot(self, among: np.ndarray) -> np.ndarray:
        """Return the rows of the marked shot that is nearest the middle, or no rows if none is marked."""
        if not len(shots := np.flatnonzero(among)):
            return shots
        sources = self.survey.sources
        return self.survey.rows(shots[nearest(sources[shots], sources.mean(keepdims=True))[1][0]])

    def count_by_shot(self, marked: np.ndarray) -> np.ndarray:
        return np.bincount(self.survey.shot, marked)

    def after(self, rows: np.ndarray) -> np.ndarray:
        """Return the result's samples, with NaN for a trace that was left out."""
        traces, present = self.table.read(rows)
        return np.where(present[:, None], traces, np.nan)

    def right(self, rows: np.ndarray) -> np.ndarray | None:
        """Return the truth of these rows, with NaN where it has none, or None if it has none at all."""
        if self.truth is None or not (found := self._truth_rows[rows] >= 0).any():
            return None
        traces = np.full((len(rows), len(self.time)), np.nan, np.float32)
        samples, present = self.truth.read(self._truth_rows[rows[found]])
        traces[found] = np.where(present[:, None], samples, np.nan)
        return traces

    @cached_property
    def expected_snr(self) -> np.ndarray:
        """Each row's in dB, or NaN where it has none."""
        table = self.table
        return table.column(EXPECTED_SNR) if EXPECTED_SNR in table.dataset else np.full(len(table), np.nan)

    @cached_property
    def true_scores(self) -> TrueScores | None:
        """The scores over all shots of a small survey, or over a seeded sample of a large one."""
        if self.truth is None:
            return None
        rows = thinned(np.flatnonzero(self.held & (self._truth_rows >= 0)), READ_BYTES // 2 // self.table.trace_bytes)
        right, present = self.truth.read(self._truth_rows[rows])
        rows, right = rows[present], right[present]
        parts, was_fired = (right, self.table.read(rows)[0] - right), np.isin(self.survey.sources, self.live.sources)
        was_fired |= bool(self.table.stack)
        # An index into KINDS for each trace.
        kind = np.where(self.recorded[rows], 3 - self.repaired[rows], was_fired[self.survey.shot[rows]])
        by_kind = np.array([np.bincount(kind, energy(part), len(KINDS)) for part in parts])
        transforms = (fft.rfft(part[kind == 0]) for part in parts)
        spectra = np.array([np.square(np.abs(transform), dtype=float).sum(axis=0) for transform in transforms])
        by_time = np.array([energy(part[kind <= LAST_NEW_KIND].T) for part in parts])
        return TrueScores([], np.bincount(kind, minlength=len(KINDS)), by_kind, np.zeros((2, 0)), spectra, by_time)

    @cached_property
    def _truth_rows(self) -> np.ndarray:
        assert self.truth is not None
        known, wanted = (_in_map_metres(table).columns for table in (self.truth, self.table))
        distance, row = KDTree(known).query(wanted, distance_upper_bound=SAME_STATION * self.live.spacing)
        return np.where(np.isfinite(distance), row, -1)

    def _open_truth(self, given: TruthInput) -> TraceTable:
        self._folder = TemporaryDirectory(prefix="seispipe-truth-", ignore_cleanup_errors=True)
        store = Location.parse(self._folder.name) / "truth.zarr"
        if not isinstance(given, xr.Dataset) and is_segy_input(os.fspath(given)):
            from seispipe.formats.segy.ingest.importing import import_segy
            from seispipe.formats.segy.options import GRID_OPTIONS, ImportOptions, parse_options

            of_the_run = self.log.options.get("import", {})
            options = {key: value for key, value in of_the_run.items() if key not in GRID_OPTIONS}
            options["layout"] = "stack" if self.table.stack else "table"
            import_segy([os.fspath(given)], str(store), parse_options(ImportOptions, options))
        elif isinstance(records := open_records(given), TraceTable):
            return self._on_the_time_axis(records)
        else:
            write_as_table(records, store, unreported)
        table = open_records(store)
        assert isinstance(table, TraceTable)
        name = "The dataset" if isinstance(given, xr.Dataset) else os.fspath(given)
        return self._on_the_time_axis(replace(table, name=name))

    def _on_the_time_axis(self, truth: TraceTable) -> TraceTable:
        if len(truth.time) != len(self.time) or np.abs(truth.time - self.time).max() > 0.01 * self.table.dt:
            raise InputError(f"{truth.name} cannot be this result's truth: it has another time axis. Give the same.")
        if isinstance(self.table, Cube) and not (isinstance(truth, Cube) and truth.has_cells_of(self.table)):
            raise InputError(
                f"{truth.name} cannot be this result's truth: it has other lines or offsets. Give the same."
            )
        return truth


def _in_map_metres(table: TraceTable) -> Positions:
    return table.positions.on_map(table.frame).scaled(table.frame.unit)


TableSubject = TableInspection | TableResult | str | os.PathLike[str]
