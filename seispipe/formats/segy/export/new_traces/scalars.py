"""One value for each scalar of the recorded headers, so that a new header can take its fields from several."""

from dataclasses import replace

import numpy as np

from seispipe.formats.segy import headers as h
from seispipe.formats.segy.extras import Extras, Originals


def common_scalars(extras: Extras) -> dict[h.Field, int]:
    """Return, for each scalar that varies, the finest value in use that can hold all its fields' values."""
    used: dict[h.Field, set[int]] = {scalar: set() for scalar in h.SCALED_BY}
    for index in extras.chunks():
        for scalar, values in used.items():
            values.update(np.unique(scalar.read(extras.chunk(index).headers)).tolist())
    common = {}
    for scalar, values in used.items():
        # Before revision 1, all but the elevations' scalar had bytes that were the writer's own.
        if len(values) > 1 and (scalar == h.HEIGHT_SCALAR or values <= {0, -1, *h.SCALARS}):
            largest, limit = _largest_value(extras, scalar), np.iinfo(h.SCALED_BY[scalar][0].kind).max
            fitting = (value for value in values if h.unscaled(largest, value) <= limit)
            common[scalar] = min(fitting, default=max(values))
    return common


def _largest_value(extras: Extras, scalar: h.Field) -> np.ndarray:
    largest = []
    for headers in (extras.chunk(index).headers for index in extras.chunks()):
        sizes = np.max([np.abs(field.read(headers)) for field in h.SCALED_BY[scalar]], axis=0)
        largest.append(h.scaled(sizes, scalar.read(headers)).max())
    return np.max(largest)


def with_scalars(rows: Originals, scalars: dict[h.Field, int]) -> Originals:
    """Return the rows with these scalars, and with the same values under them."""
    if not scalars:
        return rows
    headers = rows.headers.copy()
    for scalar, value in scalars.items():
        values = {field: h.scaled(field.read(headers), scalar.read(headers)) for field in h.SCALED_BY[scalar]}
        h.write_scaled(headers, scalar, values, np.array(value))
    return replace(rows, headers=headers)
