"""The report's plots of a trace table. They share their parameter and their return value.

Parameters
----------
result : str, os.PathLike, TableResult or TableInspection
    A finished run's store: its path or URL, or the opened result. To add a truth, or to share what is read between
    figures, pass `TableInspection(result, truth)`.

Returns
-------
matplotlib.figure.Figure
    The figure, made without pyplot.

Raises
------
seispipe.qc.plots.NothingToDraw
    If the result lacks what the plot shows. The message says why.

Examples
--------
>>> from seispipe.qc.table import plots
>>> plots.survey_map("result.zarr").savefig("map.png")
>>> inspection = plots.TableInspection("result.zarr", truth="truth.zarr")
>>> plots.new_shot(inspection).savefig("new_shot.png")
"""

from matplotlib.figure import Figure

from seispipe.qc.plots.frequencies import frequency_charts
from seispipe.qc.plots.stations import stored_station_terms
from seispipe.qc.plots.times import time_charts
from seispipe.qc.table.gathers import leakage_test, midpoint_gather, new_shot, recorded_shot
from seispipe.qc.table.inspection import TableInspection, TableSubject
from seispipe.qc.table.maps import expected_snr, fold, survey_map

__all__ = [
    "TableInspection",
    "by_frequency",
    "by_time",
    "expected_snr",
    "fold",
    "leakage_test",
    "midpoint_gather",
    "new_shot",
    "recorded_shot",
    "station_terms",
    "survey_map",
]


def by_frequency(result: TableSubject) -> Figure:
    """Draw by frequency the estimated and the baseline's SNR, the rank, share rejected, convergence and time."""
    qc = TableInspection.of(result)
    return frequency_charts(qc.log, qc.true_scores, qc.time)


def by_time(result: TableSubject) -> Figure:
    """Draw the new traces' estimated SNR and their energy, by time."""
    qc = TableInspection.of(result)
    return time_charts(qc.log, qc.true_scores, qc.time)


def station_terms(result: TableSubject) -> Figure:
    """Draw the statics and gains that the fit took out of the records."""
    return stored_station_terms(TableInspection.of(result).result.location)
