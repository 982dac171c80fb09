"""A table's live traces, for the choice of its recipe."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.formats.table.traces import TraceTable
from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.acquisition import SAME_STATION, Acquisition
from seispipe.geometry.table.positions import Positions, nearest
from seispipe.geometry.table.stack import Stack
from seispipe.methods.dips.lattice import line_of
from seispipe.methods.neighbours.scatter import Scatter, SurveyShape
from seispipe.methods.project.known import Project
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.trial.held_out import typical_gap
from seispipe.methods.trial.offsets import SLACK, rolling_reach
from seispipe.pipeline.request import Request

# The dips make whole shots. Targets with more sources than this for each live one, as bins have, lie in none.
MOST_NEW_SOURCES = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class TableSample(Sample):
    """The `live` rows of a `table`, whose own axes are those of `frame`."""

    table: TraceTable
    live: np.ndarray
    frame: Frame

    @classmethod
    def of(
        cls,
        table: TraceTable,
        survey: Acquisition,
        live: np.ndarray,
        targets: Positions,
        request: Request,
        project: Project,
    ) -> "TableSample":
        traces, line = table.positions[live].in_frame(survey.frame), None
        fired, new = np.unique(traces.sources), np.unique(survey.frame.to_grid(targets.sources))
        stack = table.stack
        if not stack and survey.is_line and len(np.union1d(fired, new)) == 1 and request.settings.blend == "auto":
            offsets = np.r_[traces.offsets, targets.in_frame(survey.frame).offsets].real
            stack = Stack.of_gather(offsets, survey.receiver_spacing) if request.keep == "volume" else None
        if survey.is_line and not stack and len(new) <= MOST_NEW_SOURCES * len(fired):
            line = line_of(traces, np.union1d(fired, new), survey.receiver_spacing)
        is_between = survey.has_stations and _is_between_stations(survey, targets)
        shape = SurveyShape(
            spacing=survey.spacing,
            is_narrow=survey.is_narrow,
            gap=typical_gap(fired, new),
            line=line,
            is_between_stations=is_between,
            stack=stack,
            extends_spread=not stack and _extends_spread(survey, traces, targets),
            is_towed=survey.is_towed,
            channel_step=survey.receiver_spacing,
        )
        return cls(
            settings=request.settings,
            shape=shape,
            samples=len(table.time),
            keeps_factors=request.keep == "factors",
            fills=request.fills,
            has_targets=bool(len(targets)),
            project=project,
            table=table,
            live=live,
            frame=survey.frame,
        )

    @cached_property
    def positions(self) -> Positions:
        return self.table.positions[self.live]

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.positions.in_frame(self.frame), self.shape)

    def read(self, rows: np.ndarray) -> np.ndarray:
        return self.table.read(self.live[rows])[0]


def _extends_spread(survey: Acquisition, live: Positions, targets: Positions) -> bool:
    if not len(targets) or not (survey.is_towed or survey.is_line):
        return False
    recorded, wanted, slack = live.distances, targets.distances, SLACK * survey.receiver_spacing
    reach = recorded.max() if survey.is_towed else rolling_reach(live, survey.receiver_spacing)
    return bool(wanted.min() < recorded.min() - slack or wanted.max() > reach + slack)


def _is_between_stations(survey: Acquisition, targets: Positions) -> bool:
    some = targets[thinned(np.arange(len(targets)), 1000)]
    apart = np.minimum(nearest(survey.sources, some.sources)[0], nearest(survey.stations, some.receivers)[0])
    return bool(len(some) and np.median(apart) > SAME_STATION * survey.spacing)
