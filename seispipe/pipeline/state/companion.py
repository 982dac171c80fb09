"""What a SEG-Y output's report needs besides its samples, kept in a hidden archive beside it."""

import json
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.disk import appearing_whole
from seispipe.formats.location import Location, writing
from seispipe.formats.opening import AnyResult, read_result
from seispipe.formats.segy.export.exporting import rows_of
from seispipe.formats.segy.options import ImportOptions
from seispipe.formats.segy.read.reader import Reader
from seispipe.formats.store.result import Result
from seispipe.formats.store.survey import find_survey
from seispipe.formats.store.writer import RUN_FOLDER, SurveyWriter
from seispipe.formats.table.cube import writer_like
from seispipe.formats.table.traces import TraceTable

FORMAT_VERSION = 1
FACTS = "companion.json"


def hidden_beside(file: Location, ending: str) -> Location:
    path = Path(file.url)
    return Location(str(path.with_name(f".{path.name}.{ending}")))


def companion_of(file: Location) -> Location:
    return hidden_beside(file, "seispipe.zip")


def write_companion(place: Location, store: Location, file: Location, has_all_traces: bool) -> None:
    """Archive the result's store, without the samples if `file` has them all."""
    names = [name for name in store.versions() if not name.startswith(f"{RUN_FOLDER}/")]
    samples = {name for name in names if has_all_traces and name.startswith("amplitude/c")}
    facts = {"format": FORMAT_VERSION, "checksum": _checksum(file), "lacks_samples": bool(samples)}
    with writing(place), appearing_whole(Path(place.url)) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(FACTS, json.dumps(facts))
        for name in sorted(set(names) - samples):
            archive.writestr(name, (store / name).read())


@contextmanager
def result_of(file: Location) -> Iterator[AnyResult]:
    """Return the store that the SEG-Y was made from, put together again in a temporary folder."""
    companion = companion_of(file)
    if not file.exists():
        raise InputError(f"{file}: no such file. Check the path.")
    if not companion.exists():
        raise InputError(
            f"{file} is SEG-Y, which keeps no scores, and {companion} is not there. A run leaves that hidden file "
            "beside its output: copy it along, or reconstruct again with --overwrite."
        )
    with tempfile.TemporaryDirectory(prefix="seispipe-", ignore_cleanup_errors=True) as folder:
        try:
            with zipfile.ZipFile(companion.url) as archive:
                facts = json.loads(archive.read(FACTS))
                _check(facts, file, companion)
                archive.extractall(folder)
        except (zipfile.BadZipFile, KeyError, json.JSONDecodeError):
            raise InputError(f"{companion} is damaged. Copy it again, or reconstruct with --overwrite.") from None
        result = read_result(folder)
        if facts["lacks_samples"]:
            reader = Reader.open([file.url], ImportOptions(), checks_samples=False)
            if isinstance(result, Result):
                _refill_grid(result, reader)
            else:
                _refill_table(result.table, result.location, reader)
        yield result


def _check(facts: dict, file: Location, companion: Location) -> None:
    if facts["format"] > FORMAT_VERSION:
        raise InputError(f"{companion} has a newer format than this version reads. Upgrade seispipe.")
    if facts["checksum"] != _checksum(file):
        raise InputError(f"{file} has changed since its run, so the run's scores are not its own. Give the original.")


def _checksum(file: Location) -> int:
    checksum = 0
    with Path(file.url).open("rb") as stream:
        while block := stream.read(4 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _samples(reader: Reader, traces: np.ndarray) -> np.ndarray:
    samples = np.empty((len(traces), int(reader.lengths(0))), np.float32)
    for batch in reader.some(traces):
        samples[batch.rows] = batch.samples()
    return samples


def _refill_grid(result: Result, reader: Reader) -> None:
    """Put an export's samples back on the grid. It has the live channels of each shot in turn."""
    survey, done = find_survey(result.survey.volume), 0
    writer = SurveyWriter(result.location, survey.geometry, survey.volume.labels, (1, 1))
    for sx, sy in np.argwhere(survey.live).tolist():
        traces, present = survey.shot(sx, sy)
        traces = np.zeros_like(traces)
        traces[present] = _samples(reader, np.arange(done, done := done + int(present.sum())))
        writer.write_shot(sx, sy, traces)


def _refill_table(table: TraceTable, store: Location, reader: Reader) -> None:
    rows, place_in_file = rows_of(table).rows_in_file, np.full(len(table), -1)
    place_in_file[rows] = np.arange(len(rows))
    writer = writer_like(table, store, len(table))
    for first in range(0, len(table), writer.chunk_rows):
        places = place_in_file[first : first + writer.chunk_rows]
        traces = np.zeros((len(places), len(table.time)), np.float32)
        if (written := places >= 0).any():
            traces[written] = _samples(reader, places[written])
        writer.write(first, traces)
