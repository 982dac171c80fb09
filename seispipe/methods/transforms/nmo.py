"""The NMO correction, which flattens the events so that neighbouring offsets look alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
from scipy import fft

from seispipe.geometry.table.positions import Positions
from seispipe.methods.transforms.band import choose_band
from seispipe.methods.transforms.offset_gain import OffsetGain, balancing_of, start_search, why_factors_alone
from seispipe.methods.transforms.resampling import Moveout, flattened, refined, restored
from seispipe.methods.transforms.sample import Sample
from seispipe.methods.transforms.slicing import Slicing, Transform, why_plain
from seispipe.methods.transforms.statics import with_refined_statics
from seispipe.methods.transforms.velocity import Corrections
from seispipe.settings import parse_settings

# Zeros at each end give the stretch room where a trace has no quiet start, as near its source.
END_ZEROS = 4


@dataclass(frozen=True)
class Nmo(Transform):
    moveout: Moveout

    name = "NMO correction"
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
        given = balancing_of(slicing)
        if not (search and (best := search.best_moveout(Corrections(balancing=given), not OffsetGain.why_not(sample)))):
            return None
        if best.balancing:
            slicing = slicing.using(replace(gain, balancing=best.balancing))
        return with_refined_statics(sample, _with_stretched_band(sample, slicing.using(cls(Moveout(*best[:3])))))

    def forward(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        padded = np.pad(traces, ((0, 0), (END_ZEROS, END_ZEROS)))
        return flattened(refined(padded), positions.distances, self._after_zeros(dt), dt, padded.shape[1])

    def inverse(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray:
        padded = restored(fft.rfft(traces), positions.distances, self._after_zeros(dt), dt, traces.shape[1])
        return padded[:, END_ZEROS:-END_ZEROS]

    def _after_zeros(self, dt: float) -> Moveout:
        return self.moveout._replace(delay=self.moveout.delay + END_ZEROS * dt)

    @property
    def note(self) -> str:
        return f"The fit used a moveout correction from {1 / self.moveout.slowness:,.0f} m/s."

    def arrays(self) -> Mapping[str, np.ndarray]:
        return {"moveout": np.array(self.moveout)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(Moveout(*np.asarray(arrays["moveout"]).tolist()))


def _with_stretched_band(sample: Sample, slicing: Slicing) -> Slicing:
    """Move the band onto the longer time axis, and widen it downwards: the stretch only lowers frequencies."""
    (_, positions, traces), sound = sample.rough_kriging[:2]
    axis = slicing.axis.model_copy(update={"padding": 2 * END_ZEROS})
    flat = replace(slicing, axis=axis).corrected(traces[sound], positions[sound])
    lowest, longer = choose_band([flat], axis.dt, parse_settings({})).start, axis.windows.length / axis.samples
    low, high = int(longer * axis.bins[0]), min(ceil(longer * (axis.bins[1] - 1)), axis.windows.length // 2)
    return replace(slicing, axis=axis.model_copy(update={"bins": (min(low, max(lowest, low // 3)), high + 1)}))
