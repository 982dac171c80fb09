"""From SEG-Y to a file of bins on the project's grid, read back by segyio and segysak."""

import re

import numpy as np
import pytest
import segyio
import xarray as xr

import seispipe
from benchmarks.common import snr
from seispipe import InputError
from seispipe.qc.bins.sums import Stacks
from seispipe.qc.report import write_report
from seispipe.qc.table import plots
from tests.formats.segy.commands import run
from tests.formats.segy.files import ORIGIN, nodes, read, write
from tests.pipeline.tables.surveys import QUICK, earth, flags, land, positions_of, shot, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

ALONG = np.exp(1j * np.radians(25))
QUICKLY = [f"--set={key}={value}" for key, value in QUICK.items()]


def centres(inlines, crosslines):
    """The project's inlines cross the receiver lines. Their numbers fall along those, and count in twos."""
    return ORIGIN + ALONG * (10 + 20 * (1100 - inlines) / 2 + 20j * (crosslines - 2001))


def numbered(survey):
    place = ((survey.sources + survey.receivers) / 2 - ORIGIN) / ALONG
    inlines, crosslines = 1100 - 2 * np.floor(place.real / 20), 2001 + np.rint(place.imag / 20)
    at = np.round(100 * centres(inlines, crosslines))
    fields = {189: inlines, 193: crosslines, 21: 50 * inlines + crosslines, 181: at.real, 185: at.imag}
    return survey.having({(byte, "i"): values for byte, values in fields.items()})


def binned(folder, survey, *options, name="out.sgy"):
    given = write(folder / "in.sgy", survey, interval=16000, binary={(3227, "h"): 30})
    said = run("reconstruct", given, folder / name, *QUICKLY, "--overwrite", *options)
    return read(folder / name), " ".join(said.split())


def keys(made):
    return list(zip(*(made.fields[byte].tolist() for byte in (189, 193, 25)), strict=True))


def off_centre(made):
    return np.abs((made.sources + made.receivers) / 2 - centres(made.fields[189], made.fields[193])).max()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bins")
    return *binned(folder, numbered(land()), "--bins", "20"), folder / "out.sgy"


def test_the_headers_grid_is_kept_and_the_traces_are_right(whole):
    made, said, _ = whole
    assert off_centre(made) < 0.02
    assert "in steps of 2" in said and "tiles of 320 × 320 m" in said and "Warning" not in said
    np.testing.assert_array_equal(made.fields[21], 50 * made.fields[189] + made.fields[193])
    stated = (made.fields[181] + 1j * made.fields[185]) * made.factor
    np.testing.assert_allclose(stated, centres(made.fields[189], made.fields[193]), rtol=0, atol=0.02)
    offsets = (made.receivers - made.sources) / ALONG
    np.testing.assert_allclose(np.abs([offsets.real, offsets.imag]), 160, atol=0.05)
    assert snr(earth(made.sources, made.receivers), made.samples) > 14


def test_each_trace_has_its_own_key_and_the_headers_that_a_migration_reads(whole):
    made, _, path = whole
    assert keys(made) == sorted(set(keys(made)))
    for byte in (1, 5):
        np.testing.assert_array_equal(made.fields[byte], 1 + np.arange(len(made)))
    offsets = made.receivers - made.sources
    np.testing.assert_allclose(np.abs(made.fields[37]), np.abs(offsets), atol=0.52)
    opposite = np.abs(offsets + offsets[0]) < 0.1
    assert set(made.fields[37][opposite]) == {-made.fields[37][0]}
    with segyio.open(path, ignore_geometry=True) as file:
        binary, text = file.bin, segyio.tools.wrap(file.text[0])
        assert [binary[byte] for byte in (3213, 3227, 3229)] == [4, 4, 2]
    assert "CLIENT ACME" in text and "TILES OF 320 X 320 M" in text
    corners = np.array(re.findall(r"INLINE (\d+) CROSSLINE (\d+) X (\S+) Y (\S+)", text), float)
    np.testing.assert_allclose(corners[:, 2:] @ [1, 1j], centres(*corners.T[:2]), rtol=0, atol=0.02)
    assert len(corners) == 4


def test_segysak_loads_the_file_as_a_cube_of_tiles(whole):
    made, _, path = whole
    dims = {"inline": 189, "crossline": 193, "tile": 25}
    cube = xr.open_dataset(path, engine="sgy_engine", dim_byte_fields=dims)["data"]
    for row in range(0, len(made), 97):
        np.testing.assert_array_equal(cube.sel(dict(zip(dims, keys(made)[row], strict=True))), made.samples[row])


def test_a_patch_gets_the_bins_and_numbers_of_the_whole_survey(whole, tmp_path):
    """Its one source line could not tell the size of a tile."""
    patch, _ = binned(tmp_path, numbered(land()), "--bins", "20", "--select", "9=10:18")
    assert off_centre(patch) < 0.02
    offsets = dict(zip(whole[0].fields[25], whole[0].receivers - whole[0].sources, strict=True))
    np.testing.assert_allclose(patch.receivers - patch.sources, [offsets[tile] for tile in patch.fields[25]], atol=0.05)


def test_a_patch_without_a_project_grid_gets_that_of_its_whole_survey(tmp_path):
    options = "--bins", "40", "--offset-bins", "160"
    made, patch = (binned(tmp_path, land(), *options, *more)[0] for more in ([], ["--select", "9=12:27"]))
    sources = dict(zip(keys(made), made.sources, strict=True))
    apart = np.abs(patch.sources - [sources.get(key, np.nan) for key in keys(patch)])
    assert np.nanmax(apart) < 0.02 and np.isnan(apart).mean() < 0.05


def test_a_given_grid_takes_classes_and_an_idle_bearing_is_warned_of(tmp_path):
    points = [
        (inline, crossline, centres(inline, crossline))
        for inline, crossline in [(900, 2001), (1100, 2001), (900, 2300)]
    ]
    rows = [f"{inline};{crossline};{at.real:.3f};{at.imag:.3f}" for inline, crossline, at in points]
    (tmp_path / "grid.csv").write_text("\n".join(["Inline;Xline;Easting;Northing", *rows]))
    options = "--bins", "20,20", "--grid", tmp_path / "grid.csv", "--offset-classes", "150,2", "--bearing", "10"
    made, said = binned(tmp_path, land(), *options)
    assert off_centre(made) < 0.02 and "do not follow bearing" in said
    np.testing.assert_allclose(np.abs(made.fields[37]), 75 + 150 * ((made.fields[25] - 1) // 2), atol=0.5)
    with pytest.raises(InputError, match="none of 25 × 25 m"):
        binned(tmp_path, land(), "--bins", "25", *options[2:])


@pytest.mark.parametrize(
    ("spoilt", "size", "warning", "first_inline"),
    [
        ({}, "30", "has bins of 20 × 20 m, and none of 30 × 30 m", 1),
        ({(181, "i"): 0, (185, "i"): 0}, "20", "inferred from the midpoints", 1066),
        ({(189, "i"): np.arange(810) % 7}, "20", "follow no grid", 1),
    ],
)
def test_a_grid_that_the_headers_cannot_give_is_warned_of(tmp_path, spoilt, size, warning, first_inline):
    made, said = binned(tmp_path, numbered(land()).having(spoilt), "--bins", size, "--offset-classes", "400")
    assert warning in said and made.fields[189].min() == first_inline
    assert first_inline == 1 or off_centre(made) < 2


def test_a_record_at_a_bins_centre_keeps_its_samples_and_gets_the_bins_key(tmp_path):
    regular = shot(nodes((3, 9), (160, 40), 20), nodes((10, 3), (40, 160)), angle=0)
    made, _ = binned(tmp_path, regular, "--bins", "20", "--offset-bins", "320", "--offset-centre", "20,0")
    recorded = flags(tmp_path / "out.sgy") == 1
    assert recorded.any() and keys(made) == sorted(set(keys(made)))
    np.testing.assert_array_equal(made.samples[recorded], earth(made.sources, made.receivers)[recorded])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": "grid.csv"}, "grid needs bins"),
        ({"offset_centre": (0, 0)}, "offset_centre needs bins"),
        ({"bins": 20, "offset_classes": 100, "offset_bins": 200}, "take the place of tiles"),
        ({"bins": 20, "offset_classes": (100, 2.5)}, "whole number of azimuth sectors"),
        ({"bins": 20, "targets": np.zeros((1, 4))}, "both name all the traces"),
    ],
)
def test_options_that_would_play_no_part_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        seispipe.reconstruct(table(land()), **options)


@pytest.fixture(scope="module")
def stacked(tmp_path_factory):
    """A result from Python, whose input has the project's numbers as columns."""
    folder, survey = tmp_path_factory.mktemp("stacked"), numbered(land())
    (folder / "picks.csv").write_text("time,velocity\n0,3500\n")
    columns = {name: ("trace", survey.fields[byte, "i"]) for name, byte in (("inline", 189), ("crossline", 193))}
    options = QUICK | {"moveout": "auto", "bins": np.array([20, 20]), "velocity": folder / "picks.csv"}
    seispipe.reconstruct(table(survey).assign_coords(columns), store=folder / "out.zarr", **options)
    return folder / "out.zarr"


def test_both_stacks_hold_the_reflection_at_its_zero_offset_time(stacked):
    qc = plots.TableInspection(stacked)
    stacks = Stacks.read(qc.result.location)
    for sums in (stacks.before, stacks.after):
        totals, counts = np.hsplit(sums.sections[:, 2:], 2)
        at = stacks.plan.grid.centres(*sums.sections.T[:2])
        stack, zero_offset = totals / counts.clip(1), earth(at, at)
        assert np.abs(stack.argmax(axis=1) - zero_offset.argmax(axis=1)).max() <= 1
        np.testing.assert_allclose(stack.max(axis=1), zero_offset.max(axis=1), atol=0.2)
    assert qc.time[stacks.plan.gate[len(stacks.plan.gate) // 2]] == pytest.approx(0.165, abs=0.016)


def test_the_fold_map_counts_the_outputs_own_bins(stacked):
    result = xr.open_zarr(stacked)
    before, after = (axes.images[0].get_array().filled(0) for axes in plots.fold(stacked).axes[:2])
    counts = np.unique([result["inline"], result["crossline"]], axis=1, return_counts=True)[1]
    np.testing.assert_array_equal(after[after > 0], counts)
    assert before.sum() == 810
    midpoints = positions_of(result) @ [0.5, 0.5j, 0.5, 0.5j]
    assert np.abs(midpoints - centres(result["inline"].values, result["crossline"].values)).max() < 2


def test_the_report_shows_stacks_gathers_and_amplitudes_and_nothing_of_new_shots(stacked, tmp_path):
    write_report(stacked, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    shown = set(re.findall(r'<figure id="(\w+)"', page))
    assert {"inline_stack", "crossline_stack", "time_slice", "corrected_gathers", "amplitude_trends"} <= shown
    assert {"rms_map", "fold", "offset_rose", "expected_snr"} <= shown
    assert "Converged" not in page and "New shots" not in page


def test_a_line_in_bins_gets_sections_and_no_maps(tmp_path):
    line = shot(nodes((12, 1), (40, 0), 10), nodes((24, 1), (20, 0)))
    seispipe.reconstruct(table(line), store=tmp_path / "out.zarr", bins=10, **QUICK | {"moveout": "auto"})
    write_report(tmp_path / "out.zarr", tmp_path / "page.html")
    shown = set(re.findall(r'<figure id="(\w+)"', (tmp_path / "page.html").read_text("utf-8")))
    assert {"inline_stack", "fold"} <= shown and not {"time_slice", "crossline_stack"} & shown
