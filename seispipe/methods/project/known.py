"""All that a user has told of a survey besides its records."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seispipe.methods.project.mute import MuteTable
from seispipe.methods.project.statics import SurveyedStatics


class VelocityPicks(NamedTuple):
    """RMS velocity `functions` at some `places`. Each has the times in seconds and the velocities in m/s, as rows."""

    places: np.ndarray
    functions: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Project:
    """`start` is the time of the records' first sample, in seconds. The `warnings` are for the summary."""

    velocities: VelocityPicks | None = None
    mute: MuteTable | None = None
    statics: SurveyedStatics | None = None
    start: float = 0.0
    warnings: tuple[str, ...] = ()
