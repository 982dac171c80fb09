"""A trace table that keeps only its factors: their files, and an `amplitude` that makes the traces asked for."""

import json
from dataclasses import astuple
from functools import cached_property

import numpy as np
import xarray as xr
from xarray.core import indexing

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, write_arrays
from seispipe.formats.store.labels import SPATIAL_DIMS
from seispipe.formats.table.writer import chunk_rows
from seispipe.geometry.grid import Frame
from seispipe.geometry.table.positions import Positions
from seispipe.methods.scattered.model import Bases, SliceModel
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.moveout.resampling import Moveout
from seispipe.methods.transforms.nmo import END_ZEROS, Nmo
from seispipe.methods.transforms.offset_gain import OffsetGain
from seispipe.methods.transforms.slicing import Slicing
from seispipe.solvers.factors import SIDES, Factors
from seispipe.solvers.sampling.interpolated.basis import Basis

FOLDER = "qc/factors"
# Each read goes through all the factors, so it should make many traces.
CHUNKS_A_READ = 16
# A stored basis that ends at its `step` has this `highest_wavenumber` and these `samples_a_wave`.
UNSTATED_FINENESS = 10.0, 10.0


def write_model(result: Location, frequency_bin: int, model: SliceModel) -> None:
    bases = [astuple(model.bases.of_side[side]) for side in SIDES]
    file = result / f"{FOLDER}/{frequency_bin:05}.npz"
    write_arrays(file, bases=bases, crossed=model.bases.crossed, **model.factors._asdict())


def read_model(result: Location, frequency_bin: int) -> SliceModel:
    arrays = read_arrays(result / f"{FOLDER}/{frequency_bin:05}.npz")
    of_side = {side: _basis(*numbers) for side, numbers in zip(SIDES, arrays["bases"].tolist(), strict=True)}
    return SliceModel(Bases(of_side, bool(arrays["crossed"])), Factors(arrays["left"], arrays["right"]))


def _basis(*numbers: float) -> Basis:
    return Basis(*numbers, *UNSTATED_FINENESS) if len(numbers) == 5 else Basis(*numbers)


def write_axes(result: Location, frame: Frame, slicing: Slicing) -> None:
    """Store what all slices share: the axes of their factors, and the way from their spectra to traces."""
    facts = slicing.axis.model_dump(exclude={"padding"})
    for transform in slicing.transforms:
        facts |= {name: values.tolist() for name, values in transform.arrays().items()}
    numbers = [frame.origin.real, frame.origin.imag, frame.bearing]
    write_arrays(result / f"{FOLDER}/axes.npz", frame=numbers, flattening=json.dumps(facts))


def _slicing(facts: dict) -> Slicing:
    """Return the stored slicing, whose only transforms are an offset gain and NMO."""
    moveout = Moveout(*facts.get("moveout", ()))
    gain = [OffsetGain.from_arrays(facts)] if facts.get("balancing") else []
    nmo = [Nmo(moveout)] if moveout.slowness else []
    return Slicing(SliceAxis(**facts, padding=2 * END_ZEROS * len(nmo)), (*gain, *nmo))


class ModelledTraces(xr.backends.BackendArray):
    def __init__(self, result: Location, dataset: xr.Dataset) -> None:
        self.result, self.dataset = result, dataset
        self.shape, self.dtype = (dataset.sizes["trace"], dataset.sizes["time"]), np.dtype(np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._make)

    @cached_property
    def _axes(self) -> tuple[Frame, Slicing]:
        arrays = read_arrays(self.result / f"{FOLDER}/axes.npz")
        x, y, bearing = arrays["frame"].tolist()
        return Frame(complex(x, y), bearing), _slicing(json.loads(str(arrays["flattening"])))

    def _make(self, key: tuple) -> np.ndarray:
        (rows, samples), (frame, slicing), time = key, self._axes, self.dataset["time"].values
        columns = [self.dataset.variables[name][rows].values for name in SPATIAL_DIMS]
        positions = Positions.of(np.stack(columns, axis=-1)).in_frame(frame)
        spectra = np.column_stack([read_model(self.result, at).at(positions) for at in slicing.axis.band])
        traces = slicing.traces(spectra, positions)[:, :: 1 if time[0] < time[-1] else -1]
        return (traces if np.ndim(columns[0]) else traces[0])[..., samples]


def with_modelled_traces(dataset: xr.Dataset, result: Location) -> xr.Dataset:
    array = ModelledTraces(result, dataset)
    rows = CHUNKS_A_READ * chunk_rows(*array.shape)
    encoding = {"preferred_chunks": {"trace": min(rows, array.shape[0]), "time": array.shape[1]}}
    return dataset.assign(amplitude=xr.Variable(("trace", "time"), indexing.LazilyIndexedArray(array), None, encoding))
