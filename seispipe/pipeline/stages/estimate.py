"""A run's estimate, from the tally of its new traces."""

from itertools import pairwise

import numpy as np

from seispipe.formats.store.log import Estimate, TimeScore, WideGap
from seispipe.methods.estimate.judging import GATES
from seispipe.methods.estimate.tally import Tally
from seispipe.methods.scores import Score, decibels
from seispipe.methods.windows import gate_edges


def whole_estimate(held_out: Score, tally: Tally, time: np.ndarray) -> tuple[float, Estimate]:
    """Where no new trace was made, the score on the held-out shots stands in."""
    signal, error, noise = tally.energies
    if not signal.any():
        return held_out.snr, Estimate(held_out_snr=held_out.snr, by_time=[], noise_share=0)
    edges = np.append(time, 2 * time[-1] - time[-2])[gate_edges(len(time), GATES)].tolist()
    by_time = [
        TimeScore(start=start, stop=stop, snr=decibels(signal[gate], error[gate]), share=signal[gate] / signal.sum())
        for gate, (start, stop) in enumerate(pairwise(edges))
    ]
    (count, *energies), (depth, x, y) = tally.in_gaps.tolist(), tally.deepest.tolist()
    gap = WideGap(traces=round(count), snr=decibels(*energies), x=x, y=y, depth=depth) if count else None
    noise_share = noise.sum() / error.sum() if error.any() else 0
    estimate = Estimate(held_out_snr=held_out.snr, by_time=by_time, noise_share=noise_share, wide_gap=gap)
    return decibels(signal.sum(), error.sum()), estimate
