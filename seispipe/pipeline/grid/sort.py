"""A copy in shot order of an input whose chunks span so many shots that each would be decoded over and over.

A volume chunked by time slice is the usual case. Each task copies one slab, a box of whole chunks that fits its
memory, into chunks that span only a few shots. Reading the input then takes one pass, however large it is.
"""

from itertools import product
from math import prod

import numpy as np
import zarr

from seispipe.execution.runner import Runner, Task
from seispipe.formats.location import Location, writing
from seispipe.formats.store.labels import SOURCE_DIMS
from seispipe.formats.store.volume import Volume
from seispipe.pipeline.state.attempt import finished
from seispipe.pipeline.state.workspace import read_json, write_json
from seispipe.progress import Progress

STAGE = "Sorting by shot"
# The copy costs about as much as reading the input this many times in each stage.
MOST_PASSES = 4

Sizes = dict[str, int]


def needs_sorting(volume: Volume) -> bool:
    return volume.location is not None and prod(volume.source_chunks()) > MOST_PASSES * _shots_in_a_read(volume)


def sort_by_shot(volume: Volume, scratch: Location, runner: Runner, progress: Progress) -> Location:
    """Copy the samples into shot order, carrying on from the slabs that an earlier run has copied."""
    store, note = scratch / "by-shot.zarr", scratch / "slab.json"
    if (slab := read_json(note)) is None:
        slab = _slab(volume)
        (scratch / "slabs").remove()
        _create(volume, store, slab | _chunks_of_copy(volume))
        write_json(note, slab)
    sizes = volume.dataset["amplitude"].sizes
    corners = product(*(range(0, sizes[dim], size) for dim, size in slab.items()))
    boxes = [{dim: slice(at, at + slab[dim]) for dim, at in zip(slab, corner, strict=True)} for corner in corners]
    (scratch / "slabs").make_folder()
    done = finished(scratch / "slabs")
    tasks = [Task(copy_slab, (store, box, scratch / f"slabs/{at}")) for at, box in enumerate(boxes) if at not in done]
    runner.submit(volume, tasks)
    for count, _ in enumerate(runner.completed(), len(done) + 1):
        progress(STAGE, count, len(boxes))
    return store


def copy_slab(volume: Volume, store: Location, box: dict[str, slice], marker: Location) -> None:
    samples = volume.read_box("amplitude", box).transpose(*volume.labels.dims).values
    with writing(store), np.errstate(over="ignore"):
        array = zarr.open_array((store / "amplitude").zarr_store(), mode="r+", zarr_format=3)
        array[tuple(box[dim] for dim in volume.labels.dims)] = samples.astype(np.float32, copy=False)
    marker.write(b"")


def _shots_in_a_read(volume: Volume) -> int:
    amplitude = volume.dataset["amplitude"]
    shot = amplitude.dtype.itemsize * prod(size for dim, size in amplitude.sizes.items() if dim not in SOURCE_DIMS)
    return max(1, volume.read_bytes // shot)


def _slab(volume: Volume) -> Sizes:
    """Grow a box of chunks along time first, so that the copy's traces are in as few pieces as they can be."""
    amplitude = volume.dataset["amplitude"]
    slab = {dim: min(volume.chunks()[dim], amplitude.sizes[dim]) for dim in volume.labels.dims}
    for dim in reversed([dim for dim in slab if dim not in SOURCE_DIMS]):
        times = max(1, volume.read_bytes // (amplitude.dtype.itemsize * prod(slab.values())))
        slab[dim] = min(slab[dim] * times, amplitude.sizes[dim])
    return slab


def _chunks_of_copy(volume: Volume) -> Sizes:
    """Return chunks of as many shots as one read holds. No chunk may lie in two slabs, or two tasks would write it."""
    chunks, shots = {}, _shots_in_a_read(volume)
    for dim, spanned in reversed(list(zip(SOURCE_DIMS, volume.source_chunks(), strict=True))):
        is_whole = spanned == volume.labels.size(dim)
        size = max(size for size in range(1, min(shots, spanned) + 1) if is_whole or spanned % size == 0)
        chunks[dim], shots = size, shots // size
    return {dim: size for dim, size in chunks.items() if dim in volume.labels.dims}


def _create(volume: Volume, store: Location, chunks: Sizes) -> None:
    dims = volume.labels.dims
    with writing(store):
        zarr.open_group(store.zarr_store(), mode="w", zarr_format=3).create_array(
            "amplitude",
            shape=tuple(map(volume.labels.size, dims)),
            chunks=tuple(chunks[dim] for dim in dims),
            dtype=np.float32,
            fill_value=0,
            compressors=zarr.codecs.BloscCodec(cname="lz4", clevel=1),
            dimension_names=dims,
            chunk_key_encoding={"name": "default", "separator": "."},
        )
