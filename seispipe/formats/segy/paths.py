"""Which files a user's words name, and whether an output may be written."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from seispipe.errors import InputError
from seispipe.formats.segy.foreign import is_seg2, refuse_foreign

EXTENSIONS = (".sgy", ".segy", ".seg", ".su")
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")


def is_segy_output(path: str) -> bool:
    return str(path).lower().endswith(EXTENSIONS)


def is_segy_input(path: str) -> bool:
    """Return whether a path may name SEG-Y files. What is, or is named like, a Zarr store does not."""
    place = Path(path)
    if "://" in str(path):
        return is_segy_output(path)
    if place.is_dir():
        return place.suffix.lower() != ".zarr" and not any((place / marker).exists() for marker in ZARR_MARKERS)
    return place.is_file() or is_segy_output(path) or any(sign in place.name for sign in "*?[")


def find_files(patterns: Sequence[str]) -> list[Path]:
    """Return each file once, in the order given. Within a folder or a glob, shot9 comes before shot10."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        for file in _expand(str(pattern)):
            found.setdefault(file.resolve(), file)
    if not found:
        raise InputError("No SEG-Y file was named. Give one or more files, folders or patterns.")
    return list(found.values())


def _expand(pattern: str) -> list[Path]:
    _refuse_url(pattern)
    place = Path(pattern)
    if place.is_file():
        return [place]
    if place.is_dir():
        return _in_folder(place)
    if place.exists():
        raise InputError(f"{pattern} is a pipe or a device, and SEG-Y is read twice. Save it to a file first.")
    matches = sorted(map(Path, glob.glob(_any_case_extension(pattern), recursive=True)), key=_natural)  # noqa: PTH207
    files = [match for match in matches if match.is_file()]
    # A loose pattern such as shots/* also matches the observer's log.
    files = [file for file in files if _holds_records(file)] or files
    if not files:
        raise InputError(f"{pattern}: no such file. Check the path.")
    return files


def _in_folder(folder: Path) -> list[Path]:
    try:
        entries = sorted(folder.iterdir(), key=_natural)
    except OSError as fault:
        raise InputError(f"{folder} cannot be read: {fault.strerror}.") from None
    # Copies made on macOS come with hidden ._ twins that hold no traces.
    files = [file for file in entries if file.is_file() and file.name[0] != "." and _holds_records(file)]
    if not files:
        for file in [file for file in entries if file.is_file()][:20]:
            refuse_foreign(file)
        below = next((file for file in folder.glob("*/*") if is_segy_output(file.name)), None)
        pattern = f"*/*{below.suffix}" if below else "*.dat"
        raise InputError(
            f"{folder} is not a Zarr store, and holds no file ending in {', '.join(EXTENSIONS)}, and no SEG-2. "
            f"Name its SEG-Y files with a pattern, such as '{folder / pattern}'."
        )
    return files


def _holds_records(file: Path) -> bool:
    """Recognise a seismic file by its extension, or SEG-2 by its content: it often ends in .dat, as much else does."""
    return is_segy_output(file.name) or file.suffix.lower() in (".sg2", ".seg2") or is_seg2(file)


def _any_case_extension(pattern: str) -> str:
    stem, dot, extension = pattern.rpartition(".")
    if not (extension.isalnum() and any(sign in stem for sign in "*?[")):
        return pattern
    return stem + dot + "".join(f"[{letter.lower()}{letter.upper()}]" for letter in extension)


def _natural(path: Path) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", str(path).lower()))]


def _refuse_url(path: str) -> None:
    if "://" in path:
        raise InputError(f"{path}: SEG-Y is read and written on local disks only. Use a local path, or a Zarr store.")


def is_su_output(path: str) -> bool:
    return str(path).lower().endswith(".su")


def check_segy_output(path: str, sample_format: str, overwrite: bool) -> None:
    """Refuse a SEG-Y output that would replace something unasked, or cannot be written."""
    _refuse_url(str(path))
    if is_su_output(path) and sample_format != "ieee":
        raise InputError(f"{path}: a Seismic Unix file holds IEEE floats only. Export to a .sgy file for IBM floats.")
    output = Path(path).resolve()
    if output.exists() and not output.is_file():
        raise InputError(f"{path} is a folder or a device. Name a file to write, such as result.sgy.")
    if output.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite to replace it.")
    nearest = next(parent for parent in output.parents if parent.exists())
    if not nearest.is_dir():
        raise InputError(f"{path} cannot be written, because {nearest} is a file. Choose another output.")
