"""What the titles of a table's columns mean."""

from seispipe.errors import InputError
from seispipe.formats.positions.sheet import MOST_TITLE_LINES, words
from seispipe.geometry.units import FOOT

AXES = {
    "x": "x easting east e rechtswert distance chainage",
    "y": "y northing north n hochwert",
    "z": "z elevation elev height altitude",
}
KINDS = {"source": "source src shot sou sp s", "receiver": "receiver rec rcv station group geophone node r g"}
FILLERS = "coord coords coordinate utm map pos position in asl"
UNITS = {1.0: "m metre metres meter meters", FOOT: "ft foot feet usft ftus", 1000.0: "km"}
ANGLES = "lon long longitude lng lat latitude deg degree degrees"

# The titles of the columns that number things, once their words are replaced by these.
SYNONYMS = {
    "": "no nr num number id field original",
    "record": "ffid fldr file",
    "channel": "chan ch tracf trace",
    "source": "shot src sou",
    "receiver": "rec rcv geophone group node",
    "station": "stn sta point peg",
    "first": "from start",
    "last": "to end",
    "source station": "sp vp shotpoint ep",
}
NUMBERINGS = {
    "record": ["record", "source record"],
    "shot": ["source"],
    "channel": ["channel", "receiver channel"],
    "station": ["station"],
    "line": ["line"],
    "source station": ["source station"],
    "source line": ["source line"],
    "receiver station": ["receiver station", "receiver"],
    "receiver line": ["receiver line"],
    "first channel": ["first channel"],
    "last channel": ["last channel"],
    "first station": ["first station", "first receiver", "first receiver station"],
    "last station": ["last station", "last receiver", "last receiver station"],
    "depth": ["depth", "source depth", "hole depth", "depth m", "depth ft"],
}


def axis_column(titles: list[str], axis: str, kind: str | None, name: str, or_plain: bool = True) -> int | None:
    """Return the column whose title names this axis: with this kind of station if any does, or else alone."""
    plain = {*FILLERS.split(), *" ".join(UNITS.values()).split()}
    names, kinds = set(AXES[axis].split()), set(KINDS[kind].split() if kind else ())
    joined = {own + word for own in kinds for word in (axis, "elev" if axis == "z" else axis)}
    joined |= {axis + own for own in kinds}
    names |= {own + axis for own in plain - {"m", "in"}} | {axis + own for own in plain}
    ranks = {}
    for at, title in enumerate(titles):
        found = words(title) - plain
        if len(found & (names | joined)) == 1 and found <= names | joined | kinds and (or_plain or found - names):
            # A bare E or N may be something else, such as a row's number, and so may a distance.
            ranks[at] = 0 if found <= {"e", "n", "distance", "chainage"} else 1 if found <= names else 2
    return single_match([at for at, rank in ranks.items() if rank == max(ranks.values())], titles, axis, name)


def numbering_columns(titles: list[str], name: str) -> dict[str, int]:
    plain = {word: usual for usual, others in SYNONYMS.items() for word in others.split()}
    meanings = [{part for word in words(title) for part in plain.get(word, word).split()} for title in titles]
    columns = {}
    for column, forms in NUMBERINGS.items():
        places = [at for at, meaning in enumerate(meanings) if any(meaning == set(form.split()) for form in forms)]
        # Beside a record or a channel, these are a file's name and a running count.
        surer = [at for at in places if not words(titles[at]) & {"file", "trace"}]
        if (place := single_match(surer or places, titles, f"the {column}", name)) is not None:
            columns[column] = place
    return columns


def stated_unit(title: str) -> float | None:
    """Return the length in metres of the unit that a title names, or None."""
    return next((size for size, names in UNITS.items() if words(title) & set(names.split())), None)


def refuse_degrees(lines: list[str], name: str) -> None:
    if any(words(line) & set(ANGLES.split()) for line in lines[:MOST_TITLE_LINES]):
        raise InputError(f"{name} gives degrees. Project them to the survey's map coordinates, in columns x and y.")


def single_match(places: list[int], titles: list[str], meaning: str, name: str) -> int | None:
    if len(places) > 1:
        first, second = (titles[at][:40] for at in places[:2])
        raise InputError(f"{name}: both {first!r} and {second!r} could be {meaning}. Rename one.")
    return places[0] if places else None
