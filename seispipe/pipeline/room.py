"""How much memory a task may take."""

from math import prod

import numpy as np
from dask.utils import format_bytes

from seispipe.errors import InputError
from seispipe.execution.runner import Capacity
from seispipe.formats.store.volume import Volume

# What a worker holds before any task, and the share of its limit that is planned with: Dask pauses it at 0.8.
IDLE_WORKER_BYTES = 175 << 20
USABLE_SHARE = 0.78
# What Numba adds to a worker that runs a compiled loop.
COMPILER_BYTES = 100 << 20
LARGEST_BATCH_BYTES = 128 << 20
# A smaller task would take less time than Dask needs to schedule it.
SMALLEST_BATCH_BYTES = 2 << 20
TASKS_FOR_A_THREAD = 4
# A task holds a tile's slices in batches of about this many entries, of which it has so many bytes at once.
BATCH_ENTRIES, BYTES_AN_ENTRY = 1 << 22, 48
# A batch shares its kriging weights. So it has at least the first so many slices, and the second if there is room.
SMALLEST_BATCH, USUAL_BATCH = 6, 16


def room_for_a_task(capacity: Capacity) -> int:
    return room_in_a_worker(capacity) // capacity.threads


def batch_bytes(capacity: Capacity) -> int:
    """Return the size of one read. A task holds three such: a box of the input, Zarr's copy, and its own spectra."""
    return int(np.clip(room_for_a_task(capacity) // 5, SMALLEST_BATCH_BYTES, LARGEST_BATCH_BYTES))


def slices_in_a_batch(tiles: list[tuple[int, int]], slices: int, capacity: Capacity) -> int:
    """Return how many slices of a tile a task takes at once: as many as fit, unless that leaves workers idle."""
    largest = max(map(sum, tiles))
    fitting = min(
        max(BATCH_ENTRIES // largest, USUAL_BATCH), room_for_a_task(capacity) // (4 * BYTES_AN_ENTRY * largest)
    )
    for_balance = slices * len(tiles) // (capacity.workers * capacity.threads)
    return max(SMALLEST_BATCH, min(fitting, for_balance))


def room_in_a_worker(capacity: Capacity) -> int:
    return int(USABLE_SHARE * capacity.memory) - (0 if capacity.shared else IDLE_WORKER_BYTES)


def check_decoding(volume: Volume, capacity: Capacity) -> None:
    needed = volume.decoding_bytes * capacity.threads
    if prod(volume.source_chunks()) > 1 and needed > max(room_in_a_worker(capacity), SMALLEST_BATCH_BYTES):
        raise InputError(
            f"{volume.name}: its chunks {tuple(volume.chunks().values())} are too large for a worker of "
            f"{format_bytes(capacity.memory)}. Give each worker {format_bytes(2 * (needed + IDLE_WORKER_BYTES))}, "
            "or write the input in smaller chunks: a shot to a chunk is best."
        )
