"""The static corrections of the trace headers as a transform."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.project.statics import StationStatics, SurveyedStatics
from seispipe.methods.stations.shifting import delayed
from seispipe.methods.transforms.moveout.search import Corrections
from seispipe.methods.transforms.offset_gain import start_search
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing, Transform

# The dB by which held-out traces must speak against adding the statics to the times, as most programs do.
OVERRULING = 0.2


@dataclass(frozen=True, eq=False)
class HeaderStatics(Transform):
    """Delays each trace by its `statics` times `sign`, less their `mean`, which would only push it out of the record.

    SEG-Y does not say whether a static is added or subtracted. A sign of 0 leaves the traces alone.
    """

    statics: SurveyedStatics
    sign: int

    name = "header statics"
    order = 1
    is_tried = False

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        return None if sample.project.statics else "they are not asked for"

    @classmethod
    def fit(cls, sample: Sample, slicing: Slicing) -> Slicing | None:
        assert sample.project.statics
        added, *others = (slicing.using(cls(sample.project.statics, sign)) for sign in (1, -1, 0))

        def error(rival: Slicing) -> float:
            search = start_search(sample, rival)[1]
            if not (search and search.distances.any()):
                return 0.0
            return search.error(search.best_moveout(Corrections(), is_gain_free=False))

        return min((added, *others), key=lambda rival: error(rival) - OVERRULING * (rival is added))

    @cached_property
    def mean(self) -> float:
        """The delay in seconds that all traces still lack, to be at the project's datum."""
        return self.sign * float(self.statics.sources.seconds.mean() + self.statics.receivers.seconds.mean())

    def forward(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return delayed(traces, self._delays(positions) / dt)

    def inverse(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return delayed(traces, -self._delays(positions) / dt)

    def _delays(self, positions: Positions) -> np.ndarray:
        return self.sign * np.add(*self.statics.at(positions)) - self.mean

    @property
    def note(self) -> str:
        if not self.sign:
            return "The fit did not use the statics of bytes 99-102."
        done = "added to" if self.sign > 0 else "subtracted from"
        return f"The statics of bytes 99-102 were {done} the times for the fit, and then put back."

    @property
    def warning(self) -> str | None:
        if self.sign:
            return None
        return (
            "The statics of bytes 99-102 play no part: with either sign, they make held-out traces harder to predict. "
            "They may have been applied already. If so, leave statics out."
        )

    def arrays(self) -> Mapping[str, np.ndarray]:
        kinds = {"sources": self.statics.sources, "receivers": self.statics.receivers}
        by_kind = {kind: np.array([each.points, each.seconds]) for kind, each in kinds.items()}
        return by_kind | {"step": np.array(self.statics.step), "sign": np.array(self.sign)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        sources, receivers = (
            StationStatics(arrays[kind][0], arrays[kind][1].real) for kind in ("sources", "receivers")
        )
        return cls(SurveyedStatics(sources, receivers, float(arrays["step"])), int(arrays["sign"]))


def datum_shift(slicing: Slicing) -> float:
    """Return the seconds by which the project's times are later than those of the corrected traces."""
    return statics.mean if (statics := slicing.find(HeaderStatics)) else 0.0
