"""Files that other programs wrote, against what those programs read in them."""

import json

import numpy as np
import pytest
import segyio

from seispipe.errors import InputError
from seispipe.formats.segy.describe import describe_segy
from seispipe.formats.segy.export.exporting import export_segy
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.reader import Reader
from tests.formats.segy.files import assert_same, imported, read


def samples_of(path):
    return np.concatenate([block.samples() for block in Reader.open([str(path)], ImportOptions()).everything()])


def test_every_format_case_is_described_as_a_stack_or_with_the_reason_it_is_refused(shared_data):
    files = [path for path in (shared_data / "segy").rglob("*.*") if path.suffix != ".npy" and path.stem != "broken"]
    assert len(files) > 80
    for path in files:
        facts = json.loads(json.dumps(describe_segy([str(path)], ImportOptions()).facts, allow_nan=False))
        assert facts["layout"] == "stack" if facts["importable"] else path.name in facts["reason"]
    with pytest.raises(InputError, match=r"broken\.sgy is truncated: it holds 3 whole traces"):
        describe_segy([str(shared_data / "segy/segyio/broken.sgy")], ImportOptions())


def test_samples_equal_obspys(shared_data):
    answers = sorted((shared_data / "segy/obspy").glob("*.npy"))
    assert len(answers) == 7
    for answer in answers:
        np.testing.assert_array_equal(samples_of(answer.with_suffix("")).ravel(), np.load(answer).ravel())
    np.testing.assert_array_equal(
        *(samples_of(shared_data / f"segy/obspy/1.{kind}_first_trace") for kind in ("su", "sgy"))
    )


@pytest.mark.parametrize("order", ["msb", "lsb"])
def test_each_sample_format_holds_the_same_cube_within_its_range(shared_data, order):
    with segyio.open(shared_data / "segy/segyio/f3.sgy") as file:
        cube = file.trace.raw[:].astype(np.int64)
    expected = dict.fromkeys((1, 2, 3, 5, 6, 7, 9), cube) | {8: cube.astype("i1"), 15: cube % 2**24}
    expected |= {code: cube.astype(kind) for code, kind in {10: "u4", 11: "u2", 12: "u8", 16: "u1"}.items()}
    for code, values in expected.items():
        found = samples_of(shared_data / f"segy/segyio/multiformats/Format{code}{order}.sgy")
        np.testing.assert_array_equal(found, values.astype(np.float32), f"format {code}")


@pytest.mark.parametrize(
    ("name", "shape", "warnings"),
    [
        ("soda_line_half.sgy", (46, 1, 48, 1), 0),
        ("viking_small.segy", (4, 1, 123, 1), 2),
        ("marine_gather.segy", (1, 1, 800, 1), 0),
    ],
)
def test_field_files_import_with_no_options_and_export_the_same(shared_data, tmp_path, name, shape, warnings):
    summary = imported(shared_data / name, tmp_path / "a.zarr")
    assert (summary.grid.shape, len(summary.warnings)) == (shape, warnings)
    export_segy(str(tmp_path / "a.zarr"), str(tmp_path / "a.sgy"))
    original = read(shared_data / name)
    assert_same(read(tmp_path / "a.sgy"), original[original.samples.any(axis=1)])
