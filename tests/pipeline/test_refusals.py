"""Bad input gets one message, and neither the input nor anything in the output's place is harmed."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import seispipe
from seispipe import InputError
from tests.pipeline.surveys import AREAL, QUICK, assert_same_volume, files_under, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_sample(value):
    def spoil(data):
        sx, sy = np.argwhere(AREAL.live)[-2]
        cx, cy = np.argwhere(~AREAL.dead(sx, sy))[0]
        data["amplitude"] = data["amplitude"].astype(float)
        data["amplitude"][sx, sy, cx, cy, 5] = value
        return data

    return spoil


BAD = {
    "no variable `amplitude`; it holds data": lambda data: data.rename(amplitude="data"),
    r"has the dims \(shot, src_y": lambda data: data.rename(src_x="shot"),
    r"has the dims \(src_x, rec_x, rec_y, time\)": lambda data: data.isel(src_y=0),
    "`rec_x` has no coordinate": lambda data: data.drop_vars("rec_x"),
    "`src_y` has 25.0 twice": lambda data: data.isel(src_y=[0, 1, 1]),
    "`rec_y` must hold finite numbers": lambda data: data.assign_coords(rec_y=list("abcdefgh")),
    "`time` is uneven. It steps by 0.016 s after 0.072 s": lambda data: data.drop_isel(time=10),
    "`time` has one sample": lambda data: data.isel(time=[0]),
    "`src_x` is empty": lambda data: data.isel(src_x=[]),
    "real samples": lambda data: data.assign(amplitude=data["amplitude"] * 1j),
    "`live` has the dims": lambda data: data.assign(live=data["rec_x"] > 0),
    "no live trace: every one is false": lambda data: data.assign(live=data["live"] & False),
    "no live trace: every one is all zero": lambda data: data.drop_vars("live") * 0,
    "no live trace: .* all NaN": lambda data: data.assign(amplitude=data["amplitude"] * np.nan),
    "src_x=125, .* time=0.04 is infinite": with_sample(-np.inf),
    "is infinite in float32": with_sample(1e300),
    "is NaN, in a trace that has other samples": with_sample(np.nan),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_dataset_is_refused_with_its_fault_and_leaves_nothing(message, tmp_path):
    with pytest.raises(InputError, match=message):
        seispipe.reconstruct(BAD[message](AREAL.dataset()), store=tmp_path / "out.zarr", **QUICK)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rank": 41}, "rank 41 is above"),
        ({"fmin": 500, "fmax": 600}, "No frequency"),
        ({"rnak": 3}, "Did you mean 'rank'"),
        ({"keep": "factor"}, "Did you mean 'factors'"),
        ({"keep": "factors", "method": "fourier"}, "no factors"),
    ],
)
def test_bad_settings_are_refused_before_the_output_is_overwritten(given, message, survey_store, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=message):
        seispipe.reconstruct(survey_store, store=tmp_path, overwrite=True, **QUICK | given)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_missing_or_damaged_store_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.zarr: no such file"):
        seispipe.reconstruct(tmp_path / "absent.zarr")
    store = save(AREAL.dataset(), tmp_path / "in.zarr")
    chunk = next(path for path in Path(store, "amplitude/c").rglob("*") if path.is_file())
    chunk.write_bytes(chunk.read_bytes()[:50])
    with pytest.raises(InputError, match=r"in\.zarr: `amplitude` cannot be read"):
        seispipe.reconstruct(store, **QUICK)


def test_a_store_of_a_later_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="Upgrade seispipe"):
        seispipe.reconstruct(save(AREAL.dataset().assign_attrs(seispipe_format=4), tmp_path / "in.zarr"))


def test_no_output_may_touch_the_input_even_with_overwrite(tmp_path):
    store = save(AREAL.dataset(), tmp_path / "in.zarr")
    (tmp_path / "link.zarr").symlink_to(store)
    before = files_under(Path(store))
    for given in (store, xr.open_zarr(store, consolidated=False)):
        for output in (store, tmp_path / "link.zarr", tmp_path, f"{store}/out.zarr", f"{store}/../in.zarr/"):
            with pytest.raises(InputError, match="the input"):
                seispipe.reconstruct(given, store=output, overwrite=True, **QUICK)
    with pytest.raises(InputError, match="lies inside"):
        seispipe.reconstruct(store, store=tmp_path / "out.zarr", scratch=f"{store}/tmp", **QUICK)
    assert files_under(Path(store)) == before


def test_the_working_folder_is_never_overwritten(survey_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="working or home folder"):
        seispipe.reconstruct(survey_store, store=".", overwrite=True, **QUICK)


@pytest.mark.parametrize("name", ["out.zarr", "out.zarr/notes.txt"])
def test_something_else_is_replaced_only_with_overwrite(name, survey_store, undisturbed, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        seispipe.reconstruct(survey_store, store=tmp_path / "out.zarr", **QUICK)
    assert files_under(tmp_path) == {name: b"mine"}
    result = seispipe.reconstruct(survey_store, store=tmp_path / "out.zarr", overwrite=True, **QUICK)
    assert_same_volume(result, undisturbed)
    assert name not in files_under(tmp_path)
