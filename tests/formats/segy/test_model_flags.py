"""Flag 1 promises unchanged samples, so a trace that the model replaced must not carry it."""

import numpy as np
import pytest

from seispipe.formats.opening import read_result
from tests.formats.segy.commands import run
from tests.formats.segy.files import line, match, read, write

SETTINGS = {"rank": 1, "sweeps": 3, "misfit": "l2", "sigma": 0, "damping": 1e-3, "fmax": 45, "moveout": "off"}


@pytest.mark.filterwarnings("ignore:The baseline predicts")
@pytest.mark.parametrize("layout", ["grid", "table"])
@pytest.mark.parametrize(
    ("output", "name", "flag"), [("model", "sgy", 2), ("model", "zarr", 2), ("repaired", "zarr", 1)]
)
def test_a_recorded_trace_has_flag_1_only_if_its_samples_are_unchanged(tmp_path, layout, output, name, flag):
    whole = line(shots=8)
    whole.samples = np.cos(np.pi / 3 * np.arange(12) - np.abs(whole.receivers - whole.sources)[:, None] / 40)
    whole.samples = (whole.samples + np.random.default_rng(0).normal(0, 0.02, whole.samples.shape)).astype(np.float32)
    lost, result = whole.records == 103, tmp_path / f"out.{name}"
    settings = [f"--set={key}={value}" for key, value in (SETTINGS | {"output": output}).items()]
    run("reconstruct", write(tmp_path / "in.sgy", whole[~lost]), result, "--layout", layout, "--workers", 1, *settings)
    if name == "zarr":
        assert read_result(result).log.layout == layout
        run("export", result, tmp_path / "out.sgy")
    back = read(tmp_path / "out.sgy")
    back = back[match(back, whole, 0.03)]
    np.testing.assert_array_equal(back.fields[237], np.where(lost, 3, flag))
    np.testing.assert_array_equal(back.fields[237] == 1, (back.samples == whole.samples).all(axis=1))
