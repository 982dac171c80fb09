"""The expected SNR in the headers, and the traces that `min_snr` left out, as segyio reads them."""

import numpy as np
import pytest
import segyio

from seispipe.execution.on_threads import Threads
from seispipe.formats.opening import open_records
from seispipe.formats.segy.export.exporting import export_segy
from seispipe.formats.segy.export.table_shots import TableShots
from seispipe.formats.segy.options import ExportOptions, parse_options
from seispipe.formats.targets import TargetOptions
from seispipe.pipeline.request import Request
from seispipe.pipeline.run import carry_out
from seispipe.settings import parse_settings
from tests.formats.segy.files import line, match, read, text_block, write
from tests.formats.segy.test_export import filled
from tests.graded import grade
from tests.pipeline.tables.surveys import QUICK, flags, land

LINE, LAND = line(), land()
GAPS, LOST = np.isin(LINE.records, (103, 105)), np.isin(LAND.records, (6, 14))
# The first new shot of the line, by channel, and how a header states that. The second is 20 dB worse.
SNR = [np.nan, 0, -3.25, 12.5, 140, *range(10, 17)]
STATED = [0, 1, -325, 1250, 14000, *range(1000, 1700, 100)]


def by_channel(result):
    return (result.rec_x.copy(data=SNR) - 20 * (result.src_x > result.src_x[2])).broadcast_like(result.live)


def graded_line(folder, survey=LINE, min_snr=None, expected=by_channel, form=None):
    grade(store := filled(folder, survey[~GAPS], form), expected, min_snr)
    return store


def exported(store, name="out.sgy", **options):
    summary = export_segy(str(store), str(store.parent / name), ExportOptions(**options), overwrite=True)
    return read(store.parent / name), summary


def raw(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return bytes(file.text[0]).decode(), np.array([bytearray(header.buf) for header in file.header])


def test_new_traces_state_their_snr_and_nothing_else_changes(tmp_path):
    store = filled(tmp_path, LINE[~GAPS])
    exported(store, "plain.sgy")
    grade(store, by_channel)
    made, summary = exported(store)
    assert made.fields[233][made.records == 103].tolist() == STATED
    (plain_text, plain), (text, headers) = raw(tmp_path / "plain.sgy"), raw(tmp_path / "out.sgy")
    np.testing.assert_array_equal(headers[~GAPS], plain[~GAPS])
    np.testing.assert_array_equal(headers[:, :232], plain[:, :232])
    assert "BYTES 233-236 OF NEW TRACES: EXPECTED SNR IN 0.01 DB, 0 IF NO ESTIMATE" in text
    assert "SNR" not in plain_text and "233-236" in summary.lines()[-1]


def test_seismic_unix_has_it_in_the_machines_byte_order(tmp_path):
    export_segy(str(graded_line(tmp_path)), str(tmp_path / "out.su"))
    words = np.fromfile(tmp_path / "out.su", np.int32).reshape(len(LINE), -1)
    assert words[LINE.records == 103, 232 // 4].tolist() == STATED


@pytest.mark.parametrize(("fields", "options"), [({(233, "i"): 500 + LINE.channels}, {}), ({}, {"flag_byte": 233})])
def test_it_gives_way_to_station_numbers_and_to_the_flag(tmp_path, fields, options):
    exported(graded_line(tmp_path, LINE.having(fields)), **options)
    text, headers = raw(tmp_path / "out.sgy")
    snr, other = headers[LINE.records == 103, 228:236].copy().view(">i4").T
    assert snr.tolist() == STATED and "BYTES 229-232 OF NEW" in text
    assert other.tolist() == (list(range(501, 513)) if fields else [3] * 12)


def test_with_no_free_bytes_it_is_not_written_and_a_warning_says_so(tmp_path):
    made, summary = exported(graded_line(tmp_path, LINE.having({(233, "i"): 7, (231, "h"): 2})))
    assert set(made.fields[233]) == {7} and set(made.fields[231]) == {2}
    assert ["no room for the expected SNR" in warning for warning in summary.warnings] == [True]


def test_both_notes_find_a_card_in_a_full_text_header(tmp_path):
    full = text_block("\n".join(f"C{number:2} LINE {number}" for number in range(1, 41)))
    _, summary = exported(graded_line(tmp_path, form={"text": full}))
    text = raw(tmp_path / "out.sgy")[0]
    assert "3 NEW" in text and "EXPECTED SNR" in text
    assert [warning[-7:] for warning in summary.warnings] == ["LINE 37", "LINE 38", "LINE 39", "LINE 40"]


def test_a_grid_omits_the_traces_and_the_shots_that_were_left_out(tmp_path):
    store = graded_line(tmp_path, min_snr=11, expected=lambda result: by_channel(result).fillna(0).clip(max=20))
    made, _ = exported(store)
    assert made.channels[made.records == 103].tolist() == [4, 5, 7, 8, 9, 10, 11, 12]
    assert made.channels[made.records == 105].tolist() == [5]
    assert made.fields[233][made.records == 103].tolist() == [1250, 2000, *range(1100, 1700, 100)]
    grade(store, by_channel, min_snr=130)
    made, summary = exported(store)
    assert 105 not in made.records and summary.shots == 5


def graded_table(folder, **targets):
    """Its rows are worth their number modulo 20 in dB, and those under 5 dB are left out."""
    inputs, store = [str(write(folder / "in.sgy", LAND[~LOST], interval=16000))], folder / "result.zarr"
    request = Request(inputs, str(store), parse_settings(QUICK), targets=parse_options(TargetOptions, targets))
    carry_out(request, lambda cleanup: Threads())
    return store, grade(store, lambda result: 0.5 + result.trace % 20, min_snr=5)


def test_a_table_omits_the_rows_that_were_left_out(tmp_path):
    store, result = graded_table(tmp_path)
    made, _ = exported(store)
    rows = TableShots(open_records(store)).rows_in_file
    assert sorted(rows) == np.flatnonzero(result.live).tolist() and len(rows) < result.sizes["trace"]
    np.testing.assert_array_equal(made.samples, result.amplitude[rows])
    np.testing.assert_array_equal(made.fields[233], 100 * result.expected_snr.fillna(0)[rows])
    np.testing.assert_array_equal(made[match(made, LAND[~LOST])].samples, LAND[~LOST].samples)


def test_like_keeps_a_left_out_trace_as_a_dead_one(tmp_path):
    store, _ = graded_table(tmp_path, like=str(write(tmp_path / "like.sgy", LAND[LOST], interval=16000)))
    (made, summary), snr = exported(store), 0.5 + np.arange(LOST.sum()) % 20
    np.testing.assert_array_equal([made.records, made.channels], [LAND.records[LOST], LAND.channels[LOST]])
    np.testing.assert_array_equal(made.fields[233], 100 * snr)
    np.testing.assert_array_equal(made.fields[29], np.where(snr < 5, 2, 1))
    np.testing.assert_array_equal(flags(tmp_path / "out.sgy"), np.where(snr < 5, 4, 3))
    np.testing.assert_array_equal(made.samples.any(axis=1), snr >= 5)
    assert "4 left out and dead (15)" in summary.lines()[1] and "FLAG 4" in raw(tmp_path / "out.sgy")[0]
