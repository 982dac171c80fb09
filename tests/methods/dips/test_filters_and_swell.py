import numpy as np

from seispipe.geometry.table.positions import Positions
from seispipe.methods.dips.editing import edit_traces
from seispipe.methods.dips.filters import ShotFilters
from seispipe.methods.dips.lattice import Gathers
from seispipe.methods.dips.swell import find_swell
from seispipe.methods.neighbours.scatter import Line
from seispipe.methods.scores import decibels, power
from seispipe.methods.windows import Windows
from seispipe.synthetic.survey import SyntheticSurvey

SOURCES, RECEIVERS = (each.ravel() for each in np.meshgrid(2.5 * np.arange(60), 5.0 * np.arange(30), indexing="ij"))
POSITIONS, SHOT = Positions(SOURCES + 0j, RECEIVERS + 0j), np.repeat(np.arange(60), 30)


def snr(truth, made):
    return decibels(power(truth).sum(), power(truth - made).sum())


def ground_roll():
    """A wave that the geophones alias twice over, each through a random complex gain of its own."""
    coupling = np.random.default_rng(0).standard_normal((30, 8, 2)) @ [1, 1j]
    waves = np.exp(2j * np.pi * np.abs(POSITIONS.offsets)[:, None] * np.linspace(0.25, 0.27, 8))
    return (np.tile(coupling, (60, 1)) * waves / (1 + POSITIONS.distances[:, None]) ** 0.5).astype(np.complex64)


def test_filters_predict_aliased_waves_at_stations_that_all_differ():
    values, hidden = ground_roll(), np.isin(SHOT, [4, 9, 15, 16, 22, 31, 40, 47, 55])
    made = ShotFilters(Line(2.5, 5), POSITIONS[~hidden], POSITIONS[hidden]).predict(values[~hidden])
    assert np.median([snr(*pair) for pair in zip(values[hidden], made, strict=True)]) > 20


def test_filters_give_nothing_where_no_live_shots_stand_alike():
    values, hidden = ground_roll(), SHOT % 2 == 1
    assert not ShotFilters(Line(2.5, 5), POSITIONS[~hidden], POSITIONS[hidden]).predict(values[~hidden]).any()


def test_swell_on_a_run_of_channels_is_undone_and_a_strong_shot_is_no_swell():
    survey = SyntheticSurvey(40, 30, 256, 0.008, source_spacing=25, streamer=True, peak_frequency=9, direct_wave=False)
    clean, struck = np.array([survey.shot(shot)[:, 0] for shot in range(40)]), np.zeros((40, 30), bool)
    struck[7, 3:13] = struck[20:22, 10:18] = struck[33, 22:] = True
    spectra = np.fft.rfft(np.random.default_rng(0).standard_normal((struck.sum(), 256)))
    swell = np.fft.irfft(spectra * np.interp(np.fft.rfftfreq(256, 0.008), [0.5, 2, 6, 9], [0, 1, 1, 0]))
    noisy, windows = clean.copy(), Windows(256, 32)
    noisy[struck] += 5 * clean.std() * swell / swell.std()
    gathers = Gathers(np.arange(40.0), np.zeros(40), *np.indices((40, 30)).reshape(2, -1))

    strong = windows.spectra((noisy * np.where(np.arange(40) == 12, 4, 1)[:, None, None]).reshape(1200, -1))
    np.testing.assert_array_equal(find_swell(gathers, strong[:, 1:-2, 1:6]), struck.ravel())

    entries = windows.spectra(noisy.reshape(1200, -1))
    edited = [edit_traces(gathers, entries[:, window], struck.ravel()).values for window in range(windows.count)]
    assert snr(clean[struck], windows.traces(np.stack(edited, axis=1))[struck.ravel()]) > 20
