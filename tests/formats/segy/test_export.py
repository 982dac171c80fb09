import numpy as np
import obspy
import pytest
import segyio
import xarray as xr

from seispipe import open_result, reconstruct
from seispipe.errors import InputError, SeispipeError
from seispipe.formats.segy.export.exporting import export_segy
from seispipe.formats.segy.options import ExportOptions
from seispipe.formats.store.survey import open_survey
from seispipe.formats.store.writer import SurveyWriter
from tests.formats.segy.files import (
    assert_same,
    imported,
    line,
    match,
    nodes,
    patch,
    read,
    round_trip,
    shoot,
    text_block,
    write,
)


def filled(folder, traces, form=None, **options):
    """Imports the traces and makes the store a result: every gap holds −1, and the first shot's first channel counts
    as repaired."""
    imported(write(folder / "a.sgy", traces, **(form or {})), **options)
    survey = open_survey(folder / "store.zarr")
    geometry, attrs = survey.geometry, survey.volume.dataset.attrs
    writer = SurveyWriter.create(folder / "result.zarr", geometry, survey.volume.time, ("live", "recorded", "repaired"))
    live, recorded, repaired = np.zeros((3, *geometry.source_shape, *geometry.shot_shape), bool)
    for shot in np.ndindex(geometry.source_shape):
        gather = survey.shot(*shot)
        live[shot], recorded[shot] = geometry.wanted(*shot), gather.present
        writer.write_shot(*shot, gather.traces - (live[shot] & ~recorded[shot])[..., None])
    repaired[0, 0, 0, 0] = True
    for name, mask in (("live", live), ("recorded", recorded), ("repaired", repaired)):
        writer.write_mask(name, mask)
    (folder / "store.zarr" / "segy").rename(folder / "result.zarr" / "segy")
    writer.finish(attrs)
    return folder / "result.zarr"


def exported(store, name="out.sgy", **options):
    export_segy(str(store), str(store.parent / name), ExportOptions(**options), overwrite=True)
    return read(store.parent / name)


def with_crew_headers(survey):
    shot, channel = survey.records - 101, survey.channels
    offsets = np.rint(np.abs(survey.receivers - survey.sources))
    return survey.having(
        {(17, "i"): 2000 + 4 * shot, (37, "i"): offsets, (41, "i"): 900 + channel**2, (45, "i"): 50, (69, "h"): -10}
        | {
            (35, "h"): 1,
            (101, "h"): channel % 5,
            (159, "h"): 30 + shot**2,
            (157, "h"): 2020,
            (225, "i"): shot * channel,
        }
    )


@pytest.mark.parametrize("order", "<>")
def test_recorded_traces_keep_every_header_field(tmp_path, order):
    survey = with_crew_headers(patch(bearing=31))[np.random.default_rng(0).permutation(180)]
    before = read(write(tmp_path / "big.sgy", survey))
    _, back = round_trip(write(tmp_path / "a.sgy", survey, order=order))
    rows = match(back, before)
    assert [byte for byte in before.fields if (back.fields[byte][rows] != before.fields[byte]).any()] == [5, 237]
    np.testing.assert_array_equal(back.fields[5], 1 + np.arange(180))


@pytest.mark.parametrize(("make", "removed"), [(line, [102, 104]), (patch, [102, 105, 106])])
def test_new_traces_get_the_headers_that_the_removed_ones_had(tmp_path, make, removed):
    whole = with_crew_headers(make(bearing=312.5))
    lost = np.isin(whole.records, removed) | (np.arange(len(whole)) == 5)
    back, truth = exported(filled(tmp_path, whole[~lost])), read(write(tmp_path / "whole.sgy", whole))
    back = back[match(back, truth, 0.03)]
    for byte in (9, 13, 17, 29, 35, 37, 41, 45, 69, 101, 115, 117, 157):
        np.testing.assert_allclose(back.fields[byte], truth.fields[byte], atol=byte == 37, err_msg=f"byte {byte}")
    np.testing.assert_array_equal(back.fields[237] == 3, lost)
    assert np.sum(back.fields[237] == 2) == 1
    assert (back.samples[lost] == -1).all()
    midpoints = (back.fields[181] + 1j * back.fields[185]) / 100
    np.testing.assert_allclose(midpoints[lost], (truth.sources + truth.receivers)[lost] / 2, atol=0.03, rtol=0)
    assert back.fields[159][5] == 30
    assert not back.fields[225][lost].any()


def test_infill_under_a_streamer_has_its_offsets_and_channels_and_records_of_its_own(tmp_path):
    survey = shoot(nodes((30, 1), (25, 0)), nodes((6, 1), (-25, 0), -100), towed=True)
    survey = survey.having({(37, "i"): (survey.receivers - survey.sources).real})
    back = exported(filled(tmp_path, survey, {"scalar": 1}, source_spacing=12.5), traces="new")
    assert len(back) == 29 * 6
    np.testing.assert_allclose(np.unique(back.sources) - survey.sources[0], 12.5 + 25 * np.arange(29))
    np.testing.assert_allclose(back.receivers - back.sources, -75 - 25 * back.channels)
    np.testing.assert_array_equal(back.fields[37], -75 - 25 * back.channels)
    np.testing.assert_array_equal(np.unique(back.records), 131 + np.arange(29))


def test_a_filled_dead_trace_keeps_its_header_and_is_no_longer_marked_dead(tmp_path):
    survey = line().having({(29, "h"): np.where(np.arange(72) == 17, 2, 1), (225, "i"): np.arange(72) ** 2})
    new = exported(filled(tmp_path, survey), traces="new")
    assert [new.fields[byte].tolist() for byte in (29, 225, 237)] == [[1], [17**2], [3]]


def test_a_new_shot_on_a_crooked_line_follows_the_bend(tmp_path):
    def road(x):
        return x + 30j * np.sin(x / 120)

    whole = shoot(road(np.arange(0, 600, 20.0)), road(np.arange(0, 600, 10.0)))
    lost = whole.records == 110
    new = exported(filled(tmp_path, whole[~lost], layout="grid"), traces="new")
    assert np.abs(new.sources - whole.sources[lost]).max() < 1.5
    np.testing.assert_allclose(new.receivers, whole.receivers[lost], rtol=0, atol=1e-6)


def test_coordinates_at_the_users_bytes_are_exported_there_and_at_the_standard_ones(tmp_path):
    whole, byte = line(), {"source_x": 181, "source_y": 185, "receiver_x": 189, "receiver_y": 193}
    back = exported(filled(tmp_path, whole[whole.records != 103], {"at": tuple(byte.values())}, byte=byte))
    match(back, whole)
    for moved, standard in zip(byte.values(), (73, 77, 81, 85), strict=True):
        np.testing.assert_array_equal(back.fields[moved], back.fields[standard])


@pytest.mark.parametrize(("name", "sample_format"), [("out.sgy", "ieee"), ("out.sgy", "ibm"), ("out.su", "ieee")])
def test_segyio_and_obspy_both_read_an_export(tmp_path, name, sample_format):
    whole = line().having({(109, "h"): -20})
    back = exported(filled(tmp_path, whole[whole.records != 103]), name, sample_format=sample_format)
    whole.samples[whole.records == 103] = -1
    assert_same(back, whole)
    kind = "SU" if name.endswith(".su") else "SEGY"
    stream = obspy.read(tmp_path / name, format=kind, unpack_trace_headers=True)
    np.testing.assert_array_equal([trace.data for trace in stream], whole.samples)
    header = stream[30].stats[kind.lower()].trace_header
    assert (stream[30].stats.delta, header.delay_recording_time) == (0.004, -20)
    assert header.source_coordinate_x == round(100 * whole.sources[30].real)


def text_of(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return [file.text[0][start : start + 80].decode().rstrip() for start in range(0, 3200, 80)]


@pytest.mark.parametrize("encoding", ["cp037", "ascii"])
def test_the_text_header_is_kept_with_a_line_on_the_processing(tmp_path, encoding):
    exported(filled(tmp_path, line(), {"text": text_block("C 1 CLIENT ACME\nC 2\nC 3 Line 7, reshot", encoding)}))
    cards = text_of(tmp_path / "out.sgy")
    assert cards[:3] == ["C 1 CLIENT ACME", "C 2", "C 3 Line 7, reshot"]
    assert cards[3].startswith("C 4 SEISPIPE")
    assert cards[3].endswith("RECONSTRUCTED. BYTES 237-240: 1 RECORDED 2 REPAIRED 3 NEW")


def test_what_the_note_or_the_flag_displaces_is_warned_of(tmp_path):
    cards = [f"C{number:2} STATION {number}" for number in range(1, 41)]
    imported(write(tmp_path / "a.sgy", line().having({(237, "i"): 77}), text=text_block("\n".join(cards))))
    *lost, flag = export_segy(str(tmp_path / "store.zarr"), str(tmp_path / "b.sgy")).warnings
    assert [card for card in cards if card not in text_of(tmp_path / "b.sgy")] == [
        each.rpartition(": ")[2] for each in lost
    ]
    assert "72 original headers" in flag
    moved = exported(tmp_path / "store.zarr", flag_byte=233)
    assert (set(moved.fields[233]), set(moved.fields[237])) == ({1}, {77})


def own_dataset():
    coords = {"time": 0.1 + 0.002 * np.arange(9), "rec_y": [40, 20, 0], "src_x": [100, 112.5, 125]}
    coords |= {"rec_x": 90 + 10.0 * np.arange(4), "src_y": [5, 30]}
    samples = np.random.default_rng(0).normal(size=[len(values) for values in coords.values()])
    dataset = xr.DataArray(samples.astype(np.float32), coords).to_dataset(name="amplitude")
    dataset.amplitude[:, :, 1, :, 0] = 0
    return dataset


def test_a_store_that_never_was_segy_comes_back_from_export_then_import(tmp_path):
    dataset = own_dataset()
    dataset.to_zarr(tmp_path / "own.zarr", zarr_format=2)
    back = exported(tmp_path / "own.zarr")
    assert len({*zip(back.records, back.channels, strict=True)}) == len(back) == 60
    np.testing.assert_array_equal(back.fields[37], np.rint(np.abs(back.receivers - back.sources)))
    imported(tmp_path / "out.sgy")
    again = xr.open_zarr(tmp_path / "store.zarr").amplitude
    xr.testing.assert_allclose(again, dataset.amplitude.sortby("rec_y").transpose(*again.dims), rtol=0, atol=1e-9)


def test_a_part_of_a_store_saved_by_xarray_still_exports_to_its_map_positions(tmp_path):
    survey = line(bearing=140)
    imported(write(tmp_path / "a.sgy", survey))
    xr.open_zarr(tmp_path / "store.zarr").isel(src_x=slice(2, 4)).drop_encoding().load().to_zarr(
        tmp_path / "part.zarr", consolidated=False
    )
    back = exported(tmp_path / "part.zarr")
    np.testing.assert_array_equal(back.samples[match(back, survey[24:48], 0.03)], survey.samples[24:48])


@pytest.mark.filterwarnings("ignore:The baseline predicts")
@pytest.mark.parametrize(("keep", "flag"), [("volume", 1), ("factors", 2)])
def test_a_real_result_exports_its_samples_on_the_map_with_flags_that_tell_their_origin(tmp_path, keep, flag):
    whole = line(bearing=25)
    whole.samples = np.cos(np.pi / 3 * np.arange(12) - np.abs(whole.receivers - whole.sources)[:, None] / 40)
    lost = whole.records == 103
    imported(write(tmp_path / "a.sgy", whole[~lost]))
    settings = {"rank": 1, "sweeps": 3, "misfit": "l2", "sigma": 0, "damping": 1e-3, "smoothing": 10, "fmax": 45}
    reconstruct(tmp_path / "store.zarr", store=tmp_path / "result.zarr", keep=keep, **settings)
    back = exported(tmp_path / "result.zarr")
    back = back[match(back, whole, 0.03)]
    np.testing.assert_array_equal(back.samples, open_result(tmp_path / "result.zarr").amplitude.values.reshape(72, 12))
    np.testing.assert_array_equal(back.fields[237], np.where(lost, 3, flag))
    np.testing.assert_array_equal(back.records, whole.records)
    assert np.abs(back.samples[lost] - whole.samples[lost]).mean() < 0.3


def test_a_failed_export_leaves_the_old_file_and_no_partial_one(tmp_path):
    imported(write(tmp_path / "a.sgy", patch()))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "b.sgy").write_text("old")
    arguments = str(tmp_path / "store.zarr"), str(tmp_path / "out" / "b.sgy")
    with pytest.raises(InputError, match="--overwrite"):
        export_segy(*arguments)
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(SeispipeError, match="full"):
            export_segy(*arguments, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["old"]
