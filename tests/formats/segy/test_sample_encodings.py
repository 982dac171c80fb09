"""Samples that are not what the header says, and samples that only look odd."""

import numpy as np
import pytest

from seispipe.formats.segy.options import ImportOptions
from seispipe.pipeline.tables.asked import read_like
from tests.formats.segy.commands import advice, import_and_export, refusal, with_event
from tests.formats.segy.files import DTYPES, FORMATS, assert_same, imported, line, write

WIDTHS = {1: 4, 7: 3, 15: 3} | {code: int(kind[1]) for code, kind in DTYPES.items()}


def counts(peak=20_000, noise=0.02, samples=64):
    """A recorder's whole numbers."""
    survey = with_event(line(channels=24), samples=samples)
    noisy = survey.samples + noise * np.random.default_rng(0).standard_normal(survey.samples.shape)
    survey.samples = np.rint(peak * noisy).astype(np.float32)
    return survey


def swap_samples(path, survey, width):
    content = np.fromfile(path, np.uint8)
    samples = content[3600 * (path.suffix != ".su") :].reshape(len(survey), -1)[:, 240:]
    samples[:] = samples.reshape(len(survey), -1, width)[..., ::-1].reshape(samples.shape)
    content.tofile(path)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("name", "code", "peak"),
    [
        *(("a.su", 5, peak) for peak in (100, 20_000, 250_000, 8e6)),
        *(("a.sgy", code, 20_000) for code in (1, 2, 3, 5, 6, 7)),
    ],
)
def test_samples_in_the_other_byte_order_are_read_right_with_a_warning(tmp_path, name, code, peak, order):
    path = write(tmp_path / name, survey := counts(peak), code, order)
    said, back = import_and_export(tmp_path, swap_samples(path, survey, WIDTHS[code]))
    assert_same(back, survey)
    assert "samples are absurd" in said


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("stated", "true"),
    [
        (0, 5),
        (0, 1),
        (0, 3),
        (0, 2),
        (99, 5),
        (-1, 6),
        (3, 5),
        (8, 5),
        (5, 3),
        (1, 3),
        (6, 5),
        (5, 6),
        (5, 2),
        (1, 2),
        (2, 5),
        (2, 1),
    ],
)
def test_a_format_code_that_does_not_fit_is_named_first_with_an_option_that_works(tmp_path, stated, true, order):
    path = write(tmp_path / "a.sgy", survey := counts(), true, order, binary={(3225, "h"): stated})
    message = refusal(tmp_path, path)
    assert "format" in message.split(": ")[1][:45] and "truncated" not in message
    assert_same(import_and_export(tmp_path, path, *advice(message, "--format-code"))[1], survey)
    if true in (1, 5):
        assert_same(import_and_export(tmp_path, path, "--floats", {1: "ibm", 5: "ieee"}[true])[1], survey)


@pytest.mark.parametrize("stated", [0, 3, 6])
def test_a_wrong_format_is_found_without_the_trace_headers_sample_count(tmp_path, stated):
    path = write(tmp_path / "a.sgy", counts().having({(115, "H"): 0, (117, "H"): 0}), binary={(3225, "h"): stated})
    assert_same(import_and_export(tmp_path, path, *advice(refusal(tmp_path, path), "--format-code"))[1], counts())


def test_seismic_unix_under_another_name_is_not_taken_for_segy_with_no_format(tmp_path):
    survey = counts(samples=120)  # five of these traces take as many bytes as a file header
    path = write(tmp_path / "a.su", survey).rename(tmp_path / "a.dat")
    assert_same(import_and_export(tmp_path, path, "--floats", "ieee")[1], survey)


def test_a_stale_count_that_would_suit_another_format_is_no_wrong_format(tmp_path):
    said, back = import_and_export(tmp_path, write(tmp_path / "a.sgy", counts().having({(115, "H"): 128})))
    assert_same(back, counts())
    assert "sample count of 128" in said


def test_ibm_floats_declared_as_ieee_are_noticed(tmp_path):
    path = write(tmp_path / "a.sgy", survey := counts(), 1, binary={(3225, "h"): 5})
    said, _ = import_and_export(tmp_path, path)
    assert_same(import_and_export(tmp_path, path, *advice(said, "--floats"))[1], survey)


def odd_but_sound():
    random, shape = np.random.default_rng(1), (144, 64)
    event, noise = with_event().samples, random.standard_normal(shape)
    yield from ((code, counts(100).samples + 130 * (code in (10, 11, 12, 15, 16))) for code in FORMATS)
    for code in (1, 5, 6):
        yield from ((code, scale * samples) for scale in (1e-37, 1e-25, 1, 1e25) for samples in (event, noise))
        yield code, 10 + event
        yield code, np.exp(-0.2 * np.arange(64.0)[::-1] ** 2).clip(1e-44) * np.ones(shape)
        yield code, np.where(np.abs(event) > 0.01, event, -1e30)
        yield code, np.abs(event) > 0.5
    yield 2, np.rint(2e9 * event)
    yield 2, np.rint(3e8 * noise)
    yield 2, 256 * counts().samples
    yield 3, np.rint(7000 * noise)
    yield 3, 256 * counts(100).samples


@pytest.mark.parametrize(("code", "samples"), list(odd_but_sound()))
def test_sound_samples_of_any_kind_raise_no_doubt(tmp_path, code, samples):
    survey = line(channels=24)
    survey.samples = samples.astype(np.float32)
    assert not imported(write(tmp_path / "a.sgy", survey, code)).warnings


def test_a_given_format_that_does_not_fit_is_refused_too(tmp_path):
    assert "--format-code is 3" in refusal(tmp_path, write(tmp_path / "a.sgy", counts()), "--format-code", 3)


@pytest.mark.parametrize(("stated", "options"), [(5, {}), (0, {"format_code": 2})])
def test_the_samples_of_a_file_of_targets_do_not_matter(tmp_path, stated, options):
    path = write(tmp_path / "like.sgy", counts(), 2, binary={(3225, "h"): stated})
    np.testing.assert_array_equal(read_like(str(path), ImportOptions(**options))[2].receivers, counts().receivers)
