import os
import signal
import time
from concurrent.futures import wait

import dask
import numpy as np
import pytest
from distributed import Client
from distributed.comm import inproc

from benchmarks.execution.dask_processes import DaskProcesses, wait_until
from seispipe.errors import InputError, SeispipeError
from seispipe.execution.cluster.client import open_cluster
from seispipe.execution.team import recruiter
from seispipe.execution.team.executor import Teams


@pytest.fixture(scope="module")
def client():
    with open_cluster(3) as client:
        yield client


@pytest.fixture
def teams(client):
    client.wait_for_workers(3)
    with Teams(client) as teams:
        yield teams


def pids(team):
    return team.collect(os.getpid())


def chatter(flag, team):
    flag.touch()
    while True:
        team.sum(1)


def die_once(flag, victims, team):
    """The victims die between two exchanges, in the first attempt."""
    first_attempt = any(team.collect(not flag.exists()))
    flag.touch()
    if first_attempt and team.member in victims:
        os.kill(os.getpid(), signal.SIGKILL)
    return team.sum(team.member + 1)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_members_run_in_distinct_worker_processes(teams, size):
    assert len(set(teams.submit(size, pids).result()) - {os.getpid()}) == size


@pytest.mark.parametrize("rows", [0, 3, 400_000])
def test_each_member_gets_the_message_meant_for_it_even_if_the_sender_overwrites_it(teams, rows):
    def swap(team):
        arrays = [np.full((rows, 4), 10 * team.member + to, np.complex64) for to in range(team.size)]
        received = team.exchange([(None, 0.5, array, array[:, ::2], array.T) for array in arrays])
        for to, array in enumerate(arrays):
            array *= to == team.member
        for sender, (nothing, number, whole, strided, transposed) in enumerate(received):
            expected = np.full((rows, 4), 10 * sender + team.member, np.complex64)
            assert (nothing, number) == (None, 0.5)
            for got, wanted in (whole, expected), (strided, expected[:, ::2]), (transposed, expected.T):
                np.testing.assert_array_equal(got, wanted, strict=True)
        return len(received)

    assert teams.submit(3, swap).result() == 3


def test_workers_in_one_process_form_a_team_too(monkeypatch):
    monkeypatch.setattr(inproc.global_manager, "_ip", "127.0.0.1")  # else Dask asks the network for it
    in_process = {"processes": False, "n_workers": 2, "dashboard_address": "127.0.0.1:0", "set_as_default": False}

    def add_and_overwrite(team):
        array = np.ones(100_000)
        theirs = team.collect(array)[1 - team.member]
        array[:] = 0
        team.collect(None)
        return team.sum(theirs.sum())

    with Client(**in_process, worker_dashboard_address="127.0.0.1:0") as client, Teams(client) as teams:
        assert teams.submit(2, add_and_overwrite).result() == 200_000


def test_the_bytes_between_members_are_counted(teams):
    teams.submit(3, lambda team: team.sum(np.ones(1_000_000, np.uint8))[0]).result()
    assert teams.bytes_moved == pytest.approx(6_000_000, rel=0.001)


def test_queued_teams_of_two_clients_do_not_deadlock(teams, client):
    with open_cluster(scheduler=client.scheduler.address) as second, Teams(second) as rivals:
        sizes = [3, 2, 2, 3, 1, 2] * 3
        calls = [each.submit(size, lambda team: team.sum(1)) for size in sizes for each in (teams, rivals)]
        assert [call.result(timeout=100) for call in calls] == np.repeat(sizes, 2).tolist()
    assert teams.restarts == rivals.restarts == 0


@pytest.mark.parametrize("culprit", [0, 2])
def test_a_members_error_reaches_the_caller_and_frees_the_workers(teams, culprit):
    def fail(team):
        if team.member == culprit:
            raise InputError("shot 7 is infinite")
        team.sum(1)

    with pytest.raises(InputError, match="shot 7 is infinite"):
        teams.submit(3, fail).result()
    assert len(teams.submit(3, pids).result(timeout=60)) == 3
    assert teams.restarts == 0


def test_leaving_the_block_stops_running_and_queued_calls(teams, client, tmp_path):
    with Teams(client) as abandoned:
        calls = [abandoned.submit(3, chatter, tmp_path / name) for name in ("running", "queued")]
        wait_until((tmp_path / "running").exists)
    assert not wait(calls, timeout=10).not_done
    assert len(teams.submit(3, pids).result(timeout=60)) == 3
    assert not (tmp_path / "queued").exists()
    wait_until(lambda: not any(client.run(lambda dask_worker: "chatter" in str(dask_worker.handlers)).values()))


def test_a_member_that_waits_for_its_team_gives_up_when_its_client_goes(teams, client, tmp_path):
    first, *_, last = sorted(client.nthreads())
    gate = tmp_path / "gate"
    blocker = client.submit(wait_until, gate.exists, workers=[last])
    wait_until(lambda: client.processing()[last])
    time.sleep(0.2)
    with open_cluster(scheduler=client.scheduler.address) as doomed:
        Teams(doomed).__enter__().submit(3, pids)
        wait_until(lambda: len(client.processing()[last]) == 2)
    assert client.submit(abs, -1, workers=[first]).result(timeout=30) == 1
    gate.touch()
    blocker.result()


@pytest.mark.parametrize("victims", [{1}, {0, 1}], ids=["one", "all"])
def test_a_call_starts_again_when_workers_are_killed(teams, tmp_path, victims):
    assert teams.submit(2, die_once, tmp_path / "flag", victims).result() == 3
    assert teams.restarts == 1


def test_a_call_that_always_kills_its_worker_is_given_up(teams):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        pytest.raises(SeispipeError, match=r"broke off 2 times.*memory"),
    ):
        teams.submit(1, lambda team: os._exit(1)).result()


def test_a_team_shrinks_when_no_worker_replaces_a_lost_one_and_stops_with_its_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(recruiter, "REPLACEMENT_SECONDS", 0.3)
    with DaskProcesses(tmp_path) as cluster:
        scheduler = cluster.scheduler()
        cluster.worker(), cluster.worker()
        with open_cluster(2, cluster.scheduler_file) as client, Teams(client) as teams:

            def die_in_company(team):
                return os._exit(1) if team.member else team.sum(1)

            assert teams.submit(2, die_in_company).result() == 1
            call = teams.submit(1, lambda team: time.sleep(100))
            scheduler.kill()
            with pytest.raises(SeispipeError, match="scheduler is gone"):
                call.result(timeout=20)
