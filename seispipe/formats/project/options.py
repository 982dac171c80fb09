"""What a user can say of a survey's velocities, mute and statics, on the command line or in a workflow file."""

from typing import Annotated, Literal

from pydantic import Field

from seispipe.formats.segy.options import FileOptions, Word


class ProjectOptions(FileOptions):
    velocity: str | None = Field(default=None, description="the path of a table of time and velocity")
    mute: str | None = Field(default=None, description="the path of a table of offset and time")
    statics: Annotated[Literal["headers"], Word] | None = Field(default=None, description="the word headers")

    paths = ("velocity", "mute")
