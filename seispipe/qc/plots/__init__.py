"""The report's plots of a result on a grid. They share their parameters and their return value.

Parameters
----------
result : str, os.PathLike, Result or Inspection
    A finished run's store: its path or URL, or the opened result. To add a truth, or to share what is read between
    figures, pass `Inspection(result, truth)`.
shot : (int, int), optional
    Only for `recorded_shot` and `new_shot`: the shot's indices along x and y, by ascending position. The default is
    the recorded shot with the most repairs, or the new shot nearest the middle.

Returns
-------
matplotlib.figure.Figure
    The figure, made without pyplot.

Raises
------
NothingToDraw
    If the result lacks what the plot shows. The message says why.

Examples
--------
>>> from seispipe.qc import plots
>>> plots.survey_map("result.zarr").savefig("map.png")
>>> inspection = plots.Inspection("result.zarr", truth="truth.zarr")
>>> plots.new_shot(inspection).savefig("new_shot.png")
"""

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
