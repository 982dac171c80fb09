"""What the recipe's trial comes to for one slicing."""

from dataclasses import dataclass, replace

import numpy as np

from seispipe.methods.predictors.dips import Dips
from seispipe.methods.predictors.filters import LearntFilters
from seispipe.methods.predictors.kriging import LocalKriging

# A window with less than this share of the loudest one's energy holds nothing to judge by.
SILENT_WINDOW = 1e-6
# Nobody would see an error below this share of the energy.
UNSEEN = 1e-5
# The weight of the total error in a score, against that of the typical window and offset.
TOTAL = 0.25
# The dips lead if each other predictor misses four times as much energy. A blend could then gain next to nothing.
# Kriging must miss far more, since the NMO correction has yet to be tried, and gains it up to 15 dB.
LEAD, LEAD_OVER_KRIGING = 4, 300


@dataclass(frozen=True, eq=False)
class TrialScore:
    """The energies of the held-out records and of the blend's errors, as (slice, class of offset).

    `mean_signal` is that of the records over all windows, tried or not. `by_predictor` has each one's own errors.
    """

    signal: np.ndarray
    errors: np.ndarray
    mean_signal: np.ndarray
    by_predictor: dict[str, np.ndarray]

    @property
    def snr(self) -> float:
        """The SNR in dB, mostly that of the typical window and offset."""
        if not (heard := self.signal > SILENT_WINDOW * self.signal.max()).any():
            return 0.0
        missed = np.clip(self.errors[heard] / self.signal[heard], UNSEEN, 1)
        total = np.average(missed, weights=self.signal[heard])
        return float(-10 * (TOTAL * np.log10(total) + (1 - TOTAL) * np.log10(missed).mean()))

    @property
    def is_exact(self) -> bool:
        """Whether no error is left that anybody would see."""
        return self.snr > -10 * np.log10(UNSEEN) - 1e-6

    def spread_like(self, whole: "TrialScore") -> "TrialScore":
        """Return the score of the `whole` record in these windows. Its fit spreads its error evenly over time."""
        missed = whole.errors.sum(axis=0) / (whole.signal.sum(axis=0) + 1e-300)
        return replace(self, errors=np.broadcast_to(missed * self.mean_signal, self.signal.shape))

    def lead_of(self, name: str) -> float:
        """Return the dB by which a predictor beats the best other in the typical window and offset."""
        if name not in self.by_predictor:
            return -np.inf
        logs = {other: 10 * np.log10(errors + 1e-300).mean() for other, errors in self.by_predictor.items()}
        own = logs.pop(name)
        return float(min(logs.values()) - own)

    @property
    def dips_lead(self) -> bool:
        """Whether the dips are far ahead of all others in total, and ahead in the typical window too."""
        others = {name: errors.sum(axis=1) + 1e-300 for name, errors in self.by_predictor.items()}
        others.pop(LearntFilters.name, None)  # which are for records that the dips cannot follow
        if (dips := others.pop(Dips.name, None)) is None:
            return False
        leads = dict.fromkeys(others, LEAD) | {LocalKriging.name: LEAD_OVER_KRIGING}
        return all(
            errors.sum() > leads[name] * dips.sum() and np.log(errors / dips).mean() > 0
            for name, errors in others.items()
        )
