"""The terms of one frequency slice on a grid: a complex factor for each source and each receiver."""

from typing import NamedTuple

import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.stations.quick_check import may_have_terms
from seispipe.methods.stations.sample import central_shots, patch_rows, spacing_of
from seispipe.methods.stations.search import TermSearch

# Of the shots' terms, the mean is unseen, and about one more pattern is lost to geology.
UNSEEN_PATTERNS = 2


class SliceTerms(NamedTuple):
    """A complex factor for each station, as (x, y), which is 1 where it has no term.

    `unseen_share` is the share of a new shot's energy that is expected to be wrong, because what the live shots'
    terms have in common cannot be told from the model.
    """

    sources: np.ndarray
    receivers: np.ndarray
    unseen_share: float

    def of_shot(self, window: tuple[int, int, slice, slice]) -> np.ndarray:
        """Return the factor of each channel in a `Geometry.window`."""
        return self.sources[window[:2]] * self.receivers[window[2:]]


def find_slice_terms(
    values: np.ndarray, present: np.ndarray, live: np.ndarray, positions: list[np.ndarray]
) -> SliceTerms | None:
    """Fit the terms, or return None where none help.

    `values` are over source x, y and receiver x, y, at those ascending `positions`, and `live` marks the shots.
    """
    sources, receivers = (np.add.outer(x, 1j * y) for x, y in (positions[:2], positions[2:]))
    fired = np.argwhere(live)

    def traces_of(shots: np.ndarray) -> tuple[Positions, np.ndarray]:
        at = tuple(shots.T)
        there = present[at]
        ends = np.repeat(sources[at], there.sum(axis=(1, 2))), np.broadcast_to(receivers, there.shape)[there]
        return Positions(*ends), np.concatenate([values[sx, sy][present[sx, sy]] for sx, sy in shots.tolist()])

    def search_of(traces: Positions, entries: np.ndarray) -> TermSearch:
        return TermSearch(traces, lambda rows: entries[rows, None], np.ones(1, np.float32), spacing)

    central, entries = traces_of(fired[central_shots(sources[live])])
    patch = patch_rows(central)
    spacing = spacing_of(central[patch])
    if not (
        may_have_terms(central[patch], entries[patch], spacing) and search_of(central, entries).is_promising(patch)
    ):
        return None
    network, terms = search_of(*traces_of(fired)).run()
    if not terms.any():
        return None
    logs, (shots, stations) = terms[0] - 1j * terms[1], network.kinds
    factors, unseen_share = np.exp(logs), UNSEEN_PATTERNS * float(logs[shots].var()) / len(network.sources)
    return SliceTerms(
        _on_grid(sources, network.sources, factors[shots]),
        _on_grid(receivers, network.receivers, factors[stations]),
        unseen_share,
    )


def _on_grid(nodes: np.ndarray, stations: np.ndarray, factors: np.ndarray) -> np.ndarray:
    # Complex numbers sort by x and then by y, as the nodes do.
    out = np.ones(nodes.shape, np.complex64)
    out.flat[np.searchsorted(nodes.ravel(), stations)] = factors
    return out
