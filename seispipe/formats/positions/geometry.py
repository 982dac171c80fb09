"""A survey's geometry from outside its headers: which files hold it, and the stations of each trace."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from seispipe.errors import InputError
from seispipe.formats.positions.matching import match_tables
from seispipe.formats.positions.reading import read_head, read_text_file
from seispipe.formats.positions.relations import Relations, match_relations
from seispipe.formats.positions.sps import KINDS, SpsFile, is_sps, sps_kinds
from seispipe.formats.positions.stations import Matched, Surveyed, TraceNumbers
from seispipe.formats.positions.tables import GeometryTable

# What tells the three files of a set apart, in a name or an extension.
MARKS = {
    "source": r"sps|source|src|shot|sou|s",
    "receiver": r"rps|receiver|rcv|rec|r",
    "relation": r"xps|relation|rel|x",
}

Matching = Callable[[TraceNumbers], Matched]


def geometry_files(given: Sequence[str]) -> list[str]:
    """Return the files that were given, and the rest of each set of SPS files."""
    files = list({Path(path).resolve(): path for path in given}.values())
    held = {path: _kinds_in(path) for path in files}
    lacking = set(KINDS.values()).difference(*held.values())
    found = [_sibling_file(Path(path), kind) for path in files if held[path] for kind in sorted(lacking)]
    return list(dict.fromkeys([*files, *map(str, found)]))


def read_geometry(given: Sequence[str]) -> Matching | None:
    """Read and check every file now, before the traces. Return what matches traces to them, or None without any."""
    if not given:
        return None
    sps, tables = [], []
    for path in geometry_files(given):
        if is_sps(text := read_text_file(path)):
            sps.append(SpsFile.of(text, path))
        else:
            tables.append(GeometryTable.of(text, path))
    if sps and tables:
        raise InputError(f"{sps[0].name} is SPS, and {tables[0].name} is a table. Give the geometry in one form.")
    return _from_sps(sps) if sps else partial(match_tables, tables)


def _from_sps(files: list[SpsFile]) -> Matching:
    records = {kind: [file.records[kind] for file in files if kind in file.records] for kind in KINDS.values()}
    for kind in (kind for kind, found in records.items() if not found):
        raise InputError(f"{files[0].name}: the SPS files hold no {kind} record. Name that file with --geometry too.")
    if len(units := {file.unit for file in files} - {None}) > 1:
        raise InputError(f"{files[0].name}: some SPS files are in feet and some in metres (H20). Convert them to one.")
    sources, receivers = (
        Surveyed.joined([each.stations() for each in records[kind]]).each_once(
            " and ".join(each.name for each in records[kind]), kind
        )
        for kind in ("source", "receiver")
    )
    relations = Relations.joined([each.relations(records["source"][0].revision) for each in records["relation"]])
    unit = units.pop() if units else None
    return lambda traces: replace(match_relations(relations, sources, receivers, traces), unit=unit)


def _kinds_in(path: str | Path) -> set[str]:
    """Return the kinds of SPS record in a file, which may hold all three, one after the other."""
    if not (kinds := sps_kinds(read_head(path))) or kinds == {"relation"}:
        return kinds
    text = read_text_file(str(path))
    return kinds | {kind for letter, kind in KINDS.items() if f"\n{letter}" in text}


def _sibling_file(path: Path, kind: str) -> Path:
    """Find the file of this kind whose name differs only in the mark of its kind, or else only in its extension."""
    name, marks = path.name.lower(), "|".join(MARKS.values())
    twins = "|".join(
        f"{re.escape(name[: found.start()])}({MARKS[kind]})s?{re.escape(name[found.end() :])}"
        for found in re.finditer(rf"({marks})s?(?![a-z])", name)
    )
    for pattern in (twins, rf"{re.escape(path.stem.lower())}\.[^.]+"):
        named = [other for other in sorted(path.parent.iterdir()) if re.fullmatch(pattern, other.name.lower())]
        if len(fitting := [other for other in named if _holds(other, kind)]) > 1:
            raise InputError(f"Both {fitting[0]} and {fitting[1]} could go with {path}. Name one with --geometry too.")
        if fitting:
            return fitting[0]
    raise InputError(
        f"{path} has no SPS {kind} file beside it, under the same name with another extension. Name the source, "
        "receiver and relation files, each with its own --geometry."
    )


def _holds(path: Path, kind: str) -> bool:
    with suppress(InputError):
        return kind in sps_kinds(read_head(path))
    return False
