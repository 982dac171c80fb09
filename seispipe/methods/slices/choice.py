"""The settings of one fit, once they are chosen."""

import json
from typing import NamedTuple


class Choice(NamedTuple):
    """The tuned ones of `Settings`, none of them `auto`. Tuning hands a fit this, and saves it as JSON."""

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

    def to_json(self) -> bytes:
        return json.dumps(self._asdict()).encode()

    @classmethod
    def from_json(cls, content: bytes) -> "Choice":
        return cls(**json.loads(content))
