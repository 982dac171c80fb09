"""A split run on three workers in network namespaces of their own, one of which loses its network midway.

It needs root and the `ip` command. All its addresses lie inside namespaces that it makes and removes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.common import Table
from benchmarks.execution.dask_processes import wait_until
from benchmarks.pipeline.soak import GIVEN, HANG_SECONDS, SURVEY, arrays_of
from seispipe.formats.location import Location
from seispipe.formats.store.synthetic import write_synthetic

WORKERS = 3
SLICES_BEFORE_THE_CUT = 8
SCHEDULER = "tcp://10.77.0.1:8786"


class Hosts(ExitStack):
    """Host 0 has the switch, the scheduler and the client."""

    def __init__(self) -> None:
        super().__init__()
        self.names = [f"seispipe-{uuid.uuid4().hex[:8]}-{host}" for host in range(WORKERS + 1)]

    def connect(self) -> None:
        for host, name in enumerate(self.names):
            subprocess.run(["ip", "netns", "add", name], check=True)
            self.callback(subprocess.run, ["ip", "netns", "delete", name])
            self.ip(host, "link set lo up")
            if host:
                self.ip(0, f"link add cable{host} type veth peer name net netns {name}")
                self.ip(0, f"link set cable{host} master net up")
            else:
                self.ip(0, "link add net type bridge")
            self.ip(host, f"address add 10.77.0.{host + 1}/24 dev net")
            self.ip(host, "link set net up")

    def ip(self, host: int, words: str) -> None:
        subprocess.run(["ip", "-n", self.names[host], *words.split()], check=True)

    def start(self, host: int, *words: object, **options) -> subprocess.Popen:
        command = ["ip", "netns", "exec", self.names[host], sys.executable, "-m", *map(str, words)]
        process = self.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL, **options))
        self.callback(process.kill)
        return process

    def start_cluster(self) -> None:
        quiet = {"stderr": subprocess.DEVNULL}
        self.start(0, "dask", "scheduler", "--host", "10.77.0.1", "--no-dashboard", **quiet)
        for host in range(1, WORKERS + 1):
            options = f"--host 10.77.0.{host + 1} --no-nanny --nthreads 1 --no-dashboard"
            self.start(host, "dask", "worker", SCHEDULER, *options.split(), **quiet)


def split_run(hosts: Hosts, given: Path, output: Path, cut_off: int | None) -> float:
    """Gives the longest wait for the next slice, in seconds."""
    settings = [f"--set={key}={value}" for key, value in (GIVEN | {"split": 2, "sweeps": 3, "fmax": 40}).items()]
    words = ["seispipe", "reconstruct", given, output, "--scheduler", SCHEDULER, "--workers", WORKERS, *settings]
    run, solved_at = hosts.start(0, *words, stderr=subprocess.PIPE, text=True), {}

    def note_slices() -> int:
        for path in output.glob("seispipe-run/*/solve/[0-9]*"):
            solved_at.setdefault(path, time.monotonic())
        return len(solved_at)

    wait_until(lambda: note_slices() >= SLICES_BEFORE_THE_CUT, HANG_SECONDS)
    if cut_off:
        hosts.ip(0, f"link set cable{cut_off} down")
    wait_until(lambda: note_slices() and ((output / "zarr.json").exists() or run.poll() is not None), HANG_SECONDS)
    messages = run.communicate(timeout=HANG_SECONDS)[1]
    if run.returncode:
        raise RuntimeError(messages)
    return float(np.diff(sorted(solved_at.values())).max())


def tables() -> Iterator[Table]:
    if os.geteuid() or not shutil.which("ip"):
        raise FileNotFoundError("it needs root and the `ip` command.")
    table = Table("hosts", ["", "the longest wait for a slice", "the undisturbed bits"])
    with tempfile.TemporaryDirectory() as name, Hosts() as hosts:
        given, whole, cut = (Path(name, store) for store in ("in.zarr", "whole.zarr", "cut.zarr"))
        hosts.connect()
        hosts.start_cluster()
        write_synthetic(SURVEY, str(given), None, False, lambda *_: None)
        table.add("undisturbed", f"{split_run(hosts, given, whole, None):.0f} s", "")
        # Teams are made of the first workers in address order, so the first is sure to be in one.
        wait = split_run(hosts, given, cut, cut_off=1)
        same = all(map(np.array_equal, *(arrays_of(Location.parse(store)) for store in (whole, cut))))
        table.add("one host cut off", f"{wait:.0f} s", "yes" if same else "no")
    yield table
