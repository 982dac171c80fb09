"""What a user asks for, whether by flags, a workflow file or a call."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seispipe.errors import InputError, suggest
from seispipe.formats.project.options import ProjectOptions
from seispipe.formats.segy.options import ExportOptions, ImportOptions
from seispipe.formats.store.log import Keep
from seispipe.formats.targets import TargetOptions
from seispipe.settings import Settings

if TYPE_CHECKING:
    import numpy as np
    from xarray import Dataset


@dataclass(frozen=True)
class Request:
    """What the user asks for.

    `inputs` are SEG-Y files, folders and patterns, or else one store. `dataset` stands in for them. `target_traces` are
    rows of source x, y and receiver x, y, and stand in for `targets`. A request that only denoises `fills` nothing.
    `noise` is where to write what is taken out.
    """

    inputs: Sequence[str]
    output: str
    settings: Settings
    overwrite: bool = False
    scratch: str | None = None
    keep: Keep = "volume"
    importing: ImportOptions = field(default_factory=ImportOptions.model_construct)
    exporting: ExportOptions = field(default_factory=ExportOptions.model_construct)
    dataset: "Dataset | None" = None
    targets: TargetOptions = field(default_factory=TargetOptions.model_construct)
    target_traces: "np.ndarray | None" = None
    fills: bool = True
    noise: str | None = None
    project: ProjectOptions = field(default_factory=ProjectOptions.model_construct)

    def __post_init__(self) -> None:
        if self.keep not in ("volume", "factors"):
            hint = suggest(self.keep, ["volume", "factors"])
            raise InputError(f"keep cannot be {self.keep!r}: it takes volume or factors. {hint}")
        if self.keep == "factors" and self.settings.method != "lowrank":
            raise InputError(f"method {self.settings.method} makes no factors to keep. Keep the volume.")
        if self.keep == "factors" and not isinstance(self.settings.window, str):
            raise InputError("Factors alone are those of the whole record. Leave window out, or keep the volume.")
        if self.keep == "factors" and not isinstance(self.settings.tile, str):
            raise InputError("Factors alone are those of the whole survey. Leave tile out, or keep the volume.")
        if self.settings.sigma not in ("auto", 0) and not isinstance(self.settings.tile, str):
            raise InputError(
                "A given sigma is the budget of a whole slice, and tiles cut it up. Leave one of them out."
            )
        if self.keep == "factors" and self.settings.min_snr != "off":
            raise InputError("Factors alone make every trace, so none can be left out. Keep the volume for min_snr.")
        if self.settings.method != "lowrank" and self.settings.min_snr != "off":
            raise InputError(f"method {self.settings.method} has no estimate for min_snr to go by. Leave it out.")
        if self.keep == "factors" and (self.noise or self.settings.output == "denoised"):
            raise InputError("Factors alone hold no recorded trace, denoised or not, and no noise. Keep the volume.")
        if self.keep == "factors" and (given := self.project.given):
            raise InputError(f"Factors alone have no place for {given[0]}. Leave it out, or keep the volume.")
        if self.settings.method != "lowrank" and (given := self.project.given):
            raise InputError(f"method {self.settings.method} takes each shot as it is. Leave {given[0]} out.")
        if self.project.velocity and self.settings.moveout == "off":
            raise InputError("velocity is for the moveout correction, and moveout is off. Leave one of them out.")
        if self.target_traces is not None and self.targets.bins:
            raise InputError("targets and bins both name all the traces to make. Leave one of them out.")
        if self.target_traces is not None and self.targets.near_offset is not None:
            raise InputError("targets names all the traces to make, so it cannot go with near_offset. Leave one out.")
        for key, default in {"method": "lowrank", "solver": "bcd", "blend": "auto"}.items():
            if self.settings.output == "denoised" and self.settings[key] != default:
                raise InputError(f"The denoiser chooses its own model, and {key} is given. Leave {key} out.")
        if self.has_targets and not self.fills:
            raise InputError("denoise makes no new trace, and takes no targets. Use reconstruct with output=denoised.")
        if not self.fills and self.exporting.traces == "new":
            raise InputError("denoise makes no new trace, so there would be none to export. Leave traces out.")
        if self.has_targets and self.needs_grid:
            raise InputError(f"{self.needs_grid} works on a grid alone, and takes no targets. Leave one of them out.")

    def check_suits_stack(self, name: str) -> None:
        """Refuse what only shot records can take."""
        for_shots = [*self.targets.given, *(key for key in self.project.given if key != "mute")]
        given = {
            "targets": self.target_traces is not None,
            "keep=factors": self.keep == "factors",
            "offsets=all": self.settings.offsets == "all",
            "a tile in metres": not isinstance(self.settings.tile, str),
        }
        if for_shots := [*for_shots, *filter(given.get, given), *filter(None, [self.needs_grid])]:
            raise InputError(f"{name} is a stack, and {for_shots[0]} is for shot records. Leave it out.")

    @property
    def has_targets(self) -> bool:
        return bool(self.targets.given) or self.target_traces is not None

    @property
    def files(self) -> list[str]:
        """The user's files that the job reads besides its input."""
        return [*self.targets.files, *self.project.files]

    @property
    def needs_grid(self) -> str | None:
        """The setting that cannot work at true positions, if one is given."""
        if self.settings.method != "lowrank":
            return f"method {self.settings.method}"
        return "solver spglr" if self.settings.solver == "spglr" else None

    @property
    def options(self) -> dict[str, Any]:
        """All the options that were given, under a workflow's keys."""
        sections = {"import": self.importing, "export": self.exporting}
        given = {name: options.model_dump(mode="json", exclude_defaults=True) for name, options in sections.items()}
        if self.importing.geometry:
            given["import"]["geometry"] = [str(Path(path).absolute()) for path in self.importing.geometry]
        targets = self.targets.as_keys() | self.project.as_keys()
        others = ({} if self.fills else {"job": "denoise"}) | ({"noise": _absolute(self.noise)} if self.noise else {})
        return others | {name: options for name, options in given.items() if options} | targets


def _absolute(place: str) -> str:
    return place if "://" in place else str(Path(place).absolute())
