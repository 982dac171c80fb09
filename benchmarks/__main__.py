"""`python -m benchmarks [NAME...] [--write]`: print the tables, and with `--write` put them into the docs."""

import argparse
import os
import re
import sys
from importlib import import_module
from pathlib import Path

# Before NumPy loads, and inherited by every process that a benchmark starts.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks.common import ROOT, Table


def write_into_docs(table: Table) -> None:
    marked = re.compile(rf"(<!-- table: {re.escape(table.name)} -->\n).*?(<!-- /table -->)", re.DOTALL)
    pages = [page for page in (ROOT / "docs").glob("*.md") if marked.search(page.read_text("utf-8"))]
    if not pages:
        sys.exit(f"No page under docs/ has the marker <!-- table: {table.name} -->.")
    for page in pages:
        page.write_text(marked.sub(lambda found: f"{found[1]}{table}\n{found[2]}", page.read_text("utf-8")), "utf-8")


def known_benchmarks() -> list[str]:
    """Each as `folder.module`. They are found by their text, since importing them all would take seconds."""
    modules = sorted(Path(__file__).parent.glob("*/*.py"))
    return [f"{path.parent.name}.{path.stem}" for path in modules if "\ndef tables(" in path.read_text("utf-8")]


def main() -> None:
    known = known_benchmarks()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}, or a whole folder")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    arguments = parser.parse_args()
    chosen = []
    for name in arguments.names:
        if not (matches := [each for each in known if name in (each, each.partition(".")[0])]):
            parser.error(f"no benchmark {name}: choose from {', '.join(known)}")
        chosen += matches
    for name in chosen or known:
        try:
            for table in import_module(f"benchmarks.{name}").tables():
                print(f"\n{table.name}\n\n{table}", flush=True)
                if arguments.write:
                    write_into_docs(table)
        except FileNotFoundError as missing:
            print(f"\n{name} is skipped: {missing}", file=sys.stderr)


if __name__ == "__main__":
    main()
