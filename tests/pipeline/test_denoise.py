"""Whole runs on noisy and faulty records, scored against the clean ones."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray as xr

import seispipe
from seispipe.formats.opening import read_result
from seispipe.formats.segy.export.exporting import export_segy
from seispipe.methods.scores import decibels, power
from seispipe.qc.report import write_report
from seispipe.qc.verdict import verdict
from seispipe.synthetic.survey import SyntheticSurvey
from tests.pipeline.surveys import load, run_command, save

LINE = SyntheticSurvey(32, 24, 96, 0.008, source_spacing=25, streamer=True, live_share=1, direct_wave=False, noise=0.7)
AREA = SyntheticSurvey((8, 8), (10, 10), 80, 0.008, 50, 50, diffractors=0, direct_wave=False, live_share=0.8, noise=1)
TINY = replace(LINE, sources=12, receivers=10, samples=48, live_share=0.8, dead_share=0.05)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def snr(truth, made):
    return decibels(power(np.asarray(truth)).sum(), power(np.asarray(truth) - np.asarray(made)).sum())


def recorded_truth(survey):
    return survey.dataset(truth=True)["amplitude"].where(survey.dataset()["amplitude"].any("time"), 0)


@pytest.fixture(scope="module")
def denoised_line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("denoised")
    seispipe.denoise(LINE.dataset(), store=folder / "clean.zarr", noise=folder / "noise.zarr")
    return folder


def test_a_line_loses_its_noise_and_keeps_its_amplitude_and_the_summary_says_how_much(denoised_line):
    truth, made = recorded_truth(LINE).values, load(denoised_line / "clean.zarr")
    assert snr(truth, made["amplitude"]) > snr(truth, LINE.dataset()["amplitude"]) + 12
    assert np.sum(made["amplitude"].values * truth) / np.sum(truth**2) == pytest.approx(1, abs=0.04)
    noisy = LINE.dataset()["amplitude"].values
    assert made.attrs["removed_share"] == pytest.approx(power(noisy - truth).sum() / power(noisy).sum(), rel=0.08)
    assert abs(made.attrs["leakage"]) < 0.03


def test_output_plus_noise_is_the_input(denoised_line):
    given, parts = LINE.dataset()["amplitude"], [load(denoised_line / f"{name}.zarr") for name in ("clean", "noise")]
    np.testing.assert_allclose(parts[0]["amplitude"] + parts[1]["amplitude"], given, atol=1e-6 * np.abs(given).max())


def test_the_report_shows_the_noise_and_says_nothing_of_new_traces(denoised_line):
    write_report(denoised_line / "clean.zarr", page := denoised_line / "report.html")
    text = page.read_text()
    assert all(f'<figure id="{name}">' in text for name in ("recorded_shot", "noise_spectra", "noise_by_station"))
    assert not any(words in text.lower() for words in ("new trace", "new shot", "estimated snr"))


def test_clean_records_stay_as_they_are():
    clean = replace(LINE, noise=0).dataset()
    assert snr(clean["amplitude"], seispipe.denoise(clean)["amplitude"]) > 45


def test_denoise_fills_nothing_and_add_back_leaves_that_share_of_the_noise():
    given = TINY.dataset()
    made, mixed = (seispipe.denoise(given, add_back=share) for share in (0, 0.25))
    np.testing.assert_array_equal(made["live"], given["amplitude"].any("time"))
    assert not made["amplitude"].where(~made["live"], 0).any()
    np.testing.assert_allclose(mixed["amplitude"], 0.75 * made["amplitude"] + 0.25 * given["amplitude"], atol=1e-6)


def test_an_area_loses_most_of_its_ground_roll():
    given, truth = AREA.dataset(), recorded_truth(AREA)
    offsets = np.hypot(given["rec_x"] - given["src_x"], given["rec_y"] - given["src_y"])
    late = given["time"] - offsets / 450 - 0.05
    roll = (np.exp(-((late / 0.06) ** 2)) * np.cos(2 * np.pi * 9 * late) * given["live"]).transpose(*truth.dims)
    roll *= truth.std() / roll.std()
    made = seispipe.denoise(given.assign(amplitude=given["amplitude"] + roll.astype(np.float32)))["amplitude"]
    assert power((made - truth).values).sum() < 0.25 * power(roll.values).sum()


def test_an_area_is_filled_and_denoised_and_the_estimate_is_that_against_the_signal(tmp_path):
    given, truth = AREA.dataset(), AREA.dataset(truth=True)["amplitude"]
    made = seispipe.reconstruct(given, store=tmp_path / "made.zarr", output="denoised")["amplitude"]
    true = [snr(truth.where(kind, 0), made.where(kind, 0)) for kind in (given["live"], ~given["live"])]
    assert min(true) > 15
    log = read_result(tmp_path / "made.zarr").log
    assert log.estimated_snr < 4
    assert log.estimate.signal_snr == pytest.approx(true[1], abs=3)
    assert f"against the signal alone: {log.estimate.signal_snr:.1f} dB" in verdict(log).headline


def test_a_file_keeps_its_traces_in_their_order_with_their_headers(tmp_path):
    export_segy(save(TINY.dataset(), tmp_path / "in.zarr"), str(tmp_path / "sorted.sgy"))
    content = np.frombuffer((tmp_path / "sorted.sgy").read_bytes(), np.uint8)
    traces = np.random.default_rng(0).permutation(content[3600:].reshape(-1, 240 + 4 * TINY.samples))
    (tmp_path / "in.sgy").write_bytes(content[:3600].tobytes() + traces.tobytes())
    (tmp_path / "job.yaml").write_text("job: denoise\ninput: in.sgy\noutput: same.sgy\n")
    done = run_command("denoise", "in.sgy", "out.sgy", "--noise", "noise.sgy", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "of the records' energy as noise" in done.stdout
    samples, headers = {}, {}
    for name in ("in", "out", "noise"):
        with segyio.open(tmp_path / f"{name}.sgy", ignore_geometry=True) as file:
            samples[name], headers[name] = file.trace.raw[:], [bytes(each.buf[8:180]) for each in file.header]
    assert headers["in"] == headers["out"] == headers["noise"]
    np.testing.assert_allclose(samples["out"] + samples["noise"], samples["in"], atol=1e-6)
    assert samples["noise"].std() > 0.3 * samples["in"].std()
    assert run_command("run", "job.yaml", cwd=tmp_path).returncode == 0
    assert (tmp_path / "same.sgy").read_bytes() == (tmp_path / "out.sgy").read_bytes()


@pytest.mark.parametrize(
    ("job", "options", "words"),
    [
        ("reconstruct", {"add_back": 0.2}, "Set output=denoised"),
        ("reconstruct", {"output": "denoised", "keep": "factors"}, "Keep the volume"),
        ("denoise", {"output": "model"}, "denoise takes no output=model"),
        ("denoise", {"add_back": 2}, "from 0 to 1"),
        ("denoise", {"method": "curvelet"}, "Leave method out"),
        ("denoise", {"noise": "out.zarr/noise"}, "would overwrite each other"),
        ("denoise", {"noise": "in.zarr"}, "in.zarr"),
        ("denoise", {"noise": "taken.sgy"}, "already exists"),
        ("denoise", {"noise": True}, "noise takes the path"),
    ],
)
def test_what_cannot_be_done_is_refused_and_nothing_is_lost(tmp_path, monkeypatch, job, options, words):
    monkeypatch.chdir(tmp_path)
    save(TINY.dataset(), "in.zarr")
    (tmp_path / "taken.sgy").write_text("mine")
    with pytest.raises(seispipe.InputError, match=words):
        getattr(seispipe, job)("in.zarr", store="out.zarr", **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "taken.sgy"]
    assert (tmp_path / "taken.sgy").read_text() == "mine"


def test_each_kind_of_fault_is_undone_and_counted_and_the_bad_channels_are_listed(tmp_path):
    survey = replace(LINE, receivers=40, samples=256, noise=0, peak_frequency=9)
    given, truth = survey.dataset(), survey.dataset(truth=True)["amplitude"].values
    shots, random, level = np.arange(32), np.random.default_rng(0), truth[truth != 0].std()
    samples = given["amplitude"].values
    struck = {
        "reversed": (shots, shots + 8),
        "weak": (shots, shots + 20),
        "hum": (shots[3:6], shots[3:6] + 30),
        "spikes": (shots[9:11], shots[9:11] + 14),
        "bias": (shots[15:16], shots[15:16] + 3),
        "swell": (np.full(6, 22), 22 + np.arange(28, 34)),
        "noisy": (shots[27:28], shots[27:28] + 25),
    }
    low = np.fft.irfft(np.fft.rfft(random.standard_normal((6, 256))) * (np.arange(129) < 14) * (np.arange(129) > 2))
    samples[struck["reversed"]] *= -1
    samples[struck["weak"]] *= 0.2
    samples[struck["hum"]] += level * np.sin(2 * np.pi * 50 * survey.time)
    samples[(*struck["spikes"], 100)] += 40 * level
    samples[struck["bias"]] += 4 * level
    samples[struck["swell"]] += 5 * level * low / low.std()
    samples[struck["noisy"]] += level * random.standard_normal(256)
    made = seispipe.reconstruct(given, store=tmp_path / "made.zarr")["amplitude"].values
    assert {kind: snr(truth[at], made[at]) > 18 for kind, at in struck.items()} == dict.fromkeys(struck, True)
    is_sound = (samples == truth).all(axis=2)
    np.testing.assert_array_equal(made[is_sound], samples[is_sound])
    log = read_result(tmp_path / "made.zarr").log
    assert log.faults == {kind: len(at[0]) for kind, at in struck.items()}
    assert [(each.kind, each.x) for each in log.bad_stations] == [("offset", 250), ("offset", 550)]


@pytest.mark.parametrize("as_table", [False, True])
def test_a_flat_shot_is_filled_like_a_lost_one_and_a_bias_changes_no_new_trace(tmp_path, as_table):
    survey = replace(LINE, sources=20, noise=0, live_share=0.85)
    plain, truth, flat = survey.dataset(), survey.dataset(truth=True)["amplitude"], int(np.flatnonzero(survey.live)[8])
    has_samples = plain["amplitude"].any("time")
    spoilt = plain.assign(amplitude=(plain["amplitude"] + 3).where(has_samples, 0))
    spoilt["amplitude"][flat] = xr.where(has_samples[flat], 0.05, 0)
    if as_table:
        stacked = spoilt["amplitude"].stack(trace=("src_x", "rec_x")).reset_index("trace")
        zeros = ("trace", np.zeros(stacked.sizes["trace"]))
        spoilt = stacked.assign_coords(src_y=zeros, rec_y=zeros)[:, truth.any("time").values.ravel()]
    with warnings.catch_warnings(action="ignore"):
        made = seispipe.reconstruct(spoilt, store=tmp_path / "made.zarr")["amplitude"].transpose(..., "time").values
    made = made if as_table else made[truth.any("time").values]
    right = truth.values[truth.any("time").values]
    assert min(snr(*pair) for pair in zip(np.split(right, 20), np.split(made, 20), strict=True)) > 25
    assert read_result(tmp_path / "made.zarr").log.faults == {"flat": 24, "bias": 24 * (survey.live.sum() - 1)}
