"""`report`."""

from typing import Annotated

from typer import Argument, Option

from seispipe.errors import InputError


def report(
    result: Annotated[str, Argument(metavar="RESULT.zarr", help="The output of a finished run: a path or a URL.")],
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE.html", help="The page.  [default: beside the result]")
    ] = None,
    truth: Annotated[
        str | None, Option(metavar="VOLUME", help="The right answer, as Zarr or SEG-Y, for true scores and errors.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace FILE.html even if it is no report.")] = False,
) -> None:
    """Make a result's QC report again."""
    from seispipe.cli.reporting import Reporter
    from seispipe.formats.opening import read_result
    from seispipe.formats.segy.paths import is_segy_output
    from seispipe.pipeline.request import Request
    from seispipe.settings import parse_settings

    if is_segy_output(result):
        raise InputError(
            f"{result} is SEG-Y, which keeps no scores or factors. Its run left a report beside it. To make reports "
            "later, reconstruct into a .zarr store, and get SEG-Y from that with `seispipe export`."
        )
    reporter = Reporter(Request([], result, parse_settings({}), overwrite), output, truth)
    reporter(read_result(result), is_new=True)
    print(f"Wrote {reporter.path}")
