"""What a geometry says of the traces themselves: which are of killed stations, and which of another component."""

from collections.abc import Iterator

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.positions.stations import KILLED, Matched
from seispipe.formats.segy import headers as h
from seispipe.formats.segy.amend.amendments import Amendments
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.segy.read.table import DEAD, HeaderTable


def choose_component(reader: Reader, matched: Matched, live: np.ndarray, amendments: Amendments) -> None:
    """Where each receiver has several channels, keep the first of them, unless the user has chosen."""
    components = matched.components
    if components is None or reader.options.cycle or not (others := components != components[live].min()).any():
        return
    amendments.leave_out(others & matched.found, "of another component")
    if (others & live).any():
        count = int(components.max()) + 1
        amendments.warnings.append(
            f"By the geometry's channel increment, each receiver has {count} channels, such as components. The first "
            f"was read. For the second, pass --cycle 2/{count}."
        )


def mark_killed(reader: Reader, table: HeaderTable, matched: Matched, live: np.ndarray, amendments: Amendments) -> None:
    """Make the traces of killed sources and receivers dead, so that their places are filled."""
    sources, receivers = (stations.details["code"] == KILLED for stations in (matched.sources, matched.receivers))
    if not (killed := live & (sources[matched.source_rows] | receivers[matched.receiver_rows])).any():
        return
    way_out = "To keep them, give those points another code."
    if killed.sum() == live.sum():
        raise InputError(f"Every trace of {reader.name} has a point that the geometry kills by the code KL. {way_out}")
    table.code[killed] = DEAD
    amendments.set_field(h.CODE, DEAD, killed)
    amendments.warnings.append(
        f"{counted(int(killed.sum()), 'live trace')} had a point that the geometry kills by the code KL, and counted "
        f"as dead. The first is {reader.locate(int(killed.argmax()))}. {way_out}"
    )


def unlike_stations(matched: Matched, live: np.ndarray) -> Iterator[str]:
    """Yield warnings of what the geometry says of the stations, and nothing here can act on."""
    kinds = ("source", matched.sources, matched.source_rows), ("receiver", matched.receivers, matched.receiver_rows)
    for kind, stations, rows in kinds:
        used = np.bincount(rows[live], minlength=len(stations)) > 0
        codes = [code.decode() for code in np.unique(stations.details["code"][used]) if code not in (KILLED, b"  ")]
        if len(codes) > 1:
            yield (
                f"The geometry has {kind}s of several kinds: {', '.join(codes[:6])}. They were treated alike. If they "
                "differ in polarity or in wavelet, match them first, or read one kind with --select."
            )
        if kind == "receiver" and (buried := int(np.sum(stations.depths[used] > 0))):
            yield (
                f"The geometry gives a depth for {counted(buried, 'receiver')}, for which SEG-Y has no field. Their "
                "elevation (bytes 41-44) is that of the surface."
            )
