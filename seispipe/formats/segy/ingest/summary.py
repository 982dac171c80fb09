"""What an import did, in numbers and in words."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from seispipe.errors import counted
from seispipe.formats.segy.ingest.selection import Kinds
from seispipe.formats.segy.ingest.timing import TimeAxis
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.grid import Grid, Lattice
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.spreads import Geometry
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.description import describe_layout

# A move is much of a cell from this share of its width on. Half is the most that an axis with several nodes allows.
FAR_SHARE = 0.25
BATCH = 1 << 18
MOST_WARNINGS = 12


@dataclass
class ImportCounts:
    """An import's counts: of traces, unless the name says shots. `collided` ones have the position of another of their
    field record. `unlike` ones share a cell of a grid with a trace from another position."""

    traces: int
    live: int
    dead: int
    auxiliary: int
    shots: int
    repeated: int
    repeated_shots: int
    collided: int
    grid_shots: int = 0
    unlike: int = 0
    wild: int = 0
    outside: int = 0
    left_out: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, kinds: Kinds, records: np.ndarray, cells: np.ndarray, shots: np.ndarray) -> "ImportCounts":
        """Count from the field record, the cell and the shot of each live trace with a place, in the order of cells."""
        again = 1 + np.flatnonzero(np.diff(cells) == 0)
        collided = (records[again] == records[again - 1]) & bool(np.ptp(records))
        dead = int(kinds.dead.sum())
        return cls(
            traces=len(kinds.live),
            live=len(cells) - len(again),
            dead=dead,
            auxiliary=len(kinds.live) - int(kinds.live.sum()) - dead - sum(kinds.left_out.values()),
            shots=len(distinct(shots)[0]),
            repeated=len(again),
            repeated_shots=len(np.unique(shots[again[~collided]])),
            collided=int(collided.sum()),
            left_out=kinds.left_out,
        )

    def discount(self, damaged: int, live: int, shots: int) -> None:
        """Count as dead the traces whose samples proved unusable. `live` cells and `shots` still have a trace."""
        self.dead, self.repeated = self.dead + damaged, self.repeated - (damaged - (self.live - live))
        self.live, self.shots = live, shots


@dataclass(frozen=True)
class Moves:
    """How far stations were moved onto their nodes, in metres, and how many traces by much of a cell."""

    mean: float
    largest: float
    far: int


def measure_moves(grid: Grid, table: HeaderTable, traces: np.ndarray, cells: np.ndarray) -> dict[str, Moves]:
    spacings = [lattice.spacing for lattice in grid.lattices]
    # A single row has no width of its own, so it is judged by the survey's other spacings.
    widths = [spacing or spacings[at ^ 1] or max(spacings) or np.inf for at, spacing in enumerate(spacings)]
    totals, largest, far = np.zeros(2), np.zeros(2), np.zeros(2, int)
    for first in range(0, len(traces), BATCH):
        index = np.unravel_index(cells[first : first + BATCH], grid.shape)
        for kind, points in enumerate((table.sources, table.receivers)):
            at, (x, y) = grid.frame.to_grid(points[traces[first : first + BATCH]]), (2 * kind, 2 * kind + 1)
            along, across = at.real - grid.lattices[x].at(index[x]), at.imag - grid.lattices[y].at(index[y])
            moved = np.sqrt(along**2 + across**2)
            totals[kind] += moved.sum()
            largest[kind] = max(largest[kind], moved.max())
            far[kind] += np.count_nonzero(np.maximum(np.abs(along) / widths[x], np.abs(across) / widths[y]) > FAR_SHARE)
    moves = zip((totals / len(traces)).tolist(), largest.tolist(), far.tolist(), strict=True)
    return {kind: Moves(*facts) for kind, facts in zip(("sources", "receivers"), moves, strict=True)}


@dataclass
class ImportSummary(ABC):
    name: str
    time: TimeAxis
    counts: ImportCounts
    repeats: str
    warnings: list[str]
    amended: list[tuple[str, str]] = field(default_factory=list, kw_only=True)

    @property
    def averages(self) -> bool:
        return self.repeats not in ("first", "last")

    @abstractmethod
    def layout_facts(self) -> list[tuple[str, str]]:
        """Return the labels and texts that describe the layout."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Return the layout, for a script."""

    def lines(self) -> list[str]:
        """Return the lines to print. Each starts with a label, padded to one width."""
        facts = [("Traces", self.trace_counts()), ("Time", str(self.time)), *self.amended, *self.layout_facts()]
        return [f"{label:<10} {text}" for label, text in facts]

    def trace_counts(self) -> str:
        counts = self.counts
        fates = {"first": "first kept", "last": "last kept", "subtract": "stacked by polarity"}
        fate, shots = fates.get(self.repeats, "averaged"), counted(counts.repeated_shots, "repeated shot")
        others = {
            "dead, zero or NaN": counts.dead,
            "auxiliary": counts.auxiliary,
            f"repeats ({shots}, {fate})": counts.repeated,
            "crowded out of a cell": counts.unlike * self.averages,
            "with wild coordinates": counts.wild,
            "outside the range": counts.outside,
            **counts.left_out,
        }
        parts = [f"{counts.live:,} live", *(f"{count:,} {what}" for what, count in others.items() if count)]
        return f"{counts.traces:,} read: {', '.join(parts)}"

    def warn_of_collisions(self) -> None:
        if self.counts.collided:
            self.warnings.append(
                f"{self.counts.collided:,} traces fell in the same cell as another trace of their field record, and "
                "were treated as repeats. If they are different channels, check their coordinates."
            )


@dataclass
class GridSummary(ImportSummary):
    grid: Grid
    geometry: Geometry
    moves: dict[str, Moves]

    def warn_of_placement(self) -> None:
        for kind, moves in self.moves.items():
            if moves.far:
                self.warnings.append(
                    f"The {kind} of {moves.far:,} traces were moved by more than a quarter of a cell, up to "
                    f"{moves.largest:.3g} m, to reach the grid. Their true coordinates are kept for export. If the "
                    f"grid is wrong or too coarse, give --{kind[:-1]}-spacing or --bearing, or pass --layout table."
                )
        self.warn_of_collisions()
        if self.counts.unlike:
            kept = "the one nearest to the node" if self.averages else f"the {self.repeats}"
            self.warnings.append(
                f"{self.counts.unlike:,} traces fell in the same cell as a trace from another position, and only "
                f"{kept} was kept. To keep different shots and channels apart, give a finer --source-spacing or "
                "--receiver-spacing, or give no grid."
            )
        if self.counts.outside:
            self.warnings.append(f"{self.counts.outside:,} live traces lie outside the given range, and were left out.")
        self.warnings[:] = shortened(self.warnings)

    def layout_facts(self) -> list[tuple[str, str]]:
        grid, frame, counts = self.grid, self.grid.frame, self.counts
        rolling = self.geometry.shot_shape != grid.shape[2:]
        channels = " × ".join(str(width) for width in most_channels(self.geometry)[: 2 - grid.is_line])
        spread = f"a rolling spread of {channels} channels" if rolling else "a fixed spread"
        origin = f"origin {frame.origin.real:.2f}, {frame.origin.imag:.2f}" + " in feet" * (frame.unit != 1)
        moved = "; ".join(
            f"{kind} {by.mean:.2f} m on average, {by.largest:.2f} m at most" for kind, by in self.moves.items()
        )
        shape = "2D line" if grid.is_line else "areal"
        facts = [
            ("Grid", f"{shape}, {spread}; x at bearing {frame.bearing:.6g}°, {origin}"),
            ("Sources", _nodes(grid.x.sources, None if grid.is_line else grid.y.sources)),
            ("Receivers", _nodes(grid.x.receivers, None if grid.is_line else grid.y.receivers)),
            ("Moved", moved),
            ("Shots", f"{counts.shots:,} recorded, {counts.grid_shots - counts.shots:,} missing from the grid"),
        ]
        if counts.shots == counts.grid_shots > 1:
            halves = ",".join(dict.fromkeys(f"{at.spacing / 2:.10g}" for at in grid.lattices[:2] if at.spacing))
            facts += [("", f"No shot is missing. For new shots between these, pass --source-spacing {halves}")]
        return facts

    def to_json(self) -> dict[str, Any]:
        moves = {kind: asdict(moves) for kind, moves in self.moves.items()}
        return {"layout": "grid", "grid": self.grid.to_json(), "moved": moves}


@dataclass
class TableSummary(ImportSummary):
    """The summary of an import into a trace table. `reason` says why no grid was used, unless none was tried."""

    survey: Acquisition
    reason: str | None

    def layout_facts(self) -> list[tuple[str, str]]:
        kind = "a trace table, at the true positions" + (f": {self.reason}" if self.reason else "")
        return [("Layout", kind), *describe_layout(self.survey, self.counts.shots)]

    def to_json(self) -> dict[str, Any]:
        return {"layout": "table", "grid": None, "moved": {}, "line": self.survey.is_line}


def most_channels(geometry: Geometry) -> list[int]:
    """Return a shot's most channels in x and in y. Its window is wider where they stand on only some nodes."""
    return [int(axis.wanted.sum(axis=1).max()) for axis in (geometry.x, geometry.y)]


def shortened(warnings: list[str]) -> list[str]:
    """Return the first warning of each kind and a count of the rest, since like files each give the same one."""
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        kinds.setdefault(warning.partition(": ")[2] or warning, []).append(warning)
    told = [same[0] + f" So too in {len(same) - 1:,} more files." * (len(same) > 1) for same in kinds.values()]
    hidden = len(told) - MOST_WARNINGS
    return told if hidden <= 0 else [*told[: MOST_WARNINGS // 2], f"({hidden:,} more.)", *told[-MOST_WARNINGS // 2 :]]


def _nodes(x: Lattice, y: Lattice | None) -> str:
    def along(name: str, lattice: Lattice) -> str:
        first, last = (f"{round(end, 3) + 0.0:.10g}" for end in (lattice.first, lattice.last))
        extent = f"{first} m" if lattice.count == 1 else f"{first} to {last} m every {lattice.spacing:.6g} m"
        return f"{name} {extent}"

    if y is None:
        return f"{x.count:,}: {along('x', x)}"
    return f"{x.count:,} × {y.count:,}: {along('x', x)}, {along('y', y)}"
