"""The command line. Results go to stdout, progress and messages to stderr."""

import atexit
import gc
import io
import signal
import sys
import threading
from typing import Annotated, NoReturn

import typer

from seispipe import __version__
from seispipe.cli import convert, demo, jobs, report
from seispipe.errors import InputError, SeispipeError

# Typer's exit status after Ctrl-C.
_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 30_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"seispipe {__version__}")
        raise typer.Exit


@app.callback()
def _seispipe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Fill in the missing shots of a seismic survey and remove its noise."""


app.command()(demo.demo)
app.command()(jobs.reconstruct)
app.command()(jobs.denoise)
app.command()(jobs.run)
app.command()(jobs.status)
app.command()(report.report)
app.command("info")(convert.info_command)
app.command("import")(convert.import_command)
app.command("export")(convert.export_command)
app.command()(demo.synth)


def main() -> None:
    """Run the command line. The exit status is 0 when done, 2 for bad input or settings, and 1 for anything else."""
    # The libraries make so many objects that looking for garbage among them would take a tenth of a small job.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if threading.current_thread() is threading.main_thread():
        # Batch systems and Docker end a job this way. It deserves the same orderly stop as Ctrl-C.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name or a × must not fail a finished run
    try:
        app(prog_name="seispipe")
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            _fail("Interrupted. A run's finished work is kept: give the same command again to carry on.")
        raise
    except SeispipeError as error:
        _fail(f"Error: {error}", 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        _fail(f"Error: {error}")
    except MemoryError as error:
        _fail(f"Error: out of memory. {error}")


def _fail(message: str, status: int = 1) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
