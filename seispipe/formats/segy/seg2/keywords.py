"""What SEG-2's keywords say of the samples that no header of SEG-Y can: their polarity, and cause for warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seispipe.formats.segy.seg2.record import Seg2Record

CODES = {"": 1, "SEISMIC_DATA": 1, "DEAD": 2, "UPHOLE": 5, "RADAR_DATA": 1, "TEST_DATA": 3}
# The length of each unit in metres. Feet stay feet, as SEG-Y has a code for them.
FEET = "FEET", "FOOT", "FT"
UNITS = {"CENTIMETERS": 0.01, "CENTIMETRES": 0.01, "CM": 0.01, "INCHES": 0.0254}
UNITS |= dict.fromkeys(("", "NONE", "METERS", "METRES", "METER", "METRE", "M", *FEET), 1.0)
POLARITIES = {"NORMAL": 1, "POSITIVE": 1, "+": 1, "REVERSE": -1, "REVERSED": -1, "NEGATIVE": -1, "-": -1}
BY_SHOT = "", "AS_ACQUIRED", "COMMON_SOURCE"
# Traces that differ in any of these do not have one wavelet.
SHAPING = (
    *("ALIAS_FILTER", "HIGH_CUT_FILTER", "LOW_CUT_FILTER", "BAND_REJECT_FILTER", "NOTCH_FREQUENCY"),
    *("DIGITAL_HIGH_CUT_FILTER", "DIGITAL_LOW_CUT_FILTER", "DIGITAL_BAND_REJECT_FILTER"),
    *("SOURCE", "SOURCE_GEOMETRY", "RECEIVER", "RECEIVER_GEOMETRY", "LINE_ID"),
)
# These are carried into the headers, but place no sample, so one that is no number is only warned of.
CARRIED = {"DATUM": 1, "STATIC_CORRECTIONS": 3, "FIXED_GAIN": 1, "SKEW": 1, "CDP_NUMBER": 1, "CDP_TRACE": 1}
# A skew below this share of a sample does not show.
HARMLESS_SKEW = 0.02


def trace_codes(record: Seg2Record) -> np.ndarray:
    return np.array([CODES.get(word, 1) for word in record.words("TRACE_TYPE")])


@dataclass(frozen=True, eq=False)
class Remarks:
    """One file's `settings` of the shaping keywords, and its `warnings` by keyword.

    Its `polarities` are 1 or −1 for each trace, or 0 for one that is not seismic.
    """

    path: Path
    polarities: np.ndarray
    settings: dict[str, set[str]]
    warnings: dict[str, str]

    @classmethod
    def of(cls, record: Seg2Record) -> "Remarks":
        is_seismic = trace_codes(record) == 1
        stated = zip(record.words("POLARITY"), np.sign(record.parse("POLARITY", 1.0)[0]), strict=True)
        polarities = np.array([POLARITIES.get(word, sign or 1) for word, sign in stated])
        settings = {key: set(np.array(record.words(key))[is_seismic].tolist()) for key in SHAPING}
        warnings = {
            key: f"{record.path}, trace {trace + 1}: {key} is {record.words(key)[trace][:40]!r}. {meaning}"
            for key, marked, meaning in _unheeded(record, polarities)
            for trace in np.flatnonzero(marked & is_seismic)[:1]
        }
        return cls(record.path, (is_seismic * np.where(polarities < 0, -1, 1)).astype(np.int8), settings, warnings)


def _unheeded(record: Seg2Record, polarities: np.ndarray) -> Iterator[tuple[str, np.ndarray, str]]:
    """Yield each keyword that may have no effect here, the traces in which it should have one, and what to say."""

    def other_than(key: str, *usual: str) -> np.ndarray:
        return ~np.isin(record.words(key), usual)

    yield "UNITS", other_than("UNITS", *UNITS), "That is no known unit, so metres are assumed. For feet, pass --units."
    yield (
        "TRACE_TYPE",
        other_than("TRACE_TYPE", *CODES),
        "It was read as seismic. --select 13=FIRST:LAST leaves it out.",
    )
    yield "TRACE_SORT", other_than("TRACE_SORT", *BY_SHOT), "Each file was still numbered as one field record."
    yield "POLARITY", np.isnan(polarities), "That is neither 1 nor -1, and was taken as 1."
    has_gain = other_than("AMPLITUDE_RECOVERY", "", "NONE", "NONE NONE", "0")
    yield "AMPLITUDE_RECOVERY", has_gain, "That gain stays in the samples, so their amplitudes are not true."
    is_skewed = np.abs(record.parse("SKEW")[0]) > HARMLESS_SKEW * record.parse("SAMPLE_INTERVAL")[0]
    yield "SKEW", is_skewed, "The samples were not shifted by those seconds, and SEG-Y has no field for them."
    for key, count in CARRIED.items():
        yield key, np.isnan(record.parse(key, count=count)).any(axis=0), "That is no number, and is not used."


def seg2_warnings(files: Sequence[Remarks]) -> Iterator[str]:
    """Yield one warning for each keyword, however many files call for it."""
    for key in dict.fromkeys(key for file in files for key in file.warnings):
        first, *others = (file.warnings[key] for file in files if key in file.warnings)
        yield first + f" The like holds in {len(others):,} more of the files." * bool(others)
    for key in SHAPING:
        first_in = {value: file.path for file in reversed(files) for value in sorted(file.settings[key])}
        if len(first_in) > 1:
            one, other, *_ = (f"{value[:30]!r} in {path}" for value, path in first_in.items())
            yield f"The traces differ in {key}: it is {one}, and {other}. They were treated alike."
