"""The one model of settings behind keyword arguments, `--set` and workflow files."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from seispipe.errors import InputError, suggest

Auto = Literal["auto"]
Count = Annotated[int, Field(ge=1)]
Amount = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
SWITCHES = ("moveout", "window", "stations", "tile", "min_snr")


class SettingError(InputError):
    """A wrong setting. `key` lets a workflow file point at the line."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class Settings(BaseModel):
    """Each description says what the setting takes; error messages quote it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rank: Count | Auto = Field("auto", description="a whole number from 1, or auto")
    sweeps: Count | Auto = Field("auto", description="a whole number from 1, or auto")
    misfit: Literal["l0", "l1", "l2", "linf", "student"] = Field("l0", description="l0, l1, l2, linf or student")
    sigma: Amount | Auto = Field("auto", description="a number from 0, or auto")
    damping: Annotated[float, Field(gt=0)] | Auto = Field("auto", description="a number above 0, or auto")
    smoothing: Amount | Auto = Field("auto", description="a number from 0, or auto")
    curvature: Share | Auto = Field("auto", description="a number from 0 to 1, or auto")
    length: Amount | Auto = Field("auto", description="a number of metres from 0, or auto")
    reciprocity: bool | Auto = Field("auto", description="true, false or auto")
    balancing: Share | Auto = Field("auto", description="a number from 0 to 1, or auto")
    weighting: Annotated[float, Field(gt=0, le=1)] | Auto = Field(
        "auto", description="a number above 0 and up to 1, or auto"
    )
    blend: Share | Auto = Field("auto", description="a number from 0 to 1, or auto")
    coupling: Share | Auto = Field("auto", description="a number from 0 to 1, or auto")
    moveout: Literal["auto", "off"] = Field("auto", description="auto or off")
    window: Annotated[float, Field(gt=0)] | Literal["auto", "off"] = Field(
        "auto", description="a length in seconds, auto or off"
    )
    stations: Literal["auto", "off"] = Field("auto", description="auto or off")
    tile: Annotated[float, Field(gt=0)] | Literal["auto", "off"] = Field(
        "auto", description="a width in metres, auto or off"
    )
    min_snr: float | Literal["off"] = Field("off", description="a number of decibels, or off")
    solver: Literal["bcd", "spglr"] = Field("bcd", description="bcd or spglr")
    method: Literal["lowrank", "curvelet", "fourier"] = Field("lowrank", description="lowrank, curvelet or fourier")
    fmin: Amount | Auto = Field("auto", description="a frequency in Hz from 0, or auto")
    fmax: Amount | Auto = Field("auto", description="a frequency in Hz from 0, or auto")
    offsets: Literal["recorded", "all"] = Field("recorded", description="recorded or all")
    output: Literal["repaired", "denoised", "model"] = Field("repaired", description="repaired, denoised or model")
    add_back: Share = Field(0.0, description="a number from 0 to 1")
    split: Count | Auto = Field("auto", description="a whole number from 1, or auto")

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed_by_hand(cls, value: Any, info: Any) -> Any:
        if getattr(value, "ndim", None) == 0:  # a NumPy scalar
            value = value.item()
        if info.field_name in SWITCHES and str(value).lower() == "false":  # which is how YAML reads `off`
            return "off"
        if isinstance(value, bool) and info.field_name != "reciprocity":
            raise ValueError("true and false are not numbers")
        if not isinstance(value, str):
            return value
        try:
            return float(value)
        except ValueError:
            return value.strip().lower()

    @model_validator(mode="after")
    def _refuse_what_has_no_meaning(self) -> Self:
        if self.fmin != "auto" and self.fmax != "auto" and self.fmin > self.fmax:
            raise SettingError(f"fmin ({self.fmin:g} Hz) is above fmax ({self.fmax:g} Hz). Swap them.", "fmin")
        if self.misfit == "l0" and self.sigma != "auto" and self.sigma % 1:
            raise SettingError(
                f"sigma={self.sigma:g} is not a whole number. With misfit l0, sigma counts the entries of a "
                "slice to reject. Give a count, leave it at auto, or choose another misfit.",
                "sigma",
            )
        if self.method != "lowrank" and self.misfit == "student":
            raise SettingError(
                f"method {self.method} projects onto the misfit's ball, and Student's t has no such "
                "projection. Use misfit l0 or l1 against outliers.",
                "misfit",
            )
        if self.misfit == "student" and self.solver == "bcd" and self.sigma != "auto":
            raise SettingError(
                "solver bcd reweights Student's t by the residual's own scale, and has no budget for it. "
                "Leave sigma at auto, or use solver spglr.",
                "sigma",
            )
        if self.add_back and self.output != "denoised":
            raise SettingError(
                f"add_back leaves in a share of the noise that a denoiser takes out, and output is {self.output}. "
                "Set output=denoised, or leave add_back out.",
                "add_back",
            )
        if self.solver == "spglr":
            self._refuse_what_spglr_lacks()
        return self

    def _refuse_what_spglr_lacks(self) -> None:
        if self.misfit not in ("l2", "student"):
            raise SettingError(
                f"solver spglr follows the misfit's gradient, and {self.misfit} has none. "
                "Use misfit l2 or student with it, or solver bcd.",
                "misfit",
            )
        for key in ("damping", "smoothing", "curvature", "length", "balancing", "reciprocity", "blend", "coupling"):
            if getattr(self, key) not in ("auto", 0):
                raise SettingError(
                    f"{key} is a term of Algorithm 4, and solver spglr has no such term. "
                    f"Leave {key} out, or use solver bcd.",
                    key,
                )

    @property
    def needs_tuning(self) -> bool:
        """Whether a grid's slices get a search. Giving the rank, the damping and the smoothing switches it off."""
        return self.solver != "spglr" and "auto" in (self.rank, self.damping, self.smoothing)

    @property
    def is_robust(self) -> bool:
        """Whether outliers are screened out of the start. A smooth misfit, or a budget of 0, says there are none."""
        return self.misfit in ("l0", "l1", "student") and self.sigma != 0

    @property
    def undoes_faults(self) -> bool:
        """Whether each trace's own faults are undone as it is read."""
        return self.method == "lowrank" and (self.is_robust or self.output == "denoised")

    def replace(self, **changes: Any) -> "Settings":
        return parse_settings({**self.model_dump(), **changes})

    def __getitem__(self, key: str) -> Any:
        return self.model_dump()[key]

    def __contains__(self, key: str) -> bool:
        return key in type(self).model_fields

    def keys(self) -> list[str]:
        """Return the keys, so that `**settings` repeats a run."""
        return list(type(self).model_fields)


def parse_settings(given: Mapping[str, Any]) -> Settings:
    """Check a user's settings. The first wrong one is refused, with the nearest valid one named."""
    for key in given:
        if key not in Settings.model_fields:
            raise SettingError(f"There is no setting '{key}'. {suggest(key, Settings.model_fields)}", str(key))
    values = dict(given)
    # The default misfit has no gradient, so spglr has a default of its own.
    if str(values.get("solver")).strip().lower() == "spglr":
        values.setdefault("misfit", "l2")
    try:
        return Settings(**values)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), SettingError):
            raise cause from None
        raise _wrong_value(str(first["loc"][0]), values) from None


def denoising_settings(given: Mapping[str, Any]) -> Settings:
    """Check the settings of a job that denoises the recorded traces, and makes no new one."""
    settings = parse_settings({"output": "denoised", **given})
    for key, only in {"output": "denoised", "offsets": "recorded", "min_snr": "off"}.items():
        if settings[key] != only:
            raise SettingError(f"denoise takes no {key}={settings[key]}. Leave it out, or use reconstruct.", key)
    return settings


def _wrong_value(key: str, values: Mapping[str, Any]) -> SettingError:
    field = Settings.model_fields[key]
    words = get_args(field.annotation) if get_origin(field.annotation) is Literal else ("auto",)
    hint = suggest(values[key], words)
    hint = f" {hint}" if hint.startswith("Did") else ""
    return SettingError(f"{key} cannot be {values[key]!r}: it takes {field.description}.{hint}", key)
