"""The settings of one fit, once they are chosen."""

from typing import NamedTuple


class Choice(NamedTuple):
    """The tuned settings of one fit, none of which is `auto`."""

    rank: int
    damping: float
    smoothing: float
    curvature: float = 0.6
    reciprocity: bool = False
    balancing: float = 0.0
    weighting: float = 1.0
    blend: float = 0.0
    coupling: float = 0.0
    length: float = 0.0

    @property
    def has_corrections(self) -> bool:
        return bool(self.blend or self.coupling)

    @property
    def needs_previous(self) -> bool:
        """Whether the fit favours the subspaces of the slice one frequency lower."""
        return self.weighting < 1
