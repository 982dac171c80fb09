"""What `reconstruct`, `denoise`, `run` and `status` print. It is plain text, so a file's name stays as it is."""

import json
import sys
from collections.abc import Iterable

from dask.utils import format_bytes

from seispipe.cli.reporting import Reporter
from seispipe.errors import counted
from seispipe.execution.pace import slowness
from seispipe.methods.transforms.axis import SliceAxis
from seispipe.pipeline.inputs import Notes
from seispipe.pipeline.plan import Plan
from seispipe.pipeline.run import Outcome
from seispipe.pipeline.status import Status
from seispipe.qc.verdict import verdict


def print_summary(outcome: Outcome, output: str, reporter: Reporter, seconds: float) -> None:
    words = verdict(outcome.log)
    if outcome.was_finished:
        print(f"{output} is already finished, with this input and these settings. Nothing to do.")
    _print([*_paragraph(outcome.notes.lines), words.headline, *words.facts])
    if not outcome.was_finished:
        resumed = ", carrying on from an interrupted run" if outcome.resumed else ""
        print(f"Took {duration(seconds)} on {counted(outcome.log.workers, 'worker')}{resumed}.")
    print(f"Result: {output}")
    if reporter.path.exists() and not reporter.failure:
        print(f"Report: {reporter.path}")
    _warn(filter(None, [*outcome.notes.warnings, *words.warnings, reporter.failure]))


def print_plan(plan: Plan, notes: Notes) -> None:
    partition, capacity, (output, scratch, _) = plan.partition, plan.capacity, plan.disk_bytes
    described, recipe = plan.inventory.describe(partition), partition.recipe
    made = [*partition.notes, *(plan.slicing.notes if plan.slicing else []), *partition.tile_notes]
    matrices = described.get("Matrices", "") if partition.has_low_rank else ""
    split = f"; each slice is split over {counted(plan.split, 'worker')}" if plan.split > 1 else "; split=1"
    rows = {
        "Survey": described["Survey"],
        "Result": " ".join(made),
        "Recipe": recipe.predictors and " ".join([f"Predicts by {', '.join(recipe.predictors)}.", *recipe.omissions]),
        "Slices": partition.band and _slices(partition.axis) + matrices,
        "Tasks": ", ".join(f"{count:,} to {stage}" for stage, count in plan.tasks.items()),
        "Workers": f"{capacity.workers:,}, of {counted(capacity.threads, 'thread')} each{split}",
        "Output": plan.output_size,
        "Memory": f"a peak of {format_bytes(plan.peak_bytes)} for each worker, out of {format_bytes(capacity.memory)}",
        "Disk": f"{format_bytes(scratch)} of scratch, and {format_bytes(output)} of output",
        "Time": f"roughly {duration(plan.seconds * slowness())}, at this machine's pace",
    }
    _print([*_paragraph(notes.lines), *(f"{name + ':':<9}{text}" for name, text in rows.items() if text)])
    _warn([*notes.warnings, *partition.warnings])


def _slices(axis: SliceAxis) -> str:
    band, windows = axis.band, f" in each of {axis.windows.count} time windows" if axis.hop else ""
    return f"{len(band):,}, from {axis.frequency(band[0]):.3g} to {axis.frequency(band[-1]):.3g} Hz{windows}"


def print_status(status: Status, as_json: bool) -> None:
    log = status.log
    if as_json:
        facts = {"output": status.output, "state": status.state}
        stages = {name: {"done": done, "total": total} for name, (done, total) in status.stages.items()}
        scores = {"estimated_snr", "baseline_snr", "estimate", "counts"}
        outcome = log.model_dump(mode="json", include=scores) if log else {}
        print(json.dumps({**facts, "stages": stages, **outcome}, indent=2))
        return
    print(f"{status.output}: {status.state}")
    if log:
        words = verdict(log)
        _print([words.headline, *words.facts])
        _warn(words.warnings)
        return
    _print(f"  {name:<10}{done:>7,} of {counted(total, 'task')}" for name, (done, total) in status.stages.items())
    if status.state == "interrupted":
        print("Give the same command again to carry on.")


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def _paragraph(lines: tuple[str, ...]) -> tuple[str, ...]:
    return (*lines, "") if lines else ()


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)


def _warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
