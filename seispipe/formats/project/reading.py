"""All that the user has told of a project, read, checked against the survey and put in its coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seispipe.errors import InputError, counted
from seispipe.formats.opening import AnyRecords, map_frame
from seispipe.formats.project.grids import ProjectGrid, grid_of_headers, read_grid
from seispipe.formats.project.headers import SAMPLED_HEADERS, HeaderBins, cdp_places, header_bins, header_statics
from seispipe.formats.project.mutes import check_mute, read_mute
from seispipe.formats.project.options import ProjectOptions
from seispipe.formats.project.velocities import VelocityTable, read_velocities
from seispipe.formats.segy.extras import Extras, Originals
from seispipe.formats.store.volume import Volume
from seispipe.formats.table.traces import TraceTable
from seispipe.geometry.infer.shape import thinned
from seispipe.geometry.table.positions import Positions
from seispipe.geometry.targets.bin_grid import BinNumbers
from seispipe.methods.project.known import Project, VelocityPicks
from seispipe.methods.project.statics import SurveyedStatics

# CDP numbers run along a line if the next one's midpoint is never more than so many times as far as usual.
LONGEST_STEP = 20


def check_project_files(options: ProjectOptions) -> None:
    """Refuse all that can be told without the survey, whose import may take long."""
    if options.velocity:
        read_velocities(options.velocity)
    if options.mute:
        read_mute(options.mute)


@dataclass(frozen=True, eq=False)
class ProjectReader:
    """The reader of what is known of some `records`. `grid_file` is the user's table of the bin grid, if any."""

    records: AnyRecords
    grid_file: str | None = None

    def read(self, options: ProjectOptions, targets: Originals | None = None) -> Project:
        """Read what the options name. `targets` are the headers of the traces to make, if the user has given those."""
        unit, warnings = map_frame(self.records).unit, list[str]()
        return Project(
            velocities=self._velocities(options.velocity, warnings) if options.velocity else None,
            mute=read_mute(options.mute, unit) if options.mute else None,
            statics=self._statics(targets, warnings) if options.statics else None,
            start=float(self.records.time[0]),
            warnings=tuple(warnings),
        )

    @cached_property
    def grid(self) -> ProjectGrid | None:
        """The given bin grid, or else that of the survey's own numbers, if those follow one."""
        if self.grid_file:
            return read_grid(self.grid_file, map_frame(self.records).unit)
        return self.numbered and grid_of_headers(self.numbered)

    @cached_property
    def numbered(self) -> HeaderBins | None:
        """The bins that the survey's headers number, or a trace table's own `inline` and `crossline`."""
        table = self.records
        if not (isinstance(table, TraceTable) and {"inline", "crossline"} <= set(table.dataset.variables)):
            return header_bins(self._extras) if self._extras else None
        columns = np.array([table.column(name) for name in ("inline", "crossline")])
        if columns.shape != (2, len(table)) or columns.dtype.kind not in "iuf" or not np.isfinite(columns).all():
            return None
        rows = thinned(np.arange(len(table)), SAMPLED_HEADERS)
        midpoints = table.frame.to_map(table.positions.midpoints[rows])
        return HeaderBins(BinNumbers(*columns[:, rows].astype(np.int64)), midpoints, midpoints, 0.01)

    @cached_property
    def _extras(self) -> Extras | None:
        return Extras.of(self.records.location)

    def _in_survey(self, points: np.ndarray) -> np.ndarray:
        """Return map positions in the survey's own coordinates. A line on a grid may have no y."""
        own = map_frame(self.records).to_grid(points)
        return own.real + 0j if isinstance(self.records, Volume) and "src_y" not in self.records.labels.dims else own

    def _statics(self, targets: Originals | None, warnings: list[str]) -> SurveyedStatics:
        if not (self._extras and (statics := header_statics(self._extras, self._extras.is_su))):
            fault = "bytes 99-102 are zero in all its traces" if self._extras else "it has no SEG-Y headers"
            raise InputError(f"{self.records.name} has no statics to take out: {fault}. Leave statics out.")
        if statics.scatter > self.records.dt / 4:
            warnings.append(
                "The statics of bytes 99-102 differ between the traces of one station, by "
                f"{1000 * statics.scatter:.2g} ms rms. Each station's mean is used."
            )
        if targets and (own := header_statics([targets])):
            sources, receivers = statics.sources.joined(own.sources), statics.receivers.joined(own.receivers)
            statics = replace(statics, sources=sources, receivers=receivers, step=min(statics.step, own.step))
        return statics.moved(self._in_survey)

    def _velocities(self, path: str, warnings: list[str]) -> VelocityPicks:
        table, time = read_velocities(path, map_frame(self.records).unit), self.records.time
        if min(function[0, 0] for function in table.functions) > 3 * time[-1] > 0:
            raise InputError(
                f"{path}: all its times lie far past the record's end at {time[-1]:g} s. Check their unit."
            )
        if not table.places:
            return VelocityPicks(np.zeros(1, complex), table.functions)
        places = self._in_survey(self._places(table, path))
        if not (found := np.isfinite(places)).any():
            raise InputError(f"{path}: none of its CDP numbers is in bytes 21-24 of {self.records.name}. Give x and y.")
        if not found.all():
            warnings.append(f"{path}: left out {counted(int(np.sum(~found)), 'function')} at CDPs that no trace has.")
        distinct = np.flatnonzero(found)[np.unique(places[found], return_index=True)[1]]
        return VelocityPicks(places[distinct], [table.functions[at] for at in distinct])

    def _places(self, table: VelocityTable, path: str) -> np.ndarray:
        """Return the map position of each velocity function, or NaN where it cannot be told."""
        columns = table.places
        if "x" in columns:
            points = columns["x"] + 1j * columns.get("y", 0)
            return points * (table.unit / map_frame(self.records).unit if table.unit else 1)
        if "inline" in columns:
            if not self.grid:
                raise InputError(
                    f"{path} goes by inline and crossline, and {self.records.name} has no such grid in bytes 189-196. "
                    "Give the velocities' x and y, or with --bins give the grid as --grid."
                )
            return self.grid.grid.at(BinNumbers(columns["inline"], columns["crossline"]))
        if not self._extras or len((known := cdp_places(self._extras))[0]) < 2:
            raise InputError(f"{path} goes by CDP, and {self.records.name} has none in bytes 21-24. Give x and y.")
        return _cdp_points(columns["cdp"], *known)


def check_project(project: Project, options: ProjectOptions, traces: Positions, time: np.ndarray) -> None:
    """Refuse what cannot be meant for a survey with these live traces and sample times."""
    some = traces[thinned(np.arange(len(traces)), 100_000)]
    if project.velocities and options.velocity:
        _check_picks(project.velocities, options.velocity, some.midpoints)
    if project.mute and options.mute:
        check_mute(project.mute, options.mute, some.distances, time)


def _check_picks(picks: VelocityPicks, path: str, midpoints: np.ndarray) -> None:
    size, own_size = (abs(complex(np.ptp(each.real), np.ptp(each.imag))) for each in (midpoints, picks.places))
    apart = np.abs(picks.places - midpoints.mean()).min()
    if len(picks.places) > 1 and apart > 2 * (size + own_size):
        raise InputError(
            f"{path}: the nearest of its places lies {apart:,.0f} m from the survey. Give them in the survey's own "
            "coordinates and unit."
        )


def _cdp_points(wanted: np.ndarray, numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the midpoints of some CDPs. Along a line, those that no trace has follow from the others."""
    steps = np.abs(np.diff(points)) / np.diff(numbers)
    between = np.interp(wanted, numbers, points)
    if steps.max() > LONGEST_STEP * np.median(steps):
        return np.where(np.isin(wanted, numbers), between, np.nan)
    beyond = wanted - wanted.clip(numbers[0], numbers[-1])
    return between + beyond * (points[-1] - points[0]) / (numbers[-1] - numbers[0])
