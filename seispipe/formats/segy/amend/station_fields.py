"""What a geometry says of a trace's two stations, written into its header."""

import numpy as np

from seispipe.formats.positions.stations import CLOCK, Matched
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable

# The fields for each of a station's details: a source's, and a receiver's.
DETAIL_FIELDS = {
    "datum": (h.SOURCE_DATUM, h.RECEIVER_DATUM),
    "water depth": (h.SOURCE_WATER_DEPTH, h.RECEIVER_WATER_DEPTH),
    "static": h.STATICS[:2],
    "uphole time": (h.SOURCE_UPHOLE, h.RECEIVER_UPHOLE),
}
OF_RECEIVERS = h.RECEIVER_ELEVATION, h.RECEIVER_STATION, h.RECEIVER_LINE, *(pair[1] for pair in DETAIL_FIELDS.values())
# The standard has no fields for these, so their bytes may be in other use.
BORROWED = {h.SOURCE_LINE: "source lines", h.RECEIVER_LINE: "receiver lines", h.RECEIVER_STATION: "receiver stations"}

Values = dict[h.Field, np.ndarray]


class StationWriter:
    """A header correction. `values` has a column for each field, by station, with NaN where nothing is known."""

    def __init__(self, reader: Reader, table: HeaderTable, matched: Matched, amendments: Amendments) -> None:
        self.matched, self.values = matched, _known_values(matched)
        is_own = reader.by_trace(lambda file: bool(file.seg2))
        for field in [field for field in BORROWED if field in self.values]:
            if self._would_overwrite(table, field, ~is_own):
                del self.values[field]
                amendments.warnings.append(
                    f"The headers have values in bytes {field}, which were kept. So the geometry's {BORROWED[field]} "
                    "are not written there."
                )
        if lines := [str(field) for field in (h.SOURCE_LINE, h.RECEIVER_LINE) if field in self.values]:
            note = f"in bytes {' and '.join(lines)}, which were empty. The standard has the source's direction there"
            amendments.facts.append(("Lines", note))
        self.height_scalar = self._scalar_for(h.HEIGHT_SCALAR, h.SCALARS[2:])
        self.number_scalar = self._scalar_for(h.POINT_SCALAR, h.SCALARS)

    def __call__(self, headers: np.ndarray, traces: np.ndarray) -> None:
        source, receiver = self.matched.source_rows[traces], self.matched.receiver_rows[traces]
        h.OFFSET.write(headers, np.abs(self.matched.receivers.points[receiver] - self.matched.sources.points[source]))
        given = {field: column[receiver if field in OF_RECEIVERS else source] for field, column in self.values.items()}
        number = self.matched.sources.pegs.number[source]
        h.SHOT_POINT.write(headers, np.where(np.isnan(number), h.SHOT_POINT.read(headers), np.floor(number)))
        if self.height_scalar is not None:
            heights = _merged(headers, h.HEIGHT_SCALAR.read(headers), h.SCALED_BY[h.HEIGHT_SCALAR], given)
            h.write_scaled(headers, h.HEIGHT_SCALAR, heights, self.height_scalar)
        if self.number_scalar is not None:
            fields = (h.STACK_POINT, *(field for field in BORROWED if field in given))
            numbers = _merged(headers, h.POINT_SCALAR.read(headers), fields, given)
            h.write_scaled(headers, h.POINT_SCALAR, numbers, self.number_scalar)
        if given.keys() & set(h.TIMES):
            _write_times(headers, given)
        self._write_clock(headers, source)

    def _write_clock(self, headers: np.ndarray, source: np.ndarray) -> None:
        """Give the shot's day and time to the traces that have none."""
        details = self.matched.sources.details[source]
        lacking = (h.CLOCK[0].read(headers) == 0) & (details["day"] > 0)
        for field, name in zip(h.CLOCK, CLOCK, strict=True):
            field.write(headers, details[name][lacking], lacking)

    def _would_overwrite(self, table: HeaderTable, field: h.Field, traces: np.ndarray) -> bool:
        if not (traces := traces & self.matched.found & (table.further[field] != 0)).any():
            return False
        rows = (self.matched.receiver_rows if field in OF_RECEIVERS else self.matched.source_rows)[traces]
        stated = h.scaled(table.further[field][traces], table.further[h.POINT_SCALAR][traces].astype(float))
        return not np.allclose(stated, self.values[field][rows], rtol=0, atol=1e-6)

    def _scalar_for(self, scalar: h.Field, choices: tuple[int, ...]) -> np.ndarray | None:
        """Return the best value of a scalar for all the stations, or None if none of its fields is given."""
        fields = [field for field in h.SCALED_BY[scalar] if field in self.values]
        if not fields:
            return None
        values = np.unique(np.concatenate([self.values[field] for field in fields]))
        return h.best_scalars(values[~np.isnan(values)], fields[0], choices)


def _known_values(matched: Matched) -> Values:
    sources, receivers = matched.sources, matched.receivers
    values = {
        h.SOURCE_ELEVATION: sources.elevations,
        h.SOURCE_DEPTH: sources.depths,
        h.RECEIVER_ELEVATION: receivers.elevations,
        h.STACK_POINT: sources.pegs.number,
        h.RECEIVER_STATION: receivers.pegs.number,
    }
    # Crews fill a column that they do not know with zeros, which must not wipe out what the headers have.
    unless_zero = {
        field: stations.details[detail]
        for detail, fields in DETAIL_FIELDS.items()
        for field, stations in zip(fields, (sources, receivers), strict=True)
    }
    if len(sources.pegs.line_names[0]) > 1 or len(receivers.pegs.line_names[0]) > 1:
        unless_zero |= {h.SOURCE_LINE: sources.pegs.line_numbers, h.RECEIVER_LINE: receivers.pegs.line_numbers}
    values |= {field: column for field, column in unless_zero.items() if np.nan_to_num(column).any()}
    return {field: column for field, column in values.items() if not np.isnan(column).all()}


def _merged(headers: np.ndarray, scalar: np.ndarray, fields: tuple[h.Field, ...], given: Values) -> Values:
    """Return the values of fields that share a scalar. What the geometry leaves unsaid is as the headers have it."""
    values = {field: h.scaled(field.read(headers), scalar) for field in fields}
    return {
        field: np.where(np.isnan(given.get(field, np.nan)), own, given.get(field, 0)) for field, own in values.items()
    }


def _write_times(headers: np.ndarray, given: Values) -> None:
    scalar = h.TIME_SCALAR.read(headers)
    # Before revision 1 the scalar's bytes were the writer's own.
    scalar = np.where(np.isin(scalar, h.SCALARS), scalar, 1)
    times = _merged(headers, scalar, h.TIMES, given)
    if (scalar != 1).any():
        scalar = h.best_scalars(np.transpose([*times.values()]), h.DELAY)
        h.TIME_SCALAR.write(headers, scalar)
    for field, values in times.items():
        field.write(headers, h.unscaled(values, scalar))
