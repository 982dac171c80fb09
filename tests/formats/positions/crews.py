"""A small rolling 3D survey, and its geometry as SPS and as tables. It shares no code with the readers."""

import numpy as np

from tests.formats.segy.files import Traces, on_map

SHOTS = [(7, 20.5 + 2 * at) for at in range(5)]
LINES, CHANNELS = (10, 12), 6


def point(line, number):
    return np.round(on_map(np.array(25 * number + 40j * line), bearing=70), 1)


def elevation(line, number):
    return round(100 + line + number / 5, 1)


def relations():
    """Record, source, first channel, receiver line, and first and last receiver. The second line runs backwards."""
    for at, source in enumerate(SHOTS):
        yield 301 + at, source, 1, LINES[0], 18 + at, 23 + at
        yield 301 + at, source, 7, LINES[1], 23 + at, 18 + at


def rows():
    """Record, channel, source and receiver of each trace."""
    for record, source, channel, line, first, last in relations():
        for step, number in enumerate(np.linspace(first, last, CHANNELS)):
            yield record, channel + step, source, (line, number)


def survey():
    records, channels, sources, receivers = zip(*rows(), strict=True)
    samples = np.random.default_rng(0).standard_normal((len(records), 8), np.float32)
    points = (np.array([point(*peg) for peg in pegs]) for pegs in (sources, receivers))
    return Traces(*points, samples, np.array(records), np.array(channels))


def receivers():
    return [(line, number) for line in LINES for number in range(17, 29)]


def sps(revision):
    """The text of the source, receiver and relation file."""

    def station(kind, line, number):
        start = f"{line:10.2f}{number:10.2f}  1G1{0:4}{8.5:4}" if revision else f"{line:<16}{number:8g}1G1{0:4}{8.5:4}"
        at = point(line, number)
        return f"{kind}{start}".ljust(46) + f"{at.real:9.1f}{at.imag:10.1f}{elevation(line, number):6.1f}"

    def relation(record, source, channel, line, first, last):
        if revision:
            start = f"X{'T1':6}{record:8}11{source[0]:10.2f}{source[1]:10.2f}1{channel:5}{channel + 5:5}1"
            return start + f"{line:10.2f}{first:10.2f}{last:10.2f}1"
        start = f"X{'T1':6}{record:4}11{source[0]:<16}{source[1]:8g}1{channel:4}{channel + 5:4}1"
        return start + f"{line:<16}{first:8}{last:8}1"

    parts = [station("S", *peg) for peg in SHOTS], [station("R", *peg) for peg in receivers()]
    parts += ([relation(*each) for each in relations()],)
    return ["H00 SPS format version num.     SPS001;\nH26 relevé\n" + "\n".join(lines) + "\n" for lines in parts]


def table(titles, cells):
    return "\n".join([titles, *(",".join(f"{cell:.10g}" for cell in row) for row in cells)]) + "\n"


def xy(peg):
    return point(*peg).real, point(*peg).imag


def tables(form):
    """The text of each file."""
    if form == "traces":
        cells = [(record, channel, *xy(source), *xy(receiver)) for record, channel, source, receiver in rows()]
        return [table("FFID,Channel No.,SourceX,SourceY,rec_x,rec_y", cells)]
    if form == "shots and traces":
        cells = [(record, channel, *xy(receiver)) for record, channel, _, receiver in rows()]
        return [
            table("shot,channel,x,y", cells),
            table("shot,x,y", [(301 + at, *xy(peg)) for at, peg in enumerate(SHOTS)]),
        ]
    stations = table(
        "Line,Station,Easting (m),Northing (m),Elevation", [(*peg, *xy(peg), elevation(*peg)) for peg in receivers()]
    )
    if form == "relations":
        cells = [(record, *xy(source), *rest) for record, source, *rest in relations()]
        return [table("Record,X,Y,From channel,Receiver line,From station,To station", cells), stations]
    sources = table("source line,source point,x,y", [(*peg, *xy(peg)) for peg in SHOTS])
    cells = [(record, channel, *source, *receiver) for record, channel, source, receiver in rows()]
    return [table("record,channel,source line,SP,receiver line,receiver station", cells), sources, stations]
