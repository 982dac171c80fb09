"""How a job is cut into tasks that fit the workers' memory."""

from math import prod

import numpy as np
from dask.utils import format_bytes

from seispipe.errors import InputError
from seispipe.execution.runner import Capacity
from seispipe.formats.store.factors import ENTRY
from seispipe.formats.store.log import Keep
from seispipe.formats.store.survey import Survey, tile_shape
from seispipe.formats.store.volume import Volume
from seispipe.methods.local.choose import follows_dips, has_local_predictor
from seispipe.methods.slices.solve import check_settings
from seispipe.methods.transforms.band import choose_band, out_of_band_share
from seispipe.methods.transforms.flattening import Flattening
from seispipe.methods.transforms.velocity import plain_flattening
from seispipe.pipeline.state.job import GridPartition
from seispipe.settings import Settings

# What a worker holds before any task, and the share of its limit that is planned with: Dask pauses it at 0.8.
IDLE_WORKER_BYTES = 175 << 20
USABLE_SHARE = 0.78
# What Numba adds to a worker that runs a compiled loop.
COMPILER_BYTES = 100 << 20
LARGEST_BATCH_BYTES = 128 << 20
# A smaller task would take less time than Dask needs to schedule it.
SMALLEST_BATCH_BYTES = 2 << 20
TASKS_FOR_A_THREAD = 4
# The local predictor takes slices in batches of this many entries, live and new, whatever the workers' memory.
LOCAL_ENTRIES = 1 << 22


def room_for_a_task(capacity: Capacity) -> int:
    return room_in_a_worker(capacity) // capacity.threads


def batch_bytes(capacity: Capacity) -> int:
    """A task holds up to three batches: a box of the input, Zarr's copy of it, and its own spectra or factors."""
    return int(np.clip(room_for_a_task(capacity) // 5, SMALLEST_BATCH_BYTES, LARGEST_BATCH_BYTES))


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


def whole_record(survey: Survey, sample: list[np.ndarray], settings: Settings) -> tuple[Flattening, float]:
    """The plain FFT in the band of `sample`, the traces of a few live shots, and their energy outside that band."""
    band, outside, volume = range(0), 0.0, survey.volume
    if settings.method == "lowrank":
        check_settings(survey.geometry, settings)
        band = choose_band(sample, volume.dt, settings)
        outside = out_of_band_share(sample, band)
    return plain_flattening(band, len(volume.time), volume.dt, settings), outside


def cut_up(
    survey: Survey, flattening: Flattening, outside: float, settings: Settings, keep: Keep, capacity: Capacity
) -> GridPartition:
    geometry, volume, band = survey.geometry, survey.volume, flattening.band
    has_local = bool(band) and keep == "volume" and has_local_predictor(geometry, settings)
    shot_bytes = 4 * prod(geometry.shot_shape) * len(volume.time)

    def tile(most_bytes: int, bytes_for_a_shot: float) -> tuple[int, int]:
        tasks = TASKS_FOR_A_THREAD * capacity.workers * capacity.threads
        for_balance = max(survey.live.size // tasks, int(SMALLEST_BATCH_BYTES // bytes_for_a_shot))
        shots = max(1, min(int(most_bytes // bytes_for_a_shot), for_balance))
        # Cutting a chunk means decoding it twice, which is worth some imbalance but not a lack of memory.
        whole_chunks = prod(volume.source_chunks()) * bytes_for_a_shot <= most_bytes
        return tile_shape(geometry, shots, volume.source_chunks() if whole_chunks else (1, 1))

    # Live shots can crowd together, so a tile is sized as if all were live.
    spectrum_bytes = ENTRY.itemsize * prod(geometry.shot_shape) * max(1, len(band))
    read_tile = tile(batch_bytes(capacity), spectrum_bytes)
    # The last stage holds one shot at a time, and only masks for the whole tile.
    write_tile = tile(8 * batch_bytes(capacity), shot_bytes) if band else tile_shape(geometry, survey.live.size // 2000)
    writes = len(survey.live_tiles(write_tile)) if not band else len(list(volume.labels.tiles(write_tile)))
    return GridPartition(
        settings=settings,
        keep=keep,
        flattening=flattening,
        out_of_band_share=outside,
        read_tile=read_tile,
        write_tile=write_tile,
        reads=len(survey.live_tiles(read_tile)) if band else 0,
        writes=writes,
        local_batch=max(1, LOCAL_ENTRIES // (survey.live.size * prod(geometry.shot_shape))) if has_local else 0,
        follows_dips=follows_dips(geometry),
    )
