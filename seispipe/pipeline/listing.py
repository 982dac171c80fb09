"""What the stages ask of a survey. A grid and a trace table differ in these three classes, and in no stage."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.formats.store.log import SliceLog
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.project.mute import above, muted_tops
from seispipe.methods.repair import Neighbours
from seispipe.methods.trial.held_out import HiddenTraces, ScoredTraces
from seispipe.pipeline.state.entries import Entries, Piece
from seispipe.pipeline.state.partition import Batch
from seispipe.solvers.team import Team

# In a tile's `outputs`: the next of its targets, and a channel that the output does not hold.
NEW, UNWANTED = -1, -2


@dataclass(frozen=True, eq=False)
class Tile:
    """The part of a survey that one task predicts, in the survey's own axes.

    The trial sees the `known` traces that are `seen`, and predicts the `scored` ones, which have these `scored_places`
    among the known, or −1 if they are dead. Those whose kind is an unrecorded offset are predicted apart, from the
    known traces that `has_seen_offset` marks. `outputs` has such a place, `NEW` or `UNWANTED` for each stored trace.
    """

    number: int
    known: Scatter
    seen: np.ndarray
    scored: Positions
    scored_places: np.ndarray
    scored_kinds: np.ndarray
    has_seen_offset: np.ndarray
    targets: Positions
    outputs: np.ndarray

    @property
    def training(self) -> np.ndarray:
        """The rows that the trial is fitted on. A tile that lies wholly in a held-out block has only its own."""
        return np.flatnonzero(self.seen | ~self.seen.any())


class Listing(ABC):
    """A survey's traces, as the tasks of one attempt read them. `frame` has its own axes, on the map of its input."""

    frame: Frame | None = None

    @abstractmethod
    def transform(self, block: int) -> None:
        """Write the spectra of a block of the input to the scratch, as `spectra/N`."""

    def note_live_traces(self) -> None:  # noqa: B027
        """Put together what the blocks found, once all are transformed."""

    @abstractmethod
    def tile(self, number: int) -> Tile: ...

    @abstractmethod
    def read_spectra(self, tile: Tile, slices: Batch) -> np.ndarray:
        """Return the tile's known traces, as (trace, slice)."""

    def on_map(self, traces: Positions) -> Positions:
        return traces.on_map(self.frame) if self.frame else traces

    def in_own_axes(self, traces: Positions) -> Positions:
        return traces.in_frame(self.frame) if self.frame else traces

    @property
    @abstractmethod
    def held_out(self) -> HiddenTraces | None:
        """The trial's stations in the survey's own axes, or None where too few shots are live."""

    @property
    @abstractmethod
    def scored(self) -> ScoredTraces: ...

    @property
    @abstractmethod
    def scored_pieces(self) -> list[Piece]:
        """The places of the `scored` traces among those of the tiles."""

    @abstractmethod
    def read_scored(self) -> np.ndarray:
        """Return the records of the sample of `scored` traces, as (trace, time)."""

    @abstractmethod
    def save_shown_shot(self, prediction: np.ndarray) -> None:
        """Store the held-out shot that the report shows, with its prediction."""

    @property
    def shown_shot(self) -> tuple[int, int] | None:
        """The place on a grid of the shot that the report shows."""
        return None


class LowRankFit(ABC):
    """Algorithm 4 on a survey's slices, in the sampling that suits how it lists its traces."""

    is_tuned: bool = True

    @abstractmethod
    def tune(self, anchor: int, team: Team) -> None:
        """Choose the settings of a band, and leave them as the marker `tune/N`."""

    @abstractmethod
    def ready_solves(self, anchor: int, solved: set[int]) -> list[int]:
        """Return the solves of a tuned band that can start, given those that are finished."""

    @abstractmethod
    def solve(self, number: int, team: Team) -> None:
        """Solve some slices, and leave their logs as the marker `solve/N`."""

    @abstractmethod
    def logs(self) -> list[SliceLog]:
        """Return each slice's log, over the whole survey."""

    def with_local_share(self, log: SliceLog, share: float) -> SliceLog:
        """Return a slice's log with the other predictors' share in its new traces."""
        return log.model_copy(update={"local_share": share})

    @abstractmethod
    def at_known(self, tile: Tile, slices: Batch) -> tuple[Entries, list[float]]:
        """Return the model at the tile's known traces with the rejections, and the level of each slice's misfit."""

    @abstractmethod
    def at_targets(self, tile: Tile, slices: Batch) -> np.ndarray: ...

    @abstractmethod
    def at_scored(self) -> Entries:
        """Return what the fit without the held-out traces gives at the scored ones, in all slices."""


class OutputRows(NamedTuple):
    """Some traces of the output, at map `positions`. `records` are zero where none is `present`.

    They are the `stored` samples without the `faults` that each trace shows by itself.

    `entries` are the model and the rejections, unless the run has no slices or keeps only factors. `shape` is that of
    a grid's shot. `are_examples` marks the records that the report keeps where the model replaces them all.
    """

    positions: Positions
    stored: np.ndarray
    records: np.ndarray
    present: np.ndarray
    faults: np.ndarray
    wanted: np.ndarray
    entries: Entries | None
    neighbours: Neighbours
    are_examples: np.ndarray
    shape: tuple[int, ...]

    def with_own_tops(self, traces: np.ndarray) -> np.ndarray:
        """Give the recorded traces their stored samples above their mute, where nothing was fitted."""
        tops = np.maximum(muted_tops(self.records), muted_tops(self.stored))
        # A mute may leave nothing of a trace.
        tops[~self.records.any(axis=1) & self.stored.any(axis=1)] = traces.shape[1]
        return np.where(above(tops * self.present, traces.shape[1]), self.stored, traces) if tops.any() else traces

    def noise_beside(self, traces: np.ndarray) -> np.ndarray:
        """Return what the output's `traces` lack of the stored ones. Where nothing was recorded, that is nothing."""
        return np.where((self.present | (self.faults > 0))[:, None], self.stored - traces, np.float32(0))


class Finished(NamedTuple):
    """What becomes of `OutputRows`. `originals` marks the records that are stored as they were, for the report."""

    traces: np.ndarray | None
    live: np.ndarray
    repaired: np.ndarray
    expected_snr: np.ndarray
    originals: np.ndarray


class OutputBlock(ABC):
    """The part of the output that one task writes."""

    @abstractmethod
    def read(self) -> Iterator[OutputRows]: ...

    @abstractmethod
    def write(self, rows: OutputRows, finished: Finished) -> None:
        """Store the rows that were read last."""

    @abstractmethod
    def close(self) -> Mapping[str, np.ndarray]:
        """Store what is left, and return what the run's last step needs to know of the block."""
