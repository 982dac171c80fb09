"""Small SEG-Y files in any form, written field by field with `struct`, sharing no code with the reader."""

import math
import struct
from dataclasses import dataclass, field, replace

import numpy as np
import segyio

from seispipe.formats.segy.export.exporting import export_segy
from seispipe.formats.segy.ingest.importing import import_segy
from seispipe.formats.segy.options import ImportOptions, parse_options

ORIGIN = 512_340 + 6_123_450j
DTYPES = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
FORMATS = (1, 7, 15, *DTYPES)


@dataclass
class Traces:
    """Positions are complex map coordinates. `fields` maps (byte, struct code) to a value or one for each trace."""

    sources: np.ndarray
    receivers: np.ndarray
    samples: np.ndarray
    records: np.ndarray
    channels: np.ndarray
    fields: dict = field(default_factory=dict)

    def __len__(self):
        return len(self.sources)

    def __getitem__(self, rows):
        fields = {key: np.broadcast_to(value, len(self))[rows] for key, value in self.fields.items()}
        columns = self.sources, self.receivers, self.samples, self.records, self.channels
        return Traces(*(column[rows].copy() for column in columns), fields)

    def having(self, fields):
        return replace(self, fields=self.fields | fields)


def nodes(counts, spacings, first=0j):
    return (first + np.add.outer(np.arange(counts[0]) * spacings[0], 1j * np.arange(counts[1]) * spacings[1])).ravel()


def on_map(points, bearing=90.0, origin=ORIGIN):
    return np.round(origin + points * np.exp(1j * np.radians(90 - bearing)), 2)


def shoot(sources, receivers, bearing=90.0, origin=ORIGIN, samples=12, towed=False, seed=0):
    """Every source into every receiver, or into receivers that follow it. Every sample format holds these samples."""
    shot, channel = np.indices((len(sources), len(receivers))).reshape(2, -1)
    values = np.random.default_rng(seed).integers(1, 128, (len(shot), samples)).astype(np.float32)
    at = on_map(sources[shot], bearing, origin), on_map(receivers[channel] + towed * sources[shot], bearing, origin)
    return Traces(*at, values, 101 + shot, 1 + channel)


def patch(**options):
    return shoot(nodes((3, 3), (50, 50), 10 + 10j), nodes((5, 4), (20, 20)), **options)


def line(shots=6, channels=12, **options):
    return shoot(nodes((shots, 1), (20, 0), 5), nodes((channels, 1), (10, 0)), **options)


def ibm_word(value):
    if value == 0:
        return 0
    exponent = math.floor(math.log2(abs(value)) / 4) + 1
    return (value < 0) << 31 | (exponent + 64) << 24 | int(abs(value) / 16.0**exponent * 2**24)


def encode(samples, code, order):
    if code == 1:
        return struct.pack(f"{order}{len(samples)}I", *map(ibm_word, samples.tolist()))
    if code in (7, 15):
        return b"".join(int(x).to_bytes(3, "big" if order == ">" else "little", signed=code == 7) for x in samples)
    return samples.astype(order + DTYPES.get(code, "u4")).tobytes()


def block(size, order, fields, first=1):
    content = bytearray(size)
    for (byte, kind), value in fields.items():
        struct.pack_into(order + kind, content, byte - first, value if kind in "d8s" else int(value))
    return bytes(content)


def text_block(text, encoding="cp037"):
    return "".join(line.ljust(80) for line in text.split("\n")).ljust(3200).encode(encoding)


def write(
    path, traces, code=5, order=">", scalar=-100, interval=4000, at=(73, 77, 81, 85), text=None, binary=None,
    extended=(), extensions=0, trailer=b"",
):  # fmt: skip
    """A name in .su gives no file header. With `extensions`, the coordinates are in the first extension alone."""
    count = len(traces.samples[0]) if len(traces) else 1
    head = {(3217, "H"): interval, (3221, "H"): count, (3225, "h"): code, (3255, "h"): 1, (3505, "h"): len(extended)}
    if extensions:
        head |= {(3501, "B"): 2, (3507, "H"): extensions, (3297, "I"): 0x01020304}
    parts = [text or text_block("C 1 CLIENT ACME  LINE 7"), block(400, order, head | (binary or {}), 3201), *extended]
    parts = [] if path.suffix.lower() == ".su" else parts
    scalars = np.broadcast_to(scalar, len(traces)).tolist()
    own = {key: np.broadcast_to(value, len(traces)) for key, value in traces.fields.items()}
    for index, (source, receiver) in enumerate(zip(traces.sources, traces.receivers, strict=True)):
        position = source.real, source.imag, receiver.real, receiver.imag
        factor = -scalars[index] if scalars[index] < 0 else 1 / (scalars[index] or 1)
        fields = {(1, "i"): index + 1, (9, "i"): traces.records[index], (13, "i"): traces.channels[index]}
        fields |= {(29, "h"): 1, (71, "h"): scalars[index], (117, "H"): interval}
        fields |= {(115, "H"): len(traces.samples[index]) % 65536}
        if not extensions:
            fields |= {(byte, "i"): round(value * factor) for byte, value in zip(at, position, strict=True)}
        parts.append(block(240, order, fields | {key: values[index] for key, values in own.items()}))
        if extensions:
            exact = {(byte, "d"): value for byte, value in zip((97, 105, 113, 121), position, strict=True)}
            parts.append(block(240, order, exact | {(233, "8s"): b"SEG00001"}) + b"\x07" * 240 * (extensions - 1))
        parts.append(encode(traces.samples[index], code, order))
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(b"".join([*parts, trailer]))
    return path


def read(path):
    """Through segyio. `fields` maps each field's first byte to its values, and "time" to the time axis in ms."""
    opener = segyio.su.open if path.suffix == ".su" else segyio.open
    with opener(path, ignore_geometry=True, **({"endian": "little"} if path.suffix == ".su" else {})) as file:
        fields = {byte: file.attributes(byte)[:] for byte in segyio.tracefield.keys.values()}
        factor = np.where(fields[71] < 0, -1 / np.minimum(fields[71], -1), np.maximum(fields[71], 1))
        sources, receivers = ((fields[x] + 1j * fields[x + 4]) * factor for x in (73, 81))
        traces = Traces(sources, receivers, file.trace.raw[:], fields[9], fields[13], fields)
        traces.time, traces.factor = file.samples, factor
        return traces


def imported(path, store=None, **options):
    """The summary. The store is `store.zarr` beside the input."""
    store = store or path.parent / "store.zarr"
    return import_segy([str(path)], str(store), parse_options(ImportOptions, options), overwrite=True)


def round_trip(path, **options):
    """The import's summary, and the traces of its export."""
    summary = imported(path, **options)
    export_segy(str(path.parent / "store.zarr"), str(path.parent / "back.out"), overwrite=True)
    return summary, read(path.parent / "back.out")


def match(found, expected, tolerance=1e-6):
    """The row of `found` at the positions of each expected trace."""
    apart = np.abs(found.sources - expected.sources[:, None]) + np.abs(found.receivers - expected.receivers[:, None])
    assert apart.min(axis=1).max() <= tolerance
    return apart.argmin(axis=1)


def assert_same(found, expected):
    assert len(found) == len(expected)
    np.testing.assert_array_equal(found.samples[match(found, expected)], expected.samples)
