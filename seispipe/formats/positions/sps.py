"""The positions in an SPS source or receiver file. Both revisions keep them in the same columns."""

import math
import re

import numpy as np

from seispipe.errors import InputError

EASTING, NORTHING = slice(46, 55), slice(55, 65)
KINDS = {"S": "source", "R": "receiver", "X": "relation"}


def is_sps(lines: list[str]) -> bool:
    records = [line for line in lines if line.strip() and line[0] not in "HChc"][:20]
    if not records:
        return any(re.match(r"H\d\d", line) for line in lines[:20])
    fits = (
        line[0].upper() in KINDS and len(line) > NORTHING.start and not re.search(r"[,;\t|]", line) for line in records
    )
    return all(fits) or (lines[0].startswith("H00") and records[0][0].upper() in KINDS)


def read_sps(lines: list[str], kind: str, name: str) -> np.ndarray:
    points, others = [], set()
    for number, line in enumerate(lines, 1):
        if not line.strip() or line[0] in "HChc" or line.startswith("EOF"):
            continue
        if (found := KINDS.get(line[0].upper())) and found != kind:
            others.add(found)
            continue
        try:
            point = complex(float(line[EASTING]), float(line[NORTHING]))
        except ValueError:
            point = complex(math.nan)
        if not (found and np.isfinite(point)):
            raise InputError(
                f"{name}, line {number}: this is no SPS {kind} record with an easting in columns 47-55 and a northing "
                "in 56-65. Correct it, or delete the line."
            )
        points.append(point)
    if others and not points:
        raise InputError(f"{name} is an SPS {min(others)} file. Give the {kind} file.")
    return np.array(points, complex)
