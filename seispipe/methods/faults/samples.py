"""Single bad samples, of a spike or of a clipped peak, and their values as the rest of the trace implies them."""

import numpy as np
from scipy import fft, linalg, ndimage, optimize

from seispipe.solvers.compiling.loops import compiled

# A spike's curvature is so many times the rms of that within this many samples, and it is this many times the rms of
# the trace. An event of any bandwidth bends the samples around it too.
SPIKE_STANDS_OUT, SPIKE_REACH, LEAST_SPIKE = 12.0, 8, 4.0
# If the samples around it bend so many times more than all others together, it is the peak of a burst.
IN_A_BURST = 10.0
# A clipped trace has so many samples at its extremes, some side by side, and meets one by a step of this share of it.
# The rounding of a smooth peak to whole numbers takes small steps.
FEWEST_CLIPPED, STEEP = 4, 0.1
# A trace that counts in steps of over this share of its peak often meets that by chance.
COARSE = 0.01
# A trace with more than this share of its samples clipped, or so many, is left to the other traces to predict.
MOST_CLIPPED_SHARE, MOST_CLIPPED = 0.25, 256
# The spectrum is learnt so many times. It is blurred by these cycles a sample, and has this share of its peak at least.
ROUNDS, SPECTRUM_BLUR, SPECTRUM_FLOOR = 10, 1 / 128, 1e-8
JOINING = 16


def spikes_of(traces: np.ndarray) -> np.ndarray:
    """Mark the spikes among the samples. The traces are at most 1 in size."""
    marked = np.zeros(traces.shape, bool)
    _mark_spikes(traces, marked)
    return marked


@compiled
def _mark_spikes(traces: np.ndarray, marked: np.ndarray) -> None:
    samples = traces.shape[1]
    bends = np.zeros(samples, np.float32)
    for row, trace in enumerate(traces):
        energy = np.float32(0)
        for at in range(1, samples - 1):
            bends[at] = trace[at] - (trace[at - 1] + trace[at + 1]) * np.float32(0.5)
            energy += trace[at] * trace[at]
        least = LEAST_SPIKE**2 * energy / samples
        # Next to an end, an event that is cut off looks the same.
        for at in range(3, samples - 3):
            own = bends[at] ** 2
            if own <= least or own < max(bends[at - 1] ** 2, bends[at + 1] ** 2):
                continue
            # A lone spike bends each of its neighbours back by half as much. A burst leaves more than that.
            around = (bends[at - 1] + bends[at] / 2) ** 2 + (bends[at + 1] + bends[at] / 2) ** 2
            around += (bends[max(at - SPIKE_REACH, 0) : at - 1] ** 2).sum()
            around += (bends[at + 2 : at + SPIKE_REACH + 1] ** 2).sum()
            elsewhere = (bends[: max(at - SPIKE_REACH, 0)] ** 2).sum() + (bends[at + SPIKE_REACH + 1 :] ** 2).sum()
            stands_out = own * 2 * SPIKE_REACH > SPIKE_STANDS_OUT**2 * around
            marked[row, at] = stands_out and (around <= IN_A_BURST * elsewhere or around < 1e-6 * own)


def clipped_of(traces: np.ndarray) -> np.ndarray:
    """Mark the samples that a recorder has cut off, on either side of zero."""
    highest, lowest = traces.max(axis=1, keepdims=True), traces.min(axis=1, keepdims=True)
    tops, bottoms = (traces == highest) & (2 * highest > -lowest), (traces == lowest) & (-2 * lowest > highest)
    counts = np.count_nonzero([tops, bottoms], axis=2, keepdims=True)
    # A recorder has one limit for both signs. Two sides at different levels must each show it.
    counts = np.where(np.abs(highest + lowest) < 0.01 * highest, counts.sum(axis=0), counts)
    is_cut = (counts >= FEWEST_CLIPPED) & (counts <= min(MOST_CLIPPED_SHARE * traces.shape[1], MOST_CLIPPED))
    marked = tops & is_cut[0] | bottoms & is_cut[1]
    for row in np.flatnonzero(marked.any(axis=1)):
        trace, at_extreme = traces[row], marked[row]
        steps, peak = np.abs(np.diff(trace)), np.abs(trace).max()
        is_level, is_edge = at_extreme[1:] & (steps == 0), at_extreme[1:] != at_extreme[:-1]
        is_steep = steps[is_edge].max() > STEEP * peak
        marked[row] &= is_level.any() and is_steep and np.diff(np.unique(trace)).min() < COARSE * peak
    return marked


def restored_samples(trace: np.ndarray, spikes: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """Return the trace with the likeliest values at the marked samples, under a spectrum that is learnt with them.

    A clipped sample lies beyond its recorded value, which tells much where several follow each other.
    """
    # Free samples after the end join it smoothly to the start, or that step would fill the spectrum.
    given = np.r_[np.where(spikes, 0, trace), np.zeros(JOINING)].astype(float)
    free, bounded = np.flatnonzero(np.r_[spikes, np.ones(JOINING)]), np.flatnonzero(clipped)
    lost, signs = np.r_[free, bounded], np.r_[np.ones(len(free)), np.sign(trace[bounded])]
    guess, count = given.copy(), len(free)
    for _ in range(ROUNDS):
        spectrum = ndimage.gaussian_filter1d(
            np.abs(fft.fft(guess)) ** 2, max(SPECTRUM_BLUR * len(guess), 2), mode="wrap"
        )
        penalty = 1 / (spectrum / (spectrum.max() + 1e-300) + SPECTRUM_FLOOR)
        root = np.linalg.cholesky(fft.ifft(penalty).real[np.abs(lost[:, None] - lost)] * np.outer(signs, signs))
        pulls = linalg.solve_triangular(root, -signs * fft.ifft(penalty * fft.fft(given)).real[lost], lower=True)
        if len(bounded):
            beyond = optimize.nnls(root[count:, count:].T, pulls[count:], maxiter=30 * len(bounded))[0]
            pulls[count:] = root[count:, count:].T @ beyond
        guess[lost] = given[lost] + signs * linalg.solve_triangular(root.T, pulls)
    return guess[: len(trace)]
