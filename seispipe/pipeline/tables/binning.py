"""Which grid and which cells of offset a request for bins comes to."""

from dataclasses import replace

import numpy as np

from seispipe.errors import InputError
from seispipe.formats.project.grids import ProjectGrid, squared_up
from seispipe.formats.project.reading import ProjectReader
from seispipe.formats.segy.ingest.importing import unselected_positions
from seispipe.formats.table.bins import BinLayout
from seispipe.formats.table.traces import TraceTable
from seispipe.formats.targets import TargetOptions
from seispipe.geometry.table.acquisition import Acquisition
from seispipe.geometry.targets.bin_grid import BinGrid, bearing_of
from seispipe.geometry.targets.bins import Binning, offset_axes, own_grid
from seispipe.geometry.targets.offset_cells import OffsetCells, OffsetClasses, OffsetTiles, widest_interval
from seispipe.pipeline.request import Request

# A bin's stations may stand up to so many spacings farther from a live one than half-way between two lines.
OFF_THE_LINES = 1.5
# The given points of a grid must lie within so many of its and the survey's sizes from the survey.
FARTHEST_GRID = 3


def choose_binning(table: TraceTable, patch: Acquisition, request: Request) -> tuple[Binning, list[str]]:
    """Return the bins, and warnings of what plays no part in them. A `patch` gets those of its whole survey."""
    targets, survey = request.targets, _whole_survey(table, request) or patch
    assert targets.bins
    size, warnings = complex(targets.bins[0], targets.bins[-1]), _idle_options(request)
    project = _project_grid(table, survey, size, targets.grid, warnings)
    grid = project or own_grid(survey, size)
    origin = "midpoints" if not project else "file" if targets.grid else "headers"
    axes = offset_axes(grid)
    length, width = round(grid.size.real, 3), round(grid.size.imag, 3)
    sides = complex(length, width) if grid.runs_along(1) else complex(width, length)
    offsets = _offset_cells(targets, survey, axes[0] * survey.frame.direction, sides)
    extrapolates = bool(targets.offset_bins and not targets.offset_centre)
    binning = Binning(survey.frame, grid, origin, offsets, axes, extrapolates=extrapolates)
    if not project:
        binning = replace(binning, listed=np.unique(binning.cells_of(survey.traces)))
    return binning, warnings


def layout_of(binning: Binning, numbers: dict[str, np.ndarray], table: TraceTable, survey: Acquisition) -> BinLayout:
    """Describe the bins that have these `numbers`."""

    def on_map(points: np.ndarray) -> np.ndarray:
        return table.frame.to_map(binning.frame.to_map(points))

    inlines, crosslines = ((int(numbers[name].min()), int(numbers[name].max())) for name in ("inline", "crossline"))
    along_x = binning.axes[0] * binning.frame.direction * table.frame.direction
    return BinLayout(
        grid=binning.grid.moved(on_map),
        metres=table.frame.unit,
        origin=binning.origin,
        inlines=inlines,
        crosslines=crosslines,
        offsets=binning.offsets.describe(),
        cells=int(np.unique(numbers["inline"] + 1j * numbers["crossline"], return_counts=True)[1].max()),
        bearing=bearing_of(along_x),
        signs_offsets=binning.listed is None or not binning.extrapolates,
        between_lines=widest_interval(survey) / 2 + OFF_THE_LINES * survey.spacing,
    )


def _whole_survey(table: TraceTable, request: Request) -> Acquisition | None:
    """Return the survey that the input was selected from, if it was."""
    if not (request.importing.select and (traces := unselected_positions(request.inputs, request.importing))):
        return None
    return Acquisition(traces.in_frame(table.frame))


def _idle_options(request: Request) -> list[str]:
    if not (idle := [name for name in ("origin", "bearing") if name in request.importing.grid_options]):
        return []
    return [f"The bins do not follow {' and '.join(idle)}: that is for a grid of stations. Give theirs with --grid."]


def _project_grid(
    table: TraceTable, survey: Acquisition, size: complex, file: str | None, warnings: list[str]
) -> BinGrid | None:
    """Return the project's grid in the survey's frame, if there is one that has bins of this size."""
    reader, instead = ProjectReader(table, file), "The output has a grid of its own. To choose one, give --grid."
    if not (found := reader.grid):
        if reader.numbered and np.ptp(reader.numbered.numbers, axis=1).any():
            warnings.append(f"The input's inline and crossline numbers follow no grid over an area. {instead}")
        return None
    found = found._replace(grid=found.grid.moved(lambda points: survey.frame.to_grid(table.frame.to_grid(points))))
    if file:
        _check_place(found, survey, file)
    if grid := _with_size(found, size):
        if not found.is_exact:
            warnings.append(
                "The input numbers its bins, but does not state their centres. Those were inferred from the midpoints, "
                "and may be off by a tenth of a bin. For the exact ones, give --grid."
            )
        return grid
    inline_step, crossline_step = (1 if file else np.gcd.reduce(each - each[0]) for each in found.numbers)
    length, width = crossline_step * found.grid.size.real, inline_step * found.grid.size.imag
    fault = f"has bins of {length:.5g} × {width:.5g} m, and none of {size.real:g} × {size.imag:g} m"
    if file:
        raise InputError(f"{file}: this grid {fault} at the points that it lists. Correct the bins, or the table.")
    warnings.append(f"The input's own grid {fault}. {instead}")
    return None


def _with_size(found: ProjectGrid, size: complex) -> BinGrid | None:
    """Return the grid with bins of this size. The first side lies along the receiver lines, if it fits there."""
    turned = complex(size.imag, size.real)
    for sides in (size, turned) if found.grid.runs_along(1) else (turned, size):
        if grid := found.grid.with_size(sides, found.numbers):
            return grid if found.is_exact else squared_up(grid, sides, found.numbers)
    return None


def _check_place(found: ProjectGrid, survey: Acquisition, file: str) -> None:
    points, middle = found.grid.at(found.numbers), survey.frame.to_grid(survey.sources).mean()
    reach = np.abs(points - points.mean()).max() + np.abs(survey.frame.to_grid(survey.sources) - middle).max()
    if (apart := np.abs(points - middle).min()) > FARTHEST_GRID * max(reach, 1000 * survey.spacing):
        raise InputError(
            f"{file}: its nearest point lies {apart:,.0f} m from the survey. Give the grid in the survey's own "
            "coordinates and unit, and check that x and y are not swapped."
        )


def _offset_cells(targets: TargetOptions, survey: Acquisition, direction: complex, bin_size: complex) -> OffsetCells:
    if targets.offset_classes:
        return OffsetClasses(*targets.offset_classes)
    if sides := targets.offset_bins:
        tiles = OffsetTiles(complex(sides[0], sides[-1]))
    else:
        tiles = OffsetTiles.natural(survey, direction, bin_size)
    return replace(tiles, centre=complex(*targets.offset_centre)) if targets.offset_centre else tiles
