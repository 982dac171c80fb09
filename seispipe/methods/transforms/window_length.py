"""Choosing the time windows blind: their length from the records' frequency, and their use by held-out shots."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from seispipe.geometry.infer.shape import thinned
from seispipe.methods.transforms.flattening import Flattening
from seispipe.settings import Settings

# A window's length in periods of the records' middle frequency: the first that the record has room for. The two cannot
# be compared in one slice, where the shorter takes in more of the easy low frequencies.
PERIODS = (6, 3)
SHORTEST_HOP, SHORTEST_TRIED_HOP, FEWEST_HOPS = 4, 10, 3
WINDOWS_TRIED = 4
PATCH_TRACES, PATCH_SAMPLES = 40_000, 1 << 24
# A window with less than this share of the loudest one's energy holds nothing to judge by.
SILENCE = 1e-6
# Nobody would see an error below this share of the energy.
UNSEEN = 1e-5
# Windows double the slices, so they must gain this many dB.
WORTH = 0.5
# In a narrow band they would make more than this many times the slices, and could not tell early from late.
MOST_GROWTH = 4

SliceTrial = Callable[[np.ndarray], float]
"""From one window's spectra up to some bin, as (trace, bin), to the share of that bin's held-out energy that the
method misses. It is tried on the whole record first."""


def patch_traces(samples: int) -> int:
    """How many traces the choice is made on."""
    return min(PATCH_TRACES, PATCH_SAMPLES // samples)


def may_choose_windows(settings: Settings) -> bool:
    """A given budget is one for the slices of the whole record."""
    return settings.window == "auto" and settings.sigma in ("auto", 0)


def given_windows(whole: Flattening, settings: Settings) -> Flattening:
    if isinstance(settings.window, str) or settings.window >= whole.samples * whole.dt:
        return whole
    return whole.in_windows(max(SHORTEST_HOP, round(settings.window / whole.dt / 2)))


def choose_windows(whole: Flattening, flat: np.ndarray, trial: SliceTrial) -> Flattening:
    """`flat` holds the traces of a patch of the survey, as `whole.flat` gives them."""
    middle = _middle_bin(thinned(flat, 2000), whole)
    counts = [round(2 * middle / periods) for periods in PERIODS]
    hops = [max(-(-whole.length // count), SHORTEST_TRIED_HOP) for count in counts if count >= FEWEST_HOPS]
    if not (hop := next((hop for hop in hops if FEWEST_HOPS * hop <= whole.length), 0)):
        return whole
    if len((rival := whole.in_windows(hop)).band) > MOST_GROWTH * len(whole.band):
        return whole
    missed = trial(_spectra(whole, flat, middle)[:, 0])
    return rival if _gain(_spectra(rival, flat, middle), missed, trial) > WORTH else whole


def _middle_bin(flat: np.ndarray, whole: Flattening) -> int:
    """Half of the typical trace's energy lies below it."""
    power = np.square(np.abs(fft.rfft(flat[flat.any(axis=1)].astype(float))))[:, slice(*whole.bins)]
    below = np.cumsum(power, axis=1)
    return whole.bins[0] + int(np.median((below < below[:, -1:] / 2).sum(axis=1))) if len(power) else 0


def _spectra(flattening: Flattening, flat: np.ndarray, middle: int) -> np.ndarray:
    """As (trace, window, bin), up to the frequency of the whole record's bin `middle`."""
    windows = flattening.windows
    stop = round(middle * windows.size / windows.length) + 1
    return np.concatenate([windows.spectra(part)[..., :stop] for part in np.array_split(flat, 16) if len(part)])


def _gain(spectra: np.ndarray, whole_missed: float, trial: SliceTrial) -> float:
    """In dB: half that of the whole, and half that of the typical window, so that weak late events count too."""
    # Bursts would rule a plain sum.
    power = np.square(np.abs(spectra[..., -1]), dtype=float)
    energy = np.minimum(power, np.quantile(power, 0.9, axis=0)).sum(axis=0)
    if not len(heard := np.flatnonzero(energy > SILENCE * energy.max())):
        return 0.0
    spread = heard[(2 * np.arange(WINDOWS_TRIED - 1) + 1) * len(heard) // (2 * WINDOWS_TRIED - 2)]
    tried = np.union1d(spread, energy.argmax())
    # A fit to the whole record spreads its error evenly over time.
    evenly = np.clip(whole_missed * energy[heard].mean() / energy[tried], UNSEEN, 1)
    if evenly.max() == UNSEEN:
        return 0.0
    missed = np.clip([trial(spectra[:, window]) for window in tried], UNSEEN, 1)
    in_all = max(whole_missed, UNSEEN) / np.average(missed, weights=energy[tried])
    return float(5 * (np.log10(in_all) + np.log10(evenly / missed).mean()))
