"""One survey, however it was saved, comes back with the same samples at the same map positions."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from seispipe.errors import InputError
from seispipe.formats.segy.ingest.importing import import_segy
from seispipe.formats.segy.samples import IBM, decode, encode
from tests.formats.segy.files import FORMATS, assert_same, imported, line, patch, round_trip, text_block, write

STANZAS = [text_block("((Acme: notes))", "ascii"), text_block("((SEG: EndText))")]
FORMS = {
    "revision 1": {"binary": {(3501, "H"): 0x0100, (3503, "h"): 1}},
    "ASCII text": {"text": text_block("C 1 CLIENT ACME", "ascii")},
    "garbled text": {"text": np.random.default_rng(0).bytes(3200)},
    "extended text": {"extended": STANZAS},
    "extended text of unstated length": {"extended": STANZAS, "binary": {(3505, "h"): -1}},
    "extended text that is not counted": {"extended": STANZAS, "binary": {(3505, "h"): 0}},
    "a count of extended texts that are not there": {"binary": {(3505, "h"): 1}},
    "revision 0 with litter in later revisions' bytes": {
        "binary": {(3269, "i"): 77, (3507, "H"): 9, (3521, "q"): 4000}
    },
    "extension headers": {"extensions": 2},
    "revision 2.0's count of extensions": {"extensions": 1, "binary": {(3507, "H"): 0, (3509, "H"): 1}},
    "a trailer": {"extensions": 1, "trailer": STANZAS[1], "binary": {(3529, "i"): 1}},
    "a gap before the first trace": {"extensions": 1, "extended": [b"\1" * 77], "binary": {(3521, "q"): 3677}},
    "no count or interval in the binary header": {"binary": {(3217, "H"): 0, (3221, "H"): 0}},
    "a stale count in the binary header": {"binary": {(3221, "H"): 84}},
    "scalar 0": {"scalar": 0},
    "scalar 10": {"scalar": 10},
    "scalars that differ": {"scalar": np.resize([-100, 1, 10, 0, -10], 180)},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_survey_comes_back_from_any_form_of_file(tmp_path, form):
    survey = patch()
    summary, back = round_trip(write(tmp_path / "a.sgy", survey, **FORMS[form]))
    assert_same(back, survey)
    assert summary.grid.shape == (3, 3, 5, 4)
    np.testing.assert_allclose(back.time, 4 * np.arange(12))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", FORMATS)
def test_every_sample_format_is_read_in_either_byte_order(tmp_path, code, order):
    survey = line(shots=2)
    survey.samples[:, ::2] *= {10: 2**24, 11: 512, 12: 2**56, 15: 2**17, 16: 2}.get(code, -1)
    imported(write(tmp_path / "a.sgy", survey, code, order))
    np.testing.assert_array_equal(
        xr.open_zarr(tmp_path / "store.zarr").amplitude.values.reshape(-1, 12), survey.samples
    )


@given(
    code=st.sampled_from(FORMATS),
    order=st.sampled_from("<>"),
    form=st.sampled_from([{}, {"extensions": 1}, {"extended": STANZAS}, {"at": (181, 185, 201, 205)}]),
    bearing=st.integers(0, 3599),
    files=st.integers(1, 3),
    seed=st.integers(0, 1000),
)
def test_any_mix_of_forms_and_trace_orders_comes_back(tmp_path_factory, code, order, form, bearing, files, seed):
    folder = tmp_path_factory.mktemp("forms") / "shots"
    survey = (patch if seed % 2 else line)(bearing=bearing / 10, seed=seed)
    for index, rows in enumerate(np.array_split(np.random.default_rng(seed).permutation(len(survey)), files)):
        write(folder / f"{index}.{('sgy', 'SEGY', 'Sgy')[index]}", survey[rows], code, order, **form)
    byte = dict(zip(("source_x", "source_y", "receiver_x", "receiver_y"), form.get("at", ()), strict=False))
    assert_same(round_trip(folder, byte=byte)[1], survey)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("samples", [12, 256, 257])
def test_a_seismic_unix_file_is_known_by_content_in_either_byte_order(tmp_path, order, samples):
    survey = line(shots=2, samples=samples)
    assert_same(round_trip(write(tmp_path / "a.su", survey, order=order).rename(tmp_path / "a.dat"))[1], survey)


def test_a_pattern_takes_any_letter_case_and_leaves_other_files(tmp_path):
    survey = line()
    for shot, extension in enumerate(["sgy", "SGY", "Sgy"] * 2):
        write(tmp_path / "in" / f"shot{shot}.{extension}", survey[survey.records == 101 + shot])
    (tmp_path / "in" / "observer.log").write_text("wind")
    (tmp_path / "in" / "._shot0.sgy").write_text("resource fork")
    for index, patterns in enumerate((["*.sgy"], ["*"], ["", "shot1.SGY"])):
        summary = import_segy([str(tmp_path / "in" / pattern) for pattern in patterns], str(tmp_path / f"{index}.zarr"))
        assert (summary.counts.traces, summary.counts.shots) == (72, 6)


def test_ibm_floats_decode_to_the_published_examples():
    words = np.array([[0xC276A000, 0x41100000, 0x00000000, 0x42000100, 0x7FFFFFFF]], ">u4")
    assert decode(words.view(np.uint8), IBM, ">").tolist() == [[-118.625, 1.0, 0.0, 2.0**-8, np.inf]]


def test_ibm_encoding_rounds_to_the_nearest_of_its_21_or_more_bits():
    values = (np.random.default_rng(0).normal(size=(1, 4000)) * np.logspace(-30, 30, 4000)).astype(np.float32)
    back = decode(encode(values, IBM, ">"), IBM, ">")
    assert np.abs(back / values.astype(float) - 1).max() <= 2.0**-21


def test_fixed_point_with_gain_is_refused_and_not_read_as_floats(tmp_path):
    with pytest.raises(InputError, match="format 4"):
        imported(write(tmp_path / "a.sgy", line(), code=4))


@pytest.mark.parametrize("code", [1, 5])
def test_ieee_floats_declared_as_ibm_are_noticed_and_can_be_read(tmp_path, code):
    survey = line(samples=600)
    survey.samples = np.random.default_rng(0).normal(size=survey.samples.shape).astype(np.float32)
    path = write(tmp_path / "a.sgy", survey, code, binary={(3225, "h"): 1})
    assert any("--floats ieee" in warning for warning in imported(path).warnings) == (code == 5)
    if code == 5:
        assert_same(round_trip(path, floats="ieee")[1], survey)


@pytest.mark.parametrize("cut", [1, 100, 287])
@pytest.mark.parametrize("stated", [0, 12, 1500])
def test_a_truncated_file_is_refused_with_its_count_of_whole_traces_unless_allowed(tmp_path, cut, stated):
    path = write(tmp_path / "a.sgy", line().having({(115, "H"): stated}))
    path.write_bytes(path.read_bytes()[:-cut])
    with pytest.raises(InputError, match=r"a\.sgy is truncated.* 71 whole traces.*--allow-truncated"):
        imported(path)
    summary, back = round_trip(path, allow_truncated=True)
    assert_same(back, line()[:71])
    assert "truncated" in summary.warnings[0]


def test_a_file_cut_between_two_traces_is_known_by_revision_2s_count(tmp_path):
    with pytest.raises(InputError, match="72 whole traces, and its binary header counts 80"):
        imported(write(tmp_path / "a.sgy", line(), extensions=1, binary={(3513, "q"): 80}))


def test_auxiliary_traces_of_another_length_are_stepped_over(tmp_path):
    survey = line()
    auxiliary = survey.channels == 1
    uneven = replace(
        survey, samples=[row[:5] if aux else row for row, aux in zip(survey.samples, auxiliary, strict=True)]
    )
    summary, back = round_trip(write(tmp_path / "a.sgy", uneven.having({(29, "h"): np.where(auxiliary, 6, 1)})))
    assert_same(back, survey[~auxiliary])
    assert summary.counts.auxiliary == 6


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "has 0 bytes"), (b"not seismic\n" * 900, "sample format"), (b"\0" * 9000, "sample format")],
    ids=["empty", "text", "zeros"],
)
def test_what_is_not_segy_is_refused(tmp_path, content, cause):
    (tmp_path / "a.sgy").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        imported(tmp_path / "a.sgy")
