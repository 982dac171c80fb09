"""Shots read and written as chunk files, against Zarr's own indexing on the same store."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zarr

from benchmarks.common import Table, timed
from seispipe.formats.store.chunks import ChunkReader, ChunkWriter
from seispipe.formats.store.writer import SurveyWriter
from seispipe.geometry.spreads import Axis, Geometry

SHOTS = [(sx, sy) for sx in range(5) for sy in range(4)]
REPEATS = 9


def compare(folder: Path, channels: int, samples: int) -> list[str]:
    receivers = 25.0 * np.arange(channels)
    geometry = Geometry(Axis.fixed(50.0 * np.arange(5), receivers), Axis.fixed(50.0 * np.arange(4), receivers))
    store = SurveyWriter.create(folder / "survey.zarr", geometry, 0.004 * np.arange(samples), masks=())
    writer, reader = ChunkWriter(store.location / "amplitude"), ChunkReader.of(store.location, store.labels)
    # Both sync what they write, and neither checks for an empty chunk.
    array = zarr.open_array((store.location / "amplitude").zarr_store(), mode="r+").with_config(
        {"write_empty_chunks": True}
    )
    traces = np.random.default_rng(0).standard_normal((channels, channels, samples), np.float32)

    def milliseconds(for_a_shot) -> float:
        def all_shots() -> None:
            for shot in SHOTS:
                for_a_shot(shot)

        return 1e3 * timed(all_shots, REPEATS)[1] / len(SHOTS)

    cells = [f"{traces.nbytes / 1e6:.2g} MB"]
    for ours, zarrs in (
        (lambda shot: writer.write([*shot, 0, 0, 0], traces[None, None]), lambda shot: array.__setitem__(shot, traces)),
        (reader.read, array.__getitem__),
    ):
        quick, slow = milliseconds(ours), milliseconds(zarrs)
        cells += [f"{quick:.2f} ms", f"{slow / quick:.1f} ×"]
    return cells


def tables() -> Iterator[Table]:
    table = Table("chunks", ["a shot of", "writing", "Zarr takes", "reading", "Zarr takes"])
    for channels, samples in ((12, 128), (32, 256), (48, 1000)):
        with tempfile.TemporaryDirectory() as folder:
            table.add(*compare(Path(folder), channels, samples))
    yield table
