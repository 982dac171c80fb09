"""Surveys and settings that run in a blink."""

import os
import signal
import subprocess
import sys

import numpy as np
import xarray as xr

from seispipe.execution.on_threads import Threads
from seispipe.pipeline.run import carry_out
from seispipe.settings import parse_settings
from seispipe.synthetic.survey import SyntheticSurvey

AREAL = SyntheticSurvey(
    (6, 5), (9, 8), samples=64, dt=0.008, source_spacing=25, live_share=0.7, burst_share=0.02, dead_share=0.03
)
LINE = SyntheticSurvey(24, 30, samples=64, dt=0.008, source_spacing=25, live_share=0.7, dead_share=0.03)
STREAMER = SyntheticSurvey(30, 12, samples=64, dt=0.008, source_spacing=25, streamer=True, live_share=0.7)

QUICK = {"rank": 6, "sweeps": 2, "damping": 1e-3, "smoothing": 3, "fmin": 9, "fmax": 16}
SETTINGS = parse_settings(QUICK)
FLAGS = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]


def save(dataset, path, **options):
    dataset.to_zarr(path, consolidated=False, **options)
    return str(path)


def load(path):
    return xr.open_zarr(path).load()


def run(request, progress=lambda *_: None):
    return carry_out(request, lambda _: Threads(), progress)


def assert_same_volume(result, expected):
    for name in ("amplitude", "live", "recorded", "repaired"):
        np.testing.assert_array_equal(result[name].values, expected[name].values, err_msg=name)


def files_under(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def start_command(*words, **options):
    """In a session of its own, so that a test can signal the whole run as a terminal would."""
    return subprocess.Popen(
        [sys.executable, "-m", "seispipe", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A suite that runs in the background would hand down its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        env=os.environ | options.pop("env", {}),
        **options,
    )


def run_command(*words, **options):
    with start_command(*words, **options) as process:
        out, err = process.communicate()
    return subprocess.CompletedProcess(words, process.returncode, out, err)
