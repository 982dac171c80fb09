"""Whole runs on real worker processes, some of which die."""

import os
import signal
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
from distributed import WorkerPlugin

import seispipe
from benchmarks.execution.dask_processes import wait_until
from seispipe import InputError, SeispipeError
from seispipe.execution.cluster.client import open_cluster
from seispipe.execution.team.member import WorkerTeam
from seispipe.formats.location import Location
from seispipe.formats.segy.export.exporting import export_segy
from seispipe.pipeline.status import read_status
from tests.pipeline.surveys import (
    AREAL,
    FLAGS,
    QUICK,
    STREAMER,
    assert_same_volume,
    load,
    run_command,
    save,
    start_command,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def client():
    # Under this limit every restart is too slow, as under Dask's own it is on a busy machine.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}), open_cluster(2) as client:
        yield client


class Mishap(WorkerPlugin):
    """Kills the first worker that is about to write a file whose path holds `place`, or that is deep in a split."""

    name = "mishap"

    def __init__(self, place, witness):
        self.place, self.witness = place, witness

    def setup(self, worker):
        self.originals = write, exchange = Location.write, WorkerTeam.exchange

        def die_once():
            with suppress(FileExistsError), self.witness.open("x"):
                os.kill(os.getpid(), signal.SIGKILL)

        def fatal_write(file, *parts):
            if self.place in file.url:
                die_once()
            write(file, *parts)

        def fatal_exchange(team, messages):
            team.exchanges = getattr(team, "exchanges", 0) + 1
            if self.place == "split" and team.member == 1 and team.exchanges == 25:
                die_once()
            return exchange(team, messages)

        Location.write, WorkerTeam.exchange = fatal_write, fatal_exchange

    def teardown(self, worker):
        Location.write, WorkerTeam.exchange = self.originals


def test_workers_give_the_bits_that_threads_give_and_take_the_current_client(client, undisturbed, small_tiles):
    tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    with client.as_current():
        result = seispipe.reconstruct(AREAL.dataset().drop_vars("live").chunk(time=20), **QUICK)
    assert_same_volume(result, undisturbed)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > tasks + 10


def test_tuning_gives_the_same_on_workers_as_on_threads(client, survey_store):
    band = {"fmin": 11, "fmax": 14, "sweeps": 2}
    assert_same_volume(
        seispipe.reconstruct(survey_store, client=client, split=1, **band), seispipe.reconstruct(survey_store, **band)
    )


def test_a_fault_that_a_worker_finds_in_the_input_reaches_the_caller(client):
    given = AREAL.dataset()
    given["amplitude"][(*np.argwhere(AREAL.live)[0], slice(None), 0, 3)] = np.inf
    with pytest.raises(InputError, match=r"The dataset: the sample at .* is infinite"):
        seispipe.reconstruct(given, client=client, **QUICK)


@pytest.mark.parametrize("place", ["/spectra/1", "/solve/1", "/write/2", "split"])
def test_a_run_survives_a_killed_worker(place, client, survey_store, undisturbed, tmp_path, small_tiles):
    settings = QUICK | {"split": 2 if place == "split" else 1}
    client.wait_for_workers(2)
    expected = seispipe.reconstruct(survey_store, client=client, **settings) if place == "split" else undisturbed
    client.register_plugin(Mishap(place, tmp_path / "died"))
    try:
        result = seispipe.reconstruct(survey_store, client=client, **settings)
    finally:
        client.wait_for_workers(2, timeout=120)
        client.unregister_worker_plugin(Mishap.name)
    assert (tmp_path / "died").exists()
    assert_same_volume(result, expected)
    np.testing.assert_allclose(
        result["amplitude"], undisturbed["amplitude"], atol=1e-3 * abs(result["amplitude"]).max().item()
    )


def test_a_split_over_more_workers_than_there_are_is_refused(client, survey_store):
    with pytest.raises(InputError, match="split=3 needs 3 workers, and there are 2"):
        seispipe.reconstruct(survey_store, client=client, split=3, **QUICK)


def test_a_worker_that_cannot_see_the_output_is_named_before_it_is_overwritten(client, survey_store, tmp_path):
    def blind():
        Location.sight, Location.exists = Location.exists, lambda place: "out.zarr" not in place.url

    def cure():
        Location.exists = Location.sight

    (tmp_path / "out.zarr").mkdir()
    (tmp_path / "out.zarr" / "notes.txt").write_text("mine")
    worker = min(client.nthreads())
    client.run(blind, workers=[worker])
    try:
        with pytest.raises(SeispipeError, match=f"{worker}: cannot see the output"):
            seispipe.reconstruct(survey_store, store=tmp_path / "out.zarr", overwrite=True, client=client, **QUICK)
    finally:
        client.run(cure, workers=[worker])
    assert [path.name for path in (tmp_path / "out.zarr").iterdir()] == ["notes.txt"]


def slices_done(output):
    return {path: path.stat().st_mtime_ns for path in output.glob("seispipe-run/*/solve/[0-9]*")}


def processes_of(session):
    def belongs(process):
        with suppress(OSError, psutil.Error):
            return os.getsid(process.pid) == session and process.status() != psutil.STATUS_ZOMBIE

    return list(filter(belongs, psutil.process_iter()))


def test_the_command_carries_on_after_sigkill_and_after_ctrl_c(survey_store, tmp_path):
    slow = {"fmin": 0, "fmax": 62, "sweeps": 8}
    output = tmp_path / "out.zarr"
    command = [
        "reconstruct",
        survey_store,
        output,
        "--workers",
        1,
        *FLAGS,
        *(f"--set={key}={to}" for key, to in slow.items()),
    ]
    kept = {}
    for stop in (signal.SIGKILL, signal.SIGINT):
        with start_command(*command) as process:
            wait_until(lambda: len(slices_done(output)) > len(kept) + 1, seconds=120)  # noqa: B023
            # SIGKILL goes to the client alone, so that its workers must notice by themselves.
            (os.kill if stop == signal.SIGKILL else os.killpg)(process.pid, stop)
            _, messages = process.communicate(timeout=60)
        wait_until(lambda: not processes_of(process.pid), seconds=20)
        assert kept.items() <= slices_done(output).items()
        kept = slices_done(output)
        assert read_status(str(output)).state == "interrupted"
    assert process.returncode == 1 and "Interrupted" in messages and "Traceback" not in messages
    finished = run_command(*command)
    assert finished.returncode == 0 and f"Solving slices: {len(kept)} of" in finished.stderr
    assert_same_volume(load(output), seispipe.reconstruct(survey_store, **QUICK | slow))
    assert not Path(output, "seispipe-run").exists()


def test_a_run_on_compressed_shots_ends_without_a_warning_from_python(tmp_path):
    export_segy(save(STREAMER.dataset(), tmp_path / "in.zarr"), str(tmp_path / "in.sgy"))
    ran = run_command("reconstruct", tmp_path / "in.sgy", tmp_path / "out.sgy", "--workers", 1, *FLAGS)
    assert ran.returncode == 0
    assert "UserWarning" not in ran.stderr
