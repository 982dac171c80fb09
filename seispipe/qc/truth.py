"""A volume that holds the right answer, and a result's scores against it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from seispipe.errors import InputError
from seispipe.formats.segy.paths import is_segy_input
from seispipe.formats.store.labels import DIMS, Shot
from seispipe.formats.store.result import Result
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Volume, open_volume
from seispipe.qc.reading import in_order

TruthInput = str | os.PathLike[str] | xr.Dataset
KINDS = ("New shots", "Dead traces, filled", "Repaired traces", "Other recorded traces")
LAST_NEW_KIND = 1


def decibels(signal: ArrayLike, error: ArrayLike) -> np.ndarray:
    """Return a ratio of energies in dB: infinite where there is no error, and NaN where both are zero."""
    with np.errstate(all="ignore"):
        return 10 * np.log10(np.divide(signal, error))


def energy(traces: np.ndarray) -> np.ndarray:
    return np.einsum("...t,...t->...", traces, traces, dtype=float)


@dataclass(frozen=True)
class Truth:
    """The right answer, as a `survey` indexed like the result. `folder` keeps a SEG-Y file's import while in use."""

    survey: Survey
    folder: TemporaryDirectory | None = field(default=None, repr=False)

    @classmethod
    def open(cls, given: TruthInput, result: Result) -> "Truth":
        folder = None
        if not isinstance(given, xr.Dataset) and is_segy_input(os.fspath(given)):
            folder = TemporaryDirectory(prefix="seispipe-truth-", ignore_cleanup_errors=True)
            volume = Volume(_imported(os.fspath(given), f"{folder.name}/truth.zarr", result), os.fspath(given))
        else:
            volume = open_volume(given)
        volume = _on_the_grid_of(result.survey.volume, volume)
        return cls(Survey(volume, result.survey.geometry, volume.marked_shots), folder)


def _imported(files: str, store: str, result: Result) -> xr.Dataset:
    """Import a SEG-Y truth on the result's own map grid, or the same station would get two different positions."""
    from seispipe.formats.segy.extras import GRID
    from seispipe.formats.segy.ingest.importing import import_segy
    from seispipe.formats.segy.options import ImportOptions, parse_options

    options = dict(result.log.options.get("import", {}))
    options["layout"] = "grid"
    if grid := result.survey.volume.dataset.attrs.get(GRID):
        options |= {"origin": grid["origin"], "bearing": grid["bearing"]}
    import_segy([files], store, parse_options(ImportOptions, options))
    return open_volume(store).dataset


def _on_the_grid_of(result: Volume, truth: Volume) -> Volume:
    """Cut the truth down to the result's coordinates. It may reach further, or be sampled more finely."""
    picks = {}
    for dim in DIMS:
        wanted, held = result.labels.ascending(dim), truth.labels.ascending(dim)
        if len(wanted) == len(held) == 1:
            continue
        nearest = np.searchsorted((held[1:] + held[:-1]) / 2, wanted)
        step = np.diff(wanted if len(wanted) > 1 else held).min()
        if len(lacking := wanted[np.abs(held[nearest] - wanted) > (0.01 if dim == "time" else 0.1) * step]):
            raise InputError(
                f"{truth.name} cannot be this result's truth: it has no {dim} at {lacking[0]:g}. Its {len(held)} run "
                f"from {held[0]:g} to {held[-1]:g}, and the result's {len(wanted)} from {wanted[0]:g} to "
                f"{wanted[-1]:g}. Give a volume with all of the result's coordinates."
            )
        if len(wanted) < len(held):
            picks[dim] = np.sort(np.argsort(truth.labels.coords[dim])[nearest])
    return Volume(truth.dataset.isel(picks), truth.name, truth.location) if picks else truth


@dataclass(frozen=True)
class TrueScores:
    """Sums over the traces that both volumes hold. The first axis of each array of energies is (signal, error).

    `by_kind` and `traces` follow `KINDS`. `by_frequency` is of the new shots, at each bin of the real FFT, and
    `by_time` of all new traces, at each sample.
    """

    shots: Sequence[Shot]
    traces: np.ndarray
    by_kind: np.ndarray
    by_shot: np.ndarray
    by_frequency: np.ndarray
    by_time: np.ndarray

    @property
    def new_shots(self) -> float | None:
        return float(decibels(*self.by_kind[:, 0])) if self.traces[0] else None

    def rows(self) -> list[tuple[str, int, float]]:
        """Return the name, the count and the SNR of each kind of trace that there is, and of all together."""
        counts = [*self.traces.tolist(), int(self.traces.sum())]
        scores = [*decibels(*self.by_kind).tolist(), float(decibels(*self.by_kind.sum(axis=1)))]
        return [row for row in zip((*KINDS, "All traces"), counts, scores, strict=True) if row[1]]


def score(result: Result, truth: Survey, shots: Sequence[Shot]) -> TrueScores:
    survey = result.survey
    by_time = np.zeros((2, len(survey.volume.time)))
    traces, by_kind = np.zeros(len(KINDS), int), np.zeros((2, len(KINDS)))
    by_shot, by_frequency = np.zeros((2, *survey.live.shape)), np.zeros((2, len(survey.volume.time) // 2 + 1))
    # An index into KINDS for each trace.
    kinds = np.where(survey.masks("recorded", shots), 3 - survey.masks("repaired", shots).view(np.int8), 1)
    for shot, kind, right, made in zip(shots, kinds, in_order(truth, shots), in_order(survey, shots), strict=True):
        both = right.present & made.present
        kind = kind[both] * result.recorded[shot]
        traces += np.bincount(kind, minlength=len(KINDS))
        signal = right.traces[both]
        for row, part in enumerate((signal, made.traces[both] - signal)):
            sums = np.bincount(kind, energy(part), len(KINDS))
            by_kind[row] += sums
            by_shot[row][shot] = sums.sum()
            by_time[row] += energy(part[kind <= LAST_NEW_KIND].T)
            if not result.recorded[shot]:
                by_frequency[row] += np.square(np.abs(fft.rfft(part)), dtype=float).sum(axis=0)
    return TrueScores(shots, traces, by_kind, by_shot, by_frequency, by_time)
