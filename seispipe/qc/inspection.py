"""Which shots of a result are drawn. Each is read once, and how many are read does not grow with the survey."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.opening import read_result
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.result import Result
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Gather
from seispipe.geometry.offsets import ring_of
from seispipe.qc.reading import affordable_shots, in_order
from seispipe.qc.truth import TrueScores, Truth, TruthInput, energy, score

MOST_SCORED = 150
# Amplitudes are shown as they are unless the loud offsets are this many times the quiet ones.
EVEN_ENOUGH = 5.0
# Without a limit, offsets that no event reaches within the record would be raised until they showed only noise.
MOST_GAIN = 30.0


class NothingToDraw(InputError):
    """The result lacks what a plot shows. The message says why."""


@dataclass(frozen=True)
class Versions:
    """One shot. Where the model replaced records that were not kept, `before` is the model at their places."""

    before: Gather
    after: Gather
    truth: Gather | None
    repaired: np.ndarray
    is_original: bool


class Inspection:
    """A result, with its truth if there is one. Plots that are given the same inspection share what it has read."""

    def __init__(self, result: Result | str | os.PathLike[str], truth: TruthInput | None = None) -> None:
        opened = result if isinstance(result, Result) else read_result(result)
        if not isinstance(opened, Result):
            raise InputError(f"{opened.location} is a trace table. Draw it with seispipe.qc.table.plots.")
        self.result = opened
        self.truth = None if truth is None else Truth.open(truth, self.result)
        self.log, self.survey = self.result.log, _without_left_out_shots(self.result)
        self.geometry, self.time = self.survey.geometry, self.survey.volume.time

    @classmethod
    def of(cls, subject: "Subject") -> "Inspection":
        return subject if isinstance(subject, Inspection) else cls(subject)

    @cached_property
    def live_shot(self) -> Shot:
        """The one with the most repairs, or else the one nearest the middle."""
        repairs, recorded = self.result.trace_counts["repaired"], self.result.trace_counts["recorded"]
        known = self.result.recorded
        if self.log.is_modelled and (originals := self.result.originals()):
            known = np.zeros_like(known)
            known[tuple(np.transpose(originals))] = True
        # A shot that was replaced whole shows nothing of how sound traces fare beside bad ones.
        repairs = np.where(known & (2 * repairs <= recorded), repairs, 0) if repairs.any() else repairs
        shown = self.nearest(known & (repairs == repairs.max()))
        assert shown is not None
        return shown

    @cached_property
    def new_shot(self) -> Shot | None:
        """The one nearest the middle."""
        has_channels = np.outer(self.geometry.x.wanted.any(axis=1), self.geometry.y.wanted.any(axis=1))
        return self.nearest(self.survey.live & ~self.result.recorded & has_channels)

    def nearest(self, among: np.ndarray, to: Shot | None = None) -> Shot | None:
        """Return the shot marked in `among` that is nearest to another, or to the middle of the survey."""
        x, y = self.geometry.x.sources, self.geometry.y.sources
        sx, sy = to or (len(x) // 2, len(y) // 2)
        distance = np.where(among, np.hypot(x[:, None] - x[sx], y - y[sy]), np.inf)
        return divmod(int(distance.argmin()), len(y)) if among.any() else None

    def place(self, shot: Shot) -> str:
        return self.position(self.geometry.x.sources[shot[0]], self.geometry.y.sources[shot[1]])

    def position(self, x: float, y: float) -> str:
        axes = (("x", x, self.geometry.x), ("y", y, self.geometry.y))
        named = [f"{name} = {round(at, 1) + 0:.10g} m" for name, at, axis in axes if not axis.is_point]
        return ", ".join(named) or f"x = {x:.10g} m"

    def versions(self, shots: Sequence[Shot]) -> Iterator[tuple[Shot, Versions]]:
        masks = [self.survey.masks(name, shots) for name in ("recorded", "repaired")]
        truths = in_order(self.truth.survey, shots) if self.truth else [None] * len(shots)
        afters = in_order(self.survey, shots)
        for shot, after, truth, recorded, repaired in zip(shots, afters, truths, masks[0], masks[1], strict=True):
            before = self.result.before(*shot) if self.log.is_modelled or repaired.any() else None
            is_original = before is not None or not self.log.is_modelled
            before = before or Gather(after.traces * recorded[..., None], recorded)
            yield shot, Versions(before, after, truth, repaired, is_original)

    def shot(self, shot: Shot) -> Versions:
        return next(self.versions([shot]))[1]

    @cached_property
    def true_scores(self) -> TrueScores | None:
        """The scores over all shots of a small survey, or over a seeded sample of a large one."""
        if self.truth is None:
            return None
        shots, most = np.argwhere(self.survey.live), min(MOST_SCORED, affordable_shots(self.survey))
        sample = np.sort(np.random.default_rng(0).permutation(len(shots))[:most])
        return score(self.result, self.truth.survey, [(sx, sy) for sx, sy in shots[sample].tolist()])

    @property
    def is_gained(self) -> bool:
        return self._typical_level is not None

    def gain(self, shot: Shot) -> np.ndarray:
        """Return what each channel is multiplied by for display.

        It depends on offset alone, so it cannot hide a new trace that is too weak or too loud.
        """
        if self._typical_level is None:
            return np.ones(self.geometry.shot_shape)
        return 1 / np.exp(np.interp(self._rings(shot), *self._typical_level))

    def _rings(self, shot: Shot) -> np.ndarray:
        geometry = self.geometry
        return ring_of(geometry, geometry.x.offsets[shot[0], :, None], geometry.y.offsets[shot[1]])

    @cached_property
    def _typical_level(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Rings of offset, and the logarithm of the median rms in each. None where they are even enough."""
        recorded = np.argwhere(self.result.recorded)
        count = min(len(recorded), 8, 1 + affordable_shots(self.survey) // 4)
        shots = [(sx, sy) for sx, sy in recorded[np.linspace(0, len(recorded) - 1, count).astype(int)].tolist()]
        found = [(self._rings(shot), energy(gather.traces)) for shot, gather in self.survey.gathers(shots)]
        if not any(energies.any() for _, energies in found):
            return None
        rings, energies = (np.concatenate(part, axis=None) for part in zip(*found, strict=True))
        rings, levels = rings[energies > 0], np.log(energies[energies > 0] / len(self.time)) / 2
        known = np.unique(rings)
        typical = np.array([np.median(levels[rings == ring]) for ring in known])
        quiet, loud = np.quantile(np.interp(rings, known, typical), [0.1, 0.9])
        return (known, np.maximum(typical, loud - np.log(MOST_GAIN))) if loud - quiet > np.log(EVEN_ENOUGH) else None


def _without_left_out_shots(result: Result) -> Survey:
    survey = result.survey
    if not result.log.counts.left_out_traces:
        return survey
    live, new = survey.live.copy(), [(sx, sy) for sx, sy in np.argwhere(~result.recorded).tolist()]
    for shot, channels in survey.volume.read("live", survey.geometry, new):
        live[shot] = channels.any()
    return replace(survey, live=live)


Subject = Inspection | Result | str | os.PathLike[str]
