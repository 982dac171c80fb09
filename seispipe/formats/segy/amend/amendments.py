"""How the traces that go into a store differ from those in the files."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from seispipe.formats.segy import headers as h

Correction = Callable[[np.ndarray, np.ndarray], None]
"""Changes some standard headers in place, given their traces' numbers."""


@dataclass
class Amendments:
    """The changes to the traces on their way into a store. `left_out` has a mask of traces for each reason, in the
    summary's words. `gains` multiply the samples. `unit` is that of the positions in metres, where it is not the files'
    own. `facts` are labels and texts."""

    left_out: dict[str, np.ndarray] = field(default_factory=dict)
    gains: np.ndarray | None = None
    unit: float | None = None
    corrections: list[Correction] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def kept(self, traces: np.ndarray) -> np.ndarray:
        """Return a mask of traces without those that were left out."""
        return traces & ~np.logical_or.reduce(list(self.left_out.values())) if self.left_out else traces

    def leave_out(self, traces: np.ndarray, reason: str) -> None:
        self.left_out[reason] = self.kept(traces) | self.left_out.get(reason, False)

    def amplify(self, gains: np.ndarray) -> None:
        self.gains = gains if self.gains is None else self.gains * gains

    def set_field(self, item: h.Field, value: int, chosen: np.ndarray) -> None:
        """Have a field set to `value` in the headers of the traces that the mask `chosen` marks."""
        self.corrections.append(lambda headers, traces: item.write(headers, value, chosen[traces]))

    def correct(self, headers: np.ndarray, traces: np.ndarray) -> None:
        for correction in self.corrections:
            correction(headers, traces)
