"""`synth` and `demo`: surveys whose truth is known."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from seispipe.errors import InputError

if TYPE_CHECKING:
    from seispipe.synthetic.survey import SyntheticSurvey

_DEMO_MARKER = ".seispipe-demo"
DEMO_STATIONS = (12, 12), (24, 24)
# The sources, the receivers and the live share that each layout has by default.
_LAYOUTS = {"grid": ("10,10", None, 0.5), "land": ("4,10", "20,4", 0.9), "nodes": ("12,12", "5,5", 0.8)}


def synth(
    output: Annotated[str, typer.Argument(metavar="OUT.zarr", help="The store to write: a path or a URL.")],
    layout: Annotated[
        Literal["grid", "land", "nodes"], Option(help="A tidy grid, or a field layout with skids and an obstacle.")
    ] = "grid",
    sources: Annotated[
        str | None, Option(metavar="NX[,NY]", help="Source stations. One number gives a 2D line.  [default: 10,10]")
    ] = None,
    receivers: Annotated[
        str | None, Option(metavar="NX[,NY]", help="Receiver stations.  [default: twice the sources]")
    ] = None,
    streamer: Annotated[bool, Option("--streamer", help="The receivers along x follow the source.")] = False,
    source_spacing: Annotated[float, Option(help="In metres.")] = 50,
    receiver_spacing: Annotated[float, Option(help="In metres.")] = 25,
    samples: Annotated[int, Option(min=8, max=100_000, help="Samples in a trace.")] = 128,
    sample_interval: Annotated[float, Option(help="In milliseconds.")] = 4,
    peak_frequency: Annotated[float, Option(help="Of the Ricker wavelet, in Hz.")] = 12,
    reflectors: Annotated[int, Option(min=0, max=100, help="Dipping, folded interfaces.")] = 4,
    diffractors: Annotated[int, Option(min=0, max=1000, help="Point scatterers.")] = 6,
    direct_wave: Annotated[bool, Option(help="Include the direct wave.")] = True,
    live: Annotated[float | None, Option(help="The share of the shots that are fired.  [default: 0.5]")] = None,
    removal: Annotated[Literal["jittered", "random", "regular"], Option(help="Which shots are left out.")] = "jittered",
    bursts: Annotated[float, Option(help="The share of the traces with a noise burst.")] = 0.02,
    dead: Annotated[float, Option(help="The share of the traces that are dead.")] = 0,
    noise: Annotated[float, Option(help="Gaussian noise, relative to the signal's rms.")] = 0,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same survey.")] = 0,
    truth: Annotated[str | None, Option(metavar="TRUTH.zarr", help="Also write the clean, complete survey.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace what the outputs hold.")] = False,
) -> None:
    """Write a synthetic survey with missing shots and noise bursts."""
    from seispipe.cli.progress import progress_bars
    from seispipe.formats.store.synthetic import write_synthetic
    from seispipe.synthetic.field import FieldSurvey
    from seispipe.synthetic.survey import SyntheticSurvey

    usual_sources, usual_receivers, usual_live = _LAYOUTS[layout]
    receivers = receivers or usual_receivers
    source_counts = _counts("--sources", usual_sources if sources is None else sources)
    doubled = 2 * source_counts[0], 2 * source_counts[1] if source_counts[1] > 1 else 1
    receiver_counts = _counts("--receivers", receivers) if receivers else doubled
    plan = SyntheticSurvey(
        sources=source_counts,
        receivers=receiver_counts,
        samples=samples,
        dt=sample_interval / 1000,
        source_spacing=source_spacing,
        receiver_spacing=receiver_spacing,
        streamer=streamer,
        reflectors=reflectors,
        diffractors=diffractors,
        direct_wave=direct_wave,
        peak_frequency=peak_frequency,
        seed=seed,
        live_share=usual_live if live is None else live,
        removal=removal,
        burst_share=bursts,
        dead_share=dead,
        noise=noise,
    )
    survey = plan if layout == "grid" else FieldSurvey(plan, layout)
    with progress_bars() as progress:
        write_synthetic(survey, output, truth, overwrite, progress)
    print(f"Wrote {output}: {survey.describe()}")
    if truth:
        print(f"Wrote {truth}: all shots, clean.")


def _counts(option: str, text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d{0,4})(?:[,x×]([1-9]\d{0,4}))?", text.replace(" ", "").lower())
    if not match:
        raise InputError(f"{option} cannot be {text!r}: it takes a count from 1 to 99999, or two such as 12,10.")
    return int(match[1]), int(match[2] or 1)


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where the files go.")] = Path("seispipe-demo"),
    workers: Annotated[int | None, Option(help="Worker processes.  [default: one for each core, up to 4]")] = None,
) -> None:
    """Make a survey, spoil it, reconstruct it, and score the result against the truth."""
    spoiled, truth, result, report = _claim(folder, "survey.zarr", "truth.zarr", "result.zarr", "report.html")

    from seispipe.cli.jobs import execute
    from seispipe.cli.progress import progress_bars
    from seispipe.execution.options import ClusterOptions
    from seispipe.execution.sizing import default_workers
    from seispipe.formats.store.synthetic import true_snr, write_synthetic
    from seispipe.pipeline.request import Request
    from seispipe.settings import parse_settings
    from seispipe.synthetic.survey import SyntheticSurvey

    survey = SyntheticSurvey(*DEMO_STATIONS, live_share=0.4, burst_share=0.02, dead_share=0.01, noise=0.05)
    with progress_bars() as progress:
        write_synthetic(survey, spoiled, truth, True, progress)
    print(f"Made {spoiled}: {survey.describe()}\n", flush=True)

    # On a large machine, more workers would take longer to start than this survey takes to solve.
    cluster = ClusterOptions(workers=min(default_workers(), 4) if workers is None else workers)
    execute(
        Request([spoiled], result, parse_settings({"output": "denoised"}), overwrite=True),
        cluster,
        report=report,
        truth=truth,
    )

    before, after = true_snr(survey, spoiled), true_snr(survey, result)
    print(f"\n{'SNR against the truth':<23}{'before':>9}{'after':>10}")
    for part in before:
        print(f"  {part:<21}{before[part]:>6.1f} dB{after[part]:>7.1f} dB")
    start, late = _late_snr(survey, result)
    print(f"  {f'removed, from {start:.2f} s':<21}{0:>6.1f} dB{late:>7.1f} dB")


def _late_snr(survey: "SyntheticSurvey", result: str) -> tuple[float, float]:
    """Return the start of the record's later half, where reflections dominate, and the removed shots' SNR in it."""
    import numpy as np

    from seispipe.formats.store.survey import open_survey

    stored, first, removed = open_survey(result), survey.samples // 2, np.argwhere(~survey.live).tolist()
    truth = np.array([survey.shot(*shot)[..., first:] for shot in removed])
    made = np.array([stored.shot(*shot).traces[..., first:] for shot in removed])
    return survey.time[first], float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(made - truth)))


def _claim(folder: Path, *names: str) -> list[str]:
    """Mark `folder` as the demo's and return the files' paths. Existing files are refused unless it was marked."""
    from seispipe.formats.location import Location

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the demo.")
    taken = [name for name in names if (folder / name).exists()]
    if taken and not (folder / _DEMO_MARKER).exists():
        raise InputError(f"{folder} holds a {taken[0]} that the demo did not write. Name another folder.")
    Location.parse(folder / _DEMO_MARKER).write(b"`seispipe demo` replaces its files in this folder on each run.\n")
    return [str(folder / name) for name in names]
