"""The seismic experiments of Aravkin et al.: the Gulf of Suez slice, Student's t, and subspace weighting."""

from collections.abc import Iterator

import numpy as np

from benchmarks.cases import archive, suez_slice
from benchmarks.common import Table, snr, timed
from seispipe import complete_slice
from seispipe.geometry.matricization import matricize, shot_from_factors
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.methods.slices.solution import Slice
from seispipe.methods.slices.solve import solve
from seispipe.settings import parse_settings

UNSMOOTHED = {"smoothing": 0, "reciprocity": False, "balancing": 0, "blend": 0}


def tables() -> Iterator[Table]:
    yield from suez()
    yield weighting()


def suez() -> Iterator[Table]:
    case = suez_slice("live_random")

    def run(data: object, **settings: object) -> tuple[float, float]:
        result, seconds = timed(lambda: complete_slice(data, case.live, rank=28, output="model", **settings))
        return snr(case.truth, result.data.values), seconds

    table = Table("suez", ["σ / ‖b‖", "SNR, dB", "seconds", "paper, dB", "paper, seconds"])
    for share, *printed in [(0.2, 13.1, 1.6), (0.1, 17.1, 2.9), (0.09, 17.4, 3.2), (0.08, 18.0, 4.0)]:
        table.add(f"{share:g}", *run(case.data, solver="spglr", sigma=share * np.linalg.norm(case.data)), *printed)
    table.add("`auto`", *run(case.data, solver="spglr"), "", "")
    yield table

    rng, noisy, live = np.random.default_rng(0), case.data.copy(), np.flatnonzero(case.live)
    ruined = rng.choice(live, live.size // 10, replace=False)
    real, imaginary = rng.normal(size=(2, *noisy[ruined].shape))
    noisy[ruined] = 3 * np.abs(case.truth).max() * (real + 1j * imaginary) / np.sqrt(2)
    table = Table("student", ["solver", "misfit", "σ", "SNR, dB", "paper, dB"])
    table.add("`spglr`", "l2", "0.2 ‖b‖", run(noisy, solver="spglr", sigma=0.2 * np.linalg.norm(noisy))[0], "fails")
    table.add("`spglr`", "student", "`auto`", run(noisy, solver="spglr", misfit="student")[0], 17.9)
    table.add("`bcd`, priors off", "student", "`auto`", run(noisy, misfit="student", **UNSMOOTHED)[0], "")
    yield table


def weighting() -> Table:
    """Each slice favours the subspaces that were found for the one below it."""
    arrays = archive("faulted_volume.npz")
    spectra = np.fft.rfft(arrays["data"].astype(np.float32))
    centre = int(np.linalg.norm(spectra.reshape(-1, spectra.shape[-1]), axis=0).argmax())
    band = [spectra[..., index] for index in range(centre - 4, centre + 5)]
    geometry = Geometry(*[Axis.fixed(arrays["src"].astype(float), arrays["rec"].astype(float))] * 2)

    def chain(live: np.ndarray, **settings: object) -> float:
        previous, scores = None, []
        for truth in band:
            slice_ = Slice(geometry, live, lambda _, truth=truth: truth[live])
            given = (
                {"sigma": 0.02 * np.linalg.norm(truth[live])} if settings["solver"] == "spglr" else {"damping": 1e-3}
            )
            given |= {"rank": 20, **UNSMOOTHED, **settings}
            previous = solve(slice_, parse_settings(given), previous=previous).as_previous()
            shots = [shot_from_factors(matricize(geometry), *previous.factors, *at) for at in np.argwhere(~live)]
            scores.append(snr(truth[~live], np.array(shots)))
        return float(np.mean(scores[1:]))

    table = Table("weighting", ["live, %", "solver", "ω = 1, dB", "ω = 0.5, dB", "gain", "paper's gain"])
    for percent in (50, 25):
        for solver in ("spglr", "bcd"):
            off, on = (chain(arrays[f"live_{percent}"], solver=solver, weighting=omega) for omega in (1, 0.5))
            table.add(percent, f"`{solver}`", off, on, on - off, "0.6 to 1")
    return table
