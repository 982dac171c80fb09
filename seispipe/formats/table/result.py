"""A finished trace table, with all that its quality control needs. The input is never opened."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.log import RunLog
from seispipe.formats.table.traces import TraceTable
from seispipe.geometry.table.positions import Positions


class HeldOutShot(NamedTuple):
    """The leakage test: a live shot, and its prediction by fits that did not see it. `columns` are its positions."""

    columns: np.ndarray
    recorded: np.ndarray
    prediction: np.ndarray


@dataclass(frozen=True, eq=False)
class TableResult:
    location: Location
    table: TraceTable
    log: RunLog

    @property
    def records(self) -> TraceTable:
        return self.table

    @cached_property
    def live(self) -> Positions:
        """The positions of the input's live traces, which the result need not hold."""
        return Positions.of(read_arrays(self.location / "qc/layout.npz")["live"])

    def probe(self) -> HeldOutShot | None:
        file = self.location / "qc/probe.npz"
        return HeldOutShot(**read_arrays(file)) if file.exists() else None

    @cached_property
    def _originals(self) -> dict[str, np.ndarray]:
        """The rows whose samples were kept before they were altered, by the file that holds them."""
        folder = self.location / "qc/originals"
        return {name: read_arrays(folder / name)["rows"] for name in folder.names() if name.endswith(".npz")}

    @property
    def original_rows(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, np.int64), *self._originals.values()])

    def before(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows as the input held them, or the model where it replaced one that was not kept."""
        traces = self.table.read(rows)[0]
        for name, kept in self._originals.items():
            if (wanted := np.isin(rows, kept)).any():
                originals = read_arrays(self.location / f"qc/originals/{name}")["traces"]
                traces[wanted] = originals[np.searchsorted(kept, rows[wanted])]
        return traces


def write_live_positions(result: Location, live: Positions) -> None:
    write_arrays(result / "qc/layout.npz", live=live.columns)


def write_original_rows(result: Location, rows: np.ndarray, traces: np.ndarray) -> None:
    """Keep the samples of some ascending rows as they were before they were altered."""
    write_arrays(result / f"qc/originals/{rows[0]}.npz", rows=rows, traces=traces)


def write_held_out_shot(result: Location, shot: HeldOutShot) -> None:
    write_arrays(result / "qc/probe.npz", **shot._asdict())
