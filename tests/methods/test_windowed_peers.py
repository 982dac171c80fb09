"""The benchmarks' peers must be strong, and must not see the truth."""

import numpy as np
import pytest

from benchmarks.common import snr
from benchmarks.peers.windowed import mwni, pocs, windowed

SHOT, CHANNEL, SAMPLE = np.ogrid[:24, :16, :96]
# Two samples a shot: with every other shot removed, the wavelet's upper half is aliased.
PHASE = (np.pi * 0.12 * (SAMPLE - 15 - 2 * SHOT - CHANNEL)) ** 2
LINE = ((1 - 2 * PHASE) * np.exp(-PHASE)).astype(np.float32)
REGULAR = (np.arange(24) % 2 == 0) | (np.arange(24) == 23)
SCATTERED = ~np.isin(np.arange(24), (2, 5, 6, 10, 13, 15, 19, 20))


@pytest.mark.parametrize(
    ("method", "live", "arguments"),
    [(mwni, REGULAR, (1.0, 3, 1e-4, 1, 0.2)), (pocs, SCATTERED, (1.0, 60, 1e-3, "hard"))],
)
def test_a_dipping_event_is_recovered_from_the_live_shots_alone(method, live, arguments):
    spoiled = np.where(live[:, None, None], LINE, np.float32(99))
    filled = windowed(method, spoiled, live, (16, 16, 64), *arguments)
    np.testing.assert_array_equal(filled[live], LINE[live])
    assert snr(LINE[~live], filled[~live]) > 18
