"""Matching traces to the rows of geometry tables."""

from dataclasses import dataclass, replace

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.positions.relations import Relations, match_relations
from seispipe.formats.positions.stations import SAME_POSITION, Matched, Pegs, Surveyed, TraceNumbers, rows_of
from seispipe.formats.positions.tables import FORMS, GeometryTable

RELATING = {"first station", "last station", "first channel", "last channel"}
# An x this large is an easting, and no distance along a line.
ON_A_MAP = 1e5


def match_tables(tables: list[GeometryTable], traces: TraceNumbers) -> Matched:
    by_role: dict[str, GeometryTable] = {}
    for table in tables:
        if (other := by_role.setdefault(table.role, table)) is not table:
            raise InputError(f"{other.name} and {table.name} both list {table.role}. Join them into one table. {FORMS}")
    warnings = [*_check_axes(tables), *(warning for table in tables for warning in table.warnings)]
    unit = next((table.unit for table in tables if table.unit), None)
    unit = 1.0 if unit == 1000 else unit
    matched = Matcher(by_role, traces, unit).match()
    return replace(matched, unit=unit, warnings=warnings + matched.warnings)


def _check_axes(tables: list[GeometryTable]) -> list[str]:
    """Warn of or refuse an x with no y. A straight line needs none, but a y may hide under an unknown title."""
    columns = [(table, column) for table in tables for column in table.values]
    flat = [(table, x) for table, x in columns if x[-1] == "x" and f"{x[:-1]}y" not in table.values]
    has_y = any(column[-1] == "y" and table.values[column].any() for table, column in columns)
    for table, x in flat:
        if has_y or np.abs(table.values[x]).min() > ON_A_MAP:
            raise InputError(
                f"{table.name} has {table.sheet.title(x)!r} and no y to go with it. Give that column the title "
                f"'{x[:-1]}y'. On a straight line along x, fill it with zeros."
            )
    return [
        f"{table.name} has no y, so its stations lie along x. If {table.unused[0][:40]!r} is y, give it that title."
        for table, _ in flat
        if table.unused
    ]


@dataclass(frozen=True, eq=False)
class Matcher:
    tables: dict[str, GeometryTable]
    traces: TraceNumbers
    unit: float | None

    def match(self) -> Matched:
        shots, each_trace = self.tables.get("shots"), self.tables.get("traces")
        if shots and not each_trace and shots.values.keys() & RELATING:
            return self._by_relations(shots)
        sources, source_rows = self._stations("source", shots or each_trace)
        receivers, receiver_rows = self._stations("receiver", each_trace)
        warnings = [warning for log in (shots, each_trace) if log for warning in self._unmatched_rows(log)]
        return Matched(sources, receivers, source_rows, receiver_rows, warnings=warnings)

    def _records(self, log: GeometryTable) -> tuple[np.ndarray, np.ndarray]:
        """Return the table's record number for each row and the headers' for each trace. A "shot" may be a station."""
        if "record" in log.values:
            return log.values["record"], self.traces.record
        shots, choices = log.values["shot"], (self.traces.record, self.traces.source_station)
        return shots, max(choices, key=lambda numbers: int(np.isin(numbers, shots).sum()))

    def _keys(self, log: GeometryTable) -> tuple[np.ndarray, np.ndarray]:
        """Return the keys by which rows and traces are matched: those of the rows, and those of the traces."""
        listed, recorded = self._records(log)
        if log.role == "traces":
            return listed + 1j * np.nan_to_num(log.values["channel"]), recorded + 1j * self.traces.channel
        return listed, recorded

    def _unmatched_rows(self, log: GeometryTable) -> list[str]:
        listed, recorded = self._keys(log)
        idle = np.flatnonzero(~np.isin(listed, recorded))
        return [
            f"{log.name} has {counted(len(idle), 'row')} with no trace. The first is line {log.sheet.lines[row]}: "
            f"record {listed[row].real:.10g}."
            for row in idle[:1]
        ]

    def _station_table(self, kind: str) -> tuple[GeometryTable, Surveyed]:
        """Return the table of such stations, and the stations. Shots may stand at the receivers' own."""
        for role in (f"{kind}s", "receivers"):
            if (table := self.tables.get(role)) and (stations := table.stations(role[:-1], self.unit)):
                return table, stations
        raise InputError(f"{self._names}: no table gives the positions of the {kind}s. {FORMS}")

    def _numbered(self, kind: str) -> Surveyed:
        table, stations = self._station_table(kind)
        if np.isnan(stations.pegs.number).any():
            raise InputError(f"{table.name} has no column `station`, by which to find each {kind}. {FORMS}")
        return stations.each_once(table.name, kind, np.array(table.sheet.lines))

    def _stations(self, kind: str, log: GeometryTable | None) -> tuple[Surveyed, np.ndarray]:
        """Return the stations of one kind, and each trace's row of them. `log` has a row for each record or trace."""
        if log:
            listed, recorded = self._keys(log)
            _refuse_clashes(log, listed, "record and channel" if log.role == "traces" else "record")
            rows = rows_of(listed, recorded)
            if own := log.stations(kind, self.unit):
                return own, rows
            if pegs := log.pegs(kind):
                stations = self._numbered(kind)
                return stations, np.append(stations.find(_on_lines_of(stations, pegs)), -1)[rows]
        table, stations = self._station_table(kind)
        if kind == "receiver" and "channel" in table.values:
            _refuse_clashes(table, table.values["channel"], "channel")
            return stations, rows_of(table.values["channel"], self.traces.channel)
        stated = self.traces.source_station if kind == "source" else self.traces.receiver_station
        if kind == "receiver" and not stated.any():
            return stations, self._fixed_spread(table, stations)
        # A recorder that was never told of the source gives every record the same station.
        if not stated.any() or (kind == "source" and not np.ptp(stated) and np.ptp(self.traces.record)):
            raise InputError(f"{self._names}: no table says where each field record was shot. {FORMS}")
        stations = self._numbered(kind)
        return stations, stations.find(_on_lines_of(stations, Pegs.numbered(stated)))

    def _fixed_spread(self, table: GeometryTable, stations: Surveyed) -> np.ndarray:
        """Return each trace's station row where no channels are listed, which takes a station for each channel."""
        channels = np.unique(self.traces.channel[self.traces.channel > 0])
        if not len(channels) or len(stations) not in (len(channels), channels[-1]):
            raise InputError(
                f"{table.name} lists {counted(len(stations), 'station')}, the records have {len(channels):,} channels, "
                "and nothing says which is which. Add a column `channel`; or for a rolling spread, give the table of "
                "shots a column `first station`, the station of channel 1."
            )
        numbers = channels if len(stations) == len(channels) else 1 + np.arange(len(stations))
        # Stations that are numbered as the channels are may be listed in any order.
        is_numbered_alike = np.array_equal(np.sort(stations.pegs.number), numbers)
        return rows_of(stations.pegs.number if is_numbered_alike else numbers, self.traces.channel)

    def _by_relations(self, log: GeometryTable) -> Matched:
        """Match by rows that give a run of channels a run of stations. An open run steps as the station table does."""
        if "first station" not in log.values:
            raise InputError(f"{log.name} gives channels, and no column `first station` to go with them. Add it.")
        (listed, recorded), count = self._records(log), len(log.sheet.lines)
        receivers, first = self._numbered("receiver"), log.values["first station"]
        first_channel = log.values.get("first channel", np.ones(count))
        last, step = log.values.get("last station"), _usual_step(receivers.pegs.number)
        channels = np.abs(last - first) / step if last is not None else self.traces.channel.max() - first_channel
        last_channel = log.values.get("last channel", np.rint(first_channel + channels).clip(max=2e9))
        if own := log.stations("source", self.unit):
            _refuse_clashes(log, listed, "record", ["x", "y", "source x", "source y"])
            sources, pegs = own, Pegs.numbered(listed)
        elif named := log.pegs("source"):
            sources = self._numbered("source")
            pegs = _on_lines_of(sources, named)
        else:
            raise InputError(f"{log.name} gives no position and no station for its shots. {FORMS}")
        relations = Relations(
            record=listed.astype(np.int64),
            records=np.ones(count, np.int8),
            source=pegs,
            first_channel=first_channel.astype(np.int64),
            last_channel=last_channel.astype(np.int64),
            increment=np.ones(count, np.int64),
            first_receiver=_on_lines_of(receivers, log.pegs("receiver", "first station") or pegs),
            last_receiver=first + step * (last_channel - first_channel) if last is None else last,
            files=np.full(count, log.name, object),
            lines=np.array(log.sheet.lines),
        )
        by_name = replace(sources, pegs=pegs) if own else sources
        matched = match_relations(relations, by_name, receivers, replace(self.traces, record=recorded))
        return replace(matched, sources=sources)

    @property
    def _names(self) -> str:
        return ", ".join(table.name for table in self.tables.values())


def _usual_step(numbers: np.ndarray) -> float:
    steps = np.diff(np.unique(numbers))
    return max(float(np.quantile(steps, 0.5, method="lower")), 0.01) if len(steps) else 1.0


def _on_lines_of(stations: Surveyed, pegs: Pegs) -> Pegs:
    """Put the pegs on the stations' single line if only one side names lines, so that the numbers alone decide."""
    if len(np.unique(stations.pegs.line)) == 1 and not (stations.pegs.line[0] and pegs.line.any()):
        return replace(pegs, line=np.full(len(pegs.line), stations.pegs.line[0]))
    return pegs


def _refuse_clashes(table: GeometryTable, keys: np.ndarray, what: str, columns: list[str] | None = None) -> None:
    first = rows_of(keys, keys)
    for column in table.values.keys() & (columns or table.values):
        values = table.values[column]
        for row in np.flatnonzero((first >= 0) & (np.abs(values - values[first]) > SAME_POSITION))[:1]:
            raise InputError(
                f"{table.name}, lines {table.sheet.lines[first[row]]} and {table.sheet.lines[row]}: the same {what} "
                f"has another {column}. Delete the wrong line."
            )
