"""The QC report: one HTML file that needs no other."""

import base64
import io
import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from seispipe.formats.location import Location
from seispipe.formats.opening import AnyResult, read_result
from seispipe.formats.store.log import TUNED
from seispipe.formats.store.result import Result
from seispipe.qc import plots
from seispipe.qc.bands import tuned_bands
from seispipe.qc.inspection import Inspection, NothingToDraw
from seispipe.qc.noise import noise_by_station, noise_spectra
from seispipe.qc.plots import drawing
from seispipe.qc.table import plots as table_plots
from seispipe.qc.table import stack
from seispipe.qc.truth import TruthInput
from seispipe.qc.verdict import POOR_SNR, ROUGH_SNR, leading_snr, signal_snr, verdict

GRID_PLOTS = (
    plots.by_time,
    plots.expected_snr,
    plots.station_terms,
    plots.survey_map,
    plots.recorded_shot,
    plots.new_shot,
    plots.receiver_gather,
    plots.time_slice,
    plots.leakage_test,
    plots.fk_spectra,
    plots.amplitude_spectra,
    plots.by_frequency,
    plots.singular_values,
)
TABLE_PLOTS = (
    table_plots.by_time,
    table_plots.expected_snr,
    table_plots.station_terms,
    table_plots.survey_map,
    table_plots.fold,
    table_plots.recorded_shot,
    table_plots.new_shot,
    table_plots.midpoint_gather,
    table_plots.leakage_test,
    table_plots.by_frequency,
)
BIN_PLOTS = (
    table_plots.by_time,
    table_plots.expected_snr,
    table_plots.station_terms,
    table_plots.inline_stack,
    table_plots.crossline_stack,
    table_plots.time_slice,
    table_plots.corrected_gathers,
    table_plots.amplitude_trends,
    table_plots.rms_map,
    table_plots.survey_map,
    table_plots.fold,
    table_plots.offset_rose,
    table_plots.leakage_test,
    table_plots.by_frequency,
)
SECTIONS = stack.inline_section, stack.crossline_section, stack.class_gather, stack.stack_slice
STACK_PLOTS = table_plots.by_time, stack.stack_map, *SECTIONS, stack.held_out_bins, table_plots.by_frequency
Plots = dict[str, tuple[Callable[[Any], Figure], ...]]
PLOTS: Plots = {"grid": GRID_PLOTS, "table": TABLE_PLOTS, "bins": BIN_PLOTS, "stack": STACK_PLOTS}
DENOISED_PLOTS: Plots = {"grid": (plots.recorded_shot,), "table": (table_plots.recorded_shot,), "stack": SECTIONS}
NOISE_PLOTS = noise_spectra, noise_by_station
# With a third more for base64, sixteen such pictures keep the page under 10 MB.
PICTURE_BYTES = 450_000
LONGEST_TEXT = 20_000


@dataclass(frozen=True)
class Picture:
    """A figure on the page, as a data URL. Without a `url`, `text` says why there is no picture."""

    text: str
    url: str = ""
    size: tuple[int, int] = (0, 0)


def write_report(
    result: AnyResult | str | os.PathLike[str], path: str | os.PathLike[str], truth: TruthInput | None = None
) -> None:
    """Write a result's QC report, as one HTML file that opens offline.

    Parameters
    ----------
    result : str, os.PathLike, Result or TableResult
        A finished run's store, on a grid or as a trace table: its path or URL, or the opened result.
    path : str or os.PathLike
        The file to write. What is there is replaced.
    truth : str, os.PathLike or xarray.Dataset, optional
        The right answer, as a Zarr store, SEG-Y or a dataset. It adds true scores in dB, and the errors beside the
        gathers. On a grid it must have all of the result's coordinates; a trace table's is matched by position.

    Returns
    -------
    None

    Raises
    ------
    InputError
        If `result` is no finished result, or the truth does not fit it.

    Examples
    --------
    After `seispipe synth survey.zarr --truth truth.zarr` and `seispipe reconstruct survey.zarr result.zarr`:

    >>> from seispipe.qc.report import write_report
    >>> write_report("result.zarr", "report.html", truth="truth.zarr")
    """
    opened = result if isinstance(result, AnyResult) else read_result(result)
    qc = Inspection(opened, truth) if isinstance(opened, Result) else table_plots.TableInspection(opened, truth)
    log = opened.log
    layout = "bins" if isinstance(qc, table_plots.TableInspection) and qc.bins else log.layout
    drawn = PLOTS[layout] if log.fills else DENOISED_PLOTS[log.layout]
    drawn += NOISE_PLOTS if log.settings["output"] == "denoised" else ()
    # The page looks the same whatever the user's matplotlibrc says.
    with matplotlib.style.context("default"):
        pictures = {plot.__name__: _picture(plot, qc) for plot in drawn}
    environment = Environment(
        loader=PackageLoader("seispipe.qc", "pages"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"db": _decibels, "count": "{:,}".format, "shortened": _shortened}
    page = environment.get_template(f"{layout}.html" if log.fills or layout == "stack" else "denoised.html").render(
        qc=qc,
        log=qc.log,
        name=PurePath(qc.log.output).name,
        verdict=verdict(qc.log),
        grade=_grade(leading_snr(log)),
        signal_snr=signal_snr(log),
        pictures=pictures,
        tuned=TUNED,
        bands=tuned_bands(qc.log),
        clip=drawing.CLIP_PERCENTILE,
        headers=_headers(qc.result),
    )
    # A file's name need not be valid UTF-8.
    Location.parse(path).write(page.encode(errors="backslashreplace"))


def _picture(plot: Callable[[Any], Figure], qc: object) -> Picture:
    try:
        figure = plot(qc)
    except NothingToDraw as reason:
        return Picture(str(reason))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    # Noise does not compress without loss.
    for kind, quality in (("png", 0), ("jpeg", 90), ("jpeg", 60), ("jpeg", 30)):
        content = io.BytesIO()
        image.save(content, kind, compress_level=2, quality=quality)
        if content.tell() <= PICTURE_BYTES:
            break
    titles = [figure.get_suptitle(), *(axes.get_title("left") for axes in figure.axes)]
    url = f"data:image/{kind};base64,{base64.b64encode(content.getvalue()).decode()}"
    return Picture(". ".join(filter(str.strip, titles)), url, image.size)


def _grade(snr: float | None) -> str:
    return "unknown" if snr is None else "poor" if snr < POOR_SNR else "rough" if snr < ROUGH_SNR else "good"


def _decibels(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "none"
    return "exact" if value == math.inf else f"{value:.1f} dB".replace("-", "−")


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]}\n… and {len(text) - LONGEST_TEXT:,} more"


def _headers(result: AnyResult) -> dict[str, str]:
    """Return what the input said of itself: its attributes and its SEG-Y textual header."""
    attributes = result.records.dataset.attrs
    found = {
        "Attributes": "\n".join(f"{key}: {value}" for key, value in attributes.items() if key != "seispipe_format")
    }
    if (group := result.location / "segy/zarr.json").exists():
        found["SEG-Y textual header"] = "\n".join(json.loads(group.read()).get("attributes", {}).get("text", []))
    return {name: text for name, text in found.items() if text.strip()}
