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

from seispipe.qc.bins.coverage import amplitude_trends, offset_rose
from seispipe.qc.bins.stacks import corrected_gathers, crossline_stack, inline_stack, rms_map, time_slice
from seispipe.qc.plots.frequencies import frequency_charts
from seispipe.qc.plots.stations import stored_station_terms
from seispipe.qc.plots.times import time_charts
from seispipe.qc.table.gathers import leakage_test, midpoint_gather, new_shot, recorded_shot
from seispipe.qc.table.inspection import TableInspection, TableSubject
from seispipe.qc.table.maps import expected_snr, fold, survey_map

__all__ = [
    "TableInspection",
    "amplitude_trends",
    "by_frequency",
    "by_time",
    "corrected_gathers",
    "crossline_stack",
    "expected_snr",
    "fold",
    "inline_stack",
    "leakage_test",
    "midpoint_gather",
    "new_shot",
    "offset_rose",
    "recorded_shot",
    "rms_map",
    "station_terms",
    "survey_map",
    "time_slice",
]


def by_frequency(result: TableSubject) -> Figure:
    """Draw by frequency the estimated and the baseline's SNR, the share rejected and the time."""
    qc = TableInspection.of(result)
    return frequency_charts(qc.log, qc.true_scores, qc.time)


def by_time(result: TableSubject) -> Figure:
    """Draw the new traces' estimated SNR and their energy, by time."""
    qc = TableInspection.of(result)
    return time_charts(qc.log, qc.true_scores, qc.time)


def station_terms(result: TableSubject) -> Figure:
    """Draw the statics and gains that the fit took out of the records."""
    return stored_station_terms(TableInspection.of(result).result.location)
