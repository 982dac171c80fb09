"""How far the run on an output has got, read from the store alone."""

from dataclasses import dataclass, field
from typing import Literal

from seispipe.errors import InputError
from seispipe.formats.location import Location, digest
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.store.log import RunLog
from seispipe.formats.store.modelled import read_log
from seispipe.formats.store.writer import RUN_FOLDER
from seispipe.pipeline.state.job import PARTITION_FILE, GridPartition, finished
from seispipe.pipeline.state.lock import seems_locked
from seispipe.pipeline.state.segy_output import SegyOutput, read_receipt
from seispipe.pipeline.state.workspace import JOB_FILE, LOCK_FILE, read_json, scratch_of
from seispipe.pipeline.tables.job import TablePartition


@dataclass(frozen=True)
class Status:
    """`stages` gives the finished and the total tasks of each stage, once the run has made its plan."""

    output: str
    state: Literal["running", "interrupted", "finished"]
    stages: dict[str, tuple[int, int]] = field(default_factory=dict)
    log: RunLog | None = None


def read_status(place: str) -> Status:
    output = Location.parse(place)
    is_segy = is_segy_output(place)
    store = SegyOutput.store_for(output) if is_segy else output
    running = seems_locked(store / LOCK_FILE)
    if not running and (log := _log(output, is_segy)):
        solved = len(log.slices)
        return Status(str(output), "finished", {"solve": (solved, solved)} if solved else {}, log)
    identity = read_json(store / JOB_FILE)
    if not (running or identity or (store / RUN_FOLDER).exists()):
        cause = "is not the output of a seispipe run" if output.exists() else "does not exist"
        raise InputError(f"{output} {cause}. Name the OUT of `seispipe reconstruct`.")
    stages = _stages(store / RUN_FOLDER / digest(identity))
    return Status(str(output), "running" if running else "interrupted", stages)


def _log(output: Location, is_segy: bool) -> RunLog | None:
    if is_segy:
        receipt = read_receipt(output)
        return RunLog.model_validate(receipt["record"]) if receipt else None
    return read_log(output) if (output / "zarr.json").exists() and (output / JOB_FILE).exists() else None


def _stages(folder: Location) -> dict[str, tuple[int, int]]:
    if (saved := read_json(folder / PARTITION_FILE)) is None:
        return {}
    if "flattening" not in saved:  # earlier releases gave a grid just its band
        saved["flattening"] = {"samples": 2 * saved["bins"][1], "dt": 1, "bins": saved["bins"]}
    partition = (TablePartition if "frame" in saved else GridPartition).model_validate(saved)
    scratch, parts = scratch_of(folder), partition.local_parts if isinstance(partition, GridPartition) else []
    slices, solved, predicted = partition.solves, len(finished(folder / "slices")), len(finished(folder / "parts"))
    # The spectra are removed before the last stage.
    transformed = partition.reads if solved == slices or predicted else len(finished(scratch / "spectra"))
    tuned, mends = len(finished(folder / "tuned")), isinstance(partition, GridPartition) and partition.dips_lead
    solves = not mends or tuned or solved
    stages = {
        "transform": (transformed, partition.reads),
        "mend": (len(finished(folder / "faults")), len(parts) if mends else 0),
        "tune": (tuned, partition.tunings if solves else 0),
        "solve": (solved, slices if solves else 0),
        "predict": (predicted, len(parts)),
        "write": (len(finished(folder / "tiles")), partition.writes),
    }
    return {name: tasks for name, tasks in stages.items() if tasks[1]}
