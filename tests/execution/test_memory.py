"""A plan is made for the memory that the job may use, not for the machine's."""

import pytest

from seispipe.execution import memory
from seispipe.execution.cluster.client import local_workers
from seispipe.execution.on_threads import Threads

LIMIT = 3 << 30


def assert_planned_within_the_limit():
    assert memory.memory_limit() == LIMIT
    assert 0 < Threads().capacity().memory < LIMIT
    assert sum(worker.memory for worker in local_workers(2)) == LIMIT


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/", {"memory.max": LIMIT}),
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": LIMIT, "slurm/job_7/step_0/memory.max": "max"}),
        ("3:cpu:/other\n4:memory:/job_7", {"memory/job_7/memory.limit_in_bytes": LIMIT, "other/memory.max": 1}),
        ("4:memory:/docker/f00", {"memory/memory.limit_in_bytes": LIMIT}),
    ],
    ids=["container", "batch job", "batch job, version 1", "container, version 1"],
)
def test_the_limit_of_a_control_group(own, files, tmp_path, monkeypatch):
    for name, content in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    assert_planned_within_the_limit()


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "3072"}, {"SLURM_MEM_PER_CPU": "768", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_the_limit_that_slurm_states(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert_planned_within_the_limit()
