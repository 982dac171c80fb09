"""What every predictor offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.kinds import Kind
from seispipe.methods.neighbours.scatter import Scatter
from seispipe.methods.transforms.offset_gain import why_factors_alone
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import why_plain
from seispipe.settings import Settings

NOT_ASKED = "the records are only denoised"

Parameters = dict[str, Any]
"""What a predictor has chosen for a band of slices. It is saved as JSON."""


class Prediction(NamedTuple):
    """The targets as (trace, slice), which are 0 where they cannot be predicted.

    `variances` are the energies that the predictor expects to have missed in each trace, if it can tell.
    `fitted` is its model of the known traces without their noise, if it has one.
    """

    values: np.ndarray
    variances: np.ndarray | None = None
    fitted: np.ndarray | None = None


class Predictor(ABC):
    """A predictor of `targets` from `known` traces. It can work out all that depends on their positions once."""

    name: ClassVar[str]
    # The kinds of trace that it predicts.
    serves: ClassVar[frozenset[Kind]] = frozenset(Kind)
    # Whether it must be given a window's frequencies in their order, in whole sets.
    needs_adjacent_frequencies: ClassVar[bool] = False
    # Whether it also learns from one set for the next, so that each time window needs a predictor of its own.
    follows_frequencies: ClassVar[bool] = False
    # Whether it is too slow to help judge each transform, and so is tried once they are chosen.
    is_tried_last: ClassVar[bool] = False
    # For the plan, in seconds of one thread: to prepare for one target, to predict one of its entries, and to fit one
    # of the known entries.
    target_seconds: ClassVar[float] = 0.0
    entry_seconds: ClassVar[float] = 0.0
    known_entry_seconds: ClassVar[float] = 0.0
    # To tune it for a band. With 0, it is not tuned.
    tuning_seconds: ClassVar[float] = 0.0

    def __init__(self, known: Scatter, targets: Positions, parameters: Parameters) -> None:
        self.known, self.targets, self.parameters = known, targets, parameters

    @staticmethod
    def is_for(sample: Sample) -> bool:
        """Tell whether the predictor has anything to do with this kind of job. If not, the recipe does not name it."""
        return True

    @staticmethod
    @abstractmethod
    def why_not(sample: Sample) -> str | None:
        """Return the reason why this survey or its settings rule the predictor out, if there is one."""

    @classmethod
    def first_guess(cls, known: Scatter, settings: Settings) -> Parameters:
        return {}

    @classmethod
    def tune(cls, known: Scatter, values: np.ndarray, gains: np.ndarray, settings: Settings) -> Parameters:
        """Choose the parameters for these slices on held-out shots. `gains` make a trace as loud as its record."""
        return cls.first_guess(known, settings)

    @abstractmethod
    def predict(self, values: np.ndarray, bins: Sequence[int]) -> Prediction:
        """Predict the targets from the known `values`, as (trace, slice). `bins` are their places in the FFT."""


def why_no_blend(sample: Sample) -> str | None:
    """Return the reason why Algorithm 4 alone makes the new traces, if there is one."""
    if sample.keeps_factors:
        return why_plain(sample)
    if sample.settings.output == "denoised":
        return None
    # A line's dips show whether its traces can be edited without Algorithm 4, and the baseline then has the only say.
    if not sample.shape.line and (reason := why_nothing_to_make(sample)):
        return reason
    if not sample.is_on_grid:
        return "blend is 0" if sample.settings.blend == 0 else None
    return why_factors_alone(sample) if sample.settings.needs_tuning else why_plain(sample)


def why_nothing_to_make(sample: Sample) -> str | None:
    if not sample.fills:
        return NOT_ASKED
    return None if sample.has_targets else "no shot is missing" if sample.is_on_grid else "no trace is missing"
