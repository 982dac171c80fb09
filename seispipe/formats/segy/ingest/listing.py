"""Traces into a trace table: a row for each position, by field record and channel. No samples are kept."""

from dataclasses import dataclass

import numpy as np

from seispipe.formats.segy.ingest.loading import Arrangement
from seispipe.formats.segy.ingest.selection import Sifted
from seispipe.formats.segy.ingest.summary import ImportCounts, TableSummary, shortened
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.grid import Frame
from seispipe.geometry.infer.stations import distinct, steadied
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.table.description import skid_warnings
from seispipe.geometry.table.positions import Positions


@dataclass
class TableRows(Arrangement):
    """Traces arranged in a trace table, whose rows are the `cells`. `frame` ties its metres to the map's units."""

    frame: Frame
    summary: TableSummary


def list_traces(
    reader: Reader, table: HeaderTable, sifted: Sifted, reason: str | None, in_file_order: bool = False
) -> TableRows:
    traces, frame = np.sort(sifted.usable), Frame(unit=sifted.unit)
    sources = steadied(table.sources[traces], table.receivers[traces], table.record[traces])
    positions, live = Positions(sources, table.receivers[traces]), sifted.kinds.live[traces]
    shot, station = distinct(sources)[1].astype(np.int64), np.unique(positions.receivers, return_inverse=True)[1]
    # The order does not depend on that of the files, and a repeat goes to the row of the trace that it repeats.
    order = np.lexsort((station, table.channel[traces], shot, table.record[traces]))
    order = np.arange(len(traces)) if in_file_order else order
    _, firsts, place = np.unique((shot * len(traces) + station)[order], return_index=True, return_inverse=True)
    rows = np.empty(len(traces), np.int64)
    rows[order] = np.argsort(np.argsort(firsts))[place]
    survey = Acquisition(positions[order[np.sort(firsts)]].in_frame(frame))

    by_row = np.lexsort((traces, ~live, rows))
    traces, rows, live, shot = traces[by_row], rows[by_row], live[by_row], shot[by_row]
    counts = ImportCounts.of(sifted.kinds, table.record[traces[live]], rows[live], shot[live])
    counts.wild = len(sifted.wild)
    warnings = shortened([*sifted.warnings, *skid_warnings(survey)])
    summary = TableSummary(reader.name, sifted.time, counts, reader.options.repeats, warnings, survey, reason)
    summary.warn_of_collisions()
    return TableRows(traces, rows, live, frame, summary)
