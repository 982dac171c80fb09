"""A cluster as its owner would start it, with Dask's own commands, on loopback."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"{condition} did not come true"
        time.sleep(0.05)
    return outcome


class DaskProcesses(ExitStack):
    def __init__(self, folder, **environment):
        super().__init__()
        self.folder, self.environment = folder, environment
        self.scheduler_file = str(folder / "scheduler.json")

    def scheduler(self, *options, **environment):
        process = self._start("scheduler", ["--port", "0", *options], environment)
        wait_until((self.folder / "scheduler.json").exists)
        return process

    def worker(self, *options, **environment):
        return self._start("worker", ["--no-nanny", "--nthreads", "1", *options], environment)

    def _start(self, role, options, environment):
        command = [sys.executable, "-m", "dask", role, "--scheduler-file", self.scheduler_file, *LOOPBACK, *options]
        environment = {**os.environ, **self.environment, **environment}
        process = self.enter_context(
            subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL)
        )
        self.callback(process.kill)
        return process
