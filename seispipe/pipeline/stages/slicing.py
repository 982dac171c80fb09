"""Choosing what a grid's records pass through before the fit: station terms, moveout and time windows."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from seispipe.formats.store.survey import Survey
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.geometry.table.positions import Positions
from seispipe.methods.effort import may_skip_fit
from seispipe.methods.local.choose import follows_dips, has_local_predictor, is_within_reach
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.slices.tuning.guess import needs_tuning
from seispipe.methods.slices.tuning.ordering import held_out_count
from seispipe.methods.stations.survey import find_station_terms
from seispipe.methods.stations.terms import StationTerms
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.transforms.slicing import Slicing
from seispipe.methods.transforms.statics import with_refined_statics
from seispipe.methods.transforms.velocity import choose_flattening
from seispipe.methods.transforms.window_length import choose_windows, given_windows, may_choose_windows, patch_traces
from seispipe.methods.transforms.window_trials import GridWindowTrial
from seispipe.settings import Settings

# Station terms are found in one process, from a list of at most this many live traces.
MOST_LISTED = 1 << 22
# A patch gives up channels to have this many live shots.
PATCH_SHOTS = 64


@dataclass(frozen=True, eq=False)
class LiveChannels:
    """The channels of a grid's live shots, as the rows of a table. Its samples come without the station `terms`."""

    survey: Survey
    terms: StationTerms | None = None

    @property
    def can_be_listed(self) -> bool:
        return int(self.survey.live.sum()) * prod(self.survey.geometry.shot_shape) <= MOST_LISTED

    @cached_property
    def rows(self) -> np.ndarray:
        """As (sx, sy, channel x, channel y)."""
        x, y, live = self.survey.geometry.x, self.survey.geometry.y, self.survey.live
        shots = np.argwhere(live)
        shot, *channels = np.nonzero(x.wanted[shots[:, 0], :, None] & y.wanted[shots[:, 1], None])
        return np.column_stack([shots[shot], *channels]).astype(np.int32)

    @cached_property
    def positions(self) -> Positions:
        return self.survey.geometry.positions_of(self.rows)

    def read(self, rows: np.ndarray) -> np.ndarray:
        return self.read_at(self.rows[rows])

    def read_at(self, channels: np.ndarray) -> np.ndarray:
        traces = self.survey.traces(channels)
        if not self.terms:
            return traces
        return self.terms.removed(traces, self.survey.geometry.positions_of(channels), self.survey.volume.dt)


def choose_slicing(survey: Survey, plain: Flattening, settings: Settings) -> tuple[Slicing, bool]:
    """Also tells whether the dips lead in it.

    Without a search, or with too few shots to judge by, there are only the windows that the user asks for.
    """
    geometry, channels, live = survey.geometry, LiveChannels(survey), int(survey.live.sum())
    if not (needs_tuning(settings) and held_out_count(live) and settings.sigma in ("auto", 0)):
        return Slicing(given_windows(plain, settings)), False
    if settings.stations == "auto" and channels.can_be_listed:
        terms = find_station_terms(channels.positions, channels.read, plain.samples, plain.dt, settings)
        channels = replace(channels, terms=terms) if terms else channels
    whole = plain
    if has_local_predictor(geometry, settings) and not follows_dips(geometry) and settings.moveout == "auto":
        scatter = Scatter(channels.positions, geometry.spacing, is_narrow=False)
        whole = _with_moveout(scatter, channels, plain, settings)
        if channels.terms:
            terms = with_refined_statics(channels.terms, scatter, channels.positions, channels.read, whole)
            channels = replace(channels, terms=terms)
    if may_choose_windows(settings) and is_within_reach(geometry):
        flattening, dips_lead = _in_best_windows(channels, whole, settings)
        return Slicing(flattening, channels.terms), dips_lead and may_skip_fit(settings)
    return Slicing(given_windows(whole, settings), channels.terms), False


def _with_moveout(scatter: Scatter, channels: LiveChannels, plain: Flattening, settings: Settings) -> Flattening:
    # On a grid, a given balancing is the fit's own.
    settings = settings if settings.balancing == "auto" else settings.replace(balancing=0)
    flattening, _ = choose_flattening(scatter, channels.read, plain.samples, plain.dt, settings)
    return flattening if flattening.moveout.slowness else plain


def _in_best_windows(channels: LiveChannels, whole: Flattening, settings: Settings) -> tuple[Flattening, bool]:
    geometry, live, corner = _patch(channels.survey, patch_traces(whole.samples))
    rows = geometry.channels(np.argwhere(live))
    traces = channels.read_at(rows + corner)
    present = traces.any(axis=1).reshape(-1, *geometry.shot_shape)
    if not held_out_count(len(present)):
        return whole, False
    flat = whole.flat(traces, geometry.positions_of(rows).distances)
    trial = GridWindowTrial(geometry, live, present, settings)
    chosen = choose_windows(whole, flat, trial)
    return chosen, bool(chosen.hop) and trial.dips_lead


def _patch(survey: Survey, most_traces: int) -> tuple[Geometry, np.ndarray, np.ndarray]:
    """The middle channels of the middle shots: their geometry, the live shots, and where they start in the survey."""
    geometry, shots = survey.geometry, np.argwhere(survey.live)
    middle = shots[np.abs(shots - np.median(shots, axis=0)).sum(axis=1).argmin()]
    near = shots[np.argsort(np.abs(shots - middle).max(axis=1), kind="stable")[:PATCH_SHOTS]]
    first, stop = near.min(axis=0), near.max(axis=0) + 1
    live, shape = survey.live[first[0] : stop[0], first[1] : stop[1]], np.array(geometry.shot_shape)
    channels = most_traces // int(live.sum())
    widths = np.minimum(shape, max(int(np.sqrt(channels)), channels // shape.min(), 1))
    margins = (shape - widths) // 2
    axes = (
        _cut(axis, *span) for axis, *span in zip((geometry.x, geometry.y), first, stop, margins, widths, strict=True)
    )
    return Geometry(*axes), live, np.concatenate([first, margins])


def _cut(axis: Axis, first: int, stop: int, margin: int, width: int) -> Axis:
    start = axis.start[first:stop] + margin
    receivers = axis.receivers[start.min() : start.max() + width]
    return Axis(
        axis.sources[first:stop], receivers, start - start.min(), axis.wanted[first:stop, margin : margin + width]
    )
