"""`report`."""

from contextlib import nullcontext
from typing import Annotated

from typer import Argument, Option


def report(
    result: Annotated[
        str, Argument(metavar="RESULT", help="The output of a finished run: a store, its URL, or SEG-Y.")
    ],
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
    from seispipe.formats.location import Location
    from seispipe.formats.opening import read_result
    from seispipe.formats.segy.paths import is_segy_output
    from seispipe.pipeline.request import Request
    from seispipe.pipeline.state.companion import result_of
    from seispipe.settings import parse_settings

    reporter = Reporter(Request([], result, parse_settings({}), overwrite), output, truth)
    with result_of(Location.parse(result)) if is_segy_output(result) else nullcontext(read_result(result)) as opened:
        reporter(opened, is_new=True)
    print(f"Wrote {reporter.path}")
