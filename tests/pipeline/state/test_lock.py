"""One run at a time on an output, on file systems whose locks work, bind one machine only, or fail."""

import errno
import fcntl
import json
import os
import time
from dataclasses import replace
from functools import cache

import pytest

from seispipe import SeispipeError
from seispipe.formats.location import Location
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.solve import SolveStage
from seispipe.pipeline.stages.transform import TransformStage
from seispipe.pipeline.stages.write import WriteStage
from seispipe.pipeline.state import lease, lock
from seispipe.pipeline.state.holder import InUse
from tests.pipeline.surveys import SETTINGS, files_under, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def file(tmp_path):
    return Location.parse(tmp_path / "run/lock")


@pytest.fixture(params=["binds one machine", errno.ENOSYS, errno.ENOLCK, 524])
def other_machines(request, monkeypatch):
    """Each run seems to be on a machine of its own, and the kernel's lock does not keep them apart."""

    def flock(*_):
        if isinstance(request.param, int):
            raise OSError(request.param, "no locks here")

    monkeypatch.setattr(fcntl, "flock", flock)
    for module in (lock, lease):
        monkeypatch.setattr(module, "is_alive", lambda holder: None)


def test_a_lease_from_another_machine_blocks_while_it_is_renewed_and_no_longer(file, other_machines, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.1)
    with lock.lock(file):
        leftover = file.read()
        assert lock.seems_locked(file)
        with pytest.raises(InUse), lock.lock(file):
            pass
    assert not file.exists()
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.5)
    file.write(leftover)
    with lock.lock(file):
        assert file.read() != leftover


def test_the_lease_of_a_run_that_is_over_on_this_machine_is_taken_at_once(file, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1000.0)
    with lock.lock(file):
        holder = json.loads(file.read())
        assert lock.certain_holder(file)
    for leftover in (holder, holder | {"pid": os.getppid(), "born": 0}):
        file.write(json.dumps(leftover).encode())
        assert not lock.seems_locked(file)
        with lock.lock(file):
            assert json.loads(file.read())["lease"] != holder["lease"]


@pytest.mark.parametrize("other_machines", ["binds one machine"], indirect=True)
@pytest.mark.parametrize("rank", [6, 3], ids=["same job", "other job"])
@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("out.zarr", TransformStage.title),
        ("out.zarr", SolveStage.title),
        ("out.zarr", WriteStage.title),
        ("out.sgy", "Exporting shots"),
    ],
)
def test_a_run_that_loses_its_lease_stops_and_leaves_the_other_runs_output_alone(
    name, stage, rank, other_machines, survey_store, tmp_path, monkeypatch
):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.3)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.0)
    # Each lease is written once: a run that stands still renews nothing, and a renewal would keep the other out.
    monkeypatch.setattr(lease.Lease, "renew", cache(lease.Lease.renew))
    request, theirs = Request([survey_store], str(tmp_path / name), SETTINGS), {}

    def visible_files():
        return {name: content for name, content in files_under(tmp_path).items() if not name.startswith(".")}

    def stand_still(now, done, total):
        if now == stage and not theirs and done in (0, total):
            run(replace(request, overwrite=True, settings=SETTINGS.replace(rank=rank)))
            theirs.update(visible_files())

    with pytest.raises(SeispipeError, match="lost its lock"):
        run(request, stand_still)
    assert visible_files() == theirs


def test_a_run_whose_lease_is_taken_stops_before_the_other_has_written_anything(survey_store, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.02)
    output, stages = tmp_path / "out.zarr", set()

    def take_the_lease(stage, done, total):
        stages.add(stage)
        if stage == SolveStage.title and not done:
            for _ in range(10):  # a renewal may be under way
                Location.parse(output / "seispipe-run/lock").write(b'{"lease": "theirs"}')
                time.sleep(0.03)

    with pytest.raises(SeispipeError, match="lost its lock"):
        run(Request([survey_store], str(output), SETTINGS), take_the_lease)
    assert WriteStage.title not in stages
    assert (output / "seispipe-run/lock").read_bytes() == b'{"lease": "theirs"}'
