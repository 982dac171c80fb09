"""`seispipe.reconstruct` on this process's threads: what comes out, and that the input's form does not matter."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from zarr.storage import LocalStore

import seispipe
from benchmarks.common import snr
from seispipe.formats.opening import read_result
from seispipe.pipeline import room
from seispipe.pipeline.grid import sort
from tests.pipeline.surveys import AREAL, LINE, QUICK, STREAMER, assert_same_volume, files_under, load, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WHOLE_BAND = QUICK | {"rank": 10, "sweeps": 4, "fmin": "auto", "fmax": "auto"}


def present(dataset):
    return (dataset["amplitude"] != 0).any("time")


@pytest.fixture(scope="module")
def whole_band(tmp_path_factory):
    store = tmp_path_factory.mktemp("result") / "result.zarr"
    seispipe.reconstruct(AREAL.dataset(), store=store, **WHOLE_BAND)
    return store


def test_new_shots_are_near_the_truth_and_the_blind_estimate_is_near_their_snr(whole_band):
    result, truth = load(whole_band), AREAL.dataset(truth=True)["amplitude"].values
    true_snr = snr(truth[~AREAL.live], result["amplitude"].values[~AREAL.live])
    assert true_snr > 12
    assert abs(result.attrs["estimated_snr"] - true_snr) < 5


def test_only_traces_marked_repaired_change_and_those_are_the_bursts(whole_band):
    result, given = load(whole_band), AREAL.dataset()
    changed = (result["amplitude"] != given["amplitude"]).any("time") & present(given)
    bursts = np.array([AREAL.bursts(*shot) & AREAL.live[shot] for shot in np.ndindex(AREAL.sources)]).ravel()
    np.testing.assert_array_equal(result["recorded"], present(given))
    np.testing.assert_array_equal(result["repaired"], changed)
    assert (changed.values.ravel() != bursts).sum() < 0.3 * bursts.sum()
    assert result["amplitude"].dtype == np.float32 and result["live"].all()


def test_every_input_shot_can_be_had_back_from_the_result(whole_band):
    result = read_result(whole_band)
    assert result.originals()
    for shot in np.ndindex(AREAL.sources):
        np.testing.assert_array_equal(result.before(*shot).traces, AREAL.recorded(*shot))


def test_the_record_counts_what_the_masks_show_and_the_probe_is_predicted(whole_band):
    result, volume = read_result(whole_band), load(whole_band)
    counts, probe = result.log.counts, result.probe()
    assert (counts.recorded_shots, counts.new_shots) == (AREAL.live.sum(), (~AREAL.live).sum())
    assert (counts.new_traces, counts.repaired_traces) == ((~volume["recorded"]).sum(), volume["repaired"].sum())
    np.testing.assert_array_equal(probe.recorded.traces, AREAL.recorded(*probe.shot))
    assert snr(AREAL.shot(*probe.shot)[probe.recorded.present], probe.prediction[probe.recorded.present]) > 6
    assert 1 < len(result.factors.stored()) <= 5 < len(result.log.slices)
    assert not [name for name in files_under(whole_band) if "seispipe-run" in name]


def test_plain_xarray_opens_a_result_without_a_warning_and_it_is_a_valid_input(whole_band):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened = xr.open_zarr(whole_band)
    assert seispipe.reconstruct(opened, **QUICK)["recorded"].all()


FORMS = {
    "dims in another order": lambda data: data.transpose("time", "rec_y", "src_x", "rec_x", "src_y"),
    "descending": lambda data: data.isel({dim: slice(None, None, -1) for dim in ("src_x", "rec_y", "time")}),
    "shuffled": lambda data: data.isel(src_y=[3, 0, 4, 1, 2], rec_x=[5, 2, 8, 0, 1, 7, 3, 6, 4]),
    "no live": lambda data: data.drop_vars("live"),
    "NaN for missing": lambda data: data.drop_vars("live").where(present(data)),
    "live for each trace": lambda data: data.assign(live=present(data).T),
    "live for each shot": lambda data: data.assign(live=present(data).any(["rec_x", "rec_y"]).T.astype("i1")),
    "rubbish where not live": lambda data: (
        data.drop_vars("live").where(present(data), np.inf).assign(live=present(data))
    ),
    "float64 in Dask": lambda data: data.assign(amplitude=data["amplitude"].astype(float)).chunk(src_x=4, time=20),
    "milliseconds": lambda data: data.assign_coords(time=("time", data["time"].values * 1000, {"units": "ms"})),
    "timedelta": lambda data: data.assign_coords(time=np.arange(AREAL.samples) * np.timedelta64(8, "ms")),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_input_does_not_change_the_result(form, undisturbed, small_tiles):
    given = FORMS[form](AREAL.dataset())
    before = given.copy(deep=True)
    result = seispipe.reconstruct(given, **QUICK)
    assert given.identical(before)
    assert all(result[dim].identical(given[dim]) for dim in result.dims)
    assert_same_volume(result.sortby(list(result.dims)), undisturbed)


@pytest.mark.parametrize(("zarr_format", "chunks"), [(2, (4, 2, 5, 8, 30)), (3, (6, 5, 9, 8, 64))])
def test_any_chunks_and_either_zarr_format_give_the_same_result(
    zarr_format, chunks, tmp_path, undisturbed, small_tiles
):
    encoding = {"amplitude": {"chunks": chunks}}
    store = save(AREAL.dataset().drop_vars("live"), tmp_path / "in.zarr", zarr_format=zarr_format, encoding=encoding)
    assert_same_volume(seispipe.reconstruct(store, **QUICK), undisturbed)


@pytest.mark.parametrize("chunks", [(6, 5, 9, 8, 1), (4, 5, 3, 8, 10)])
def test_chunks_that_span_many_shots_are_read_once(chunks, tmp_path, undisturbed, monkeypatch):
    store = save(AREAL.dataset(), tmp_path / "in.zarr", encoding={"amplitude": {"chunks": chunks}})
    monkeypatch.setattr(room, "LARGEST_BATCH_BYTES", 60_000)
    reads, get = [], LocalStore.get

    async def counting(self, key, *args, **kwargs):
        if key.startswith("amplitude/c") and str(self.root) == store:
            reads.append(key)
        return await get(self, key, *args, **kwargs)

    monkeypatch.setattr(LocalStore, "get", counting)
    assert_same_volume(seispipe.reconstruct(store, **QUICK), undisturbed)
    assert len(reads) == len(set(reads)) > sort.MOST_PASSES


def test_a_line_gives_the_same_with_and_without_y_dims():
    flat = LINE.dataset()
    result = seispipe.reconstruct(flat, **QUICK)
    with_y = flat.assign(amplitude=flat["amplitude"].expand_dims(src_y=[7.0], rec_y=[7.0]))
    with_y["live"] = with_y["live"].expand_dims(["src_y", "rec_y"] if "rec_x" in flat["live"].dims else "src_y")
    assert result["amplitude"].dims == ("src_x", "rec_x", "time")
    assert_same_volume(seispipe.reconstruct(with_y, **QUICK).squeeze(["src_y", "rec_y"]), result)


def test_a_streamer_gets_only_recorded_offsets_unless_all_are_asked_for():
    truth = STREAMER.dataset(truth=True)
    result = seispipe.reconstruct(STREAMER.dataset(), **WHOLE_BAND)
    np.testing.assert_array_equal(result["live"], present(truth))
    np.testing.assert_array_equal(present(result), present(truth))
    assert snr(truth["amplitude"].values[~STREAMER.live[:, 0]], result["amplitude"].values[~STREAMER.live[:, 0]]) > 10
    everywhere = seispipe.reconstruct(STREAMER.dataset(), offsets="all", fmin=9, fmax=12, window="off")
    assert everywhere["live"].sum() > 2 * result["live"].sum()


def test_a_trace_that_nothing_could_predict_is_not_live():
    with pytest.warns(UserWarning, match="Nothing could predict"):
        result = seispipe.reconstruct(STREAMER.dataset(), offsets="all", **QUICK)
    np.testing.assert_array_equal(result["live"], present(result))
    assert not result["live"].all()


@pytest.mark.parametrize("settings", [{}, QUICK | {"fmin": "auto", "fmax": "auto"}])
def test_the_dead_channels_of_a_single_gather_are_filled_well_or_not_at_all(settings):
    truth = replace(LINE, sources=1, receiver_spacing=10, live_share=1, dead_share=0).dataset(truth=True)
    dead = np.isin(np.arange(30), [5, 11, 12, 20])
    result = seispipe.reconstruct(truth.assign(live=(("src_x", "rec_x"), ~dead[None])), **settings).squeeze()
    made = dead & result["live"].values
    assert made.any() or settings
    assert not made.any() or snr(truth["amplitude"].values[0, made], result["amplitude"].values[made]) > 10


def test_a_long_streamer_line_takes_disk_for_its_traces_alone(tmp_path):
    line = replace(STREAMER, sources=150)
    seispipe.reconstruct(line.dataset(), store=tmp_path / "out.zarr", **QUICK)
    stored = sum(map(len, files_under(tmp_path / "out.zarr" / "amplitude").values()))
    assert stored < 1.3 * 4 * 150 * 12 * line.samples


def test_a_shot_marked_live_that_holds_nothing_is_filled():
    given = AREAL.dataset().assign(live=(("src_x", "src_y"), AREAL.live))
    unmarked = seispipe.reconstruct(given, **QUICK)
    given["live"] = given["live"] | True
    result = seispipe.reconstruct(given, **QUICK)
    assert_same_volume(result, unmarked)


@pytest.mark.parametrize("survey", [AREAL, STREAMER], ids=["areal", "streamer"])
def test_factors_alone_open_lazily_as_the_model(survey, tmp_path):
    given = survey.dataset().isel(src_x=slice(None, None, -1))
    model = seispipe.reconstruct(given, output="model", **QUICK)
    seispipe.reconstruct(given, store=tmp_path / "factors.zarr", keep="factors", **QUICK)
    lazy = seispipe.open_result(tmp_path / "factors.zarr")
    assert lazy["amplitude"].chunks and not (tmp_path / "factors.zarr" / "amplitude").exists()
    scale = float(abs(model["amplitude"]).max())
    np.testing.assert_allclose(lazy["amplitude"], model["amplitude"], atol=1e-6 * scale)
    pick = {"src_x": 3, "rec_x": [7, 2], "time": slice(10, 30, 2)}
    unchunked = read_result(tmp_path / "factors.zarr").survey.volume.dataset["amplitude"]
    np.testing.assert_allclose(unchunked[pick], model["amplitude"][pick], atol=1e-6 * scale)
    np.testing.assert_array_equal(lazy["recorded"], model["recorded"])


def test_a_split_on_threads_agrees_with_none(undisturbed):
    result = seispipe.reconstruct(AREAL.dataset(), split=3, **QUICK)
    difference = (result["amplitude"] - undisturbed["amplitude"]).values
    assert np.linalg.norm(difference) < 1e-3 * np.linalg.norm(undisturbed["amplitude"])


def test_the_gather_method_repairs_live_shots_and_invents_none():
    line = replace(LINE, sources=3, dead_share=0.1)
    given = line.dataset()
    result = seispipe.reconstruct(given, method="fourier")
    dead = (~present(given) & present(given).any("rec_x")).values
    np.testing.assert_array_equal(present(result).all("rec_x"), line.live[:, 0])
    np.testing.assert_array_equal(result["live"], present(result))
    assert snr(line.dataset(truth=True)["amplitude"].values[dead], result["amplitude"].values[dead]) > 6


def test_one_live_shot_gives_a_finite_result_and_a_warning():
    given = AREAL.dataset(truth=True)
    given["live"] = (given["src_x"] == given["src_x"][2]) & (given["src_y"] == given["src_y"][2])
    with pytest.warns(UserWarning, match="so few live shots"):
        result = seispipe.reconstruct(given, fmin=9, fmax=12)
    assert np.isfinite(result["amplitude"]).all() and result.attrs["estimated_snr"] is None


def test_noise_gets_a_plain_warning():
    given = AREAL.dataset(truth=True)
    given["amplitude"][...] = np.random.default_rng(0).normal(size=given["amplitude"].shape)
    given["live"] = ("src_x", "src_y"), AREAL.live
    with pytest.warns(UserWarning, match="The result is poor"):
        seispipe.reconstruct(given, **QUICK)


def test_the_energy_that_a_narrow_band_leaves_out_is_stated():
    truth = AREAL.dataset(truth=True)
    power = np.square(np.abs(np.fft.rfft(truth["amplitude"]))).sum(axis=(0, 1, 2, 3))
    with pytest.warns(UserWarning, match="outside the band") as caught:
        seispipe.reconstruct(AREAL.dataset(), **QUICK | {"fmin": 9, "fmax": 10})
    stated = next(int(text.split("%")[0]) for each in caught if "outside the band" in (text := str(each.message)))
    assert stated == pytest.approx(100 * (1 - power[5] / power.sum()), abs=3)


def test_a_script_needs_no_main_guard_and_leaves_no_file(tmp_path, survey_store):
    script = tmp_path / "plain.py"
    script.write_text(f"import seispipe\nprint(seispipe.reconstruct({survey_store!r}, **{QUICK!r}).amplitude.shape)\n")
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True, env={"TMPDIR": str(tmp_path)})
    assert ran.stdout == "(6, 5, 9, 8, 64)\n", ran.stderr
    assert list(tmp_path.iterdir()) == [script]
