"""What a user asks for, whether by flags, a workflow file or a call."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from seispipe.errors import InputError, suggest
from seispipe.formats.segy.options import ExportOptions, ImportOptions
from seispipe.formats.store.log import Keep
from seispipe.settings import Settings

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Request:
    """`inputs` are SEG-Y files, folders and patterns, or else one store. `dataset` stands in for them."""

    inputs: Sequence[str]
    output: str
    settings: Settings
    overwrite: bool = False
    scratch: str | None = None
    keep: Keep = "volume"
    importing: ImportOptions = field(default_factory=ImportOptions.model_construct)
    exporting: ExportOptions = field(default_factory=ExportOptions.model_construct)
    dataset: "Dataset | None" = None

    def __post_init__(self) -> None:
        if self.keep not in ("volume", "factors"):
            hint = suggest(self.keep, ["volume", "factors"])
            raise InputError(f"keep cannot be {self.keep!r}: it takes volume or factors. {hint}")
        if self.keep == "factors" and self.settings.method != "lowrank":
            raise InputError(f"method {self.settings.method} makes no factors to keep. Keep the volume.")

    @property
    def options(self) -> dict[str, Any]:
        """The import and export options that were given, as a workflow's sections."""
        sections = {"import": self.importing, "export": self.exporting}
        given = {name: options.model_dump(mode="json", exclude_defaults=True) for name, options in sections.items()}
        return {name: options for name, options in given.items() if options}
