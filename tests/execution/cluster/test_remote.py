import socket
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed.security import Security
from threadpoolctl import threadpool_info

from benchmarks.execution.dask_processes import DaskProcesses, wait_until
from seispipe.errors import InputError, SeispipeError
from seispipe.execution.cluster.client import open_cluster, prepared
from seispipe.execution.cluster.staffing import describe_workers
from seispipe.execution.team.executor import Teams

IMPATIENT = {"distributed.comm.timeouts.connect": "0.3s"}


def connect_to(scheduler, **options):
    with open_cluster(scheduler=str(scheduler), **options):
        pass


@pytest.fixture(scope="module")
def running_scheduler(tmp_path_factory):
    with DaskProcesses(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.scheduler()
        yield cluster


@pytest.fixture
def cluster(running_scheduler):
    """The scheduler with no workers, and a client of it."""
    with (
        open_cluster(scheduler=running_scheduler.scheduler_file) as client,
        DaskProcesses(running_scheduler.folder) as processes,
    ):
        wait_until(lambda: not client.nthreads())
        yield processes, client


def test_a_scheduler_is_found_by_its_address_with_or_without_a_scheme(cluster):
    _, client = cluster
    for address in (client.scheduler.address, client.scheduler.address.removeprefix("tcp://")):
        with open_cluster(scheduler=address) as other:
            assert other.scheduler_info()["id"] == client.scheduler_info()["id"]


def test_a_scheduler_without_workers_is_reported(cluster):
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.2s"}),
        pytest.raises(SeispipeError, match="has 0 workers, and the run needs 1"),
        prepared(cluster[1]),
    ):
        pass


def test_each_unfit_worker_is_named_with_its_fault(cluster, tmp_path):
    processes, client = cluster
    for name, source in {"bare": "raise ModuleNotFoundError", "old": "__version__ = '0.0.1'"}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "seispipe.py").write_text(source)
        processes.worker("--name", name, PYTHONPATH=str(tmp_path / name))
    (tmp_path / "in.zarr").mkdir()
    processes.worker("--name", "blind", HOME=str(tmp_path / "old"))
    processes.worker("--name", "sound", HOME=str(tmp_path))
    client.wait_for_workers(4)

    checks = {"the input": lambda: Path("~/in.zarr").expanduser().exists()}
    with pytest.raises(SeispipeError) as refusal, prepared(client, checks):
        pass
    faults = {line.split()[1]: line for line in str(refusal.value).splitlines()[1:]}
    assert faults.keys() == {"bare", "old", "blind"}
    assert "seispipe is not installed" in faults["bare"]
    assert "seispipe 0.0.1 is installed" in faults["old"]
    assert "cannot see the input" in faults["blind"]

    with pytest.raises(SeispipeError, match=r"cannot see the output \(ValueError\)") as refusal:
        prepared(client, {"the output": partial(int, "a secret")}).__enter__()
    assert "secret" not in str(refusal.value)
    with pytest.raises(InputError, match="is a Dask worker"):
        connect_to(describe_workers(client)[0].address)


def test_blas_has_one_thread_during_a_run_even_on_a_late_worker_and_its_own_count_after(cluster):
    processes, client = cluster

    def blas_threads():
        return [{pool["num_threads"] for pool in pools} for pools in client.run(threadpool_info).values()]

    processes.worker(OPENBLAS_NUM_THREADS="2")
    client.wait_for_workers(1)
    client.run(exec, "import scipy.linalg")
    if blas_threads() == [{1}]:
        pytest.skip("BLAS finds one core here, so there is nothing to limit")
    with prepared(client):
        processes.worker(OPENBLAS_NUM_THREADS="2")
        client.wait_for_workers(2)
        wait_until(lambda: blas_threads() == [{1}, {1}])
    assert blas_threads() == [{2}, {2}]


@pytest.mark.parametrize("listening", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler_is_an_error_and_no_hang(listening):
    with socket.socket() as reserved, dask.config.set(IMPATIENT):
        reserved.bind(("127.0.0.1", 0))
        if listening:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(SeispipeError, match=f"No Dask scheduler answers at {address}"):
            connect_to(address)


@pytest.mark.parametrize("address", ["http://127.0.0.1:8787", "tcp://127.0.0.1", "tcp://:1", "127.0.0.1:99999"])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(InputError, match="is not the address of a Dask scheduler"):
        connect_to(address)


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "no such scheduler file"), ("[]", "holds no"), ("{", "holds no")]
)
def test_a_bad_scheduler_file_is_bad_input(tmp_path, content, cause):
    if content:
        (tmp_path / "scheduler.json").write_text(content)
    with dask.config.set(IMPATIENT), pytest.raises(InputError, match=cause):
        connect_to(tmp_path / "scheduler.json")


def test_a_memory_limit_is_not_silently_dropped_on_a_running_cluster(running_scheduler):
    with pytest.raises(InputError, match="dask worker --memory-limit"):
        connect_to(running_scheduler.scheduler_file, memory_limit="1GB")


def tls_settings(stem):
    made = Security.temporary()
    cert, key = stem.with_suffix(".crt"), stem.with_suffix(".key")
    cert.write_text(made.tls_ca_file)
    key.write_text(made.tls_client_key)
    settings = {"distributed.comm.require-encryption": True, "distributed.comm.tls.ca-file": str(cert)}
    for role in ("client", "scheduler", "worker"):
        settings |= {f"distributed.comm.tls.{role}.cert": str(cert), f"distributed.comm.tls.{role}.key": str(key)}
    return settings


def test_dask_tls_settings_cover_the_client_and_the_members_of_a_team(tmp_path):
    settings = tls_settings(tmp_path / "ours")
    variables = {f"DASK_{key.upper().replace('.', '__').replace('-', '_')}": str(v) for key, v in settings.items()}

    def add_up(team):
        return team.sum(np.ones(2_000_000)).sum(), {type(comm).__name__ for comm in team.comms.values()}

    with DaskProcesses(tmp_path, **variables) as cluster:
        cluster.scheduler("--protocol", "tls")
        for _ in range(2):
            cluster.worker("--protocol", "tls")
        with (
            dask.config.set(settings),
            open_cluster(2, cluster.scheduler_file) as client,
            prepared(client),
            Teams(client) as teams,
        ):
            assert teams.submit(2, add_up).result() == (4_000_000, {"TLS"})

        with pytest.raises(InputError, match="needs TLS, and Dask has no certificate"):
            connect_to(cluster.scheduler_file)
        with (
            dask.config.set(tls_settings(tmp_path / "other") | IMPATIENT),
            pytest.raises(SeispipeError, match="certificate verify failed"),
        ):
            connect_to(cluster.scheduler_file)
