"""The report's plots. Each takes a result's path, or an `Inspection`, and returns a Matplotlib figure."""

from seispipe.qc.inspection import Inspection, NothingToDraw
from seispipe.qc.plots.across import receiver_gather, time_slice
from seispipe.qc.plots.expected import expected_snr
from seispipe.qc.plots.frequencies import by_frequency
from seispipe.qc.plots.map import survey_map
from seispipe.qc.plots.shots import leakage_test, new_shot, recorded_shot
from seispipe.qc.plots.spectra import amplitude_spectra, fk_spectra, singular_values
from seispipe.qc.plots.stations import station_terms
from seispipe.qc.plots.times import by_time

__all__ = [
    "Inspection",
    "NothingToDraw",
    "amplitude_spectra",
    "by_frequency",
    "by_time",
    "expected_snr",
    "fk_spectra",
    "leakage_test",
    "new_shot",
    "receiver_gather",
    "recorded_shot",
    "singular_values",
    "station_terms",
    "survey_map",
    "time_slice",
]
