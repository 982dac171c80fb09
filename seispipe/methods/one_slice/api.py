"""`complete_slice`: one frequency slice, as labelled arrays."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from seispipe.errors import InputError
from seispipe.geometry.matricization import shot_from_factors
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.geometry.units import in_metres
from seispipe.methods.one_slice.score import slice_score
from seispipe.methods.repair import allowed_change
from seispipe.methods.scores import Score
from seispipe.methods.slices.caching import cached
from seispipe.methods.slices.fits.base import Fitter
from seispipe.methods.slices.layouts.base import Layout
from seispipe.methods.slices.solution import Slice, Solution
from seispipe.methods.slices.solve import FITTERS, choose, prepare
from seispipe.methods.stations.one_slice import SliceTerms, find_slice_terms
from seispipe.methods.trial.on_grid import GridTrial
from seispipe.settings import Settings, parse_settings
from seispipe.solvers.results import LowRankResult

DIMS = ("src_x", "src_y", "rec_x", "rec_y")
# By how many dB station terms must improve the held-out shots.
WORTH_TERMS = 0.5


@dataclass(frozen=True, eq=False)
class SliceFit:
    """A fit to the records without these `terms`. `heard` marks the receivers that recorded."""

    fitter: Fitter
    solution: Solution
    terms: SliceTerms | None
    heard: np.ndarray

    @cached
    def score(self) -> Score:
        # A fit of its own, so it waits until someone asks.
        layout, shots = self.fitter.problem.layout, self.fitter.problem.shots
        trial = GridTrial.of(shots.geometry, shots.live, self.heard, self.fitter.settings.needs_tuning)
        if not (trial and (outcome := self.fitter.cross_validate(self.solution, trial))):
            return Score(0.0, 0.0, 0.0)
        made = partial(shot_from_factors, layout.matrix, *self.solution.factors)
        score = slice_score(trial, outcome, shots.as_recorded, made)
        unseen = self.terms.unseen_share * score.signal if self.terms else 0.0
        return score + Score(0.0, unseen, unseen)


@dataclass(frozen=True, kw_only=True)
class SliceResult(LowRankResult):
    """A completed slice, as `complete_slice` returns it.

    `left @ right.conj().T` is the model in the slice's matricization, with its coordinates ascending.
    `data` holds that model times `source_terms` and `receiver_terms`, which are 1 where no station terms are used.
    """

    data: xr.DataArray
    rejected: xr.DataArray
    source_terms: xr.DataArray
    receiver_terms: xr.DataArray
    settings: Settings
    _fit: SliceFit = field(repr=False, compare=False)

    @property
    def estimated_snr(self) -> float:
        """The SNR in dB that the new entries can expect, or 0 where there are too few shots to hold any out."""
        return self._fit.score.snr

    @property
    def baseline_snr(self) -> float:
        """The SNR in dB of the constant-offset baseline on the held-out shots."""
        return self._fit.score.baseline_snr


def complete_slice(data: xr.DataArray, live: xr.DataArray | None = None, **settings: Any) -> SliceResult:
    """Fill in and clean one frequency slice.

    Parameters
    ----------
    data
        Complex values over `src_x, src_y, rec_x, rec_y` in any order, or over `src_x, rec_x` for a 2D line. The
        coordinates are in metres, unless they state their `units`. An entry that is NaN is missing.
    live
        True for each recorded shot or trace, over some of the dims of `data`. Without it, a zero is missing too.
    **settings
        Any of the settings, such as `rank=40`. Those that are left out are chosen on held-out shots.

    Returns
    -------
    SliceResult
        `data` is the completed slice, with the given dims and coordinates, and `rejected` marks its outliers.
        `settings` repeat the result, and `estimated_snr` is what its new entries can expect, in dB.

    Examples
    --------
    >>> completed = seispipe.complete_slice(data, live)
    >>> completed.data.shape == data.shape
    True
    """
    given = parse_settings(settings)
    if given.method != "lowrank":
        raise InputError(f"method {given.method} works on gathers in time. Use seispipe.reconstruct for it.")
    _check(data, live)
    orders = {dim: np.argsort(data[dim].values) for dim in data.dims if not data.get_index(dim).is_monotonic_increasing}
    values = _in_order(data, orders)
    present = _present(values, live if live is None else _in_order(live, orders))
    positions = [
        np.sort(in_metres(data[dim], "data").astype(float)) if dim in data.dims else np.zeros(1) for dim in DIMS
    ]
    geometry = Geometry(*(_axis(positions, present, axis, given) for axis in (0, 1)))
    shots = np.asarray(present.any(axis=(2, 3)))

    def fit(terms: SliceTerms | None) -> SliceFit:
        problem = prepare(Slice(geometry, shots, lambda _: _read(geometry, shots, values, present, terms)), given)
        fitter = FITTERS[given.solver](problem, given, choose(problem, given))
        return SliceFit(fitter, fitter.fit(), terms, np.asarray(present.any(axis=(0, 1))))

    best = fit(None)
    if given.stations == "auto" and (found := find_slice_terms(values, present, shots, positions)):
        # Kriging has judged them, but low rank may do without: a point scatterer's waves look like terms too.
        rival = fit(found)
        best = rival if rival.score.snr > best.score.snr + WORTH_TERMS else best
    solution, terms = best.solution, best.terms
    completed, rejected = _assemble(best.fitter.problem.layout, values, present, solution, given, terms)
    ones = np.ones(shots.shape, np.complex64), np.ones(values.shape[2:], np.complex64)
    sources, receivers = (terms.sources, terms.receivers) if terms else ones
    return SliceResult(
        data=_like(data, completed, orders),
        rejected=_like(data, rejected, orders),
        source_terms=_over_stations(data, sources, DIMS[:2], orders),
        receiver_terms=_over_stations(data, receivers, DIMS[2:], orders),
        left=solution.factors.left,
        right=solution.factors.right,
        settings=solution.settings if terms else solution.settings.replace(stations="off"),
        converged=solution.converged,
        history=solution.history,
        _fit=best,
    )


def _check(data: xr.DataArray, live: xr.DataArray | None) -> None:
    if not isinstance(data, xr.DataArray) or not isinstance(live, xr.DataArray | None):
        raise InputError(f"data and live must be xarray DataArrays, with dims among {', '.join(DIMS)}.")
    if set(data.dims) not in (set(DIMS), set(DIMS[::2]), set(DIMS[1::2])):
        raise InputError(
            f"data has dims {data.dims}. A slice has dims {', '.join(DIMS)}, or src_x and rec_x alone for a 2D line. "
            "Rename them, and select one frequency."
        )
    for dim in data.dims:
        if dim not in data.coords:
            raise InputError(f"data has no coordinate for {dim}, so its offsets are unknown. Give positions in metres.")
        positions = data[dim].values
        if positions.dtype.kind not in "iuf" or not np.isfinite(positions).all() or not data.get_index(dim).is_unique:
            raise InputError(f"The coordinate {dim} must hold positions in metres, each finite and given once.")
    if data.dtype.kind not in "iufc":
        raise InputError(f"data holds {data.dtype}, not numbers. Give the complex values of one frequency.")
    if live is None:
        return
    if live.dtype != bool and not np.isin(live.values, (0, 1)).all():
        raise InputError(f"live holds {live.dtype} values other than 0 and 1. Give true where a shot was recorded.")
    for dim in live.dims:
        if live.sizes[dim] != data.sizes.get(dim) or (
            dim in live.coords and not np.allclose(live[dim], data[dim], 1e-9)
        ):
            raise InputError(
                f"live does not match data along {dim}. Give it the dims and coordinates of data's sources."
            )


def _in_order(array: xr.DataArray, orders: dict) -> np.ndarray:
    array = array.isel({dim: order for dim, order in orders.items() if dim in array.dims})
    return array.expand_dims([dim for dim in DIMS if dim not in array.dims]).transpose(*DIMS).values


def _like(data: xr.DataArray, values: np.ndarray, orders: dict) -> xr.DataArray:
    array = xr.DataArray(values, dims=DIMS).squeeze([dim for dim in DIMS if dim not in data.dims])
    array = array.isel({dim: np.argsort(order) for dim, order in orders.items()})
    return data.copy(deep=False, data=array.transpose(*data.dims).values)


def _over_stations(data: xr.DataArray, values: np.ndarray, dims: tuple[str, ...], orders: dict) -> xr.DataArray:
    array = xr.DataArray(values, dims=dims).squeeze([dim for dim in dims if dim not in data.dims])
    array = array.isel({dim: np.argsort(order) for dim, order in orders.items() if dim in dims})
    return array.assign_coords({dim: data[dim] for dim in array.dims})


def _present(values: np.ndarray, live: np.ndarray | None) -> np.ndarray:
    present = values == values
    present &= values != 0 if live is None else live.astype(bool, copy=False)
    if not present.any():
        raise InputError("The slice has no live trace. Mark the recorded shots as true in live.")
    return present


def _axis(positions: list[np.ndarray], present: np.ndarray, axis: int, settings: Settings) -> Axis:
    sources, receivers = positions[axis], positions[axis + 2]
    if settings.offsets == "all":
        return Axis.fixed(sources, receivers)
    source, receiver = np.nonzero(np.any(present.any(axis=1 - axis), axis=2 - axis))
    return Axis.around(sources, receivers, (source, receiver))


def _read(
    geometry: Geometry, shots: np.ndarray, values: np.ndarray, present: np.ndarray, terms: SliceTerms | None
) -> np.ndarray:
    """Return the live shots as `Slice.read` gives them."""
    windows = [geometry.window(sx, sy) for sx, sy in np.argwhere(shots).tolist()]
    recorded = np.stack([values[at] for at in windows], dtype=np.complex64, casting="unsafe")
    if not (there := np.stack([present[at] for at in windows])).all():
        recorded[~there] = np.nan
    if np.isinf(recorded.ravel("K").view(np.float32)).any():
        raise InputError("data holds infinite values, or values beyond single precision. Set them to NaN, or rescale.")
    if terms:
        recorded *= np.stack([1 / terms.of_shot(at) for at in windows])
    return recorded


def _assemble(
    layout: Layout,
    values: np.ndarray,
    present: np.ndarray,
    solution: Solution,
    settings: Settings,
    terms: SliceTerms | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the paper's `W`, or the model everywhere, and the mask of the rejected entries."""
    geometry, rejected = layout.geometry, np.zeros(values.shape, bool)
    for (sx, sy), shot in zip(np.argwhere(layout.shots.live).tolist(), solution.rejected, strict=True):
        rejected[geometry.window(sx, sy)] = shot
    completed = np.zeros(values.shape, np.result_type(values.dtype, np.complex64))
    layout.write_model(solution.factors, completed)
    if not (geometry.x.wanted.all() and geometry.y.wanted.all()):
        for sx, sy in np.ndindex(*geometry.source_shape):
            completed[geometry.window(sx, sy)] *= geometry.wanted(sx, sy)
    if terms:
        completed *= terms.sources[:, :, None, None]
        completed *= terms.receivers
    if settings.output == "repaired":
        if settings.misfit == "l0":
            np.copyto(completed, values, where=present & ~rejected)
        else:
            recorded = values[present]
            # The budget holds for the records as they were fitted, without their terms.
            factors = np.multiply.outer(terms.sources, terms.receivers)[present] if terms else 1
            change = allowed_change((completed[present] - recorded) / factors, solution.level, settings)
            completed[present] = recorded + change * factors
    return completed, rejected
