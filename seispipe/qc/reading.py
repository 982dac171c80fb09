"""How much of a volume the report may read, and reading it in a given order."""

from collections.abc import Iterator, Sequence

import numpy as np

from seispipe.formats.store.labels import Shot
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Gather

# The samples that the pictures across shots may read, and the same again for the true scores. Where that is
# too few shots to show anything, they may read up to the ceiling.
READ_BYTES, CEILING_BYTES = 128 << 20, 1 << 30
ENOUGH_SHOTS = 16
BATCH_BYTES = 32 << 20


def affordable_shots(survey: Survey) -> int:
    size = _shot_bytes(survey)
    return max(READ_BYTES // size, min(ENOUGH_SHOTS, CEILING_BYTES // size), 2)


def in_order(survey: Survey, shots: Sequence[Shot]) -> Iterator[Gather]:
    """Yield each shot's gather, blank if it is missing. Small shots share chunks, so many are read at a time."""
    step = max(1, BATCH_BYTES // _shot_bytes(survey))
    for first in range(0, len(shots), step):
        found = dict(survey.gathers(shots[first : first + step]))
        yield from (found.get(shot) or survey.blank() for shot in shots[first : first + step])


def _shot_bytes(survey: Survey) -> int:
    return 4 * int(np.prod(survey.geometry.shot_shape)) * len(survey.volume.time)
