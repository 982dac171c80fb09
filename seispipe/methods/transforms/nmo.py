"""The NMO correction, which flattens the events so that neighbouring offsets look alike."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from math import ceil
from typing import Any, Self

import numpy as np
from scipy import fft

from seispipe.errors import counted
from seispipe.geometry.table.positions import Positions
from seispipe.methods.transforms.band import choose_band
from seispipe.methods.transforms.header_statics import datum_shift
from seispipe.methods.transforms.moveout.field import TraceFactors, VelocityField
from seispipe.methods.transforms.moveout.picks import picked_moveout
from seispipe.methods.transforms.moveout.resampling import Moveout, flattened, refined, restored, stacking_corrected
from seispipe.methods.transforms.moveout.search import Corrections, VelocitySearch
from seispipe.methods.transforms.moveout.semblance import VelocityAnalysis
from seispipe.methods.transforms.offset_gain import OffsetGain, balancing_of, start_search, why_factors_alone
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing, Transform, why_plain
from seispipe.methods.transforms.statics import with_refined_statics
from seispipe.settings import parse_settings

# Zeros at each end give the stretch room where a trace has no quiet start, as near its source.
END_ZEROS = 4
# The dB that the correction must gain in its search to be worth a trial.
WORTH_A_TRIAL = 0.2
# The search's kriging draws on near offsets, so in noise it cannot tell good velocities from fair ones. Those with over
# so many times the semblance may seem worse to it, by this many dB for each further time.
CLEARLY_BETTER, SEMBLANCE_LEAD = 1.3, 0.1
# Given velocities get a warning from this many dB behind ours.
MUCH_WORSE = 1.5


@dataclass(frozen=True)
class Nmo(Transform):
    """The `moveout` of the whole survey, and any `field` of departures from it.

    Where the velocities are the user's, `shortfall` is the dB by which ours would predict held-out traces better.
    """

    moveout: Moveout
    field: VelocityField | None = None
    shortfall: float | None = None

    name = "NMO correction"
    # They draw on the same receivers at other offsets, which a stretch would put out of step.
    helps_filters = False
    # Its search has already found a gain on held-out traces, over the whole band. The trial has one frequency, in
    # windows whose events the stretch moves, so only a clear loss there overrules the search.
    least_gain = -1.0

    @staticmethod
    def why_not(sample: Sample) -> str | None:
        if sample.settings.moveout == "off":
            return "moveout is off"
        return why_plain(sample) or why_factors_alone(sample) if sample.is_on_grid else None

    @classmethod
    def fit(cls, sample: Sample, slicing: Slicing) -> Slicing | None:
        """Choose the moveout, and with it the offset gain and finer statics, which show better on corrected traces."""
        gain, search = start_search(sample, slicing)
        if not (search and search.distances.any()):
            return None
        is_gain_free = not OffsetGain.why_not(sample)
        unmoved = search.best_gain(Corrections(balancing=balancing_of(slicing)), is_gain_free)
        best, field = _best_velocities(sample, slicing, search, search.best_moveout(unmoved, is_gain_free))
        shortfall = None
        if sample.project.velocities:
            error_of_ours, (moveout, field) = search.error(best, field), _as_picked(sample, slicing)
            best = Corrections(*moveout, best.balancing)
            shortfall = search.error(best, field) - error_of_ours
        if search.error(best, field) > search.error(unmoved) - WORTH_A_TRIAL:
            return None
        if best.balancing:
            slicing = slicing.using(replace(gain, balancing=best.balancing))
        nmo = cls(Moveout(*best[:3]), field, shortfall)
        return with_refined_statics(sample, _with_stretched_band(sample, slicing.using(nmo)))

    def forward(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        fine = refined(np.pad(traces, ((0, 0), (END_ZEROS, END_ZEROS))))
        axis = self._after_zeros(dt), dt, traces.shape[1] + 2 * END_ZEROS
        return flattened(fine, positions.distances, *axis, self._factors(positions))

    def inverse(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        axis = self._after_zeros(dt), dt, traces.shape[1]
        return restored(fft.rfft(traces), positions.distances, *axis, self._factors(positions))[:, END_ZEROS:-END_ZEROS]

    def for_stacking(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        return stacking_corrected(traces, positions.distances, self.moveout, dt, self._factors(positions))

    def _factors(self, positions: Positions) -> TraceFactors | None:
        return self.field.at(positions.midpoints) if self.field else None

    def _after_zeros(self, dt: float) -> Moveout:
        return self.moveout._replace(delay=self.moveout.delay + END_ZEROS * dt)

    @property
    def note(self) -> str:
        if self.shortfall is not None:
            return "The fit used a moveout correction with the given velocities."
        used = f"The fit used a moveout correction from {1 / self.moveout.slowness:,.0f} m/s"
        if not self.field:
            return f"{used}."
        return f"{used}, with velocities picked by semblance at {counted(len(self.field.centres), 'place')}."

    @property
    def warning(self) -> str | None:
        if self.shortfall is None or self.shortfall < MUCH_WORSE:
            return None
        return (
            f"The given velocities predict held-out traces {self.shortfall:.1f} dB worse than those that seispipe "
            "picks. Check that they are this survey's RMS velocities, in their stated units, or leave them out."
        )

    def arrays(self) -> Mapping[str, np.ndarray]:
        facts: dict[str, Any] = {"moveout": self.moveout} | (asdict(self.field) if self.field else {})
        facts |= {} if self.shortfall is None else {"shortfall": self.shortfall}
        return {name: np.asarray(values) for name, values in facts.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        has_field, shortfall = "factors" in arrays, float(arrays["shortfall"]) if "shortfall" in arrays else None
        field = VelocityField(arrays["centres"], arrays["factors"], float(arrays["seconds"])) if has_field else None
        return cls(Moveout(*np.asarray(arrays["moveout"]).tolist()), field, shortfall)


def with_stacking_velocities(sample: Sample, slicing: Slicing) -> Slicing | None:
    """Return the slicing with an NMO correction, even if its fit goes without one. Return None if none is found."""
    if slicing.find(Nmo):
        return slicing
    if sample.project.velocities:
        return slicing.using(Nmo(*_as_picked(sample, slicing)))
    if not ((search := start_search(sample, slicing)[1]) and search.distances.any()):
        return None
    best, field = _best_velocities(sample, slicing, search, search.best_moveout(Corrections(), is_gain_free=False))
    return slicing.using(Nmo(Moveout(*best[:3]), field))


def _as_picked(sample: Sample, slicing: Slicing) -> tuple[Moveout, VelocityField]:
    project = sample.project
    assert project.velocities
    return picked_moveout(project.velocities, project.start + datum_shift(slicing), sample.samples * slicing.axis.dt)


def _best_velocities(
    sample: Sample, slicing: Slicing, search: VelocitySearch, searched: Corrections
) -> tuple[Corrections, VelocityField | None]:
    """Return the trend that stacks best and its field, unless held-out traces speak for the `searched` trend."""
    analysis = VelocityAnalysis(sample, slicing.without(OffsetGain.name))
    trend = analysis.best_trend(Moveout(*searched[:3]))
    # A result that keeps only its factors has no place for a field.
    stacked = Corrections(*trend, searched.balancing), None if sample.keeps_factors else analysis.field_around(trend)
    semblance, rival = (analysis.semblance_of(each) for each in (trend, Moveout(*searched[:3])))
    lead = SEMBLANCE_LEAD * np.clip(semblance / max(rival, 1e-9) - CLEARLY_BETTER, 0, 3)
    return stacked if search.error(*stacked) < search.error(searched) + lead else (searched, None)


def _with_stretched_band(sample: Sample, slicing: Slicing) -> Slicing:
    """Move the band onto the longer time axis, and widen it downwards: the stretch only lowers frequencies."""
    (_, positions, traces), sound = sample.rough_kriging[:2]
    axis = slicing.axis.model_copy(update={"padding": 2 * END_ZEROS})
    flat = replace(slicing, axis=axis).corrected(traces[sound], positions[sound])
    lowest, longer = choose_band([flat], axis.dt, parse_settings({})).start, axis.windows.length / axis.samples
    low, high = int(longer * axis.bins[0]), min(ceil(longer * (axis.bins[1] - 1)), axis.windows.length // 2)
    return replace(slicing, axis=axis.model_copy(update={"bins": (min(low, max(lowest, low // 3)), high + 1)}))
