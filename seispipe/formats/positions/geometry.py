"""A survey's geometry from outside its headers: which files hold it, and the stations of each trace."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from seispipe.errors import InputError
from seispipe.formats.positions.columns import KINDS as STATION_KINDS
from seispipe.formats.positions.fixed.map_units import common_unit
from seispipe.formats.positions.fixed.navigation import Navigation
from seispipe.formats.positions.fixed.p190 import P190File
from seispipe.formats.positions.fixed.segp1 import read_segp1
from seispipe.formats.positions.fixed.sps import KINDS, SpsFile, sps_kinds
from seispipe.formats.positions.fixed.sps_header import differing_maps
from seispipe.formats.positions.matching import match_tables
from seispipe.formats.positions.reading import form_of, read_head, read_text_file
from seispipe.formats.positions.relations import Relations, match_relations
from seispipe.formats.positions.sheet import words
from seispipe.formats.positions.stations import Matched, Points, Surveyed, TraceNumbers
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
    sps, navigation, tables = [], [], []
    lists: list[tuple[Points, str | None]] = []
    for path in geometry_files(given):
        match form_of(text := read_text_file(path)):
            case "SPS":
                sps.append(SpsFile.of(text, path))
            case "P1/90" if (file := P190File.of(text, path)).has_groups:
                navigation.append(file)
            case "P1/90":
                lists.append((file.points("source"), "source"))
            case "SEG-P1":
                lists.append((read_segp1(text, path), _kind_in_name(path)))
            case _:
                tables.append(GeometryTable.of(text, path))
    tables += _as_tables(lists, tables)
    forms = [
        *(f"{file.name} is SPS" for file in sps[:1]),
        *(f"{file.name} is P1/90 with receivers" for file in navigation[:1]),
        *(f"{table.name} is a table or a list of points" for table in tables[:1]),
    ]
    if len(forms) > 1:
        raise InputError(f"{forms[0]}, and {forms[1]}. Give the geometry in one form.")
    if navigation:
        return Navigation.of(navigation).match
    return _from_sps(sps) if sps else partial(match_tables, tables)


def _kind_in_name(path: str) -> str | None:
    found = {word.removesuffix("s") for word in words(Path(path).stem)}
    return next((kind for kind, names in STATION_KINDS.items() if found & set(names.split())), None)


def _as_tables(lists: list[tuple[Points, str | None]], tables: list[GeometryTable]) -> Iterator[GeometryTable]:
    """Yield lists of points as tables. One of unknown kind has the shots, if other files lack them."""
    has_log = any(table.role in ("shots", "traces") for table in tables)
    lacks_shots = len(lists) + len(tables) > 1 and not has_log and all(kind != "source" for _, kind in lists)
    for points, kind in lists:
        if kind == "source" or (not kind and lacks_shots):
            yield GeometryTable.listing(points, "source station" if has_log else "shot")
        else:
            yield GeometryTable.listing(points, "station")


def _from_sps(files: list[SpsFile]) -> Matching:
    holding = {kind: [file for file in files if kind in file.records] for kind in KINDS.values()}
    for kind in (kind for kind, found in holding.items() if not found):
        raise InputError(f"{files[0].name}: the SPS files hold no {kind} record. Name that file with --geometry too.")
    unit = common_unit({file.name: file.header.unit for file in files}, "H20")
    headers = [file.header for file in files if file.records.keys() - {"relation"}]
    warnings = [*(warning for header in headers for warning in header.warnings), *differing_maps(headers)]
    sources, receivers = (
        Surveyed.joined([file.stations(kind, warnings) for file in holding[kind]]).each_once(
            " and ".join(file.name for file in holding[kind]), kind
        )
        for kind in ("source", "receiver")
    )
    revision = holding["source"][0].revision("source")
    relations = Relations.joined([file.relations(revision) for file in holding["relation"]])

    def match(traces: TraceNumbers) -> Matched:
        matched = match_relations(relations, sources, receivers, traces)
        return replace(matched, unit=unit, warnings=[*warnings, *matched.warnings])

    return match


def _kinds_in(path: str | Path) -> set[str]:
    """Return the kinds of SPS record in a file, which may hold all three, one after the other."""
    if not (kinds := _first_kinds(path)) or kinds == {"relation"}:
        return kinds
    text = read_text_file(str(path))
    return kinds | {kind for letter, kind in KINDS.items() if re.search(rf"\n *{letter}", text)}


def _first_kinds(path: str | Path) -> set[str]:
    return sps_kinds(head) if form_of(head := read_head(path)) == "SPS" else set()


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
        return kind in _first_kinds(path)
    return False
