"""Whole runs on clusters whose workers pause, expire, and come and go with the load."""

import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.core import Status

import seispipe
from benchmarks.execution.dask_processes import DaskProcesses, wait_until
from seispipe import SeispipeError
from seispipe.execution import on_dask
from seispipe.execution.on_dask import DaskMachines, DaskRunner
from seispipe.execution.options import ClusterOptions
from seispipe.execution.runner import Task, TeamSize
from seispipe.execution.team import recruiter
from seispipe.execution.team.executor import MemberUnavailable, Teams, _outcome
from seispipe.pipeline.request import Request
from seispipe.pipeline.run import carry_out
from seispipe.pipeline.stages.solve import SolveStage
from seispipe.settings import parse_settings
from tests.pipeline.surveys import AREAL, QUICK, assert_same_volume, load, save

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
SPLIT = QUICK | {"split": 2}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
# The workers are threads of this process, which start in a blink. With no memory limit, none unpauses itself.
WORKERS = {"processes": False, "protocol": "tcp://", "threads_per_worker": 1, "memory_limit": 0, **LOOPBACK}


@pytest.fixture(scope="module")
def expected():
    return seispipe.reconstruct(AREAL.dataset(), **SPLIT)


@pytest.fixture
def cluster():
    with LocalCluster(n_workers=0, silence_logs=50, **WORKERS) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        yield client


def workers(client, count):
    client.cluster.scale(count)
    client.wait_for_workers(count)
    return sorted(client.nthreads())


def pause(client, address):
    client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused), workers=[address])
    wait_until(lambda: client.scheduler_info(-1)["workers"][address]["status"] == "paused")


def results(client, tasks, team=None, meanwhile=lambda: None):
    with Teams(client) as teams:
        runner = DaskRunner(client, teams)
        runner.submit(None, tasks, team)
        meanwhile()
        return [result for _, result in runner.completed()]


def team_size(_, seconds=0.0, team=None):
    for _ in range(10):
        time.sleep(seconds / 10)
        size = team.sum(1) if team else 1
    return size


def test_a_paused_worker_is_left_out_of_a_split_run(client, expected):
    pause(client, workers(client, 3)[0])
    assert_same_volume(seispipe.reconstruct(AREAL.dataset(), client=client, **SPLIT), expected)


@pytest.mark.parametrize("team", [None, TeamSize(2)], ids=["tasks", "teams"])
def test_work_is_taken_from_a_worker_that_pauses_after_it_was_sent_there(team, client, monkeypatch):
    monkeypatch.setattr(on_dask, "PAUSE_SECONDS", 0.1)
    addresses = workers(client, 3)
    blockers = [client.submit(time.sleep, 1.5, workers=[address], pure=False) for address in addresses]

    def pause_one():
        wait_until(lambda: len(client.processing()[addresses[0]]) > 1)
        pause(client, addresses[0])

    wait_until(lambda: all(client.processing().values()))
    assert results(client, [Task(team_size, ())] * 3, team, pause_one) == [team.wanted if team else 1] * 3
    del blockers


@pytest.mark.parametrize("team", [None, TeamSize(2)], ids=["tasks", "teams"])
def test_a_run_whose_workers_all_stay_paused_ends_and_says_so(team, client):
    pause(client, workers(client, 1)[0])
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.3s"}),
        pytest.raises(SeispipeError, match=r"has 0 workers.*paused 1 more worker"),
    ):
        results(client, [Task(team_size, ())], team)


def test_a_team_does_not_shrink_below_the_workers_that_hold_its_slice(client, monkeypatch):
    monkeypatch.setattr(recruiter, "REPLACEMENT_SECONDS", 0.1)
    workers(client, 2)
    assert results(client, [Task(team_size, ())], TeamSize(4, fewest=2)) == [2]
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.6s"}),
        pytest.raises(SeispipeError, match="has 2 workers, and the run needs 3"),
    ):
        results(client, [Task(team_size, ())], TeamSize(4, fewest=3))


def test_a_split_run_starts_an_adaptive_cluster_from_nothing_and_lets_it_shrink_again(cluster, client, expected):
    cluster.adapt(minimum=0, maximum=3, interval="100ms")
    assert_same_volume(seispipe.reconstruct(AREAL.dataset(), client=client, **SPLIT), expected)
    wait_until(lambda: not client.nthreads())


def test_queued_teams_make_an_adaptive_cluster_grow_beyond_one_team(cluster, client):
    cluster.adapt(minimum=0, maximum=4, interval="100ms")
    sizes = results(client, [Task(team_size, (1.0,))] * 6, TeamSize(2), lambda: client.wait_for_workers(4, timeout=20))
    assert sizes == [2] * 6


def test_a_slice_outlasts_more_expiring_workers_than_failures_are_allowed(cluster, client):
    workers(client, 2)

    def expire_and_replace():
        for _ in range(3):
            wait_until(lambda: sum(map(bool, client.processing().values())) == 2)
            time.sleep(0.2)
            client.retire_workers([max(client.nthreads())], close_workers=True)
            cluster.scale(len(cluster.worker_spec) + 1)
            client.wait_for_workers(2)

    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        assert results(client, [Task(team_size, (2.0,))], TeamSize(2), expire_and_replace) == [2]


def test_a_split_run_ends_on_batch_workers_that_all_expire_and_are_replaced(tmp_path, expected):
    with DaskProcesses(tmp_path) as processes:
        processes.scheduler()
        first, expired = [processes.worker(), processes.worker()], []

        def expire(stage, done, total):
            if stage == SolveStage.title and done == 1:
                for worker in first:
                    worker.terminate()  # as a batch system ends a job
                    expired.append(worker.wait())
                    processes.worker()

        request = Request(
            [save(AREAL.dataset(), tmp_path / "in.zarr")], str(tmp_path / "out.zarr"), parse_settings(SPLIT)
        )
        cluster = ClusterOptions(workers=2, scheduler=processes.scheduler_file)
        carry_out(request, lambda cleanup: DaskMachines(cleanup, cluster), expire)
    assert len(expired) == 2
    # While a replacement is late, one worker takes a slice alone, and rounds differently.
    result = load(request.output)
    np.testing.assert_allclose(result["amplitude"], expected["amplitude"], atol=1e-5)
    for mask in ("live", "recorded", "repaired"):
        np.testing.assert_array_equal(result[mask].values, expected[mask].values, err_msg=mask)


def test_the_schedulers_own_timeout_for_workers_becomes_a_message():
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "0.2s"}):
        cluster = LocalCluster(n_workers=0, silence_logs=50, **WORKERS)
    with cluster, Client(cluster, set_as_default=False) as client:
        with pytest.raises(SeispipeError, match=r"After 0.2 s.* has 0 workers"):
            results(client, [Task(team_size, ())])
        # A member is pinned, so the scheduler fails it while its worker is away, though others are there.
        workers(client, 1)
        pinned = client.submit(int, workers=["gone"])
        assert isinstance(client.sync(_outcome, pinned), MemberUnavailable)
