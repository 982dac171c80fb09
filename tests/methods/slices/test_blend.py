import numpy as np
import pytest

from benchmarks.cases import synthetic_slice
from benchmarks.common import snr
from seispipe import complete_slice
from seispipe.methods.slices.blend import blended

GIVEN = {"rank": 3, "damping": 1e-3, "smoothing": 10}


def mean_at_equal_offset(case, source):
    """The baseline of one shot on a line, trace by trace. NaN where no near shot has that offset."""
    live, count = np.flatnonzero(case.live.values), len(case.truth)
    nearest = sorted(live, key=lambda shot: abs(shot - source))[:6]
    traces = np.full(count, np.nan, complex)
    for receiver in range(count):
        if shots := [shot for shot in nearest if 0 <= receiver - source + shot < count]:
            values = [case.truth[shot, receiver - source + shot] for shot in shots]
            traces[receiver] = np.average(values, weights=[(shot - source) ** -2.0 for shot in shots])
    return traces


def test_a_full_blend_is_the_weighted_mean_of_the_six_nearest_shots():
    case = synthetic_slice(10, sources=24, receivers=24, source_spacing=25, removal="regular")
    result = complete_slice(case.data, case.live, blend=1, sigma=0, **GIVEN)
    for source in (9, 11, 13):
        assert snr(mean_at_equal_offset(case, source), result.data.values[source]) > 60


@pytest.mark.parametrize("survey", [{"sources": 24, "receivers": 24}, {"sources": (6, 6), "receivers": (8, 8)}])
def test_a_partial_blend_lies_that_far_from_the_model_to_the_baseline(survey):
    case = synthetic_slice(10, source_spacing=25, **survey)
    none, part, whole = (
        complete_slice(case.data, case.live, blend=blend, sigma=0, output="model", **GIVEN).data.values
        for blend in (0, 0.3, 1)
    )
    missing = ~case.live.values
    assert snr(0.3 * (whole - none)[missing], (part - none)[missing]) > 18
    assert snr(none[~missing], whole[~missing]) > 60


def test_a_channel_that_the_baseline_does_not_cover_keeps_the_model():
    model, baseline, covered = np.array([4.0, 4.0]), np.array([8.0, 0.0]), np.array([True, False])
    assert blended(model, baseline, covered, 0.25).tolist() == [5, 4]
