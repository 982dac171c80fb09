"""Relations: which source made each field record, and which receivers its channels were."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.positions.stations import Columns, Matched, Pegs, Surveyed, TraceNumbers, rows_of

# Relations may take turns over a range of channels, as those of a sensor's components do.
MOST_INTERLEAVED = 9
BATCH = 1 << 20


@dataclass(frozen=True, eq=False)
class Relations(Columns):
    """Runs of channels, each with its run of receivers on one line. `files` and `lines` say where each is written.

    A relation holds for so many `records` in a row, and each receiver takes `increment` channels.
    """

    record: np.ndarray
    records: np.ndarray
    source: Pegs
    first_channel: np.ndarray
    last_channel: np.ndarray
    increment: np.ndarray
    first_receiver: Pegs
    last_receiver: np.ndarray
    files: np.ndarray
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.record)

    def locate(self, row: int) -> str:
        return f"{self.files[row]}, line {self.lines[row]}"

    def for_each_record(self, recorded: np.ndarray) -> "Relations":
        """Return the relations, and copies for those further records of theirs that are `recorded` and have none."""
        parts, unrelated = [self], np.setdiff1d(recorded, self.record) if self.records.max() > 1 else recorded[:0]
        for step in range(1, self.records.max()):
            further = self[(self.records > step) & np.isin(self.record + step, unrelated)]
            parts.append(replace(further, record=further.record + step))
            unrelated = np.setdiff1d(unrelated, parts[-1].record)
        return Relations.joined(parts)

    def rising(self) -> "Relations":
        """Return the relations with each run of channels from its lowest, and sorted by record and channel."""
        falls, first, last = self.last_channel < self.first_channel, self.first_receiver.number, self.last_receiver
        turned = replace(
            self,
            first_channel=np.minimum(self.first_channel, self.last_channel),
            last_channel=np.maximum(self.first_channel, self.last_channel),
            first_receiver=replace(self.first_receiver, number=np.where(falls, last, first)),
            last_receiver=np.where(falls, first, last),
        )
        return turned[np.lexsort((turned.first_channel, turned.record))]


def match_relations(relations: Relations, sources: Surveyed, receivers: Surveyed, traces: TraceNumbers) -> Matched:
    """Match each trace to its source and its receiver. The stations must be sorted along their lines."""
    relations = _deduplicated(relations.for_each_record(traces.record).rising(), traces)
    spreads, source_rows = Spreads.of(relations, receivers), sources.find(relations.source)
    relation, receiver = np.full((2, len(traces.record)), -1, np.int32)
    components = np.zeros(len(relation), np.int8)
    for batch in (slice(first, first + BATCH) for first in range(0, len(relation), BATCH)):
        relation[batch], step, components[batch] = _relation_of(relations, traces.record[batch], traces.channel[batch])
        receiver[batch] = spreads.rows(relation[batch], step)
    source = np.append(source_rows, -1).astype(np.int32)[relation]
    used = np.bincount(relation + 1, minlength=len(relations) + 1)[1:] > 0
    faults = {
        "no trace": ~used,
        "a source that the source file lacks": used & (source_rows < 0),
        "a receiver that the receiver file lacks": np.isin(np.arange(len(relations)), relation[receiver < 0]),
    }
    warnings = [
        _warning(relations, rows, what) for what, marked in faults.items() if len(rows := np.flatnonzero(marked))
    ]
    return Matched(sources, receivers, source, receiver, warnings=warnings, components=components)


def _deduplicated(relations: Relations, traces: TraceNumbers) -> Relations:
    """Return the relations without copies, and refuse two that say different things of one trace."""
    same_record = np.diff(relations.record) == 0
    source, receiver = relations.source.keys(relations.source), relations.first_receiver.keys(relations.first_receiver)
    facts = source, receiver, relations.last_receiver, relations.first_channel, relations.last_channel
    is_copy = same_record & np.logical_and.reduce([fact[1:] == fact[:-1] for fact in facts])
    overlaps = relations.first_channel[1:] <= relations.last_channel[:-1]
    in_step = np.diff(relations.first_channel) % np.gcd(relations.increment[1:], relations.increment[:-1]) == 0
    clashes = same_record & ~is_copy & ((overlaps & in_step) | (source[1:] != source[:-1]))
    for row in np.flatnonzero(clashes & np.isin(relations.record[1:], traces.record))[:1]:
        raise InputError(
            f"{relations.locate(row)} and {relations.locate(row + 1)} disagree on field record "
            f"{relations.record[row]}: they give it two sources, or one channel two receivers. Delete the wrong one. "
            "If the record numbers start again, as on another tape, import each part with its own relations."
        )
    return relations[np.r_[True, ~is_copy]] if is_copy.any() else relations


def _relation_of(relations: Relations, record: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Return each trace's relation or −1, how many receivers it lies into that run, and which of its channels it is."""
    starts = (relations.record << 32) + relations.first_channel
    nearest = np.searchsorted(starts, (record.astype(np.int64) << 32) + channel, "right") - 1
    found, pending = np.zeros((3, len(record)), np.int64), np.arange(len(record))
    found[0] = -1
    # A relation that names the channel itself comes before one in whose steps it lies.
    for is_named, back in product((True, False), range(MOST_INTERLEAVED)):
        row = (nearest[pending] - back).clip(0)
        step, component = np.divmod(channel[pending] - relations.first_channel[row], relations.increment[row])
        holds = (relations.record[row] == record[pending]) & (step >= 0) & ((component == 0) == is_named)
        holds &= channel[pending] - component <= relations.last_channel[row]
        found[:, pending[holds]] = row[holds], step[holds], component[holds]
        pending = pending[~holds]
    return found


@dataclass(frozen=True)
class Spreads:
    """The receivers of each relation. `keys` are those of all stations, and `first` and `last` of each run's ends."""

    keys: np.ndarray
    first: np.ndarray
    last: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, relations: Relations, receivers: Surveyed) -> "Spreads":
        first = relations.first_receiver.keys(receivers.pegs)
        last = first.real + 1j * np.rint(100 * relations.last_receiver)
        steps = (relations.last_channel - relations.first_channel) // relations.increment
        return cls(receivers.pegs.keys(receivers.pegs), first, last, steps)

    def rows(self, relation: np.ndarray, step: np.ndarray) -> np.ndarray:
        runs, run = np.unique(relation, return_inverse=True)
        first, last, steps = self.first[runs], self.last[runs], self.steps[runs]
        low, high = rows_of(self.keys, first), rows_of(self.keys, last)
        # Where a run has a station for each channel, their numbers may skip. Otherwise they must step evenly.
        is_full = (low >= 0) & (high >= 0) & (np.abs(high - low) == steps)
        rows, rest = low[run] + np.sign(high - low)[run] * step, np.flatnonzero(~is_full[run])
        stride = ((last - first) / np.maximum(steps, 1))[run[rest]]
        rows[rest] = np.where(stride.imag % 1 == 0, rows_of(self.keys, first[run[rest]] + stride * step[rest]), -1)
        return np.where(relation >= 0, rows, -1)


def _warning(relations: Relations, rows: np.ndarray, what: str) -> str:
    row = rows[relations.lines[rows].argmin()]
    return (
        f"{counted(len(rows), 'relation')} {'has' if len(rows) == 1 else 'have'} {what}. The first is "
        f"{relations.locate(row)}: record {relations.record[row]} from source {relations.source.describe(row)}, "
        f"channels {relations.first_channel[row]} to {relations.last_channel[row]} from receiver "
        f"{relations.first_receiver.describe(row)}."
    )
