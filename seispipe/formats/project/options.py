"""What a user can say of a survey's velocities, mute and statics, on the command line or in a workflow file."""

from typing import Annotated, Literal

from pydantic import Field

from seispipe.formats.segy.options import Options, Word

PROJECT_FILES = ("velocity", "mute")


class ProjectOptions(Options):
    velocity: str | None = Field(default=None, description="the path of a table of time and velocity")
    mute: str | None = Field(default=None, description="the path of a table of offset and time")
    statics: Annotated[Literal["headers"], Word] | None = Field(default=None, description="the word headers")

    @property
    def given(self) -> list[str]:
        return list(self.model_dump(exclude_defaults=True))

    @property
    def files(self) -> list[str]:
        return [path for name in PROJECT_FILES if (path := getattr(self, name))]
