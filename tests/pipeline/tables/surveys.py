"""Small surveys at true positions, whose traces are known anywhere."""

import numpy as np
import xarray as xr

from tests.formats.segy.files import ORIGIN, Traces, nodes, read

NAMES = "src_x", "src_y", "rec_x", "rec_y"
TIME = 0.016 * np.arange(24)
# Settings that suit these surveys, which spares most of the search.
QUICK = {"rank": 8, "damping": 1e-4, "length": 150, "reciprocity": True, "moveout": "off", "fmax": 20}


def columns(sources, receivers):
    return np.column_stack([sources.real, sources.imag, receivers.real, receivers.imag])


def positions_of(table):
    return np.column_stack([table[name].values for name in NAMES])


def earth(sources, receivers):
    """A Ricker wavelet from one dipping reflector."""
    depth = 0.16 + 3e-5 * ((sources + receivers) / 2 - ORIGIN).real
    phase = (np.pi * 7 * (TIME - np.hypot(depth, np.abs(receivers - sources) / 3500)[:, None])) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


def shot(sources, receivers, towed=False, angle=25):
    """Every source into every receiver, turned on the map."""
    record, channel = np.indices((len(sources), len(receivers))).reshape(2, -1)
    ends = sources[record], receivers[channel] + towed * sources[record]
    at = [np.round(ORIGIN + points * np.exp(1j * np.radians(angle)), 2) for points in ends]
    return Traces(*at, earth(*at), 1 + record, 1 + channel)


def land():
    """Three source lines of nine shots, of which one has skidded, across three receiver lines off their pegs."""
    sources = nodes((3, 9), (160, 40), 20)
    sources[3] += 27
    return shot(sources, nodes((10, 3), (40, 160)) + np.random.default_rng(0).uniform(-6, 6, (30, 2)) @ [1, 1j])


def table(traces):
    coords = {
        name: ("trace", values) for name, values in zip(NAMES, columns(traces.sources, traces.receivers).T, strict=True)
    }
    return xr.Dataset({"amplitude": (("trace", "time"), traces.samples)}, coords | {"time": TIME})


def flags(path):
    """Bytes 237-240 of each trace, which segyio does not read."""
    stride = 240 + 4 * len(read(path).time)
    return np.frombuffer(path.read_bytes()[3600:], np.uint8).reshape(-1, stride)[:, 239]
