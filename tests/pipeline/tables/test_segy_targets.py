"""From SEG-Y to SEG-Y with each kind of target, read back by segyio."""

import numpy as np
import pytest

from benchmarks.common import snr
from seispipe import InputError
from seispipe.execution.on_threads import Threads
from seispipe.formats.segy.options import parse_options
from seispipe.formats.targets import TargetOptions
from seispipe.pipeline.request import Request
from seispipe.pipeline.run import carry_out
from seispipe.settings import parse_settings
from tests.formats.segy.files import match, nodes, read, write
from tests.pipeline.tables.surveys import QUICK, earth, flags, land, shot

WHOLE = land()
LOST = np.isin(WHOLE.records, (6, 14))


def reconstructed(folder, survey, **targets):
    """The output's traces, and which are new. Those that were recorded must be as they were."""
    inputs, output = [str(write(folder / "in.sgy", survey, interval=16000))], folder / "out.sgy"
    request = Request(inputs, str(output), parse_settings(QUICK), targets=parse_options(TargetOptions, targets))
    carry_out(request, lambda cleanup: Threads())
    made, new = read(output), flags(output) == 3
    if not {"like", "bins"} & set(targets):
        kept = made[match(made, survey)]
        np.testing.assert_array_equal(kept.samples, survey.samples)
        np.testing.assert_array_equal([kept.records, kept.channels], [survey.records, survey.channels])
        assert len(set(zip(made.records, made.channels, strict=True))) == len(made)
    assert snr(earth(made.sources, made.receivers)[new], made.samples[new]) > 14
    np.testing.assert_allclose(made.fields[37][new], np.abs(made.receivers - made.sources)[new], atol=0.52)
    return made, new


def test_listed_shots_get_the_true_stations_and_channels_of_their_neighbours(tmp_path):
    rows = [f"{at.real:.2f};{at.imag:.2f}".replace(".", ",") for at in np.unique(WHOLE.sources[LOST])]
    (tmp_path / "shots.csv").write_text("\r\n".join(["Easting;Northing", *rows]), "utf-16")
    made, new = reconstructed(tmp_path, WHOLE[~LOST], shots=str(tmp_path / "shots.csv"))
    assert new.sum() == LOST.sum()
    np.testing.assert_array_equal(made.channels[match(made, WHOLE[LOST])], WHOLE.channels[LOST])


def test_a_lost_shot_of_a_crooked_line_gets_its_source_point(tmp_path):
    road = 300 * np.exp(1j * np.arange(24) / 15)
    whole = shot(road[::2], road + 5)
    whole = whole.having({(17, "i"): 700 + 2 * whole.records})
    made, new = reconstructed(tmp_path, whole[whole.records != 5])
    assert set(made.fields[17][new]) == {710}


def test_a_listed_receiver_records_every_shot(tmp_path):
    station = np.round(WHOLE.receivers[[10, 13]].mean(), 2)
    (tmp_path / "new.txt").write_text(f"x y\n{station.real} {station.imag}\n")
    made, new = reconstructed(tmp_path, WHOLE, receivers=str(tmp_path / "new.txt"))
    np.testing.assert_allclose(made.receivers[new], np.full(27, station), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("option", "added"), [("infill_sources", 18 * 30), ("infill_receivers", 27 * 20)])
def test_infill_puts_a_line_between_each_two(tmp_path, option, added):
    assert reconstructed(tmp_path, WHOLE, **{option: 2})[1].sum() == added


def test_like_gives_that_files_traces_with_its_headers(tmp_path):
    like = WHOLE[np.flatnonzero(LOST)[::-1]].having(
        {(189, "i"): 77, (37, "i"): np.abs(WHOLE.receivers - WHOLE.sources)[LOST][::-1].round()}
    )
    like.samples[:] = 0
    made, _ = reconstructed(tmp_path, WHOLE[~LOST], like=str(write(tmp_path / "like.sgy", like, interval=16000)))
    for byte, values in read(tmp_path / "like.sgy").fields.items():
        if byte < 233:
            np.testing.assert_array_equal(made.fields[byte], values)


def test_bins_are_numbered_by_inline_crossline_and_tile(tmp_path):
    made, _ = reconstructed(tmp_path, WHOLE, bins="40,40", offset_bins="160,160")
    inline, crossline, tile = (made.fields[byte] for byte in (189, 193, 25))
    assert len(set(zip(inline, crossline, tile, strict=True))) == len(made)
    corners = (made.sources + made.receivers) / 2 - 40 * (crossline + 1j * inline) * np.exp(1j * np.radians(25))
    assert np.abs(corners - corners.mean()).max() < 5
    offsets = made.receivers - made.sources
    assert max(np.abs(offsets[tile == each] - offsets[tile == each][0]).max() for each in set(tile)) < 0.1


def test_a_flip_flop_survey_gets_only_its_lost_shots_with_their_own_cables_and_numbers(tmp_path):
    guns = 18.75 * np.arange(20) + 25j * (-1) ** np.arange(20)
    whole = shot(guns, nodes((8, 3), (-12.5, 100), -100 - 100j), towed=True)
    lost = np.isin(whole.records, (5, 8, 9))
    made, new = reconstructed(tmp_path, whole[~lost])
    found = made[match(made, whole[lost], 0.1)]
    assert new.sum() == lost.sum()
    np.testing.assert_array_equal([found.records, found.channels], [whole.records[lost], whole.channels[lost]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x,y\n", "empty"),
        ("lon,lat\n9.1,55.2", "degrees"),
        ("x,y\n512.4,6123.5\n512.5,6123.6", "kilometres"),
    ],
)
def test_a_target_file_that_cannot_be_meant_is_refused_and_leaves_nothing(tmp_path, text, message):
    (tmp_path / "shots.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        reconstructed(tmp_path, WHOLE, shots=str(tmp_path / "shots.csv"))
    assert not list(tmp_path.glob("out*"))
