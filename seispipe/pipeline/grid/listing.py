"""A grid's traces, as its tasks read them. Shot order becomes frequency order through files.

Each block of live shots has one file: a byte for each shot that says whether it holds a trace, then the spectra as
(slice, shot, channel x, channel y), with NaN for a dead trace. Another has a bit for each receiver that recorded there.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.result import Probe, write_probe
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.writer import SurveyWriter
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.transforms.slicing import BLOCK_SAMPLES
from seispipe.methods.trial.held_out import HeldOut, ScoredTraces
from seispipe.methods.trial.on_grid import GridTrial
from seispipe.pipeline.grid.tiling import Box, GridTiling
from seispipe.pipeline.listing import NEW, UNWANTED, Listing, Tile
from seispipe.pipeline.state.attempt import NOISE_FOLDER, Attempt
from seispipe.pipeline.state.entries import Piece
from seispipe.pipeline.state.partition import Batch, GridCuts

LIVE_FILE = "live.npz"


@dataclass(frozen=True, eq=False)
class GridTile(Tile):
    """A tile of a grid. `present` marks the known traces, over the live shots and the channels of its reach."""

    present: np.ndarray


class GridListing(Listing):
    def __init__(self, attempt: Attempt, survey: Survey) -> None:
        cuts = attempt.partition.cuts
        assert isinstance(cuts, GridCuts)
        self.attempt, self.survey, self.geometry, self.cuts = attempt, survey, survey.geometry, cuts
        self.tiling = GridTiling((*self.geometry.source_shape, *self.geometry.shot_shape), cuts.parts, cuts.margins)

    @cached_property
    def read_blocks(self) -> list[list[Shot]]:
        return self.survey.live_tiles(self.cuts.read_box)

    @cached_property
    def write_blocks(self) -> list[list[Shot]]:
        """The shots of each block. A method with no slices makes no new shot."""
        if not self.attempt.partition.band:
            return self.survey.live_tiles(self.cuts.write_box)
        return list(self.survey.volume.labels.tiles(self.cuts.write_box))

    @cached_property
    def writer(self) -> SurveyWriter:
        return SurveyWriter(self.attempt.paths.output, self.geometry, self.survey.volume.labels, self.cuts.write_box)

    @cached_property
    def noise_writer(self) -> SurveyWriter:
        return replace(self.writer, location=self.attempt.paths.folder / NOISE_FOLDER)

    @cached_property
    def write_order(self) -> np.ndarray:
        """Each shot's place in the order of writing, in which tasks store their shots too."""
        order = np.empty(self.geometry.source_shape, int)
        order[tuple(np.transpose([shot for block in self.write_blocks for shot in block]))] = np.arange(order.size)
        return order

    def transform(self, block: int) -> None:
        shots, geometry, attempt = self.read_blocks[block], self.geometry, self.attempt
        place = {shot: index for index, shot in enumerate(shots)}
        held, heard = np.zeros(len(shots), bool), np.zeros(geometry.receiver_points.shape, bool)
        spectra = np.zeros((len(attempt.partition.band), len(shots), prod(geometry.shot_shape)), ENTRY)
        for shot, gather in self.survey.gathers(shots):
            held[place[shot]] = True
            heard[geometry.window(*shot)[2:]] |= gather.present
            target, traces = spectra[:, place[shot]], gather.traces.reshape(gather.present.size, -1)
            # A few traces at a time, so that the transposition works in the cache.
            positions, step = geometry.positions(np.array([shot])), max(16, BLOCK_SAMPLES // traces.shape[1])
            for rows in (slice(first, first + step) for first in range(0, len(traces), step)):
                target[:, rows] = attempt.slicing.spectra(traces[rows], positions[rows]).T
            target[:, ~gather.present.ravel()] = np.nan
        attempt.check_still_wanted()
        (attempt.paths.scratch / f"heard/{block}").write(np.packbits(heard))
        (attempt.paths.scratch / f"spectra/{block}").write(held, spectra)

    def note_live_traces(self) -> None:
        scratch, blocks = self.attempt.paths.scratch, list(enumerate(self.read_blocks))
        live, heard = np.zeros_like(self.survey.live), np.zeros(self.geometry.receiver_points.shape, bool)
        heads = (scratch / "spectra").read_many([(str(block), 0, len(shots)) for block, shots in blocks])
        for (_, shots), held in zip(blocks, heads, strict=True):
            live[tuple(np.transpose(shots))] = np.frombuffer(held, bool)
        if not live.any():
            raise self.survey.volume.no_live_trace()
        for bits in (scratch / "heard").read_many([(str(block), 0, -1) for block, _ in blocks]):
            heard |= np.unpackbits(np.frombuffer(bits, np.uint8), count=heard.size).view(bool).reshape(heard.shape)
        write_arrays(self.attempt.paths.folder / LIVE_FILE, live=live, heard=heard)

    @cached_property
    def live(self) -> np.ndarray:
        """The shots that proved to hold a trace. They are known after the first stage."""
        return read_arrays(self.attempt.paths.folder / LIVE_FILE)["live"]

    @cached_property
    def _stored_at(self) -> np.ndarray:
        """The block of each shot that was read and its place there, as (sx, sy, 2)."""
        places = np.zeros((*self.geometry.source_shape, 2), int)
        for block, shots in enumerate(self.read_blocks):
            places[tuple(np.transpose(shots))] = np.column_stack([np.full(len(shots), block), np.arange(len(shots))])
        return places

    def read_box(self, box: Box, index: int) -> np.ndarray:
        """Return one slice of a box's live shots, as (shot, channel x, channel y), with NaN for a dead trace."""
        (width, height), (block, place) = self.geometry.shot_shape, self._stored_at[tuple(box.shots(self.live).T)].T
        counts, size = np.array(list(map(len, self.read_blocks)))[block], box.shape[2] * height * ENTRY.itemsize
        starts = counts + ((index * counts + place) * width + box.cx.start) * height * ENTRY.itemsize
        # Shots that follow each other in a file are read together.
        order = np.lexsort((place, block))
        runs = np.split(order, 1 + np.flatnonzero(np.diff(block[order]) | (np.diff(starts[order]) != size)))
        ranges = [(str(block[run[0]]), int(starts[run[0]]), len(run) * size) for run in runs if len(run)]
        records = np.empty((len(block), *box.shape[2:]), ENTRY)
        for run, content in zip(runs, (self.attempt.paths.scratch / "spectra").read_many(ranges), strict=False):
            records[run] = np.frombuffer(content, ENTRY).reshape(len(run), -1, height)[..., box.cy]
        return records

    def stored_shots(self, tile: int) -> np.ndarray:
        """Return the shots that a tile answers for, in the order of writing."""
        shots = self.tiling.core(tile).shots(np.ones_like(self.live))
        return shots[np.argsort(self.write_order[tuple(shots.T)])]

    def tile(self, number: int) -> GridTile:
        geometry, core, reach = self.geometry, self.tiling.core(number), self.tiling.reach(number)
        live_shots, present = reach.shots(self.live), ~np.isnan(self.read_box(reach, 0))
        shot, cx, cy = np.nonzero(present)
        known = np.column_stack([live_shots[shot], cx + reach.cx.start, cy + reach.cy.start])
        shot_number, place = (
            np.full(self.live.shape, -1),
            np.full((len(present) + 1, *present.shape[1:]), NEW, np.int32),
        )
        shot_number[tuple(live_shots.T)], place[shot, cx, cy] = np.arange(len(live_shots)), np.arange(len(known))

        def places_of(channels: np.ndarray) -> np.ndarray:
            sx, sy, cx, cy = channels.T
            return place[shot_number[sx, sy], cx - reach.cx.start, cy - reach.cy.start]

        shots = self.stored_shots(number)
        shot, cx, cy = np.indices((len(shots), *core.shape[2:])).reshape(3, -1)
        stored = np.column_stack([shots[shot], cx + core.cx.start, cy + core.cy.start])
        is_wanted = geometry.x.wanted[stored[:, 0], stored[:, 2]] & geometry.y.wanted[stored[:, 1], stored[:, 3]]
        outputs = places_of(stored)
        outputs[(outputs == NEW) & ~(is_wanted & self.attempt.partition.fills)] = UNWANTED
        seen, scored, kinds = np.ones(len(known), bool), known[:0], np.zeros(0, np.int8)
        if trial := self.trial:
            hidden = trial.hidden_channels(live_shots)[:, reach.cx, reach.cy]
            seen, scored = ~hidden[present], trial.scored_channels[self._scored_tiles == number]
            kinds = trial.scored.novelty.kinds[self._scored_tiles == number]
        return GridTile(
            number=number,
            known=Scatter(geometry.positions_of(known), self.attempt.partition.shape),
            seen=seen,
            scored=geometry.positions_of(scored),
            scored_places=places_of(scored),
            scored_kinds=kinds,
            has_seen_offset=np.ones(len(known), bool),
            targets=geometry.positions_of(stored[outputs == NEW]),
            outputs=outputs,
            present=present,
        )

    def read_spectra(self, tile: Tile, slices: Batch) -> np.ndarray:
        assert isinstance(tile, GridTile)
        return np.stack(
            [self.read_box(self.tiling.reach(tile.number), index)[tile.present] for index in slices], axis=1
        )

    def pieces(self, shots: list[Shot]) -> list[Piece]:
        """Return where the channels of these shots lie among the tiles' outputs. They must be in writing order."""
        channels = np.arange(len(shots) * prod(self.geometry.shot_shape)).reshape(-1, *self.geometry.shot_shape)
        first, pieces = self.write_order[shots[0]], []
        for tile in self.tiling.tiles_with(np.array(shots)):
            core, places = self.tiling.core(tile), self.write_order[tuple(self.stored_shots(tile).T)] - first
            members = channels[places[(places >= 0) & (places < len(shots))], core.cx, core.cy].ravel()
            start = int(np.sum(places < 0)) * prod(core.shape[2:])
            pieces.append(Piece(tile, start, members, np.ones(len(members), np.float32)))
        return pieces

    @cached_property
    def trial(self) -> GridTrial | None:
        partition, heard = self.attempt.partition, read_arrays(self.attempt.paths.folder / LIVE_FILE)["heard"]
        is_tuned = partition.settings.needs_tuning
        trial = GridTrial.of(self.geometry, self.live, heard, is_tuned, self.cuts.dead_share, self.cuts.reach)
        return trial and replace(trial, samples=partition.axis.samples, gains=self.attempt.slicing.gains)

    @property
    def held_out(self) -> HeldOut | None:
        return self.trial.held_out if self.trial else None

    @property
    def scored(self) -> ScoredTraces:
        assert self.trial
        return self.trial.scored

    @cached_property
    def _scored_tiles(self) -> np.ndarray:
        assert self.trial
        return self.tiling.tiles_of(self.trial.scored_channels)

    @property
    def scored_pieces(self) -> list[Piece]:
        members = {tile: np.flatnonzero(self._scored_tiles == tile) for tile in np.unique(self._scored_tiles).tolist()}
        return [Piece(tile, 0, rows, np.ones(len(rows), np.float32)) for tile, rows in members.items()]

    def read_scored(self) -> np.ndarray:
        assert self.trial
        return self.survey.traces(self.trial.scored_channels[: len(self.scored.weights)])

    def save_shown_shot(self, prediction: np.ndarray) -> None:
        assert self.trial
        shot = self.survey.shot(*self.trial.shown_shot)
        prediction = np.where(shot.present[..., None], prediction.reshape(shot.traces.shape), np.float32(0))
        write_probe(self.attempt.paths.output, Probe(self.trial.shown_shot, shot, prediction))

    @property
    def shown_shot(self) -> Shot | None:
        return self.trial.shown_shot if self.trial else None
