"""Traces and coordinates that must not reach the grid as they are."""

import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import xarray as xr

from seispipe.errors import InputError
from seispipe.formats.segy.describe import describe_segy
from seispipe.formats.segy.ingest.importing import import_segy
from seispipe.formats.segy.options import ImportOptions
from tests.formats.segy.files import assert_same, imported, line, nodes, patch, round_trip, shoot, write


def test_dead_auxiliary_zero_and_nan_traces_are_missing(tmp_path):
    survey, codes = line(), np.ones(72)
    codes[[3, 15, 20]] = 2, 3, 7
    survey.samples[30], survey.samples[31], survey.samples[32, 4] = 0, np.nan, np.nan
    survey.samples[40, 1:] = 0
    survey.sources[15] = survey.receivers[15] = survey.receivers[20] = 0
    summary, back = round_trip(write(tmp_path / "a.sgy", survey.having({(29, "h"): codes})))
    missing = np.isin(np.arange(72), [3, 15, 20, 30, 31, 32])
    assert_same(back, survey[~missing])
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "store.zarr").live.values.ravel(), ~missing)
    assert (summary.counts.live, summary.counts.dead, summary.counts.auxiliary) == (66, 5, 1)


def test_zeroed_shots_mark_places_on_the_grid(tmp_path):
    survey = line()
    survey.samples[survey.records % 2 == 0] = 0
    counts = imported(write(tmp_path / "a.sgy", survey)).counts
    assert (counts.shots, counts.grid_shots) == (3, 6)


def test_an_infinite_sample_is_named_and_can_be_dropped(tmp_path):
    survey = line()
    survey.samples[40, 2] = np.inf
    path = write(tmp_path / "a.sgy", survey)
    with pytest.raises(InputError, match=r"a\.sgy, trace 41: sample 3 is infinite"):
        imported(path)
    assert not (tmp_path / "store.zarr").exists()
    assert_same(round_trip(path, drop_wild=True)[1], survey[np.arange(72) != 40])


def test_components_are_never_averaged_together(tmp_path):
    both = line()[np.tile(np.arange(72), 2)].having({(29, "h"): np.repeat([11, 12], 72)})
    both.samples[72:] *= -1
    with pytest.raises(InputError, match=r"11, 12.*--trace-code"):
        imported(write(tmp_path / "a.sgy", both))
    assert_same(round_trip(tmp_path / "a.sgy", trace_code=12)[1], both[72:])


@pytest.mark.parametrize(("repeats", "gain", "record"), [("mean", 3, 102), ("first", 1, 102), ("last", 5, 901)])
def test_repeated_shots_are_averaged_or_chosen_from_and_counted(tmp_path, repeats, gain, record):
    survey = line()
    repeated = survey[np.r_[:72, 12:24, 12:24]]
    repeated.samples[72:] *= np.repeat([3, 5], 12)[:, None]
    repeated.records[72:] = np.repeat([900, 901], 12)
    summary, back = round_trip(write(tmp_path / "a.sgy", repeated), repeats=repeats)
    survey.samples[12:24] *= gain
    assert_same(back, survey)
    assert set(back.records[12:24]) == {record}
    assert "24 repeats (1 repeated shot" in summary.lines()[0]


@pytest.mark.parametrize(
    ("make", "kind", "shift"),
    [
        (patch, "sources", 9e6),
        (patch, "receivers", 400j),
        (patch, "receivers", None),
        (line, "receivers", 60j),
        (line, "sources", -300),
    ],
)
def test_one_wild_coordinate_is_named_and_can_be_dropped(tmp_path, make, kind, shift):
    survey, clean = make(), imported(write(tmp_path / "clean.sgy", make()))
    points = getattr(survey, kind)
    points[41] = 0 if shift is None else points[41] + shift
    path = write(tmp_path / "a.sgy", survey)
    with pytest.raises(
        InputError, match=rf"a\.sgy, trace 42: the {kind[:-1]} is at x {points[41].real:.0f}, y .*--drop-wild"
    ):
        imported(path)
    summary, back = round_trip(path, drop_wild=True)
    assert_same(back, survey[np.arange(len(survey)) != 41])
    assert (summary.grid.shape, summary.counts.wild) == (clean.grid.shape, 1)


def test_a_channel_far_from_its_shot_is_wild_though_inside_the_survey(tmp_path):
    survey = shoot(nodes((60, 1), (25, 0)), nodes((8, 1), (25, 0), 100), towed=True)
    survey.receivers[3] += 1000
    with pytest.raises(InputError, match="trace 4: the receiver"):
        imported(write(tmp_path / "a.sgy", survey))


def test_a_far_shot_is_kept_when_the_given_range_holds_it(tmp_path):
    survey = shoot(np.array([0, 20, 40, 60, 80, 100, 1000]), nodes((12, 1), (10, 0)), origin=0)
    path = write(tmp_path / "a.sgy", survey)
    with pytest.raises(InputError, match="--source-range"):
        imported(path)
    assert_same(round_trip(path, source_range="0,1000")[1], survey)


def test_zero_coordinates_are_refused_with_the_bytes_that_hold_them(tmp_path):
    flags = "--byte source_x=201 --byte source_y=205 --byte receiver_x=181 --byte receiver_y=185"
    with pytest.raises(InputError, match=rf"\(bytes 73-80\).* zero in all 180 .*{flags}"):
        imported(write(tmp_path / "a.sgy", patch(), at=(201, 205, 181, 185)))


def test_one_shot_at_the_origin_is_not_taken_for_missing_coordinates(tmp_path):
    survey = shoot(np.zeros(1), nodes((12, 1), (10, 0), 10), origin=0)
    assert_same(round_trip(write(tmp_path / "a.sgy", survey))[1], survey)


@pytest.mark.parametrize("offset", [0, 200])
def test_a_stack_or_constant_offset_section_is_refused(tmp_path, offset):
    section = shoot(nodes((40, 1), (25, 0)), np.array([offset]), towed=True)
    with pytest.raises(InputError, match=r"no shots.*stack"):
        imported(write(tmp_path / "a.sgy", section))


@pytest.mark.parametrize(("units", "degree", "name"), [(2, 3600, "arc seconds"), (3, 1, "degrees"), (0, 1, "degrees")])
def test_angles_are_refused_with_advice_to_project_them(tmp_path, units, degree, name):
    survey = line(origin=0).having({(89, "h"): units})
    survey.sources, survey.receivers = ((5 + 59j + at / 5e4) * degree for at in (survey.sources, survey.receivers))
    with pytest.raises(InputError, match=rf"{name}.*Project them"):
        imported(write(tmp_path / "a.sgy", survey, scalar=-10000))


def test_a_claim_of_degrees_that_the_values_rule_out_is_only_warned_of(tmp_path):
    summary, back = round_trip(write(tmp_path / "a.sgy", line().having({(89, "h"): 3})))
    assert "degrees" in summary.warnings[0]
    assert set(back.fields[89]) == {1}


def test_a_lost_scalar_shows_against_the_offsets_and_can_be_given(tmp_path):
    survey = line()
    path = write(
        tmp_path / "a.sgy", survey.having({(71, "h"): 0, (37, "i"): np.abs(survey.receivers - survey.sources)})
    )
    assert "0.01 times" in imported(path).warnings[0]
    summary, back = round_trip(path, scalar=-100)
    assert_same(back, survey)
    assert not summary.warnings


def test_a_scalar_that_takes_coordinates_past_32_bits_does_not_overflow(tmp_path):
    survey = shoot(nodes((4, 1), (200, 0)), nodes((8, 1), (100, 0)), origin=5e9 + 7e9j)
    assert_same(round_trip(write(tmp_path / "a.sgy", survey, scalar=100))[1], survey)


@pytest.mark.parametrize(
    "options",
    [{"source_spacing": 1e-4}, {"receiver_spacing": 0.005}, {"source_range": "0,1e9"}, {"source_range": "9e6,9.1e6"}],
)
def test_a_grid_past_the_limits_or_beside_the_data_is_refused(tmp_path, options):
    with pytest.raises(InputError, match="grid"):
        imported(write(tmp_path / "a.sgy", patch()), **options)


def test_an_import_replaces_nothing_unasked_and_never_its_input(tmp_path):
    first, second = (str(write(tmp_path / "in" / name, line())) for name in ("a.sgy", "b.sgy"))
    import_segy([first], str(tmp_path / "a.zarr"))
    with pytest.raises(InputError, match="--overwrite"):
        import_segy([first], str(tmp_path / "a.zarr"))
    for output in (second, str(tmp_path / "in")):
        with pytest.raises(InputError):
            import_segy([first], output, overwrite=True)
    assert len(list((tmp_path / "in").iterdir())) == 2


def mutated(content, rng, stride):
    """With some bytes of the binary header, or of the fields that matter in one trace header or in all, changed."""
    content = np.frombuffer(content, np.uint8).copy()
    for _ in range(rng.integers(1, 5)):
        value = rng.choice([0, 1, 2, 127, 128, 255, rng.integers(256)])
        byte = rng.choice(
            [*range(8, 12), 28, 29, *range(70, 90), 108, 109, *range(114, 118), 214, 215, *range(336, 392)]
        )
        binary = rng.choice([3216, 3217, 3220, 3221, 3224, 3225, 3255, *range(3268, 3280), *range(3500, 3532)])
        one = 3600 + stride * rng.integers((len(content) - 3600) // stride) + byte % stride
        content[[binary, one, slice(3600 + byte % stride, None, stride)][rng.integers(3)]] = value
    return content.tobytes()[: None if rng.random() < 0.9 else rng.integers(len(content))]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("make", "extensions"), [(line, 0), (patch, 0), (line, 1)])
def test_mutated_headers_give_a_result_or_a_clear_error_in_bounded_memory(tmp_path, make, extensions):
    path, rng, outcomes = tmp_path / "a.sgy", np.random.default_rng(extensions), set()
    content = write(path, make(bearing=70), extensions=extensions).read_bytes()
    for case in range(50):
        path.write_bytes(mutated(content, rng, 288 + 240 * extensions))
        options = {"drop_wild": True, "allow_truncated": True} if case % 2 else {}
        try:
            with memory_limited(300e6):
                importable = describe_segy([str(path)], ImportOptions(**options)).facts["importable"]
            if importable and case % 5 == 0:
                assert len(round_trip(path, **options)[1])
            outcomes.add(importable)
        except InputError as refusal:
            assert "a.sgy" in str(refusal)
    assert outcomes == {True, False}


@contextmanager
def memory_limited(more):
    """An allocation past the limit raises MemoryError."""
    if sys.platform != "linux":
        pytest.skip("only Linux limits a process's address space")
    import resource

    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + int(more), limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
