"""The figures are checked against the input and the result as plain xarray reads them."""

import re
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

from seispipe.errors import InputError
from seispipe.formats.opening import read_result
from seispipe.formats.store.volume import Volume
from seispipe.geometry.spreads import Axis, Geometry
from seispipe.qc import plots, reading
from seispipe.qc.plots import Inspection
from seispipe.qc.plots.drawing import RoundTicks
from seispipe.qc.plots.lines import line_image


def test_ticks_are_round_and_in_view():
    np.testing.assert_allclose(RoundTicks().tick_values(-3, 47), [0, 10, 20, 30, 40])
    np.testing.assert_allclose(RoundTicks().tick_values(0.3, 0), [0, 0.1, 0.2, 0.3])


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes if axes.images}


def pixels(axes):
    return axes.images[0].get_array().filled(np.nan)


def traces(axes, samples=64):
    """As (trace, time), without the rows that are drawn between the samples."""
    image = pixels(axes)
    return image[:: (len(image) - 1) // (samples - 1)].T


def place(figure):
    return {name: float(at) for name, at in re.findall(r"\b([xy]) = (\S+) m", figure.get_suptitle())}


def ungained(store, truth=None):
    qc = Inspection(store, truth)
    qc._typical_level = None
    return qc


def assert_shows(axes, drawn, expected):
    low, high = axes.images[0].get_clim()
    np.testing.assert_allclose(drawn, np.clip(expected, low, high), atol=1e-5 * high)


def with_gaps(dataset):
    return dataset.amplitude.where(dataset.amplitude.any("time"))


@pytest.fixture(scope="module")
def in_map_coordinates(run_of, reconstructed):
    dataset = run_of("areal").before
    moved = {dim: dataset[dim] + 6_512_345.5 for dim in ("src_x", "src_y", "rec_x", "rec_y")}
    return Inspection(reconstructed(dataset.assign_coords(moved)))


def test_recorded_shot_shows_the_input_the_output_and_their_difference_on_one_scale(run_of):
    run = run_of("line")
    figure = plots.recorded_shot(ungained(run.store))
    before, after = (with_gaps(each).sel(src_x=place(figure)["x"]).values for each in (run.before, run.after))
    assert np.nanmax(np.abs(before - after)) > np.abs(after).max() / 10
    shown = list(panels(figure).values())
    for axes, expected in zip(shown, (before, after, before - after), strict=True):
        assert_shows(axes, traces(axes), expected)
        bottom, top = axes.get_ylim()
        assert top == pytest.approx(0, abs=0.004) and bottom == pytest.approx(63 * 0.008, abs=0.004)
        assert axes.get_xlabel() == "Receiver x (m)"
    ((low, high),) = {axes.images[0].get_clim() for axes in shown}
    assert low == -high and np.mean(np.abs(after) > high) == pytest.approx(0.01, abs=0.002)
    ticks = zip(shown[0].get_xticks(), shown[0].get_xticklabels(), strict=True)
    assert all(25 * at == pytest.approx(float(label.get_text())) for at, label in ticks)


def test_an_areal_shot_is_drawn_as_the_receiver_lines_that_its_axis_names(run_of):
    run = run_of("areal")
    sx, sy = np.argwhere(~run.survey.live)[0]
    axes = panels(plots.new_shot(ungained(run.store), (sx, sy)))["New shot"]
    lines = [float(label.get_text()) for label in axes.get_xticklabels()]
    expected = run.after.amplitude[sx, sy].sel(rec_y=lines).transpose("rec_y", "rec_x", "time")
    assert len(lines) > 1
    assert_shows(axes, traces(axes), expected.values.reshape(-1, 64))


@pytest.mark.parametrize("kind", ["line", "streamer"])
def test_receiver_gather_holds_one_receiver_for_each_shot_that_sees_it(run_of, kind):
    run = run_of(kind)
    figure = plots.receiver_gather(ungained(run.store))
    after = with_gaps(run.after).sel(rec_x=place(figure)["x"]).dropna("src_x")
    before = with_gaps(run.before).sel(rec_x=after.rec_x, src_x=after.src_x)
    assert before.isnull().any() and len(after) > 5
    for axes, expected in zip(panels(figure).values(), (before, after), strict=True):
        assert_shows(axes, traces(axes), expected.values)


def test_time_slice_has_each_shot_in_its_tile_with_north_up(run_of):
    run = run_of("areal")
    figure = plots.time_slice(ungained(run.store))
    time = float(re.search(r"at (\S+) s", figure.get_suptitle())[1])
    first = panels(figure)["Before"]
    x, y = ([float(label.get_text()) for label in axis.get_ticklabels()] for axis in (first.xaxis, first.yaxis))
    for axes, dataset in zip(panels(figure).values(), (run.before, run.after), strict=True):
        tiles = with_gaps(dataset).sel(src_x=x, src_y=y).sel(time=time, method="nearest")
        expected = tiles.stack(row=("src_y", "rec_y"), column=("src_x", "rec_x"))
        assert_shows(axes, pixels(axes)[::-1], expected.values)


@pytest.mark.parametrize("plot", [plots.recorded_shot, plots.receiver_gather, plots.time_slice])
def test_images_fill_their_panels_and_labels_of_map_coordinates_do_not_collide(in_map_coordinates, plot):
    figure = plot(in_map_coordinates)
    for axes in panels(figure).values():
        assert (*axes.get_xlim(), *axes.get_ylim()) == tuple(axes.images[0].get_extent())
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert boxes and not any(first.overlaps(second) for first, second in pairwise(boxes))
        assert axes.yaxis.get_tightbbox() is None or axes.yaxis.get_tightbbox().x0 > 0


def test_a_spread_that_rolls_on_is_drawn_at_its_true_offsets():
    axis = Axis(np.array([0.0, 10, 20]), 10.0 * np.arange(4), np.array([0, 0, 1]), np.ones((3, 3), bool))
    image, offsets, label = line_image(Geometry.line(axis), range(3), axis.offsets)
    assert label == "Offset (m)" and np.isfinite(image).sum() == 9
    assert np.nanmax(np.abs(image - offsets)) == 0


def test_gain_evens_out_the_offsets_and_is_the_same_for_new_and_recorded_shots(run_of, reconstructed):
    survey = run_of("line").survey
    dataset = survey.dataset(truth=True)
    offset = np.abs(dataset.rec_x - dataset.src_x)
    pulse = np.exp(-(((dataset.time - 0.2) / 0.03) ** 2))
    dataset["amplitude"] = (pulse / (25 + offset)).transpose(*dataset.amplitude.dims)
    dataset["live"] = "src_x", survey.live[:, 0]
    qc = Inspection(reconstructed(dataset))
    for sx in range(4):
        gained = qc.gain((sx, 0))[:, 0] * np.sqrt((dataset.amplitude[sx] ** 2).mean("time"))
        np.testing.assert_allclose(gained, 1, rtol=0.1)


def test_leakage_test_shows_a_real_shot_and_scores_its_sound_traces(run_of):
    run = run_of("line")
    figure = plots.leakage_test(ungained(run.store))
    recorded = with_gaps(run.before).sel(src_x=place(figure)["x"]).values
    error = recorded - read_result(run.store).probe().prediction[:, 0]
    for name, expected in {"As recorded": recorded, "Difference": error}.items():
        assert_shows(panels(figure)[name], traces(panels(figure)[name]), expected)
    sound = (run.after.recorded & ~run.after.repaired).sel(src_x=place(figure)["x"]).values
    snr = 20 * np.log10(np.linalg.norm(recorded[sound]) / np.linalg.norm(error[sound]))
    assert float(re.search(r"SNR (\S+) dB", figure.get_suptitle())[1]) == pytest.approx(snr, abs=0.06)


@pytest.fixture(scope="module")
def plane_wave(reconstructed):
    """20 Hz, moving out from the source at 2,000 m/s."""
    coords = {"src_x": 25.0 * np.arange(12), "rec_x": 25.0 * np.arange(24), "time": 0.005 * np.arange(80)}
    grid = xr.Dataset(coords=coords)
    amplitude = np.cos(2 * np.pi * 20 * ((grid.src_x - grid.rec_x) / 2000 + grid.time))
    return Inspection(reconstructed(grid.assign(amplitude=amplitude.astype(np.float32))))


def test_fk_spectrum_of_a_plane_wave_peaks_at_its_frequency_and_wavenumber(plane_wave):
    shown = panels(plots.fk_spectra(plane_wave))
    for name, wavenumber in {"Shot gather, after": 10, "Receiver gather, after": -10}.items():
        image, (left, right, bottom, top) = pixels(shown[name]), shown[name].images[0].get_extent()
        row, column = np.unravel_index(image.argmax(), image.shape)
        assert left + (right - left) * (column + 0.5) / image.shape[1] == pytest.approx(wavenumber)
        assert bottom + (top - bottom) * (row + 0.5) / image.shape[0] == pytest.approx(20)


def test_amplitude_spectra_are_the_means_over_each_kind_of_trace(run_of):
    run = run_of("line")
    curves = {line.get_label(): line.get_ydata() for line in plots.amplitude_spectra(ungained(run.store)).axes[0].lines}
    recorded, new = run.after.recorded.values, (run.after.live & ~run.after.recorded).values

    def mean(dataset, which):
        return 10 * np.log10((np.abs(np.fft.rfft(dataset.amplitude.values[which])) ** 2).mean(axis=0))

    peak = mean(run.after, recorded).max()
    np.testing.assert_allclose(curves["Recorded traces, before"], mean(run.before, recorded) - peak, atol=0.01)
    np.testing.assert_allclose(curves["New traces"][2:12], mean(run.after, new)[2:12] - peak, atol=0.01)


def test_singular_values_are_those_of_both_matricizations(run_of):
    run = run_of("areal")
    figure = plots.singular_values(run.store)
    frequency = float(re.search(r"at (\S+) Hz", figure.get_suptitle())[1])
    tone = np.fft.rfft(run.after.amplitude.values)[..., round(frequency * 64 * 0.008)]
    for axes, matrix in zip(figure.axes, (tone.swapaxes(1, 2).reshape(84, 45), tone.reshape(35, 108)), strict=True):
        expected = np.linalg.svd(matrix, compute_uv=False)
        (after,) = (line for line in axes.lines if line.get_label().startswith("After"))
        np.testing.assert_allclose(10 ** (after.get_ydata() / 20), expected / expected[0], atol=1e-4)


def test_map_puts_each_kind_of_shot_at_its_position(run_of):
    run = run_of("areal")
    drawn = {line.get_label().split()[0]: line.get_xydata() for line in plots.survey_map(run.store).axes[0].lines}
    repaired = run.after.repaired.any(["rec_x", "rec_y"]).values
    for name, which in {"Live": run.survey.live, "New": ~run.survey.live, "Repaired": repaired}.items():
        np.testing.assert_array_equal(drawn[name], 50 * np.argwhere(which))
    assert len(drawn["Receivers"]) == 12 * 9


def test_true_snr_by_frequency_is_that_of_the_removed_shots(run_of):
    run = run_of("areal")
    truth = run.survey.dataset(truth=True)
    curves = {line.get_label(): line for line in plots.by_frequency(Inspection(run.store, truth)).axes[0].lines}
    signal, made = (np.fft.rfft(each.amplitude.values[~run.survey.live]) for each in (truth, run.after))
    bins = np.round(curves["True"].get_xdata() * 64 * 0.008).astype(int)
    expected = [
        20 * np.log10(np.linalg.norm(signal[..., at]) / np.linalg.norm((signal - made)[..., at])) for at in bins
    ]
    np.testing.assert_allclose(curves["True"].get_ydata(), expected, atol=0.02)
    slices = read_result(run.store).log.slices
    assert curves["Estimated, held out"].get_ydata().tolist() == [facts.snr for facts in slices]
    assert curves["Baseline, held out"].get_ydata().tolist() == [facts.baseline_snr for facts in slices]


def test_only_the_affordable_shots_are_read(run_of, monkeypatch):
    run, read, original = run_of("areal"), set(), Volume.gathers

    def gathers(self, geometry, shots):
        read.update(shots)
        return original(self, geometry, shots)

    monkeypatch.setattr(Volume, "gathers", gathers)
    monkeypatch.setattr(reading, "READ_BYTES", 1)
    monkeypatch.setattr(reading, "CEILING_BYTES", 4 * 4 * 12 * 9 * 64)
    qc = Inspection(run.store)
    for plot in (plots.survey_map, plots.receiver_gather, plots.time_slice, plots.singular_values):
        plot(qc)
    # Four for the pictures, and two for the gain.
    assert 4 <= len(read) <= 6


@pytest.mark.parametrize("shot", [(14, 0), (-1, 0), (0.5, 0), 3, (1, 0, 0)])
def test_a_shot_outside_the_grid_is_refused(run_of, shot):
    with pytest.raises(InputError, match=r"from \(0, 0\) to \(13, 0\)"):
        plots.recorded_shot(run_of("line").store, shot)


def test_a_record_that_was_not_kept_is_not_passed_off_as_one(run_of):
    run = run_of("model")
    lost = next(tuple(at) for at in np.argwhere(run.survey.live) if tuple(at) not in read_result(run.store).originals())
    with pytest.raises(plots.NothingToDraw, match="no record"):
        plots.recorded_shot(run.store, lost)
    assert "Before" not in panels(plots.receiver_gather(run.store))


def test_plots_need_neither_pyplot_nor_a_scheduler():
    code = "import sys, seispipe.qc.report; print({'matplotlib.pyplot', 'distributed'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
