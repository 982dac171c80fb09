"""`reconstruct`, `denoise`, `run` and `status`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from seispipe.cli.loading import loading_libraries
from seispipe.cli.segy_options import with_segy_options
from seispipe.errors import InputError
from seispipe.formats.project.options import ProjectOptions
from seispipe.formats.segy.options import ExportOptions, ImportOptions
from seispipe.formats.targets import TargetOptions

if TYPE_CHECKING:
    from seispipe.execution.options import ClusterOptions
    from seispipe.formats.store.log import RunLog
    from seispipe.pipeline.request import Request

Inputs = Annotated[
    list[str], Argument(metavar="IN...", help="A Zarr store or its URL; or SEG-Y files, folders or patterns.")
]
Output = Annotated[str, Argument(metavar="OUT", help="A Zarr store or its URL, or a file ending in .sgy.")]
Noise = Annotated[str | None, Option(metavar="FILE", help="Also write what was taken out, as a Zarr store or SEG-Y.")]
Sets = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting, such as rank=40. Repeat it for more.")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Worker processes.  [default: one for each core, or none for a small job]")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use this Dask cluster: an address, or a scheduler file.")
]
MemoryLimit = Annotated[str | None, Option(metavar="SIZE", help="For each local worker, such as 4GB.")]
Scratch = Annotated[str | None, Option(metavar="DIR", help="For intermediate files.  [default: inside the output]")]
Keep = Annotated[
    Literal["volume", "factors"] | None, Option(help="Keep all shots, or only their factors.  [default: volume]")
]
Report = Annotated[str | None, Option(metavar="FILE.html", help="The QC report.  [default: beside the output]")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace whatever else the output holds.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print the plan, and do no work.")]


@with_segy_options
def reconstruct(
    inputs: Inputs,
    output: Output,
    sets: Sets = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    memory_limit: MemoryLimit = None,
    scratch: Scratch = None,
    keep: Keep = None,
    report: Report = None,
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
    noise: Noise = None,
    *,
    targets: TargetOptions,
    project: ProjectOptions,
    importing: ImportOptions,
    exporting: ExportOptions,
) -> None:
    """Fill in missing shots and repair bad traces. With --set output=denoised, denoise the others too.

    After an interruption, the same command carries on where it stopped.
    """
    from seispipe.execution.options import ClusterOptions
    from seispipe.pipeline.request import Request
    from seispipe.settings import parse_settings

    settings = parse_settings(_pairs(sets))
    request = Request(
        inputs,
        output,
        settings,
        overwrite,
        scratch,
        keep or "volume",
        importing,
        exporting,
        targets=targets,
        noise=noise,
        project=project,
    )
    execute(request, ClusterOptions(workers, scheduler, memory_limit), report, dry_run=dry_run)


@with_segy_options
def denoise(
    inputs: Inputs,
    output: Output,
    noise: Noise = None,
    sets: Sets = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    memory_limit: MemoryLimit = None,
    scratch: Scratch = None,
    report: Report = None,
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
    *,
    project: ProjectOptions,
    importing: ImportOptions,
    exporting: ExportOptions,
) -> None:
    """Take the noise out of every recorded trace, and make no new one.

    It chooses its own strength. To leave a fifth of the noise in, pass --set add_back=0.2.
    """
    from seispipe.execution.options import ClusterOptions
    from seispipe.pipeline.request import Request
    from seispipe.settings import denoising_settings

    settings = denoising_settings(_pairs(sets))
    request = Request(
        inputs,
        output,
        settings,
        overwrite,
        scratch,
        "volume",
        importing,
        exporting,
        fills=False,
        noise=noise,
        project=project,
    )
    execute(request, ClusterOptions(workers, scheduler, memory_limit), report, dry_run=dry_run)


def run(
    workflow: Annotated[Path, Argument(metavar="WORKFLOW.yaml", help="The options here override the file's.")],
    sets: Sets = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    memory_limit: MemoryLimit = None,
    scratch: Scratch = None,
    keep: Keep = None,
    report: Report = None,
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
    noise: Noise = None,
) -> None:
    """Run the job that a workflow file describes."""
    from seispipe.execution.options import ClusterOptions
    from seispipe.formats.workflow.keys import load_workflow
    from seispipe.pipeline.request import Request
    from seispipe.settings import denoising_settings, parse_settings

    file = load_workflow(workflow)
    request = Request(
        file.input,
        file.output,
        (parse_settings if file.fills else denoising_settings)(file.settings | _pairs(sets)),
        overwrite or file.overwrite,
        scratch or file.scratch,
        keep or file.keep,
        file.import_options,
        file.export_options,
        targets=file.targets,
        fills=file.fills,
        noise=noise or file.noise,
        project=file.project,
    )
    # Another scheduler is another cluster, of which the file says nothing.
    written = ClusterOptions(**file.cluster.model_dump()) if scheduler is None else ClusterOptions(scheduler=scheduler)
    workers = written.workers if workers is None else workers
    cluster = ClusterOptions(workers, written.scheduler, memory_limit or written.memory_limit)
    execute(request, cluster, report or file.report, dry_run=dry_run)


def status(
    result: Annotated[str, Argument(metavar="RESULT.zarr", help="The output of a run, finished or not.")],
    as_json: Annotated[bool, Option("--json", help="Print it for a script.")] = False,
) -> None:
    """Show how far a run has got."""
    from seispipe.cli.summary import print_status
    from seispipe.pipeline.status import read_status

    print_status(read_status(result), as_json)


def execute(
    request: "Request",
    cluster: "ClusterOptions",
    report: str | None = None,
    truth: str | None = None,
    dry_run: bool = False,
) -> "RunLog | None":
    """Carry out a request with progress bars, leave its report, and print the summary."""
    started = time.monotonic()
    with loading_libraries():
        from seispipe.cli.progress import progress_bars
        from seispipe.cli.reporting import Reporter
        from seispipe.cli.summary import print_plan, print_summary
        from seispipe.execution.on_demand import OnDemand
        from seispipe.execution.options import ClusterOptions
        from seispipe.pipeline.run import carry_out, plan_only

    def machines(cleanup: Any) -> Any:
        fewest = 1 if request.settings.split == "auto" else request.settings.split
        if cluster == ClusterOptions() and fewest == 1:
            return OnDemand(cleanup)
        from seispipe.execution.on_dask import DaskMachines

        return DaskMachines(cleanup, cluster, fewest=fewest)

    if dry_run:
        with progress_bars() as progress:
            plan, notes = plan_only(request, machines, progress)
        print_plan(plan, notes)
        plan.check()
        return None
    reporter = Reporter(request, report, truth)
    with progress_bars() as progress:
        outcome = carry_out(request, machines, progress, reporter.attempt, announce=_announce)
    print_summary(outcome, request.output, reporter, time.monotonic() - started)
    return outcome.log


def _announce(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _pairs(sets: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in sets or []:
        key, is_pair, value = (part.strip() for part in text.partition("="))
        if not is_pair:
            raise InputError(f"--set takes KEY=VALUE, such as rank=40, and was given {text!r}.")
        pairs[key.lower()] = value
    return pairs
