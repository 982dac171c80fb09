"""Reading only some of the traces: by a header's value, or by their place among those at one position."""

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import HeaderTable
from seispipe.geometry.infer.stations import distinct
from seispipe.geometry.table.positions import ordinals

NOT_CHOSEN = "not chosen"


def select_by_header(reader: Reader, table: HeaderTable, amendments: Amendments) -> None:
    """Apply --select. Selections of one field add up, and those of different fields must all hold."""
    selections = reader.options.selections
    for byte in dict.fromkeys(selection.byte for selection in selections):
        values, chosen = table.further[h.field_at(byte)].astype(np.int64), np.zeros(reader.traces, bool)
        for _, first, last, step in (selection for selection in selections if selection.byte == byte):
            chosen |= (values >= first) & (values <= last) & ((values - first) % step == 0)
        if not amendments.kept(chosen).any():
            found = np.unique(values[amendments.kept(np.ones_like(chosen))])
            some = ", ".join(map(str, found[:8])) + f" and so on up to {found[-1]}" * (len(found) > 8)
            raise InputError(
                f"{reader.name}: --select leaves no trace. The values of {h.named(h.field_at(byte))} are {some}."
            )
        amendments.leave_out(~chosen, NOT_CHOSEN)


def places_in_cycle(table: HeaderTable, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each of some traces in file order, how many at its position precede it and how many there are."""
    shot, station = (distinct(points[traces])[1] for points in (table.sources, table.receivers))
    position = np.unique(shot.astype(np.int64) * len(traces) + station, return_inverse=True)[1]
    return ordinals(position), np.bincount(position)[position]


def select_by_cycle(reader: Reader, table: HeaderTable, placed: np.ndarray, amendments: Amendments) -> None:
    """Apply --cycle. Dead traces keep their place, so that a live one of the next component never takes it."""
    if not reader.options.cycle:
        return
    (wanted, length), traces = map(int, reader.options.cycle.split("/")), np.flatnonzero(amendments.kept(placed))
    place, count = places_in_cycle(table, traces)
    if (is_broken := count % length > 0).mean() > 0.5:
        raise InputError(
            f"{reader.name}: --cycle {reader.options.cycle} needs {length} traces at each position, and most have "
            f"{np.bincount(count).argmax()}. Give that length, or choose by a header with --select."
        )
    for marked, reason in ((is_broken, "in a broken cycle"), (place % length != wanted - 1, NOT_CHOSEN)):
        mask = np.zeros(reader.traces, bool)
        mask[traces[marked]] = True
        amendments.leave_out(mask, reason)
    if is_broken.any():
        amendments.warnings.append(
            f"Left out {counted(int(is_broken.sum()), 'trace')} at positions with no whole cycle of {length}, where "
            f"nothing tells which is which. The first is {reader.locate(traces[is_broken.argmax()])}."
        )
