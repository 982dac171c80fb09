"""From a scan of the headers to the positions, the gains and the choice of traces that an import goes by."""

import numpy as np

from seispipe.formats.positions.geometry import Matching
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.amend.choice import select_by_cycle, select_by_header
from seispipe.formats.segy.amend.floats import read_float_coordinates, read_float_offsets
from seispipe.formats.segy.amend.positions import place_by_geometry, place_by_offsets
from seispipe.formats.segy.amend.scales import apply_scales, mixed_kinds
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable


def amend(reader: Reader, table: HeaderTable, matching: Matching | None) -> Amendments:
    """Return an import's amendments, and correct the table's positions in place, by any geometry's `matching`."""
    amendments = Amendments()
    seismic, dead = table.by_code(reader.options.trace_code)
    _clear_su_fields(reader, amendments)
    select_by_header(reader, table, amendments)

    def live() -> np.ndarray:
        return amendments.kept(seismic & ~table.blank)

    if not live().any():
        return amendments
    if matching:
        place_by_geometry(reader, table, matching, seismic | dead, live(), amendments)
        seismic, dead = table.by_code(reader.options.trace_code)  # the geometry may have killed some
    elif reader.options.shot_interval:
        read_float_offsets(reader, table, live(), amendments)
        place_by_offsets(reader, table, reader.options.shot_interval / reader.length_unit(), live(), amendments)
    else:
        read_float_coordinates(reader, table, live(), amendments)
    select_by_cycle(reader, table, seismic | dead, amendments)
    if live().any():
        apply_scales(reader, table, live(), amendments)
        amendments.warnings += mixed_kinds(reader, table, live())
    return amendments


def _clear_su_fields(reader: Reader, amendments: Amendments) -> None:
    if any(file.is_su for file in reader.files) and not reader.keeps_su_headers:
        is_su = reader.by_trace(lambda file: file.is_su)
        for field in h.TRACE_FIELDS:
            if h.SU_OWN.start < field.byte <= h.SU_OWN.stop:
                amendments.set_field(field, 0, is_su)
