import pytest

import seispipe
from seispipe.pipeline import room
from tests.pipeline.surveys import AREAL, QUICK, save


@pytest.fixture(scope="session")
def survey_store(tmp_path_factory):
    shots = {"amplitude": {"chunks": (1, 1, *AREAL.receivers, AREAL.samples)}}
    return save(AREAL.dataset(), tmp_path_factory.mktemp("input") / "survey.zarr", encoding=shots)


@pytest.fixture(scope="session")
def undisturbed():
    return seispipe.reconstruct(AREAL.dataset(), **QUICK)


@pytest.fixture
def small_tiles(monkeypatch):
    """Cuts even a tiny survey into several tasks for each stage."""
    monkeypatch.setattr(room, "SMALLEST_BATCH_BYTES", 1)
