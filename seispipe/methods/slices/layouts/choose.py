"""The one place where a survey gets its layout."""

from seispipe.geometry.matricization import Areal, MidpointOffset, matricize
from seispipe.geometry.spreads import Geometry
from seispipe.methods.slices.layouts.areal import ArealLayout
from seispipe.methods.slices.layouts.base import Layout
from seispipe.methods.slices.layouts.line import LineLayout
from seispipe.methods.slices.shots import load_shots
from seispipe.methods.slices.solution import Slice
from seispipe.solvers.team import ALONE, Team

# By the matricization, since the stored factors are read back through that.
LAYOUTS: dict[type, type[Layout]] = {Areal: ArealLayout, MidpointOffset: LineLayout}


def layout_for(geometry: Geometry) -> type[Layout]:
    return LAYOUTS[type(matricize(geometry))]


def lay_out(slice_: Slice, team: Team) -> Layout:
    """Read this member's shots. Where the layout cannot be split, each member solves all of the slice."""
    layout = layout_for(slice_.geometry)
    return layout(matricize(slice_.geometry), load_shots(slice_, team if layout.can_split else ALONE))
