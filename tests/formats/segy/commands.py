"""The import as a user runs it, so that a test can follow the advice of a refusal to the letter."""

import re

import numpy as np
import pytest
from typer.testing import CliRunner

from seispipe.cli import app
from seispipe.errors import InputError
from tests.formats.segy.files import line, read


def run(*words):
    outcome = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def import_and_export(folder, *words, name="back.sgy"):
    """What the import printed, and the traces of its export."""
    said = run("import", *words, folder / "store.zarr", "--overwrite")
    run("export", folder / "store.zarr", folder / name, "--overwrite")
    return said, read(folder / name)


def refusal(folder, *words):
    with pytest.raises(InputError) as refused:
        run("import", *words, folder / "store.zarr", "--overwrite")
    return str(refused.value)


def advice(message, option):
    """The option and its value, as the message first gives them."""
    return re.search(rf"({option}) (\S+?)[.,]?(?:\s|$)", message).groups()


def ricker(times, frequency=25):
    phase = (np.pi * frequency * times) ** 2
    return ((1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


def with_event(survey=None, velocity=1500, depth=60, samples=64):
    """One reflection in place of the survey's random samples."""
    survey = line(channels=24) if survey is None else survey
    arrivals = np.hypot(np.abs(survey.receivers - survey.sources), depth) / velocity
    survey.samples = ricker(0.004 * np.arange(samples) - arrivals[:, None])
    return survey


def without_positions(survey):
    bare = survey[:]
    bare.sources[:] = bare.receivers[:] = 0
    return bare
