"""seispipe beside other methods, on one slice of `faulted_slices.npz`, and the time that `--help` takes.

`python -m benchmarks.peers.slices --search [PEER...]` repeats the search of the peers' settings.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import seispipe
from benchmarks.cases import DIMS, areal_coords
from benchmarks.common import Table, data_file, snr, timed
from benchmarks.peers.baseline import predict
from benchmarks.peers.fourier import fista, pocs
from benchmarks.peers.hankel import rank_reduction
from benchmarks.peers.listing import complete_densely
from seispipe.geometry.baseline import Baseline
from seispipe.geometry.spreads import Axis, Geometry

MASKS = {"50% live": "live_50", "20% live": "live_20"}
SLICE = 1  # 9.8 Hz
# pydrr's Hankel matrix of the whole slice would take 140 GB. This is its middle, with the receivers among the shots.
CROP = {"src_x": slice(8, 16), "src_y": slice(8, 16), "rec_x": slice(20, 28), "rec_y": slice(20, 28)}
TUNED, GIVEN = "seispipe without reciprocity, tuning included", "seispipe, those settings given"
REPEATS = 3


@dataclass(frozen=True)
class Peer:
    """`searched` are the arguments that were tried. `best` are those that came nearest the truth, for each mask."""

    label: str
    method: Callable[..., np.ndarray]
    searched: list[tuple]
    best: tuple[tuple, tuple]
    window: dict | None = None


THIRD = (4 / 3, 4 / 3)
PEERS = {
    "fista": Peer(
        "PyLops, 4D Fourier FISTA, 150 rounds",
        fista,
        searched=[((1, 1), 1e-4), (THIRD, 1e-3), (THIRD, 1e-4), (THIRD, 1e-5)],
        best=((THIRD, 1e-4), (THIRD, 1e-3)),
    ),
    "pocs": Peer(
        "Fourier POCS, 50 and 100 rounds",
        pocs,
        searched=[
            *((padding, 1e-3) for padding in [(1, 1), (4 / 3, 1), THIRD, (2, 4 / 3)]),
            *product([THIRD], (1e-3, 3e-4, 1e-4, 3e-5, 1e-5), (25, 50, 100, 200)),
            (THIRD, 3e-3, 100, "soft"),
        ],
        best=((THIRD, 1e-4, 50), (THIRD, 1e-4, 100)),
    ),
    "listing": Peer(
        "the corrected listing with continuation, 150 rounds",
        complete_densely,
        searched=[(40, 1e-3, 3e-2), (40, 1e-3, 0.3), (40, 1e-2, 0.1), (20, 3e-3, 0.1), (80, 3e-3, 0.2)],
        best=((40, 1e-3, 3e-2), (40, 1e-3, 0.3)),
    ),
    "pydrr": Peer(
        "pydrr, damped rank reduction, 40 rounds",
        rank_reduction,
        searched=[(30, 4), (80, 2), (150, 2), (150, 1), (220, 1), (220, 2)],
        best=((150, 2), (150, 2)),
        window=CROP,
    ),
}


class Case:
    """One mask on the slice, or on a window of it. Methods are handed zeros in place of the removed shots."""

    def __init__(self, mask: str, window: dict | None = None) -> None:
        file = np.load(data_file("faulted_slices.npz"))
        coords = areal_coords(file)
        whole = xr.Dataset({"truth": (DIMS, file["data"][SLICE]), "live": (DIMS[:2], file[mask])}, coords)
        self.truth, self.live = whole.isel(window).data_vars.values()
        self.data = self.truth.where(self.live, 0).astype(np.complex64)

    def measure(self, work: Callable[[], np.ndarray], repeats: int = REPEATS) -> tuple[float, float]:
        """The SNR over the removed shots, and the seconds."""
        filled, seconds = timed(work, repeats)
        removed = ~self.live.values
        return snr(self.truth.values[removed], filled[removed]), seconds

    def peer(self, peer: Peer, arguments: tuple, repeats: int = REPEATS) -> tuple[float, float]:
        return self.measure(partial(peer.method, self.data.values, self.live.values, *arguments), repeats)

    def ours(self) -> dict[str, tuple[float, float]]:
        """The slice is exactly reciprocal, which field data is not, and no peer uses that."""
        complete = partial(seispipe.complete_slice, self.data, self.live, reciprocity=False)
        chosen = complete().settings
        return {
            TUNED: self.measure(lambda: complete().data.values),
            GIVEN: self.measure(lambda: complete(**chosen).data.values),
        }

    def baseline(self) -> np.ndarray:
        axes = (Axis.fixed(self.data[f"src_{axis}"].values, self.data[f"rec_{axis}"].values) for axis in "xy")
        live, filled = self.live.values, self.data.values.copy()
        filled[~live] = predict(Baseline(Geometry(*axes), np.argwhere(live), np.argwhere(~live)), filled[live])
        return filled


def _compare(names: list[str], window: dict | None = None) -> list[dict[str, tuple[float, float]]]:
    """For each mask, each method's SNR and seconds."""
    columns = []
    for index, mask in enumerate(MASKS.values()):
        case = Case(mask, window)
        column = {PEERS[name].label: case.peer(PEERS[name], PEERS[name].best[index]) for name in names}
        columns.append(column | {"constant-offset baseline": case.measure(case.baseline)} | case.ours())
    return columns


def _scores(name: str, columns: list[dict[str, tuple[float, float]]]) -> Table:
    table = Table(name, ["method", *MASKS])
    for label in columns[0]:
        table.add(label, *(f"{column[label][0]:.1f} dB, {column[label][1]:.2f} s" for column in columns))
    return table


def _margins(columns: list[dict[str, tuple[float, float]]]) -> Table:
    fourier = PEERS["pocs"].label, PEERS["fista"].label
    table = Table("peers-margins", ["seispipe without reciprocity", *MASKS])
    gains = (column[TUNED][0] - max(column[peer][0] for peer in fourier) for column in columns)
    table.add("SNR above the better Fourier peer", *(f"{gain:.1f} dB" for gain in gains))
    for label, words in ((TUNED, "tuning included"), (GIVEN, "settings given")):
        ratios = (column[fourier[0]][1] / column[label][1] for column in columns)
        table.add(f"speed against POCS, {words}", *(f"{ratio:.1f} ×" for ratio in ratios))
    return table


def _start_up() -> Table:
    table = Table("start-up", ["command", "seconds"])
    for label, arguments in {"python -c pass": ["-c", "pass"], "seispipe --help": ["-m", "seispipe", "--help"]}.items():
        _, seconds = timed(partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True), 5)
        table.add(f"`{label}`", f"{seconds:.2f}")
    return table


def tables() -> Iterator[Table]:
    yield _start_up()
    columns = _compare(["fista", "pocs", "listing"])
    yield _scores("peers", columns)
    yield _margins(columns)
    if find_spec("pydrr"):
        yield _scores("peers-crop", _compare(["pydrr"], CROP))
    else:
        print("pydrr is not installed, so its table is left out. It is in the `benchmarks` extra.", file=sys.stderr)


def search(peer: Peer) -> None:
    for arguments in peer.searched:
        for share, mask in MASKS.items():
            case, start = Case(mask, peer.window), time.process_time()
            score, _ = case.peer(peer, arguments, repeats=1)
            print(
                f"{peer.label}, {share}, {arguments}: {score:.2f} dB, {time.process_time() - start:.1f} s", flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Score each peer on every setting in its search.")
    parser.add_argument("--search", nargs="*", choices=PEERS, required=True, metavar="PEER")
    with threadpool_limits(1):
        for name in parser.parse_args().search or PEERS:
            search(PEERS[name])
