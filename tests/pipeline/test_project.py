"""Runs that are told a project's velocities, its mute and its statics."""

import numpy as np
import pytest
import xarray as xr

import seispipe
from benchmarks.common import snr
from seispipe import InputError
from seispipe.formats.opening import open_records
from seispipe.formats.project.options import ProjectOptions
from seispipe.formats.project.reading import ProjectReader
from seispipe.geometry.table.positions import Positions
from seispipe.methods.project.known import VelocityPicks
from seispipe.methods.transforms.moveout.picks import picked_moveout
from seispipe.methods.transforms.nmo import Nmo
from tests.formats.segy.commands import ricker, run
from tests.formats.segy.files import ORIGIN, imported, nodes, read, write
from tests.pipeline.tables.surveys import columns, flags, shot, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TIME, EVENTS = 0.008 * np.arange(80), {0.2: 1600, 0.4: 2000}
QUICK = {"rank": 6, "damping": 1e-3, "fmax": 30, "stations": "off"}
QUICKLY = [f"--set={key}={value}" for key, value in QUICK.items()]
LINE = shot(nodes((24, 1), (20, 0), 5), nodes((24, 1), (20, 0)), angle=0)
LOST = np.isin(LINE.records, (5, 11, 12, 19))
DISTANCES = np.abs(LINE.receivers - LINE.sources)


def earth(distances, delays=0.0, time=TIME):
    arrivals = (np.hypot(t0, distances / velocity) + delays for t0, velocity in EVENTS.items())
    return sum(ricker(time - each[:, None], 11) for each in arrivals)


def as_table(samples, time=TIME):
    coords = table(LINE[~LOST]).drop_dims("time").coords
    return xr.Dataset({"amplitude": (("trace", "time"), samples[~LOST])}, {**coords, "time": time})


def on_a_grid(samples):
    given = np.where(LOST[:, None], np.float32(0), samples).reshape(24, 24, -1)
    coords = {"src_x": 5 + 20.0 * np.arange(24), "rec_x": 20.0 * np.arange(24), "time": TIME}
    return xr.Dataset({"amplitude": (list(coords), given)}, coords)


def filled(layout, samples, **options):
    if layout == "grid":
        return seispipe.reconstruct(on_a_grid(samples), **QUICK | options)["amplitude"].values.reshape(len(LINE), -1)
    targets = columns(LINE.sources, LINE.receivers)
    return seispipe.reconstruct(as_table(samples), targets=targets, **QUICK | options)["amplitude"].values


def saved(folder, text):
    (folder / "table.csv").write_text(text)
    return folder / "table.csv"


def test_picks_flatten_events_on_a_delayed_record_wherever_they_lie():
    places, time = ORIGIN + nodes((3, 3), (500, 400)), 0.1 + 0.004 * np.arange(200)
    at = ORIGIN + np.random.default_rng(0).uniform(0.15, 0.85, (50, 2)) @ [1000, 800j]

    def velocities(points):
        return 1800 + 0.3 * (points - ORIGIN).real - 0.2 * (points - ORIGIN).imag

    picks = VelocityPicks(places, [np.array([[0.3, 0.6], [each, 1.3 * each]]) for each in velocities(places)])
    nmo, traces = Nmo(*picked_moveout(picks, time[0], 0.8)), Positions(at - 300, at + 300)
    records = ricker(time - np.hypot(0.6, 600 / (1.3 * velocities(at)))[:, None])
    assert (time[nmo.for_stacking(records, traces, 0.004).argmax(axis=1)].round(3) == 0.6).all()
    assert snr(records, Nmo.from_arrays(nmo.arrays()).inverse(nmo.forward(records, traces, 0.004), traces, 0.004)) > 40


def test_a_correction_whose_events_would_cross_can_be_undone():
    picks = VelocityPicks(np.zeros(1, complex), [np.array([[0.4, 0.45], [1500, 3000]])])
    nmo, traces = Nmo(*picked_moveout(picks, 0, 1.6)), Positions(np.zeros(1, complex), np.full(1, 900 + 0j))
    record = ricker(0.004 * np.arange(400) - np.array([[[0.55]], [[0.7]], [[1.1]]]), 15).sum(axis=0)
    assert snr(record, nmo.inverse(nmo.forward(record, traces, 0.004), traces, 0.004)) > 30


@pytest.mark.parametrize(
    ("titles", "first", "second"),
    [("x,y", f"{ORIGIN.real + 42.5},{ORIGIN.imag}", f"{ORIGIN.real + 1002.5},{ORIGIN.imag}"), ("cdp", 105, 201)],
)
def test_picks_are_placed_by_coordinates_or_by_cdp_even_beyond_the_line(tmp_path, titles, first, second):
    cdps = 101 + np.rint(((LINE.sources + LINE.receivers) / 2 - ORIGIN - 2.5).real / 10)
    imported(write(tmp_path / "in.sgy", LINE.having({(21, "i"): cdps})), layout="table")
    picks = saved(tmp_path, f"{titles},time,velocity\n{first},0,1500\n{second},0,1700\n")
    project = ProjectReader(open_records(tmp_path / "store.zarr")).read(ProjectOptions(velocity=str(picks)))
    np.testing.assert_allclose(project.velocities.places - ORIGIN, [42.5, 1002.5], atol=1e-6)


def test_wrong_velocities_are_warned_of_and_right_ones_are_not(tmp_path, recwarn):
    for factor, is_wrong in ((1, False), (1.6, True)):
        rows = "".join(f"{t0},{factor * velocity}\n" for t0, velocity in EVENTS.items())
        made = filled("table", earth(DISTANCES), velocity=saved(tmp_path, f"time,velocity\n{rows}"), blend=0)
        assert any("given velocities" in str(each.message) for each in recwarn) == is_wrong
        assert is_wrong or snr(earth(DISTANCES)[LOST], made[LOST]) > 20


@pytest.mark.parametrize("layout", ["grid", "table"])
def test_zeros_at_the_top_are_a_mute_that_new_traces_get_too(layout):
    is_live = 0.131 + DISTANCES[:, None] / 1900 <= TIME
    truth = earth(DISTANCES) * is_live
    made = filled(layout, truth)
    np.testing.assert_array_equal(made[~LOST], truth[~LOST])
    assert np.mean((made != 0)[LOST].argmax(axis=1) == is_live[LOST].argmax(axis=1)) > 0.8
    assert snr(truth[LOST], made[LOST]) > 17


def test_a_record_that_is_muted_deeper_than_the_others_is_not_repaired():
    given = earth(DISTANCES) * (TIME >= 0.05)
    given[::37, :42] = 0
    made = filled("table", given)
    np.testing.assert_array_equal(made[~LOST], given[~LOST])
    assert snr(earth(DISTANCES)[LOST], made[LOST]) > 17


@pytest.mark.parametrize(("layout", "output"), [("grid", "repaired"), ("table", "repaired"), ("table", "denoised")])
def test_nothing_above_a_given_mute_is_fitted_made_or_lost(tmp_path, layout, output):
    mute = saved(tmp_path, "offset (m),time (ms)\n0,100\n400,300\n440,700\n")
    is_above = np.interp(DISTANCES, [0, 400, 440], [0.1, 0.3, 0.7])[:, None] - 1e-6 > TIME
    noise = np.random.default_rng(0).standard_normal(is_above.shape, np.float32) * is_above
    quiet, loud = (filled(layout, earth(DISTANCES) + level * noise, mute=mute, output=output) for level in (0, 5))
    np.testing.assert_array_equal(loud[~is_above], quiet[~is_above])
    np.testing.assert_array_equal(loud[is_above], ((earth(DISTANCES) + 5 * noise) * ~LOST[:, None])[is_above])
    assert snr((earth(DISTANCES) * ~is_above)[LOST], loud[LOST]) > 17


def with_statics(sign):
    """The line with delays of up to 60 ms, whose corrections its headers give in tenths of a millisecond."""
    random, line = np.random.default_rng(0), LINE[:]
    by_source, by_receiver = -150 - np.rint(40 * np.sin(line.records / 4)), random.integers(-400, 0, 25)[line.channels]
    line.samples = earth(DISTANCES, -1e-4 * (by_source + by_receiver)) * (0.04 + DISTANCES[:, None] / 2500 <= TIME)
    fields = {99: sign * by_source, 101: sign * by_receiver, 215: -10}
    return line.having({(byte, "h"): values for byte, values in fields.items()})


@pytest.mark.parametrize(("sign", "layout", "done"), [(1, "grid", "added to"), (-1, "table", "subtracted from")])
def test_new_traces_get_the_statics_and_the_mute_that_their_headers_state(tmp_path, sign, layout, done):
    given = write(tmp_path / "in.sgy", with_statics(sign)[~LOST], interval=8000)
    said = run("reconstruct", given, tmp_path / "out.sgy", "--statics", "headers", "--layout", layout, *QUICKLY)
    made = read(tmp_path / "out.sgy")[flags(tmp_path / "out.sgy") == 3]
    assert done in " ".join(said.split()) and len(made) == LOST.sum()
    np.testing.assert_array_equal(made.fields[101], with_statics(sign).fields[101, "h"][LOST])
    np.testing.assert_allclose(made.fields[99], with_statics(sign).fields[99, "h"][LOST], atol=10)
    np.testing.assert_allclose(made.fields[113] / 1e4, TIME[(made.samples != 0).argmax(axis=1)])
    delays = -1e-4 * sign * (made.fields[99] + made.fields[101])
    assert snr(earth(np.abs(made.receivers - made.sources), delays), made.samples) > 20


def test_statics_that_were_applied_already_are_left_alone_with_a_warning(tmp_path):
    applied = with_statics(1)
    applied.samples = earth(DISTANCES)
    with pytest.warns(UserWarning, match="applied already"):
        seispipe.reconstruct(write(tmp_path / "in.sgy", applied[~LOST], interval=8000), statics="headers", **QUICK)


@pytest.mark.parametrize(
    ("option", "text", "more", "message"),
    [
        ("statics", "", {}, "no SEG-Y headers"),
        ("velocity", "time,velocity\n0,1500\n", {"moveout": "off"}, "moveout is off"),
        ("velocity", "il,xl,time,velocity\n1,1,0,1500\n9,1,0,1600\n", {}, "no such grid"),
        ("velocity", "cdp,time,velocity\n1,0,1500\n9,0,1600\n", {}, "none in bytes 21-24"),
        ("velocity", "x,y,time,velocity\n0,0,0,1500\n900,0,0,1600\n", {}, "from the survey"),
        ("mute", "offset,time\n0,0.9\n500,1.5\n", {}, "would leave nothing"),
        ("mute", "offset,time\n0,0.1\n0.5,0.4\n", {}, "unit is in doubt"),
    ],
)
def test_what_cannot_be_meant_for_this_survey_is_refused(tmp_path, option, text, more, message):
    given = {option: saved(tmp_path, text) if text else "headers"}
    with pytest.raises(InputError, match=message):
        seispipe.denoise(as_table(earth(DISTANCES)), **given, **more)


def test_a_workflow_names_the_tables_and_a_changed_one_is_another_job(tmp_path):
    as_table(earth(DISTANCES)).to_zarr(tmp_path / "in.zarr", consolidated=False)
    saved(tmp_path, "offset,time\n0,0.1\n500,0.3\n")
    (tmp_path / "job.yaml").write_text("input: in.zarr\noutput: out.zarr\nmute: table.csv\n")
    run("run", tmp_path / "job.yaml", *QUICKLY)
    assert f"mute: {tmp_path / 'table.csv'}" in (tmp_path / "out.html").read_text("utf-8")
    saved(tmp_path, "offset,time\n0,0.1\n500,0.2\n")
    with pytest.raises(InputError, match="--overwrite"):
        run("run", tmp_path / "job.yaml", *QUICKLY)
