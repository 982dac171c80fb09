"""A grid's live traces as rows, for the choice of its recipe."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from seispipe.formats.store.survey import Survey
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.geometry.table.positions import Positions
from seispipe.methods.neighbours.scatter import Line, Scatter, SurveyShape
from seispipe.methods.project.known import Project
from seispipe.methods.transforms.sample import Excerpt, Sample
from seispipe.methods.trial.held_out import typical_gap
from seispipe.methods.trial.ordering import held_out_count
from seispipe.pipeline.request import Request

# The command's own process lists at most this many live traces. Of a larger grid it takes the middle shots.
MOST_LISTED = 1 << 22
# A patch gives up channels to have this many live shots.
MIDDLE_SHOTS = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class GridSample(Sample):
    survey: Survey

    @classmethod
    def of(cls, survey: Survey, request: Request, project: Project) -> "GridSample":
        geometry, live, sources = survey.geometry, survey.live, survey.geometry.source_points
        axis = geometry.x if geometry.y.is_point else geometry.y
        line = Line(axis.source_spacing, axis.receiver_spacing, axis is geometry.y) if geometry.is_line else None
        return cls(
            survey=survey,
            project=project,
            settings=request.settings,
            shape=SurveyShape(geometry.spacing, geometry.is_line, typical_gap(sources[live], sources[~live]), line),
            samples=len(survey.volume.time),
            is_on_grid=True,
            keeps_factors=request.keep == "factors",
            fills=request.fills,
            # Where a few shots are live, the factors fill their dead channels well. With fewer, they cannot.
            has_targets=not (live.all() and held_out_count(live.size)),
            is_whole=int(live.sum()) * prod(geometry.shot_shape) <= MOST_LISTED,
        )

    @cached_property
    def _channels(self) -> np.ndarray:
        """The listed traces, as rows of (sx, sy, channel x, channel y)."""
        geometry = self.survey.geometry
        shots = self._middle_shots(self.survey.live.size if self.is_whole else MIDDLE_SHOTS)
        shots = np.unique(shots[: max(MOST_LISTED // prod(geometry.shot_shape), 1)], axis=0)
        shot, *channels = np.nonzero(geometry.x.wanted[shots[:, 0], :, None] & geometry.y.wanted[shots[:, 1], None])
        return np.column_stack([shots[shot], *channels]).astype(np.int32)

    @cached_property
    def positions(self) -> Positions:
        return self.survey.geometry.positions_of(self._channels)

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.positions, self.shape)

    def read(self, rows: np.ndarray) -> np.ndarray:
        return self.survey.traces(self._channels[rows])

    def patch(self, most: int) -> Excerpt:
        """Return the middle channels of the middle shots, on a grid of their own."""
        whole, near = self.survey.geometry, self._middle_shots(MIDDLE_SHOTS)
        first, stop, shape = near.min(axis=0), near.max(axis=0) + 1, np.array(whole.shot_shape)
        shots = np.argwhere(self.survey.live[first[0] : stop[0], first[1] : stop[1]])
        channels = most // len(shots)
        widths = np.minimum(shape, max(int(np.sqrt(channels)), channels // shape.min(), 1))
        margins = (shape - widths) // 2
        grid = Geometry(*map(_cut, (whole.x, whole.y), first, stop, margins, widths))
        rows = grid.channels(shots)
        positions = grid.positions_of(rows)
        return Excerpt(
            Scatter(positions, self.shape, grid), positions, self.survey.traces(rows + np.r_[first, margins])
        )

    def _middle_shots(self, count: int) -> np.ndarray:
        """Return so many live shots, outwards from the middle one."""
        shots = np.argwhere(self.survey.live)
        middle = shots[np.abs(shots - np.median(shots, axis=0)).sum(axis=1).argmin()]
        return shots[np.argsort(np.abs(shots - middle).max(axis=1), kind="stable")[:count]]


def _cut(axis: Axis, first: int, stop: int, margin: int, width: int) -> Axis:
    start = axis.start[first:stop] + margin
    receivers = axis.receivers[start.min() : start.max() + width]
    return Axis(
        axis.sources[first:stop], receivers, start - start.min(), axis.wanted[first:stop, margin : margin + width]
    )
