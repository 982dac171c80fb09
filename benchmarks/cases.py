"""The reference slices as `complete_slice` takes them, each with its truth."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr

from benchmarks.common import data_file, snr
from seispipe.synthetic.survey import SyntheticSurvey

DIMS = ("src_x", "src_y", "rec_x", "rec_y")


@dataclass(frozen=True)
class Case:
    """`data` is zero where no shot is live, so nothing can see the truth there."""

    truth: np.ndarray
    data: xr.DataArray
    live: xr.DataArray

    @classmethod
    def of(cls, truth: np.ndarray, live: np.ndarray, coords: dict[str, np.ndarray]) -> "Case":
        data = xr.DataArray(truth, dims=list(coords), coords=coords)
        mask = xr.DataArray(live, dims=data.dims[: live.ndim])
        return cls(truth, data.where(mask, 0), mask)

    def plus(self, noise: np.ndarray) -> "Case":
        return replace(
            self, data=self.data.copy(data=(self.truth + noise).astype(self.truth.dtype)).where(self.live, 0)
        )

    def score(self, result) -> float:
        """The SNR on the removed shots."""
        removed = ~self.live.values
        return snr(self.truth[removed], np.asarray(result.data)[removed])


@cache
def archive(name: str) -> dict[str, np.ndarray]:
    return dict(np.load(data_file(name)))


def areal_coords(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {dim: arrays[dim[:3]] for dim in DIMS}


def faulted_slice(index: int, mask: str) -> Case:
    arrays = archive("faulted_slices.npz")
    return Case.of(arrays["data"][index], arrays[mask], areal_coords(arrays))


def suez_slice(mask: str) -> Case:
    arrays = archive("suez_slice.npz")
    return Case.of(arrays["data"], arrays[mask], {"src_x": arrays["position"], "rec_x": arrays["position"]})


def synthetic_slice(frequency: float, **survey) -> Case:
    made = SyntheticSurvey(**survey)
    x, y = made.geometry.x, made.geometry.y
    if y.is_point:
        return Case.of(made.slice(frequency)[:, 0, :, 0], made.live[:, 0], {"src_x": x.sources, "rec_x": x.receivers})
    return Case.of(
        made.slice(frequency), made.live, dict(zip(DIMS, (x.sources, y.sources, x.receivers, y.receivers), strict=True))
    )


def hole_slice(width: float) -> Case:
    """The 9.8 Hz slice with no shot and no receiver in a square at its middle."""
    arrays = archive("faulted_slices.npz")
    sources, receivers = (np.abs(arrays[kind] - arrays["rec"].mean()) < width / 2 for kind in ("src", "rec"))
    live = ~np.outer(sources, sources)[:, :, None, None] & ~np.outer(receivers, receivers)
    return Case.of(arrays["data"][1], live, areal_coords(arrays))


def node_slice(spacing: float, seed: int = 0) -> Case:
    """The 9.8 Hz slice with sources and receivers swapped: a quarter of the shots, over nodes this far apart."""
    arrays = archive("faulted_slices.npz")
    step = round(spacing / np.diff(arrays["src"])[0])
    nodes = slice(step // 2, None, step)
    truth = arrays["data"][1].transpose(2, 3, 0, 1)[:, :, nodes, nodes]
    live = np.random.default_rng(seed).random(truth.shape[:2]) < 0.25
    return Case.of(truth, live, dict(zip(DIMS, (*[arrays["rec"]] * 2, *[arrays["src"][nodes]] * 2), strict=True)))
