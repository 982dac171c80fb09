"""Where a run will write, checked without touching anything."""

import hashlib

from seispipe import __version__
from seispipe.errors import InputError
from seispipe.formats.location import Location, digest
from seispipe.formats.overlap import check_apart, check_output, holds
from seispipe.formats.project.reading import check_project_files
from seispipe.formats.segy.paths import check_segy_output, is_segy_output
from seispipe.pipeline.inputs import Input, stamp_of
from seispipe.pipeline.request import Request
from seispipe.pipeline.state.noise_output import NoiseOutput
from seispipe.pipeline.state.segy_output import SegyOutput
from seispipe.pipeline.state.workspace import Identity, Workspace
from seispipe.pipeline.tables.asked import check_target_files


def claim_output(request: Request, given: Input) -> tuple[Workspace, SegyOutput | None]:
    """Return the store that the run works in, and the SEG-Y file that is made from it, if that is the output."""
    output = Location.parse(request.output)
    scratch = Location.parse(request.scratch) if request.scratch else None
    is_segy = is_segy_output(request.output)
    check_target_files(request.targets)
    check_project_files(request.project)
    protected = _protected(request, given)
    if is_segy:
        check_segy_output(request.output, request.exporting.sample_format, overwrite=True)
        check_apart("output", output, protected)
    store = SegyOutput.store_for(output) if is_segy else output
    check_output(store, protected)
    workspace = Workspace(store, str(output), _identity(request, given), scratch)
    _check_scratch(workspace, protected)
    if is_segy:
        return workspace, SegyOutput(output, workspace, request.exporting)
    if "export" in request.options and not (request.noise and is_segy_output(request.noise)):
        options = ", ".join(request.options["export"])
        raise InputError(f"{output} is a Zarr store, and export options ({options}) are for SEG-Y. Leave them out.")
    return workspace, None


def claim_noise(request: Request, given: Input, workspace: Workspace) -> NoiseOutput | None:
    """Return where the noise goes, if it is asked for."""
    if not request.noise:
        return None
    place = Location.parse(request.noise)
    protected = _protected(request, given)
    for output in (Location.parse(request.output), workspace.store):
        if holds(output, place) or holds(place, output):
            raise InputError(f"The noise {place} and the output {output} would overwrite each other. Part them.")
    if is_segy_output(request.noise):
        check_segy_output(request.noise, request.exporting.sample_format, overwrite=True)
        check_apart("noise", place, protected)
    else:
        check_output(place, protected)
    return NoiseOutput(place, workspace, request.exporting)


def _protected(request: Request, given: Input) -> list[Location]:
    """Return the user's own files, which nothing may be written over."""
    return [*given.locations, *map(Location.parse, request.files)]


def _check_scratch(workspace: Workspace, inputs: list[Location]) -> None:
    """Refuse an input in the scratch folders that the run will remove. The place for them may hold one."""
    if place := workspace.scratch_place:
        for holder in (*inputs, workspace.store):
            if holds(holder, place):
                raise InputError(f"The scratch {place} lies inside {holder}. Choose another place, or leave it out.")
    for scratch in workspace.scratches():
        for location in inputs:
            if holds(scratch, location):
                raise InputError(f"The input {location} lies in this output's scratch, which a run removes. Move it.")


def _identity(request: Request, given: Input) -> Identity:
    return {
        "version": __version__,
        "input": given.stamp(),
        # A split only changes the rounding, and a run that lacked memory is resumed with another.
        "settings": request.settings.model_dump(exclude={"split"}),
        "keep": request.keep,
        "options": _options(request),
    }


def _options(request: Request) -> str:
    imported = request.options.get("import")
    if others := {key: request.options[key] for key in ("job", "noise") if key in request.options}:
        imported = imported, others
    files = [stamp_of([Location.parse(file)]) for file in request.files]
    if request.project.given:
        imported = imported, request.project.given, files
    if not request.has_targets:
        return digest(imported)
    traces = b"" if request.target_traces is None else request.target_traces.tobytes()
    numbers = request.targets.model_dump(exclude=set(request.targets.paths))
    return digest(imported, request.targets.given, numbers, files, hashlib.sha256(traces).hexdigest())
