"""Where a run will write, checked without touching anything."""

from seispipe import __version__
from seispipe.errors import InputError
from seispipe.formats.location import Location, digest
from seispipe.formats.segy import paths as segy_paths
from seispipe.formats.store.writer import check_output
from seispipe.pipeline.inputs import Input
from seispipe.pipeline.request import Request
from seispipe.pipeline.state.segy_output import SegyOutput
from seispipe.pipeline.state.workspace import Identity, Workspace


def claim_output(request: Request, given: Input) -> tuple[Workspace, SegyOutput | None]:
    """The store that the run works in, and the SEG-Y file that is made from it, if that is the output."""
    output = Location.parse(request.output)
    scratch = Location.parse(request.scratch) if request.scratch else None
    identity = _identity(request, given)
    check_output(output, given.places)
    is_segy = segy_paths.is_segy_output(request.output)
    store = SegyOutput.store_for(output) if is_segy else output
    if scratch and (holder := next((place for place in (*given.places, store) if place.contains(scratch)), None)):
        raise InputError(f"The scratch {scratch} lies inside {holder}. Choose another place, or leave it out.")
    workspace = Workspace(store, str(output), identity, scratch)
    if is_segy:
        segy_paths.check_output(request.output, request.inputs, overwrite=True)
        check_output(store, given.places)
        return workspace, SegyOutput(output, workspace, request.exporting)
    if "export" in request.options:
        options = ", ".join(request.options["export"])
        raise InputError(f"{output} is a Zarr store, and export options ({options}) are for SEG-Y. Leave them out.")
    return workspace, None


def _identity(request: Request, given: Input) -> Identity:
    return {
        "version": __version__,
        "input": given.stamp(),
        # A split only changes the rounding, and a run that lacked memory is resumed with another.
        "settings": request.settings.model_dump(exclude={"split"}),
        "keep": request.keep,
        "options": digest(request.options.get("import")),
    }
