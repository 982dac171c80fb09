import os
import signal
import subprocess
import sys

import psutil
import pytest
from distributed import default_client
from threadpoolctl import threadpool_info

from benchmarks.execution.dask_processes import wait_until
from seispipe.errors import InputError
from seispipe.execution.cluster.client import local_workers, open_cluster
from seispipe.execution.cluster.staffing import describe_workers

BUSY_RUN = """
import sys, time
from seispipe.execution.cluster.client import open_cluster
try:
    with open_cluster(1) as client:
        task = client.submit(eval, "print('busy', flush=True) or __import__('time').sleep(600)")
        task.result()
except KeyboardInterrupt:
    sys.exit(130)
"""


def test_a_local_cluster_is_as_planned_private_and_leaves_no_trace(monkeypatch, capfd):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    environment = dict(os.environ)
    with open_cluster(2, memory_limit="700MB") as client:
        assert [(worker.threads, worker.memory) for worker in describe_workers(client)] == [(1, 700_000_000)] * 2
        client.run(exec, "import scipy.linalg")
        assert {pool["num_threads"] for pools in client.run(threadpool_info).values() for pool in pools} == {1}

        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [socket for process in (psutil.Process(), *workers) for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}
        with pytest.raises(ValueError, match="No clients found"):
            default_client()
    assert not any(worker.is_running() for worker in workers)
    assert dict(os.environ) == environment
    assert capfd.readouterr().err == ""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("blow", ["Ctrl-C", "Ctrl-C while starting", "SIGKILL"])
def test_no_process_outlives_an_interrupted_run(blow):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", BUSY_RUN], start_new_session=True, **pipes) as run:
        try:
            if blow != "Ctrl-C while starting":
                assert run.stdout.readline() == "busy\n"
            wait_until(lambda: len(psutil.Process(run.pid).children()) == 2)  # the worker and Python's tracker
            children = psutil.Process(run.pid).children()
            if blow == "SIGKILL":
                run.kill()
            else:
                os.killpg(run.pid, signal.SIGINT)  # as a terminal does
            _, messages = run.communicate(timeout=60)
        finally:
            run.kill()
    wait_until(lambda: all(map(has_ended, children)), seconds=10)
    if blow != "SIGKILL":
        assert (run.returncode, messages) == (130, "")


@pytest.mark.parametrize("workers", [0, -1, 10**6])
def test_an_impossible_count_of_workers_is_refused(workers):
    with pytest.raises(InputError, match=f"workers cannot be {workers}"):
        local_workers(workers)


@pytest.mark.parametrize("limit", ["lots", "4", "", "-1GB", "1e999GB"])
def test_a_memory_limit_that_is_no_usable_size_is_refused(limit):
    with pytest.raises(InputError, match="such as 4GB"):
        local_workers(1, limit)


def test_default_limits_add_up_to_no_more_than_the_machine_has():
    assert 0 < sum(worker.memory for worker in local_workers()) <= psutil.virtual_memory().total
