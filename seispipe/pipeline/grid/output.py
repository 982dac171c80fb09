"""A box of a grid's output shots, read and written one shot at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from seispipe.formats.store.labels import Shot
from seispipe.formats.store.result import write_originals
from seispipe.formats.store.volume import Gather
from seispipe.methods.repair import neighbours_in_shot
from seispipe.pipeline.grid.low_rank import GridFit, Rejections
from seispipe.pipeline.listing import Finished, OutputBlock, OutputRows
from seispipe.pipeline.state.entries import STORED_ENTRY_BYTES, Entries

MASKS = ("live", "recorded", "repaired")
# Where the model replaces every record, the report still needs a few shots as they were.
EXAMPLE_SHOTS = 3


class GridOutput(OutputBlock):
    def __init__(self, fit: GridFit, block: int) -> None:
        self.fit, self.listing, self.attempt = fit, fit.listing, fit.attempt
        self.shots, survey = self.listing.write_blocks[block], self.listing.survey
        self.as_stored = replace(survey, volume=survey.volume.as_stored())
        self.shot, self.examples = self.shots[0], self.listing.survey.sample(EXAMPLE_SHOTS)
        self.masks = np.zeros((len(MASKS), len(self.shots), *self.listing.geometry.shot_shape), bool)
        self.expected_snr = np.full(self.masks.shape[1:], np.nan, np.float32)

    def read(self) -> Iterator[OutputRows]:
        partition = self.attempt.partition
        if not partition.band:
            yield from (self._rows(shot, gather, None) for shot, gather in self.as_stored.gathers(self.shots))
        elif partition.keep == "factors":
            yield from (self._rows(shot, gather, None) for shot, gather in self._gathers(self.shots))
        else:
            yield from self._blended() if partition.is_blended else self._from_factors(self.shots)

    def _blended(self) -> Iterator[OutputRows]:
        channels, slices = self.fit.channels, range(len(self.attempt.partition.band))
        step = max(1, self.attempt.paths.room // (3 * channels * len(slices) * STORED_ENTRY_BYTES))
        for shots in (self.shots[first : first + step] for first in range(0, len(self.shots), step)):
            entries = self.attempt.entry_files("predicted").merged(
                self.listing.pieces(shots), len(shots) * channels, slices
            )
            for shot, gather in self._gathers(shots):
                first = shots.index(shot) * channels
                yield self._rows(shot, gather, entries.of(slice(first, first + channels)))

    def _from_factors(self, shots: list[Shot]) -> Iterator[OutputRows]:
        """Make the shots from the factors. The plan could only guess the ranks, so a box is halved until they fit."""
        factors = self.fit.all_factors
        if len(shots) > 1 and factors.bytes_for(shots) > self.attempt.paths.room:
            ordered = sorted(shots, key=lambda shot: shot[int(np.ptp(shots, axis=0).argmax())])
            yield from self._from_factors(ordered[: len(shots) // 2])
            yield from self._from_factors(ordered[len(shots) // 2 :])
            return
        slices, spectra = len(factors.ranks), factors.spectra(shots)
        rejections = Rejections(self.fit, shots, range(slices))
        for shot, gather in self._gathers(shots):
            model, rejected = (each.of(shot).reshape(slices, -1).T for each in (spectra, rejections))
            yield self._rows(shot, gather, Entries(model, rejected, np.zeros(len(model))))

    def _gathers(self, shots: list[Shot]) -> Iterator[tuple[Shot, Gather]]:
        """Yield the live shots in the order that is quickest to read, and then a blank for each of the others."""
        missing = dict.fromkeys(shots)
        for shot, gather in self.as_stored.gathers(shots):
            del missing[shot]
            yield shot, gather
        blank = self.listing.survey.blank()
        yield from ((shot, blank) for shot in missing)

    def _rows(self, shot: Shot, gather: Gather, entries: Entries | None) -> OutputRows:
        self.shot, geometry = shot, self.listing.geometry
        positions, stored = geometry.positions(np.array([shot])), gather.traces.reshape(gather.present.size, -1)
        records, present, faults = self.listing.survey.volume.edited(stored, gather.present.ravel(), lambda: positions)
        return OutputRows(
            positions=positions,
            stored=stored,
            records=records,
            present=present,
            faults=faults,
            wanted=geometry.wanted(*shot).ravel() & self.attempt.partition.fills,
            entries=entries,
            neighbours=partial(neighbours_in_shot, records, present, positions),
            are_examples=present & (shot in self.examples),
            shape=geometry.shot_shape,
        )

    def write(self, rows: OutputRows, finished: Finished) -> None:
        place = self.shots.index(self.shot)
        self.masks[:, place] = np.reshape([finished.live, rows.present, finished.repaired], (-1, *rows.shape))
        self.expected_snr[place] = finished.expected_snr.reshape(rows.shape)
        if finished.traces is not None and finished.live.any():
            self.listing.writer.write_shot(*self.shot, finished.traces.reshape(*rows.shape, -1))
        if finished.traces is not None and self.attempt.partition.keeps_noise and rows.stored.any():
            noise = rows.noise_beside(finished.traces).reshape(*rows.shape, -1)
            self.listing.noise_writer.write_shot(*self.shot, noise)
        if finished.originals.any():
            records, originals = rows.stored.reshape(*rows.shape, -1), finished.originals.reshape(rows.shape)
            write_originals(self.attempt.paths.output, self.shot, records, originals)

    def close(self) -> Mapping[str, np.ndarray]:
        for name, mask in zip(MASKS, self.masks, strict=True):
            self.listing.writer.write_mask_tile(name, self.shots, mask)
        self.listing.writer.write_expected_snr(self.shots, self.expected_snr)
        return {"counts": self.masks.sum(axis=(2, 3))}
