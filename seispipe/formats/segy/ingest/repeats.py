"""Traces at one position: repeats that may be averaged, or unlike ones that the user must choose from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.choice import places_in_cycle
from seispipe.formats.segy.ingest.likeness import Likeness
from seispipe.formats.segy.ingest.loading import Loader
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.infer.stations import distinct

# Fewer pairs than this tell little, so those of such shots are judged together.
FEWEST_PAIRS = 6
GROUP_BYTES = 16 << 20
# Two receivers of one record stand at different depths from this many units of length apart.
DEPTH_APART = 0.5
DEPTHS = {h.RECEIVER_ELEVATION: "receivers", h.SOURCE_DEPTH: "sources", h.SOURCE_ELEVATION: "sources"}
SAMPLE = 500
ANYWAY = "--repeats mean averages them all the same."


@dataclass(frozen=True)
class Pairs:
    """The numbers of some traces, and of the `first` trace at the position of each."""

    first: np.ndarray
    later: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Pairs":
        return Pairs(self.first[rows], self.later[rows])


def judge_repeats(loader: Loader, sources: np.ndarray) -> None:
    """Refuse what must not be averaged. To subtract, it turns over the records that oppose their shot's first."""
    if (asked := loader.reader.options.repeats) not in ("auto", "subtract"):
        return
    signs = None
    for pairs in _groups(loader, sources):
        first, later = loader.samples(pairs.first), loader.samples(pairs.later)
        likeness = Likeness.of(first, later)
        if asked == "subtract" and likeness.correlation < 0:
            signs = np.ones(loader.reader.traces) if signs is None else signs
            signs[pairs.later] = -1
        if asked == "auto" and (not likeness.is_repeat or _differ_in_depth(loader, pairs)):
            raise _refusal(loader, pairs, likeness)
    if signs is not None:
        loader.amendments.amplify(signs)


def _groups(loader: Loader, sources: np.ndarray) -> Iterator[Pairs]:
    """Yield the pairs to compare: each shot's second record with its first, then its third, and so on."""
    arrangement = loader.arrangement
    traces, cells = arrangement.traces[arrangement.live], arrangement.cells[arrangement.live]
    if not len(later := 1 + np.flatnonzero(np.diff(cells) == 0)):
        return
    first = np.searchsorted(cells, cells[later])
    pairs, shot = Pairs(traces[first], traces[later]), distinct(sources[traces[first]])[1].astype(np.int64)
    group = np.unique((later - first) * len(later) + shot, return_inverse=True)[1]
    if loader.reader.options.repeats == "auto":
        group = np.where(np.bincount(group)[group] < FEWEST_PAIRS, first - later, group)
    order, most = np.argsort(group, kind="stable"), max(50, GROUP_BYTES // (8 * loader.time.samples))
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(group[order]))):
        yield from (pairs[part] for part in np.array_split(rows, -(-len(rows) // most)))


def _differ_in_depth(loader: Loader, pairs: Pairs) -> bool:
    """Return whether one record's paired receivers differ in depth. Close levels look alike in their samples."""
    pairs = pairs[loader.table.record[pairs.first] == loader.table.record[pairs.later]]
    if not len(pairs.first):
        return False
    return _heights_differ(loader.reader.headers(pairs.first), loader.reader.headers(pairs.later), h.RECEIVER_ELEVATION)


def _heights_differ(first: np.ndarray, later: np.ndarray, field: h.Field) -> bool:
    heights = [h.scaled(field.read(headers), h.HEIGHT_SCALAR.read(headers)) for headers in (first, later)]
    return bool(np.median(np.abs(heights[1] - heights[0])) > DEPTH_APART)


def _refusal(loader: Loader, pairs: Pairs, likeness: Likeness) -> InputError:
    reader, table = loader.reader, loader.table
    start = (
        f"{reader.locate(pairs.first[0])} and {reader.locate(pairs.later[0])} lie at one position, and are no repeats"
    )
    first, later = reader.headers(pairs.first[:SAMPLE]), reader.headers(pairs.later[:SAMPLE])
    for field, kind in DEPTHS.items():
        if _heights_differ(first, later, field):
            return InputError(
                f"{start}: their {kind} differ only in depth, by {h.named(field)}, as in a borehole. seispipe places "
                f"traces on the map, so take one level at a time: pass {_how_to_keep_one(loader, first[0], field)}."
            )
    files = reader.file_of(pairs.first[0]).path, reader.file_of(pairs.later[0]).path
    are_records = table.record[pairs.first[0]] != table.record[pairs.later[0]]
    keep = _how_to_keep_one(loader, first[0])
    if likeness.is_opposed and are_records:
        return InputError(
            f"{start}: their records have opposite polarity, as blows to the left and to the right do, and a mean "
            f"would cancel them. Pass --repeats subtract to stack them with the first one's sign. "
            f"To keep one, pass {keep}."
        )
    how = "have opposite polarity" if likeness.is_opposed else "differ by more than noise"
    which = f"{files[0].name} and {files[1].name} may be" if files[0] != files[1] else "They may be"
    keep += ", or name only the files of one" * (files[0] != files[1])
    return InputError(
        f"{start}: they {how} (their correlation is {likeness.correlation:.2f}). {which} different components"
        f"{', or different sources' * bool(are_records)}. To keep one, pass {keep}. {ANYWAY}"
    )


def _how_to_keep_one(loader: Loader, header: np.ndarray, *likely: h.Field) -> str:
    """Return an option that leaves one trace at each position. `header` is that of a first trace."""
    reader, arrangement = loader.reader, loader.arrangement
    live = arrangement.live
    starts = np.diff(arrangement.cells[live], prepend=-1) > 0
    firsts, others = (reader.headers(thinned(arrangement.traces[live][rows], SAMPLE)) for rows in (starts, ~starts))
    for field in (*likely, *h.TRACE_FIELDS):
        value = field.read(header)
        if np.mean(field.read(firsts) == value) > 0.9 and not (field.read(others) == value).any():
            return f"--select {field.byte}={value}, for that value of {h.named(field)}"
    counts = places_in_cycle(loader.table, np.sort(arrangement.traces))[1]
    length = int(np.bincount(counts).argmax())
    if length > 1 and np.mean(counts == length) > 0.9 and not reader.options.cycle:
        return f"--cycle 1/{length} for the first of the {length} at each position"
    return "--repeats first or --repeats last"
