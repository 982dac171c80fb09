"""The command line. Results go to stdout, progress and messages to stderr."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from seispipe import __version__
from seispipe.errors import InputError, SeispipeError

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
    """Fill in the missing shots of a seismic survey and remove its noise bursts."""


for _name, _module, _function in [
    ("demo", "demo", "demo"),
    ("reconstruct", "jobs", "reconstruct"),
    ("run", "jobs", "run"),
    ("status", "jobs", "status"),
    ("report", "report", "report"),
    ("info", "convert", "info_command"),
    ("import", "convert", "import_command"),
    ("export", "convert", "export_command"),
    ("synth", "demo", "synth"),
]:
    try:
        app.command(_name)(getattr(import_module(f"seispipe.cli.{_module}"), _function))
    except ModuleNotFoundError as _absent:
        if _absent.name != f"seispipe.cli.{_module}":
            raise


def main() -> None:
    """Exit status: 0 done, 2 bad input or settings, 1 anything else."""
    try:
        app(prog_name="seispipe")
    except SeispipeError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
