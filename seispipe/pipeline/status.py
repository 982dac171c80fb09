"""How far the run on an output has got, read from the store alone."""

from dataclasses import dataclass, field
from typing import Literal

from seispipe.errors import InputError
from seispipe.formats.location import Location, digest
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.store.log import RunLog
from seispipe.formats.store.modelled import read_log
from seispipe.formats.store.writer import RUN_FOLDER
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.methods.transforms.nmo import END_ZEROS
from seispipe.pipeline.stages.order import STAGES, are_spectra_used
from seispipe.pipeline.state.attempt import PARTITION_FILE, finished
from seispipe.pipeline.state.lock import seems_locked
from seispipe.pipeline.state.partition import slice_bands
from seispipe.pipeline.state.segy_output import SegyOutput, read_receipt
from seispipe.pipeline.state.workspace import JOB_FILE, LOCK_FILE, read_json, scratch_of
from seispipe.settings import parse_settings


@dataclass(frozen=True)
class Status:
    """A run's progress. `stages` has each one's finished and total tasks, once the plan is made."""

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
    if (tasks := saved.get("tasks")) is None:
        return _earlier_stages(saved, folder)
    scratch = scratch_of(folder)
    done = {stage.name: len(stage.finished(folder, scratch)) for stage in STAGES}
    if are_spectra_used(tasks, folder):
        done[STAGES[0].name] = tasks.get(STAGES[0].name, 0)
    return {name: (done.get(name, 0), total) for name, total in tasks.items()}


def _earlier_stages(saved: dict, folder: Location) -> dict[str, tuple[int, int]]:
    """Return the stages of a run that a release up to 0.3 began. Those saved no count of their tasks."""
    cuts = saved.get("flattening") or {"samples": 1, "dt": 1, "bins": saved["bins"]}
    axis, is_table = SliceAxis(**cuts, padding=2 * END_ZEROS * bool(cuts.get("moveout", [0])[0])), "tiles" in saved
    slices, bands = (
        len(axis.band) * len(saved.get("tiles", [()])),
        len(slice_bands(axis, not is_table, saved.get("thorough"))),
    )
    parts = (axis.windows.count if saved.get("follows_dips") else bands) * bool(saved.get("local_batch"))
    done = {name: len(finished(folder / name)) for name in ("faults", "tuned", "slices", "parts", "tiles")}
    is_fitted = not saved.get("dips_lead") or done["tuned"] or done["slices"]
    is_tuned = is_table or parse_settings(saved["settings"]).needs_tuning
    has_spectra = done["slices"] < slices and not done["parts"]
    stages = {
        "transform": (len(finished(scratch_of(folder) / "spectra")) if has_spectra else saved["reads"], saved["reads"]),
        "mend": (done["faults"], parts if saved.get("dips_lead") else 0),
        "tune": (done["tuned"], bands if is_fitted and is_tuned else 0),
        "solve": (done["slices"], slices if is_fitted else 0),
        "predict": (done["parts"], parts),
        "write": (done["tiles"], saved["writes"]),
    }
    return {name: tasks for name, tasks in stages.items() if tasks[1]}
