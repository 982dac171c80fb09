import numpy as np
import pytest
import xarray as xr

from seispipe.errors import InputError
from tests.formats.segy.files import assert_same, imported, line, match, round_trip, write


def time_of(folder):
    return xr.open_zarr(folder / "store.zarr").time.values


def two_files(folder, first, second, **form):
    write(folder / "in" / "a.sgy", first[:36])
    write(folder / "in" / "b.sgy", second[36:], **form)
    return folder / "in"


def test_a_count_and_interval_in_the_binary_header_alone_are_enough(tmp_path):
    summary = imported(write(tmp_path / "a.sgy", line().having({(115, "H"): 0, (117, "H"): 0})))
    np.testing.assert_allclose(time_of(tmp_path), 0.004 * np.arange(12))
    assert not summary.warnings


def test_a_count_and_interval_above_32767_are_unsigned(tmp_path):
    survey = line(shots=1, channels=3, samples=40_000)
    assert_same(round_trip(write(tmp_path / "a.sgy", survey, interval=50_000))[1], survey)
    assert time_of(tmp_path)[-1] == pytest.approx(0.05 * 39_999)


def test_revision_2s_wide_count_and_fractional_interval_survive_an_export(tmp_path):
    survey = line(shots=1, channels=3, samples=70_000)
    wide = {(3221, "H"): 0, (3269, "i"): 70_000, (3273, "d"): 62.5, (3501, "B"): 2}
    assert_same(round_trip(write(tmp_path / "a.sgy", survey, interval=62, binary=wide))[1], survey)
    assert imported(tmp_path / "back.out").time.interval == 0.0625


@pytest.mark.parametrize(
    ("delay", "scalar", "start"), [(-10, 0, -10), (125, -10, 12.5), (4000, 10, 40_000), (8, 20, 8)]
)
def test_the_delay_starts_the_time_axis_and_only_a_valid_scalar_scales_it(tmp_path, delay, scalar, start):
    _, back = round_trip(write(tmp_path / "a.sgy", line().having({(109, "h"): delay, (215, "h"): scalar})))
    assert time_of(tmp_path)[0] == pytest.approx(start / 1000)
    assert back.time[0] == pytest.approx(start)


def test_a_stale_count_in_the_trace_headers_is_warned_of_and_corrected(tmp_path):
    summary, back = round_trip(write(tmp_path / "a.sgy", line().having({(115, "H"): 1500})))
    assert "1,500" in summary.warnings[0]
    assert set(back.fields[115]) == {12}


def test_headers_that_disagree_on_the_interval_are_warned_of(tmp_path):
    summary = imported(write(tmp_path / "a.sgy", line().having({(117, "H"): 2000})))
    assert summary.time.interval == 4
    assert "trace headers 2 ms" in summary.warnings[0]


def test_a_missing_interval_is_refused_until_the_user_gives_it(tmp_path):
    path = write(tmp_path / "a.sgy", line(), interval=0)
    with pytest.raises(InputError, match="--sample-interval"):
        imported(path)
    assert round_trip(path, sample_interval="2")[1].time[1] == 2


def test_files_with_different_intervals_are_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"b\.sgy, trace 1 .* 2 ms, but .*a\.sgy, trace 1 has 4 ms"):
        imported(two_files(tmp_path, line(), line(), interval=2000))


def test_files_with_different_delays_are_refused_with_a_range_that_aligns_them(tmp_path):
    survey, late = line(), line().having({(109, "h"): 8})
    late.samples = survey.samples[:, 2:-1]
    folder = two_files(tmp_path, survey, late)
    with pytest.raises(InputError, match=r"b\.sgy.*--time-range=8,40 .*--time-range=0,44"):
        imported(folder)
    _, shared = round_trip(folder, time_range="8,40")
    np.testing.assert_array_equal(shared.samples[match(shared, survey)], late.samples)
    assert set(shared.fields[109]) == {8}
    summary, padded = round_trip(folder, time_range="0,44")
    survey.samples = survey.samples.copy()
    survey.samples[36:, [0, 1, -1]] = 0
    assert_same(padded, survey)
    assert "36 traces" in summary.warnings[0]


def test_delays_a_fraction_of_a_sample_apart_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a whole number"):
        imported(two_files(tmp_path, line(), line().having({(109, "h"): 1})), time_range="0,40")
