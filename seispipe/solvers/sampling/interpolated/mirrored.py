"""The basis of a reciprocal model, which is the same at opposite offsets.

Each column is even in offset in both factors, or odd in both. So only the nodes from zero offset on are unknown, and
a trace need not be fitted a second time at its mirror image.
"""

from dataclasses import astuple, dataclass

import numpy as np

from seispipe.solvers.sampling.interpolated.basis import Basis, Taps, joined, split
from seispipe.solvers.sampling.interpolated.parity import is_odd


@dataclass(frozen=True)
class MirroredBasis(Basis):
    """A basis from zero offset on. Its table starts with the image of the first node past zero, for taps near zero."""

    @property
    def nodes(self) -> int:
        return super().nodes // 2 + 1

    @property
    def table_nodes(self) -> int:
        return self.nodes + 1

    @property
    def _zero_node(self) -> int:
        return 1

    def taps(self, midpoints: np.ndarray, offsets: np.ndarray) -> Taps:
        return super().taps(midpoints, np.abs(offsets))._replace(is_mirrored=(offsets < 0).view(np.uint8))

    def table(self, rows: np.ndarray) -> np.ndarray:
        by_node = split(rows).reshape(self.nodes, self.waves, -1)
        odd = is_odd(by_node.shape[2])
        by_node[0] *= ~odd
        table = self._empty_table(rows.shape[1])
        nodes = table.reshape(self.table_nodes, self.samples, -1)
        np.matmul(self.cosines, by_node, out=nodes[1:])
        np.multiply(nodes[2], _signs(odd), out=nodes[0])
        return table

    def rows(self, table: np.ndarray, rank: int) -> np.ndarray:
        by_node, odd = self.cosines.T @ table.reshape(self.table_nodes, self.samples, -1), is_odd(table.shape[1])
        by_node[2] += _signs(odd) * by_node[0]
        by_node[1] *= ~odd
        return joined(by_node[1:].reshape(self.size, -1), rank)

    def fold(self, taps: Taps, counts: np.ndarray | None = None) -> np.ndarray:
        fold = super().fold(taps, counts)
        fold[2] += fold[0]
        return fold[1:]

    def unfolded(self, rows: np.ndarray) -> tuple[Basis, np.ndarray]:
        """Return the plain basis, and the same factor in it."""
        by_node, odd = rows.reshape(self.nodes, self.waves, -1), is_odd(rows.shape[1])
        whole = np.concatenate([by_node[:0:-1] * _signs(odd), by_node[:1] * ~odd, by_node[1:]])
        return Basis(*astuple(self)), whole.reshape(-1, rows.shape[1])


def _signs(odd: np.ndarray) -> np.ndarray:
    return np.where(odd, np.float32(-1), np.float32(1))
