"""How the time and the memory of reading an SPS set grow with its relations."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Table, timed
from seispipe.formats.positions.geometry import read_geometry
from seispipe.formats.positions.stations import TraceNumbers

LINES, STATIONS, LIVE_LINES, CHANNELS = 200, 500, 20, 100


def write_set(folder: Path, shots: int) -> None:
    def point(kind: str, line: int, number: int) -> str:
        return f"{kind}{line:10.2f}{number:10.2f}  1".ljust(46) + f"{5e5 + 25 * number:9.1f}{6e6 + 200 * line:10.1f}\n"

    def relation(shot: int, live: int) -> str:
        line, first, channel = shot % (LINES - LIVE_LINES) + live, shot % (STATIONS - CHANNELS), 1 + CHANNELS * live
        source = f"X{1:6}{shot + 1:8}11{shot // 1000:10.2f}{shot % 1000:10.2f}1{channel:5}{channel + CHANNELS - 1:5}1"
        return f"{source}{line:10.2f}{first:10.2f}{first + CHANNELS - 1:10.2f}1\n"

    (folder / "a.sps").write_text("".join(point("S", *divmod(shot, 1000)) for shot in range(shots)))
    (folder / "a.rps").write_text("".join(point("R", *divmod(at, STATIONS)) for at in range(LINES * STATIONS)))
    (folder / "a.xps").write_text("".join(relation(shot, live) for shot in range(shots) for live in range(LIVE_LINES)))


def row(relations: int) -> list[object]:
    shot, live = np.divmod(np.arange(relations), LIVE_LINES)
    traces = TraceNumbers(shot + 1, 7 + CHANNELS * live, 0 * shot, 0 * shot)
    with tempfile.TemporaryDirectory() as name:
        write_set(folder := Path(name), relations // LIVE_LINES)
        size = sum(file.stat().st_size for file in folder.iterdir())

        def match() -> int:
            return int(read_geometry([str(folder / "a.sps")])(traces).found.sum())

        found, seconds = timed(match, repeats=3)
        tracemalloc.start()
        match()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return [f"{relations:,}", f"{found:,}", size / 1e6, seconds, f"{seconds / size * 1e6:.2f}", peak / size]


def tables() -> Iterator[Table]:
    header = ["relations", "traces matched", "MB", "seconds", "seconds a MB", "peak memory, times the files"]
    yield Table("sps", header, [row(relations) for relations in (250_000, 1_000_000)])
