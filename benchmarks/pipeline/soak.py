"""Runs on a real Dask cluster, disturbed at random moments. Each must end with the undisturbed result, at once or on
a rerun, and leave its input as it was. The seed fixes the mishaps and their times, though not what they hit."""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import Client
from distributed.core import Status

import seispipe
from benchmarks.common import Table
from benchmarks.execution.dask_processes import DaskProcesses, wait_until
from benchmarks.formats.mock_s3 import BUCKET, MockS3, mock_s3
from seispipe.formats.location import Location
from seispipe.formats.store.synthetic import write_synthetic
from seispipe.synthetic.survey import SyntheticSurvey

RUNS, SEED = 30, int(os.environ.get("SEISPIPE_SOAK_SEED", 0))
HANG_SECONDS = 240
SURVEY = SyntheticSurvey((8, 8), (14, 14), samples=64, dt=0.008, source_spacing=25, live_share=0.7, burst_share=0.02)
GIVEN = {"rank": 12, "damping": 1e-3, "smoothing": 5, "sweeps": 12, "fmin": 0, "fmax": 62}
JOBS = {"tuned": {"split": 1}, "chained": GIVEN | {"weighting": 0.5, "split": 1}, "split": GIVEN | {"split": 2}}
MISHAPS = (
    "worker killed",
    "worker expired",
    "worker paused",
    "worker frozen",
    "worker added",
    "client killed",
    "storage failing",
)
GOOD_ENDS = ("the result at once", "a message, then the result", "killed, then the result")
BAD_ENDS = ("hung", "another result", "a traceback or no message", "the rerun failed", "input changed")


@dataclass
class Rig:
    """A cluster, a bucket and a disk, and the means to disturb them."""

    processes: DaskProcesses
    client: Client
    s3: MockS3
    workers: list[subprocess.Popen] = field(default_factory=list)

    def start(self, given: Location, output: Location, settings: dict) -> subprocess.Popen:
        words = ["reconstruct", given.url, output.url, "--scheduler", self.processes.scheduler_file]
        words += [f"--set={key}={value}" for key, value in settings.items()]
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, "cwd": self.processes.folder}
        return subprocess.Popen([sys.executable, "-m", "seispipe", *words], **options)

    def calm_down(self) -> None:
        """Leaves two sound workers."""
        for worker in self.workers[2:]:
            worker.kill()
        del self.workers[2:]
        while len(self.workers) < 2:
            self.workers.append(self.processes.worker())
        wait_until(lambda: set(self.addresses()) == {worker.pid for worker in self.workers})

    def addresses(self) -> dict[int, str]:
        return {pid: address for address, pid in self.client.run(os.getpid, on_error="ignore").items()}

    def strike(self, mishap: str, run: subprocess.Popen, chance: random.Random) -> list[subprocess.Popen]:
        """Gives the workers that it has put out of use. Each is replaced, as a batch system would do."""
        victim, seconds = self.workers[chance.randrange(len(self.workers))], chance.uniform(0.1, 1.5)
        if mishap == "client killed":
            run.kill()
        elif mishap == "storage failing":
            self._fail_storage(
                seconds, chance.choice([("503 Slow Down", "SlowDown"), ("403 Forbidden", "AccessDenied")])
            )
        elif mishap == "worker frozen":
            victim.send_signal(signal.SIGSTOP)
            time.sleep(2 * seconds)
            victim.send_signal(signal.SIGCONT)
        elif mishap == "worker added":
            self.workers.append(self.processes.worker())
        else:
            self._put_out_of_use(victim, mishap)
            self.workers.remove(victim)
            self.workers.append(self.processes.worker())
            return [victim]
        return []

    def _put_out_of_use(self, worker: subprocess.Popen, mishap: str) -> None:
        if mishap == "worker paused":
            address = wait_until(lambda: self.addresses().get(worker.pid))
            self.client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused), workers=[address])
        else:
            worker.send_signal(signal.SIGKILL if mishap == "worker killed" else signal.SIGTERM)

    def _fail_storage(self, seconds: float, reply: tuple[str, str]) -> None:
        failing = Path(os.environ["SOAK_FAILING"])
        failing.touch()
        self.s3.failure = lambda: reply if random.random() < 0.2 else None
        time.sleep(seconds)
        failing.unlink()
        self.s3.failure = lambda: None


def open_rig(cleanup: ExitStack, folder: Path) -> Rig:
    s3 = cleanup.enter_context(mock_s3())
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent / "faulty_disk"), os.environ.get("PYTHONPATH")]))
    environment = {"PYTHONPATH": path, "SOAK_DISK": str(folder / "disk"), "SOAK_FAILING": str(folder / "failing")}
    # Or a worker would unpause itself on seeing that it has memory to spare.
    environment["DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE"] = "False"
    cleanup.enter_context(mock.patch.dict(os.environ, environment))
    processes = cleanup.enter_context(DaskProcesses(folder))
    processes.scheduler()
    client = cleanup.enter_context(Client(scheduler_file=processes.scheduler_file, set_as_default=False))
    return Rig(processes, client, s3)


def messages_of(run: subprocess.Popen) -> str | None:
    """None if it hangs."""
    with suppress(subprocess.TimeoutExpired):
        return run.communicate(timeout=HANG_SECONDS)[1]
    run.kill()
    print(run.communicate()[1], file=sys.stderr)
    return None


def await_lock(run: subprocess.Popen, output: Location) -> None:
    """Until then a run only loads its libraries."""
    wait_until(lambda: run.poll() is not None or (output / "seispipe-run/lock").exists())


def arrays_of(output: Location) -> list[np.ndarray]:
    result = seispipe.open_result(output.url)
    return [result[name].values for name in ("amplitude", "live", "recorded", "repaired")]


def undisturbed(rig: Rig, given: Location, output: Location, settings: dict) -> tuple[list[np.ndarray], float]:
    """The result, and the seconds for which the run held its lock."""
    rig.calm_down()
    run = rig.start(given, output, settings)
    await_lock(run, output)
    started = time.monotonic()
    wait_until(lambda: not (output / "seispipe-run/lock").exists(), HANG_SECONDS)
    seconds, messages = time.monotonic() - started, messages_of(run)
    if run.returncode:
        raise RuntimeError(messages)
    return arrays_of(output), seconds


def disturbed(
    rig: Rig, given: Location, output: Location, settings: dict, seconds: float, chance: random.Random, struck: Counter
) -> str:
    """How the run ended, and its rerun if it needed one."""
    moments = sorted((chance.uniform(0, 0.75 * seconds), chance.choice(MISHAPS)) for _ in range(chance.randint(2, 4)))
    rig.calm_down()
    run, spoiled = rig.start(given, output, settings), []
    await_lock(run, output)
    started = time.monotonic()
    for moment, mishap in moments:
        time.sleep(max(0.0, started + moment - time.monotonic()))
        if run.poll() is None:
            spoiled += rig.strike(mishap, run, chance)
            struck[mishap] += 1
    messages = messages_of(run)
    for worker in spoiled:
        worker.kill()
    print(f"{output}: {[mishap for _, mishap in moments]}, status {run.returncode}", file=sys.stderr)
    if messages is None:
        return "hung"
    if run.returncode == 0:
        return "the result at once"
    if run.returncode != -signal.SIGKILL:
        print(f"  {messages[messages.rfind('Error: ') :].strip()}", file=sys.stderr)
        if run.returncode != 1 or "Traceback" in messages or "Error: " not in messages:
            print(messages, file=sys.stderr)
            return "a traceback or no message"
    rig.calm_down()
    if (messages := messages_of(rerun := rig.start(given, output, settings))) is None or rerun.returncode:
        print(messages, file=sys.stderr)
        return "the rerun failed"
    return "killed, then the result" if run.returncode < 0 else "a message, then the result"


def soak(rig: Rig, root: Location) -> Counter:
    given, counts = root / "in.zarr", Counter()
    write_synthetic(SURVEY, given.url, None, False, lambda *_: None)
    before = given.versions()
    expected = {name: undisturbed(rig, given, root / f"{name}.zarr", settings) for name, settings in JOBS.items()}
    for number in range(RUNS // 2):
        name = list(JOBS)[number % len(JOBS)]
        (arrays, seconds), output = expected[name], root / f"{name}-{number}.zarr"
        chance = random.Random(f"{SEED} {type(root).__name__} {number}")
        end = disturbed(rig, given, output, JOBS[name], seconds, chance, counts)
        if end in GOOD_ENDS and not all(map(np.array_equal, arrays, arrays_of(output))):
            end = "another result"
        counts["input changed" if given.versions() != before else end] += 1
    return counts


def tables() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as name, ExitStack() as cleanup:
        rig = open_rig(cleanup, folder := Path(name))
        counts = [soak(rig, Location.parse(root)) for root in (folder / "disk", f"s3://{BUCKET}/soak")]
    for name, title, rows in (("soak-mishaps", "mishap", MISHAPS), ("soak", "end", GOOD_ENDS + BAD_ENDS)):
        yield Table(name, [title, "local disk", "mock S3"], [[row, *(each[row] for each in counts)] for row in rows])
    if any(each[end] for each in counts for end in BAD_ENDS):
        sys.exit("Some runs ended badly.")
