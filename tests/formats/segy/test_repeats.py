"""Traces at one position: averaged if they are repeats, and otherwise refused with a way out that works."""

import numpy as np
import pytest

from benchmarks.common import snr
from tests.formats.segy.commands import advice, import_and_export, refusal, run, with_event
from tests.formats.segy.files import assert_same, line, match, nodes, patch, read, shoot, write


def twice(first, second, interleaved=False, same_record=False):
    both = first[np.tile(np.arange(len(first)), 2)]
    both.samples[len(first) :] = second
    both.records[len(first) :] += 0 if same_record else 500
    both.channels[len(first) :] += 100 * same_record
    return both[np.arange(len(both)).reshape(2, -1).T.ravel()] if interleaved else both


@pytest.mark.parametrize("layout", ["grid", "table"])
@pytest.mark.parametrize(("noise", "gain"), [(0.01, 1), (0.1, 0.85), (0.25, 1)])
def test_repeats_that_differ_by_noise_are_averaged_and_flagged(tmp_path, noise, gain, layout):
    survey, rng = with_event(), np.random.default_rng(0)
    both = twice(survey, gain * survey.samples)[: len(survey) + 48]
    both.samples += noise * rng.standard_normal(both.samples.shape, np.float32)
    both.samples[-5, 20:28] += 30
    _, back = import_and_export(tmp_path, write(tmp_path / "a.sgy", both), "--layout", layout)
    back = back[match(back, survey)]
    np.testing.assert_allclose(back.samples[:48], (both.samples[:48] + both.samples[-48:]) / 2, atol=1e-6)
    np.testing.assert_array_equal(back.fields[237], np.where(np.arange(len(survey)) < 48, 2, 1))


def test_copies_of_a_trace_leave_it_unaltered(tmp_path):
    survey = with_event()
    _, back = import_and_export(tmp_path, write(tmp_path / "a.sgy", twice(survey, survey.samples)))
    assert_same(back, survey)
    assert set(back.fields[237]) == {1}


OTHER_COMPONENTS = {
    "opposed": lambda survey: -0.8 * survey.samples,
    "weaker": lambda survey: 0.4 * survey.samples,
    "radial": lambda survey: survey.samples * np.sign((survey.receivers - survey.sources).real + 0.1)[:, None],
    "a quarter turn": lambda survey: np.fft.irfft(1j * np.fft.rfft(survey.samples)),
    "another wave": lambda survey: with_event(survey[:], velocity=700).samples,
    "a further wave": lambda survey: survey.samples + with_event(survey[:], velocity=1000, depth=120).samples,
    "noise alone": lambda survey: np.random.default_rng(0).standard_normal(survey.samples.shape),
}


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("kind", OTHER_COMPONENTS)
def test_components_that_share_a_code_are_refused_and_each_can_be_read(tmp_path, kind, interleaved):
    survey = with_event(patch() if interleaved else None)
    other = OTHER_COMPONENTS[kind](survey).astype(np.float32)
    path = write(tmp_path / "a.sgy", twice(survey, other, interleaved, same_record=True))
    message = refusal(tmp_path, path)
    assert "components" in message
    assert_same(import_and_export(tmp_path, path, *advice(message, "--cycle"))[1], survey)
    _, mean = import_and_export(tmp_path, path, *advice(message, "--repeats"))
    np.testing.assert_allclose(mean.samples[match(mean, survey)], (survey.samples + other) / 2, atol=1e-6)
    survey.samples = other
    assert_same(import_and_export(tmp_path, path, "--cycle", "2/2")[1], survey)


def test_components_in_files_of_their_own_are_named(tmp_path):
    survey = with_event()
    write(tmp_path / "in/Uz.su", survey, order="<")
    survey.samples *= -0.8
    write(tmp_path / "in/Ux.su", survey, order="<")
    message = refusal(tmp_path, tmp_path / "in")
    assert "Ux.su and Uz.su may be different components" in message
    assert_same(import_and_export(tmp_path, tmp_path / "in", *advice(message, "--cycle"))[1], survey)


def test_a_header_that_tells_the_components_apart_is_offered(tmp_path):
    survey = with_event()
    both = twice(survey, -survey.samples, same_record=True).having({(213, "h"): np.repeat([7, 8], len(survey))})
    message = refusal(tmp_path, path := write(tmp_path / "a.sgy", both))
    assert advice(message, "--select") == ("--select", "213=7")
    said, back = import_and_export(tmp_path, path, "--select", "213=7")
    assert_same(back, survey)
    assert "144 live, 144 not chosen" in said


def test_a_dead_or_absent_trace_never_hands_its_place_in_the_cycle_to_another_component(tmp_path):
    survey = with_event()
    both = twice(survey, -survey.samples, interleaved=True, same_record=True)
    both.samples[10] = 0
    said, back = import_and_export(tmp_path, write(tmp_path / "a.sgy", both[np.arange(288) != 20]), "--cycle", "1/2")
    assert_same(back, survey[~np.isin(np.arange(144), [5, 10])])
    assert "Left out 1 trace at positions with no whole cycle of 2" in said


def test_opposite_blows_can_be_subtracted_or_one_kept(tmp_path):
    shear, compression = with_event(velocity=800), 0.3 * with_event().samples
    left = shear[:]
    left.samples += compression
    message = refusal(tmp_path, path := write(tmp_path / "a.sgy", twice(left, compression - shear.samples)))
    assert "opposite polarity" in message
    _, back = import_and_export(tmp_path, path, *advice(message, "--repeats"))
    np.testing.assert_allclose(back.samples[match(back, shear)], shear.samples, atol=1e-6)
    assert_same(import_and_export(tmp_path, path, *advice(message, "--cycle"))[1], left)


@pytest.mark.parametrize(("byte", "levels", "step"), [(41, 12, 15), (41, 2, 1), (49, 2, 40)])
def test_traces_that_differ_only_in_depth_are_refused_and_one_level_can_be_read(tmp_path, byte, levels, step):
    survey = shoot(nodes((12, 1), (20, 0)), np.full(levels, 110))
    depth = 100 + step * (survey.channels - 1)
    survey = with_event(survey.having({(byte, "i"): depth * (-1 if byte == 41 else 1)}), depth=depth)
    message = refusal(tmp_path, path := write(tmp_path / "a.sgy", survey))
    assert "differ only in depth" in message
    assert_same(import_and_export(tmp_path, path, *advice(message, "--select"))[1], survey[survey.channels == 1])


def test_selections_of_one_field_add_up_and_those_of_two_must_both_hold(tmp_path):
    path, survey = write(tmp_path / "a.sgy", line()), line()
    _, back = import_and_export(tmp_path, path, "--select=13=1:9:2", "--select=13=12", "--select=9=102:105")
    assert_same(back, survey[np.isin(survey.channels, [1, 3, 5, 7, 9, 12]) & np.isin(survey.records, range(102, 106))])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--select=9=7", "field record (bytes 9-12) are 101, 102"),
        ("--select=10=7", "nearest starts at 9"),
        ("--select=13=9:1", "BYTE=VALUE"),
        ("--cycle=3/2", "K/N"),
        ("--cycle=1/3", "most have 1"),
    ],
)
def test_a_choice_that_cannot_be_made_says_why(tmp_path, option, message):
    assert message in refusal(tmp_path, write(tmp_path / "a.sgy", line()), option)


@pytest.mark.slow
def test_one_level_of_a_walkaway_gets_its_missing_shots(tmp_path, on_threads):
    whole = with_event(shoot(nodes((24, 1), (10, 0)), np.array([110])), depth=200)
    lost = np.isin(whole.records, (105, 112, 113))
    run("reconstruct", write(tmp_path / "a.sgy", whole[~lost]), tmp_path / "b.sgy", "--set=fmax=60")
    made = read(tmp_path / "b.sgy")
    assert snr(whole.samples[lost], made.samples[match(made, whole[lost])]) > 10


def test_a_run_does_not_call_averaged_traces_unchanged(tmp_path, on_threads):
    survey = with_event(line(shots=8, channels=24))
    both = twice(survey, 1.1 * survey.samples)[: len(survey) + 24]
    said = run("reconstruct", write(tmp_path / "a.sgy", both[both.records != 104]), tmp_path / "b.sgy", "--set=sigma=0")
    assert "24 recorded traces became the mean of their repeats" in said
    assert "unchanged" not in said
    assert np.bincount(read(tmp_path / "b.sgy").fields[237]).tolist() == [0, 144, 24, 24]
