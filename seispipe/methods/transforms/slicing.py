"""From traces to the slices that are predicted, and back: the transforms, the time windows and the FFT.

Only predictions pass back through it. A recorded trace that is kept never does.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeVar

import numpy as np
from scipy import fft

from seispipe.geometry.table.positions import Positions
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.sample import Sample

# Traces are transformed this many samples at a time, so that the work stays in the cache.
BLOCK_SAMPLES = 1 << 17


class Transform(ABC):
    """A correction that makes traces easier to predict, and can be undone. Traces are as (trace, time)."""

    name: ClassVar[str]
    # A trace passes through the transforms by rising order. On its way back, those of 0 follow the band's filter.
    order: ClassVar[int] = 3
    # Whether it must earn its place in the recipe's trial, or is a fact of the records.
    is_tried: ClassVar[bool] = True
    # Whether it is worth fitting where a line's dips alone make the result.
    helps_dips: ClassVar[bool] = False
    # Whether it is worth fitting where a line's shot filters lead.
    helps_filters: ClassVar[bool] = True
    # The dB that it must gain in the recipe's trial.
    least_gain: ClassVar[float] = 0.0

    @staticmethod
    @abstractmethod
    def why_not(sample: Sample) -> str | None:
        """Return the reason why this survey or its settings rule the transform out, if there is one."""

    @classmethod
    @abstractmethod
    def fit(cls, sample: Sample, slicing: "Slicing") -> "Slicing | None":
        """Return `slicing` with this transform fitted to the sample, or None if it finds nothing to correct."""

    @abstractmethod
    def forward(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray: ...

    @abstractmethod
    def inverse(self, traces: np.ndarray, positions: Positions, dt: float) -> np.ndarray: ...

    @property
    @abstractmethod
    def note(self) -> str:
        """A sentence for the summary."""

    @property
    def warning(self) -> str | None:
        return None

    @abstractmethod
    def arrays(self) -> Mapping[str, np.ndarray]: ...

    @classmethod
    @abstractmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self: ...

    def blind_to(self, sources: np.ndarray) -> "Transform":
        """Return the transform as it would be if the shots at these map positions were new."""
        return self

    def gains(self, positions: Positions) -> np.ndarray:
        """Return the factors that make transformed traces about as loud as they were recorded."""
        return np.ones(len(positions), np.float32)


Kind = TypeVar("Kind", bound=Transform)


@dataclass(frozen=True, eq=False)
class Slicing:
    """The `transforms`, in the order in which a trace passes through them, and then the windows and band of `axis`."""

    axis: SliceAxis
    transforms: tuple[Transform, ...] = ()

    def using(self, transform: Transform) -> "Slicing":
        """Return the slicing with this transform, in place of any of its kind."""
        by_name = {each.name: each for each in (*self.transforms, transform)}
        return replace(self, transforms=tuple(sorted(by_name.values(), key=lambda each: each.order)))

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((each for each in self.transforms if isinstance(each, kind)), None)

    def without(self, name: str) -> "Slicing":
        return replace(self, transforms=tuple(each for each in self.transforms if each.name != name))

    @property
    def names(self) -> list[str]:
        return [transform.name for transform in self.transforms]

    def in_windows(self, hop: int) -> "Slicing":
        return replace(self, axis=self.axis.in_windows(hop))

    @property
    def notes(self) -> list[str]:
        notes, axis = [transform.note for transform in self.transforms], self.axis
        if axis.hop:
            notes.append(f"The fit used {axis.windows.count} overlapping time windows of {axis.window_seconds:.3g} s.")
        return notes

    def gains(self, positions: Positions) -> np.ndarray:
        """Return the factors that make a slice's entries about as loud as the records."""
        gains = np.ones(len(positions), np.float32)
        for transform in self.transforms:
            gains *= transform.gains(positions)
        return gains

    def corrected(self, traces: np.ndarray, positions: Positions) -> np.ndarray:
        """Return the traces as they are cut into windows."""
        traces = self._filtered(traces)
        for transform in self.transforms:
            traces = transform.forward(traces, positions, self.axis.dt)
        return traces

    def spectra(self, traces: np.ndarray, positions: Positions) -> np.ndarray:
        """Return the traces' entries, as (trace, slice)."""
        spectra = np.empty((len(traces), np.prod(self.axis.shape)), np.complex64)
        for block in self._blocks(len(traces)):
            spectra[block] = self.axis.spectra(self.corrected(traces[block], positions[block]))
        return spectra

    def traces(self, spectra: np.ndarray, positions: Positions) -> np.ndarray:
        """Return the traces that have these entries."""
        axis = self.axis
        restored = np.empty((len(spectra), axis.samples), np.float32)
        for block in self._blocks(len(spectra)):
            traces = axis.traces(spectra[block])
            for transform in reversed(self.transforms):
                if transform.order:
                    traces = transform.inverse(traces, positions[block], axis.dt)
            traces = self._filtered(traces)
            for transform in self.transforms:
                if not transform.order:
                    traces = transform.inverse(traces, positions[block], axis.dt)
            restored[block] = traces
        return restored

    def _filtered(self, traces: np.ndarray) -> np.ndarray:
        axis = self.axis
        if not (axis.passband and (axis.hop or axis.padding)):
            return traces
        spectra = fft.rfft(traces)
        spectra[:, : axis.passband[0]] = spectra[:, axis.passband[1] :] = 0
        return fft.irfft(spectra, axis.samples)

    def _blocks(self, count: int) -> list[slice]:
        step = max(8, BLOCK_SAMPLES // self.axis.samples)
        return [slice(first, first + step) for first in range(0, count, step)]


def why_plain(sample: Sample) -> str | None:
    """Return the reason why a grid's slices must be those of the plain FFT, with nothing chosen for them."""
    settings = sample.settings
    if sample.keeps_factors:
        return "only the factors are kept"
    if settings.sigma not in ("auto", 0):
        return "the given sigma is a budget for the plain slices"
    if sample.is_on_grid and not settings.needs_tuning:
        return "the given settings switch the search off"
    return None
