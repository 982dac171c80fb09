"""The commands that move a survey between SEG-Y and Zarr, and describe either."""

import json
import sys
from collections.abc import Iterable
from typing import Annotated

import typer

from seispipe.cli.progress import progress_bars
from seispipe.cli.segy_options import with_segy_options
from seispipe.errors import InputError
from seispipe.formats.segy.options import ExportOptions, ImportOptions
from seispipe.formats.segy.paths import is_segy_input

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]


@with_segy_options
def import_command(
    files: Annotated[list[str], typer.Argument(metavar="SEGY...", help="SEG-Y or SU files, folders or patterns.")],
    store: Annotated[str, typer.Argument(metavar="OUT.zarr", help="The store to write.")],
    importing: ImportOptions,
    overwrite: Overwrite = False,
) -> None:
    """Put SEG-Y or Seismic Unix files in a Zarr store: on a grid if one fits, or else at their true positions."""
    from seispipe.formats.segy.ingest.importing import import_segy

    with progress_bars() as progress:
        summary = import_segy(files, store, importing, overwrite=overwrite, progress=progress)
    _print_outcome([f"Imported {summary.name} to {store}.", *summary.lines()], summary.warnings)


@with_segy_options
def export_command(
    store: Annotated[str, typer.Argument(metavar="IN.zarr", help="A survey or a result.")],
    file: Annotated[str, typer.Argument(metavar="OUT.sgy", help="The file to write; Seismic Unix if it ends in .su.")],
    exporting: ExportOptions,
    overwrite: Overwrite = False,
) -> None:
    """Write a Zarr store's traces as SEG-Y, with map coordinates and their original headers."""
    from seispipe.formats.segy.export.exporting import export_segy

    with progress_bars() as progress:
        summary = export_segy(store, file, exporting, overwrite=overwrite, progress=progress)
    _print_outcome(summary.lines(), summary.warnings)


@with_segy_options
def info_command(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="A Zarr store, or SEG-Y or SU files.")],
    importing: ImportOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print the facts as JSON.")] = False,
) -> None:
    """Describe a Zarr store, or SEG-Y files with their headers and the layout that import would give them."""
    if all(map(is_segy_input, paths)):
        from seispipe.formats.segy.describe import describe_segy

        description = describe_segy(paths, importing)
    elif len(paths) == 1:
        from seispipe.formats.describe import describe_store

        description = describe_store(paths[0])
    else:
        other = next(path for path in paths if not is_segy_input(path))
        raise InputError(f"{other} is not a SEG-Y file, and Zarr stores are described one at a time.")
    lines = [*(f"{label:<10} {text}" for label, text in description.rows), *description.appendix]
    _print_outcome([json.dumps(description.facts, indent=2)] if as_json else lines, description.facts["warnings"])


def _print_outcome(lines: Iterable[str], warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    # A file's name or text header may hold what the terminal's encoding lacks.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
