"""What `reconstruct`, `run` and `status` print. It is plain text, so a file's name stays as it is."""

import json
import sys
from collections.abc import Iterable

from dask.utils import format_bytes

from seispipe.cli.reporting import Reporter
from seispipe.errors import counted
from seispipe.execution.pace import slowness
from seispipe.geometry.matricization import matricize
from seispipe.methods.transforms.flattening import Flattening
from seispipe.pipeline.inputs import Notes
from seispipe.pipeline.plan import Plan
from seispipe.pipeline.run import Outcome
from seispipe.pipeline.state.status import Status
from seispipe.pipeline.tables.plan import TablePlan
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


def print_plan(plan: Plan | TablePlan, notes: Notes) -> None:
    if isinstance(plan, TablePlan):
        notes += Notes(warnings=tuple(plan.partition.warnings))
    rows = _table_plan(plan) if isinstance(plan, TablePlan) else _grid_plan(plan)
    capacity, (output, scratch, _) = plan.capacity, plan.disk_bytes
    rows |= {
        "Output": plan.output_size,
        "Memory": f"a peak of {format_bytes(plan.peak_bytes)} for each worker, out of {format_bytes(capacity.memory)}",
        "Disk": f"{format_bytes(scratch)} of scratch, and {format_bytes(output)} of output",
        "Time": f"roughly {duration(plan.seconds * slowness())}, at this machine's pace",
    }
    _print([*_paragraph(notes.lines), *(f"{name + ':':<9}{text}" for name, text in rows.items())])
    _warn(notes.warnings)


def _table_plan(plan: TablePlan) -> dict[str, str]:
    partition, capacity, flattening = plan.partition, plan.capacity, plan.partition.flattening
    return {
        "Survey": f"{counted(len(plan.rows.live), 'live trace')} of {flattening.samples:,} samples, at true positions",
        "Result": " ".join(partition.notes + flattening.notes),
        "Slices": _slices(flattening),
        "Tasks": f"{partition.reads:,} to transform, {partition.tunings:,} to tune, "
        f"{partition.solve_tasks:,} to solve, {partition.writes:,} to write",
        "Workers": f"{capacity.workers:,}, of {counted(capacity.threads, 'thread')} each",
    }


def _grid_plan(plan: Plan) -> dict[str, str]:
    partition, capacity, geometry = plan.partition, plan.capacity, plan.geometry
    rows = {
        "Survey": f"{plan.live_shots:,} of {plan.survey.live.size:,} shots live, "
        f"each of {_by(geometry.shot_shape)} channels and {plan.samples:,} samples: "
        f"{format_bytes(plan.live_shots * plan.shot_bytes)} of records"
    }
    if plan.slices:
        shape = " × ".join(f"{size:,}" for size in matricize(geometry).shape)
        rank = f"about {plan.rank}" if partition.settings.rank == "auto" else plan.rank
        rows["Slices"] = (
            f"{_slices(partition.flattening)}; each a {shape} matrix of rank {rank}, "
            f"with {format_bytes(plan.slice_bytes)} live"
        )
    tasks = {"transform": partition.reads, "tune": partition.tunings, "solve": plan.slices}
    if partition.dips_lead:
        rows["Slices"] = f"{_slices(partition.flattening)}; the dips alone are expected to complete them"
        tasks = {"transform": partition.reads, "mend": len(partition.local_parts)}
    tasks |= {"predict": len(partition.local_parts), "write": partition.writes}
    split = f"; each slice is split over {counted(plan.split, 'worker')}" if plan.split > 1 else "; split=1"
    return rows | {
        "Tasks": ", ".join(f"{count:,} to {stage}" for stage, count in tasks.items() if count),
        "Workers": f"{capacity.workers:,}, of {counted(capacity.threads, 'thread')} each{split}",
    }


def _slices(flattening: Flattening) -> str:
    band = flattening.band
    windows = f" in each of {flattening.windows.count} time windows" if flattening.hop else ""
    return (
        f"{len(band):,}, from {flattening.frequency(band[0]):.3g} to {flattening.frequency(band[-1]):.3g} Hz{windows}"
    )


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


def _by(shape: tuple[int, int]) -> str:
    return " × ".join(f"{size:,}" for size in shape if size > 1) or "1"


def _paragraph(lines: tuple[str, ...]) -> tuple[str, ...]:
    return (*lines, "") if lines else ()


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)


def _warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
