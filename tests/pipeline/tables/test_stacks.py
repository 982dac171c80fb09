"""Stacks from end to end, as Datasets and as SEG-Y that segyio writes and reads."""

import numpy as np
import pytest
import segyio
import xarray as xr

import seispipe
from benchmarks.common import snr
from seispipe.formats.opening import open_records
from seispipe.formats.table import cube as cubes
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.predict import PredictStage
from seispipe.pipeline.tables import cutting
from seispipe.settings import parse_settings
from tests.formats.segy.commands import run as command
from tests.pipeline.surveys import run, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TIME = 0.004 * np.arange(48)
DIMS = "inline", "crossline", "offset"


def layers(shape):
    """Two events that dip and cross, as (inline, crossline, offset, time)."""
    cells, cube = np.moveaxis(np.indices(shape), 0, -1), 0
    for start, dip in (0.06, [1e-3, 6e-4, 3e-4]), (0.13, [-8e-4, -4e-4, 0]):
        phase = (25 * np.pi * (TIME - start - (cells @ dip)[..., None])) ** 2
        cube = cube + (1 - 2 * phase) * np.exp(-phase)
    return cube.astype(np.float32)


def some(shape, share=0.7):
    return np.random.default_rng(0).random(shape) < share


def stack(cube, dims=DIMS[:2], **more):
    cube = cube.reshape(*(size for size in cube.shape[:-1] if size > 1), -1)
    coords = {dim: 100 + 2 * np.arange(size) for dim, size in zip(dims, cube.shape, strict=False)}
    return xr.Dataset({"amplitude": ((*dims, "time"), cube), **more}, coords | {"time": TIME})


def write_cube(path, cube, cells, inline=189, crossline=193):
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, len(cells), 1000 * TIME
    with segyio.create(str(path), spec) as file:
        file.bin.update(hdt=4000, tsort=4)
        for at, cell in enumerate(map(tuple, cells.tolist())):
            file.header[at] = headers_of(*cell, inline, crossline) | {5: at + 1}
            file.trace[at] = cube[cell]
    return str(path)


def headers_of(row, column, offset, inline=189, crossline=193):
    centre = {181: 5_000_000 + 200 * column - 150 * row, 185: 61_000_000 + 150 * column + 200 * row, 71: -10}
    return centre | {29: 1, 37: 100 * offset, 41: 77, 117: 4000, inline: 500 + row, crossline: 30 + 2 * column}


@pytest.mark.parametrize(
    ("shape", "dims"),
    [((12, 16, 1), DIMS[:2]), ((7, 8, 4), DIMS), ((1, 60, 1), ("crossline",)), ((1, 1, 60), ("offset",))],
)
def test_holes_are_filled_and_graded_in_the_cubes_own_layout(shape, dims):
    truth, live = stack(layers(shape), dims), some([size for size in shape if size > 1])
    result = seispipe.reconstruct(truth.assign(live=(dims, live)))
    made, right = result["amplitude"].values, truth["amplitude"].values
    xr.testing.assert_equal(result["amplitude"].coords.to_dataset(), truth["amplitude"].coords.to_dataset())
    assert np.array_equal(made[live], right[live]) and snr(right[~live], made[~live]) > 25
    np.testing.assert_array_equal(result["recorded"], live)
    np.testing.assert_array_equal(np.isnan(result["expected_snr"]), live)


def test_the_estimate_of_a_noisy_stack_is_near_the_truth_and_lowest_in_a_wide_hole():
    truth = layers((20, 24, 1))[:, :, 0]
    truth += 0.1 * truth.std() * np.random.default_rng(1).standard_normal(truth.shape, np.float32)
    in_hole = np.hypot(*(np.indices((20, 24)) - 10)) < 4
    live = some((20, 24), 0.8) & ~in_hole
    result = seispipe.reconstruct(stack(truth * live[..., None]))
    assert result.attrs["estimated_snr"] == pytest.approx(snr(truth[~live], result["amplitude"].values[~live]), abs=2)
    assert result["expected_snr"][10, 10] < np.median(result["expected_snr"].values[~live & ~in_hole])


def test_the_order_of_dims_and_lines_and_the_chunks_do_not_matter(tmp_path):
    survey = stack(layers((7, 8, 4)) * some((7, 8, 4, 1)), DIMS)
    turned = survey.transpose("time", "offset", "crossline", "inline").isel(inline=slice(None, None, -1))
    stored = save(turned.chunk(inline=3, crossline=5), tmp_path / "in.zarr")
    np.testing.assert_array_equal(
        open_records(stored).read(np.array([37, 5, 200]))[0],
        turned["amplitude"].transpose(*DIMS, "time").values.reshape(-1, 48)[[37, 5, 200]],
    )
    results = seispipe.reconstruct(survey), seispipe.reconstruct(stored).sortby("inline")
    assert snr(*(result["amplitude"].values for result in results)) > 45


def test_tiles_resume_and_leave_the_outside_empty(tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "BATCH_ENTRIES", 1)
    monkeypatch.setattr(cutting, "STACK_TILE_BINS", 200)
    monkeypatch.setattr(cubes, "CHUNK_BYTES", 8 * 4 * 48)
    truth, (rows, columns) = layers((30, 32, 1))[:, :, 0], np.indices((30, 32))
    live = some((30, 32), 0.8) & ((rows > 9) | (columns < 8))
    request = Request(
        [save(stack(truth * live[..., None]), tmp_path / "in.zarr")], str(tmp_path / "out.zarr"), parse_settings({})
    )

    def stop(stage, done, total):
        if stage == PredictStage.title and done:
            assert total > 2
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(request, stop)
    assert run(request).resumed
    result = xr.open_zarr(request.output)
    made, holes = result["amplitude"].values, ~live & (rows > 10)
    assert result.attrs["seispipe_format"] == 3 and snr(truth[holes], made[holes]) > 25
    assert not made[:9, 10:].any() and not result["live"][:9, 10:].any()


@pytest.mark.parametrize("shape", [(9, 10, 1), (6, 7, 3)])
def test_segy_keeps_its_headers_and_its_sorting_and_new_traces_get_theirs(tmp_path, shape):
    truth, cells = layers(shape), np.argwhere(np.ones(shape, bool))
    cells = cells[np.lexsort((cells[:, 2], -cells[:, 0], cells[:, 1]))]
    kept = some(len(cells), 0.8) & (cells[:, 0] != 3)
    command("reconstruct", write_cube(tmp_path / "in.sgy", truth, cells[kept]), tmp_path / "out.sgy")
    with segyio.open(tmp_path / "out.sgy") as file:
        assert file.ilines.tolist() == [500 + row for row in range(shape[0])][::-1] and file.bin[3229] == 4
        for at, (header, cell) in enumerate(zip(file.header, cells.tolist(), strict=True)):
            wanted = headers_of(*cell) | {5: at + 1, 237: 1 if kept[at] else 3}
            assert {byte: header[byte] for byte in wanted} == wanted
        made, right = file.trace.raw[:], truth[*cells.T]
    assert np.array_equal(made[kept], right[kept]) and snr(right[~kept], made[~kept]) > 20
    (tmp_path / "out.html").unlink()
    command("report", tmp_path / "out.sgy")
    page = (tmp_path / "out.html").read_text()
    assert all(
        f'<figure id="{name}">' in page for name in ("stack_map", "inline_section", "stack_slice", "held_out_bins")
    )


def test_a_denoised_stack_and_its_noise_add_up_to_the_input(tmp_path):
    truth, cells = layers((14, 16, 1)), np.argwhere(some((14, 16, 1), 0.9))
    noisy = truth + truth.std() * np.random.default_rng(1).standard_normal(truth.shape, np.float32)
    given = write_cube(tmp_path / "in.sgy", noisy, cells, inline=9, crossline=21)
    command(
        "denoise",
        given,
        tmp_path / "out.sgy",
        "--noise",
        tmp_path / "noise.sgy",
        "--byte",
        "inline=9",
        "--byte",
        "crossline=21",
    )
    with (
        segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as out,
        segyio.open(tmp_path / "noise.sgy", ignore_geometry=True) as noise,
    ):
        assert out.attributes(9)[:].tolist() == (500 + cells[:, 0]).tolist()
        np.testing.assert_allclose(out.trace.raw[:] + noise.trace.raw[:], noisy[*cells.T], atol=1e-5)
        assert snr(truth[*cells.T], out.trace.raw[:]) > 10
    assert '<figure id="noise_by_station">' in (tmp_path / "out.html").read_text()


def test_a_section_goes_by_its_cdp_and_a_single_shot_by_its_channels(tmp_path):
    truth, kept = layers((1, 50, 1)), np.arange(50) % 5 != 2
    section = write_cube(tmp_path / "section.sgy", truth, np.argwhere(kept[None, :, None]), inline=41, crossline=21)
    with segyio.open(
        shot := write_cube(tmp_path / "shot.sgy", truth, np.argwhere(kept[None, :, None])), "r+", ignore_geometry=True
    ) as file:
        for header, channel in zip(file.header, np.flatnonzero(kept).tolist(), strict=True):
            header.update({9: 1, 13: 1 + channel, 71: 1, 73: 1000, 81: 900 + 10 * channel})
    for given in (section, shot):
        assert "Estimated SNR" in command("reconstruct", given, tmp_path / "out.sgy", "--overwrite")
        with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
            assert snr(truth[0, ~kept, 0], file.trace.raw[:][~kept]) > 25


def test_what_a_stack_cannot_take_is_refused(tmp_path):
    survey, cells = stack(layers((5, 6, 1))), np.argwhere(np.ones((5, 6, 1), bool))
    for options in {"bins": (25, 25)}, {"near_offset": 0}, {"targets": [[0, 0, 0, 0]]}, {"method": "fourier"}:
        with pytest.raises(seispipe.InputError, match=r"is a stack, and .* is for shot records"):
            seispipe.reconstruct(survey, **options)
    with pytest.raises(seispipe.InputError, match="distinct whole numbers"):
        seispipe.reconstruct(survey.assign_coords(inline=[1, 2, 2, 3, 4]))
    with pytest.raises(seispipe.InputError, match=r"have the same inline \(bytes 189-192\)"):
        seispipe.reconstruct(write_cube(tmp_path / "twice.sgy", layers((5, 6, 1)), np.vstack([cells, cells[:1]])))
    with segyio.open(
        wild := write_cube(tmp_path / "wild.sgy", layers((5, 6, 1)), cells), "r+", ignore_geometry=True
    ) as file:
        file.header[7] = {189: 99_999}
    with pytest.raises(seispipe.InputError, match="inline 500 to 99999"):
        seispipe.reconstruct(wild)
