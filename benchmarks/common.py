"""What the benchmarks share: the data folder, scores, timing and tables."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import TypeVar

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("SEISPIPE_DATA", ROOT.parent / "shared" / "data"))

T = TypeVar("T")


def data_file(name: str) -> Path:
    if not (DATA / name).exists():
        raise FileNotFoundError(f"{name} is not in {DATA}. Set SEISPIPE_DATA to the folder that holds it.")
    return DATA / name


def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
    error = np.linalg.norm(truth - estimate)
    return float(20 * np.log10(np.linalg.norm(truth) / error)) if error else np.inf


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result, and the median of the wall times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, median(times)


@dataclass
class Table:
    """A benchmark module's `tables()` yields these. `name` is the table's marker in the docs."""

    name: str
    header: Sequence[str]
    rows: list[Sequence[object]] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        self.rows.append(cells)

    def __str__(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        cells = [[f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines]
        return "\n".join(f"| {' | '.join(line)} |" for line in cells)
