"""Workflow files: one run, written down in YAML and checked before any work."""

import glob
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from dask.utils import parse_bytes
from pydantic import BaseModel, BeforeValidator, Field, field_validator

from seispipe.errors import InputError, suggest
from seispipe.formats.project.options import ProjectOptions
from seispipe.formats.segy.options import ExportOptions, ImportOptions, Options, parse_options
from seispipe.formats.targets import TargetOptions
from seispipe.formats.workflow.text import LineError, Section, read_yaml
from seispipe.settings import SettingError, Settings, denoising_settings, parse_settings

T = TypeVar("T")
TopOptions = TypeVar("TopOptions", TargetOptions, ProjectOptions)


class ClusterSection(Options):
    workers: Annotated[int, Field(ge=1)] | None = Field(None, description="a whole number from 1, or auto")
    scheduler: str | None = Field(None, description="an address such as tcp://10.0.0.5:8786, or a scheduler file")
    memory_limit: str | None = Field(None, description="a size for each worker such as 4GB, or auto")

    @field_validator("workers", "memory_limit", mode="before")
    @classmethod
    def _auto_is_the_default(cls, value: Any) -> Any:
        return None if str(value).lower() == "auto" else value

    @field_validator("memory_limit")
    @classmethod
    def _is_a_size(cls, value: str | None) -> str | None:
        with suppress(OverflowError):
            if value is None or parse_bytes(value) > 0:
                return value
        raise ValueError("not a size")


class _Switches(Options):
    job: Annotated[Literal["reconstruct", "denoise"], BeforeValidator(lambda word: str(word).lower())] = Field(
        "reconstruct", description="reconstruct or denoise"
    )
    overwrite: bool = Field(False, description="true or false")
    keep: Annotated[Literal["volume", "factors"], BeforeValidator(lambda word: str(word).lower())] = Field(
        "volume", description="volume or factors"
    )


_PATHS = ("input", "output", "scratch", "report", "noise")
_SECTIONS: dict[str, type[BaseModel]] = {
    "settings": Settings,
    "cluster": ClusterSection,
    "import": ImportOptions,
    "export": ExportOptions,
}
_KEYS = (
    *_PATHS,
    "geometry",
    *_Switches.model_fields,
    *TargetOptions.model_fields,
    *ProjectOptions.model_fields,
    *_SECTIONS,
)


@dataclass(frozen=True)
class Workflow:
    """A checked workflow. Paths are absolute or URLs. `settings` has only the file's keys, so more can be merged."""

    input: list[str]
    output: str
    settings: dict[str, Any]
    cluster: ClusterSection
    import_options: ImportOptions
    export_options: ExportOptions
    targets: TargetOptions
    project: ProjectOptions
    scratch: str | None
    report: str | None
    overwrite: bool
    keep: Literal["volume", "factors"]
    fills: bool
    noise: str | None


def load_workflow(path: str | Path) -> Workflow:
    path = Path(path)
    try:
        return _interpret(read_yaml(path), path.absolute().parent)
    except LineError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None


def _interpret(top: Any, folder: Path) -> Workflow:
    if not isinstance(top, Section):
        raise LineError(1, "this is no workflow. Write `input: PATH` and `output: PATH`, each on a line of its own.")
    _refuse_unknown_keys(top, _KEYS)
    for key in ("input", "output"):
        if not top.get(key):
            raise top.fault(key, f"the workflow has no {key}. Write `{key}: PATH`.")

    inputs = top["input"] if isinstance(top["input"], list) else [top["input"]]
    paths = {key: _path(top, key, top[key], folder) for key in _PATHS[1:] if top.get(key) is not None}
    switches = _checked(top, lambda: parse_options(_Switches, {key: top.get(key) for key in _Switches.model_fields}))
    importing = _parse_section(top, "import", partial(_import, folder=folder))
    if geometry := _geometry(top, folder):  # which may stand beside the targets too
        given = importing.model_dump(exclude_defaults=True) | {"geometry": (*importing.geometry, *geometry)}
        importing = _checked(top, lambda: parse_options(ImportOptions, given))
    return Workflow(
        input=[_path(top, "input", given, folder) for given in inputs],
        output=paths["output"],
        settings=_parse_section(top, "settings", partial(_given_settings, job=switches.job)),
        cluster=_parse_section(top, "cluster", partial(_cluster, folder=folder)),
        import_options=importing,
        export_options=_parse_section(top, "export", partial(parse_options, ExportOptions)),
        targets=_top_options(top, TargetOptions, folder),
        project=_top_options(top, ProjectOptions, folder),
        scratch=paths.get("scratch"),
        report=paths.get("report"),
        overwrite=switches.overwrite,
        keep=switches.keep,
        fills=switches.job == "reconstruct",
        noise=paths.get("noise"),
    )


def _top_options(top: Section, model: type[TopOptions], folder: Path) -> TopOptions:
    """Return the options of one kind that stand in no section."""
    given = {key: top[key] for key in model.model_fields if top.get(key) is not None}
    given |= {key: _path(top, key, top[key], folder) for key in model.paths if key in given}
    return _checked(top, lambda: parse_options(model, given))


def _refuse_unknown_keys(section: Section, valid: tuple[str, ...]) -> None:
    """Refuse an unknown key. One that is valid elsewhere has most likely been given the wrong indentation."""
    for key in section:
        if key in valid:
            continue
        if homes := [name for name, model in _SECTIONS.items() if key in model.model_fields]:
            raise section.fault(key, f"'{key}' belongs in the section '{homes[0]}'. Indent it under `{homes[0]}:`.")
        if key in _KEYS:
            raise section.fault(key, f"'{key}' belongs in no section. Write it at the start of the line.")
        raise section.fault(key, f"there is no key '{key}' here. {suggest(key, valid)}")


def _parse_section(top: Section, name: str, parse: Callable[[Section], T]) -> T:
    section = top.get(name) or Section()
    if not isinstance(section, Section):
        raise top.fault(name, f"'{name}' takes indented lines of `key: value`, with a space after each colon.")
    fields = _SECTIONS[name].model_fields
    _refuse_unknown_keys(section, tuple(fields))
    for key, value in section.items():
        if value == "":
            raise section.fault(key, f"{key} has no value: it takes {fields[key].description}.")
    return _checked(section, partial(parse, section))


def _checked(section: Section, parse: Callable[[], T]) -> T:
    try:
        return parse()
    except SettingError as error:
        raise section.fault(error.key, str(error)) from None


def _given_settings(section: Section, job: str) -> dict[str, Any]:
    given = {key: value for key, value in section.items() if value is not None}
    return (denoising_settings if job == "denoise" else parse_settings)(given).model_dump(include=set(given))


def _import(section: Section, folder: Path) -> ImportOptions:
    options = parse_options(ImportOptions, section)
    return options.model_copy(update={"geometry": _geometry(section, folder)})


def _geometry(section: Section, folder: Path) -> tuple[str, ...]:
    given = section.get("geometry") or []
    return tuple(_path(section, "geometry", path, folder) for path in (given if isinstance(given, list) else [given]))


def _cluster(section: Section, folder: Path) -> ClusterSection:
    cluster = parse_options(ClusterSection, section)
    if cluster.scheduler is None:
        return cluster
    if cluster.memory_limit is not None:
        raise SettingError(
            "memory_limit is for a local cluster, and a scheduler is given. Set it where the workers start.",
            "memory_limit",
        )
    if re.search(r":\d+$", cluster.scheduler):
        return cluster
    return cluster.model_copy(update={"scheduler": _path(section, "scheduler", cluster.scheduler, folder)})


def _path(section: Section, key: str, given: Any, folder: Path) -> str:
    if not isinstance(given, str) or not given.strip():
        raise section.fault(key, f"{key} takes a path or a URL. Quote one that starts with a bracket or a brace.")
    if re.search(r"[\x00-\x1f\x85\u2028\u2029]", given):
        raise section.fault(
            key,
            f"{given!r} has a control character. Between double quotes a backslash is special: use single quotes.",
        )
    if given[0] in "“”‘’„«":
        raise section.fault(key, f"{given} has a word processor's quotes. Use straight quotes, or none.")
    if "://" in given:
        return given
    if os.name != "nt":
        if re.match(r"[A-Za-z]:[\\/]|\\\\", given):
            raise section.fault(key, f"{given} is a place on a Windows machine. Give its path on this one.")
        given = given.replace("\\", "/")
    path = Path(os.path.expanduser(given))  # noqa: PTH111  (Path's own raises for a name such as ~draft.sgy)
    is_pattern = key == "input" and glob.has_magic(given) and not os.path.lexists(folder / path)
    # Brackets in the name of the workflow's folder are no part of the user's pattern.
    return str(Path(glob.escape(str(folder)) if is_pattern else folder, path))
