"""The `amplitude` of a result that keeps only its factors: an array that makes the shots that are asked for."""

from itertools import product

import numpy as np
import xarray as xr
from xarray.core import indexing

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_geometry
from seispipe.formats.store.factors import FactorFiles, to_time
from seispipe.formats.store.labels import DIMS, Labels
from seispipe.formats.store.log import RunLog


class ModelledArray(xr.backends.BackendArray):
    def __init__(self, factors: FactorFiles, labels: Labels) -> None:
        self.factors, self.labels = factors, labels
        self.shape, self.dtype = tuple(map(labels.size, labels.dims)), np.dtype(np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._make)

    def _make(self, key: tuple) -> np.ndarray:
        asked = dict(zip(self.labels.dims, key, strict=True))
        # Indices in ascending order of position, as the geometry has them.
        at = [self.labels.rank[dim][asked.get(dim, 0)] for dim in DIMS]
        src_x, src_y, rec_x, rec_y, time = map(np.atleast_1d, at)
        geometry, samples = self.factors.geometry, self.labels.size("time")
        made = np.zeros((len(src_x), len(src_y), len(rec_x), len(rec_y), len(time)), self.dtype)
        for (i, sx), (j, sy) in product(enumerate(src_x), enumerate(src_y)):
            x, y = rec_x - geometry.x.start[sx], rec_y - geometry.y.start[sy]
            in_x, in_y = (x >= 0) & (x < geometry.x.width), (y >= 0) & (y < geometry.y.width)
            if in_x.any() and in_y.any():
                spectrum = self.factors.spectra([(sx, sy)]).of((sx, sy)) * geometry.wanted(sx, sy)
                traces = to_time(spectrum[:, x[in_x]][:, :, y[in_y]], list(self.factors.ranks), samples)
                made[i, j][np.ix_(in_x, in_y)] = traces[..., time]
        return made.reshape([len(index) for index in at if np.ndim(index)])


def factor_files(result: Location, log: RunLog) -> FactorFiles:
    geometry, _ = read_geometry(result / "qc/layout.npz")
    return FactorFiles(result / "qc/factors", geometry, {facts.bin: facts.rank for facts in log.slices})


def read_log(result: Location) -> RunLog:
    return RunLog.model_validate_json((result / "qc/record.json").read())


def with_modelled_amplitude(dataset: xr.Dataset, result: Location) -> xr.Dataset:
    labels = Labels({dim: dataset[dim].values for dim in DIMS if dim in dataset.coords})
    array = ModelledArray(factor_files(result, read_log(result)), labels)
    shot = {dim: 1 if dim.startswith("src") else labels.size(dim) for dim in labels.dims}
    variable = xr.Variable(labels.dims, indexing.LazilyIndexedArray(array), encoding={"preferred_chunks": shot})
    return dataset.assign(amplitude=variable)
