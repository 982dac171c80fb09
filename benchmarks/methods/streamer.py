"""A streamer line with half its shots removed, from SEG-Y to SEG-Y, against the constant-offset baseline."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import segyio

from benchmarks.common import Table, snr, timed
from benchmarks.formats.segy_files import MAP, write_shots
from seispipe.geometry.baseline import Baseline
from seispipe.synthetic.survey import SyntheticSurvey

SHOTS, CHANNELS, SPACING = 400, 120, 25.0


def read_line(path: Path, survey: SyntheticSurvey) -> np.ndarray:
    """Each trace goes where its own coordinates say. One that the file lacks stays zero."""
    with segyio.open(path, ignore_geometry=True) as file:
        scalar, *coordinates = (file.attributes(byte)[:] for byte in (71, 73, 77, 81, 85))
        traces = file.trace.raw[:]
    sources, receivers = (MAP.to_grid((coordinates[at] + 1j * coordinates[at + 1]) / -scalar).real for at in (0, 2))
    axis = survey.geometry.x
    shot = np.rint((sources - axis.sources[0]) / SPACING).astype(int)
    channel = np.rint((receivers - sources - axis.offsets[0, 0]) / SPACING).astype(int)
    line = np.zeros((SHOTS, CHANNELS, 1, traces.shape[1]), np.float32)
    line[shot, channel, 0] = traces
    return line


def tables() -> Iterator[Table]:
    table = Table("streamer", ["shots removed", "baseline, dB", "seispipe, dB", "seconds"])
    for removal in ("jittered", "random"):
        survey = SyntheticSurvey(
            SHOTS, CHANNELS, 256, source_spacing=SPACING, receiver_spacing=SPACING, streamer=True, removal=removal
        )
        axis, live = survey.geometry.x, survey.live[:, 0].copy()
        live[[0, -1]] = True  # the grid ends at the first and the last shot in the file
        truth = np.array([survey.shot(shot) for shot in range(SHOTS)])
        fired = np.flatnonzero(live)
        with tempfile.TemporaryDirectory() as folder:
            given, result = Path(folder, "half.sgy"), Path(folder, "whole.sgy")
            write_shots(given, ((axis.sources[at], axis.receivers[axis.window(at)], truth[at, :, 0]) for at in fired))
            command = [sys.executable, "-m", "seispipe", "reconstruct", given, result]
            _, seconds = timed(lambda command=command: subprocess.run(command, check=True, capture_output=True))
            estimate = read_line(result, survey)
        baseline = Baseline(survey.geometry, np.argwhere(live[:, None]), np.argwhere(~live[:, None])).predict(
            truth[live]
        )
        table.add(
            f"{np.sum(~live)}, {removal}", snr(truth[~live], baseline), snr(truth[~live], estimate[~live]), seconds
        )
    yield table
