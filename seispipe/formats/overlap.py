"""Whether two names lead to the same files, so that writing to one would harm the other."""

import os
import posixpath
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from seispipe.errors import InputError, SeispipeError
from seispipe.formats.location import Location, Remote

# The kernel follows no longer chain of links.
_MOST_LINKS = 40


def check_output(output: Location, inputs: Sequence[Location]) -> None:
    """Refuse a store whose writing or replacing would harm an input, whatever `--overwrite` says."""
    check_apart("output", output, inputs)
    if isinstance(output, Remote):
        if len(_object_path(output)) < 2:
            raise InputError(f"The output {output} is a whole bucket. Name a store in it: {output}/result.zarr.")
        return
    if any(holds(output, Location.parse(own)) for own in (Path.cwd(), "~")):
        raise InputError(f"The output {output} holds your working or home folder. Name a store in it: result.zarr.")
    # A run writes and removes files in the store's own folders, and would do so through a link.
    for name in output.names():
        if (link := Path(output.url, name)).is_symlink() and link.is_dir():
            check_apart("output", output / name, inputs)


def check_apart(role: str, place: Location, inputs: Sequence[Location]) -> None:
    """Refuse a `place` that is an input, holds one, or lies inside one. Nothing is written."""
    for given in inputs:
        if relation := _relation(place, given):
            raise _refusal(role, place, relation, given)


def prove_apart(output: Location, inputs: Sequence[Location]) -> None:
    """Refuse an alias of an input that no name shows: a mounted bucket, an access point, a second protocol. This last
    check before an output is emptied puts a token into it, and looks for that from each input."""
    doubtful = [given for given in inputs if isinstance(output, Remote) or isinstance(given, Remote)]
    if not doubtful or not output.names() or output.is_file():
        return
    token = f".seispipe-{uuid.uuid4().hex}"
    (output / token).write(token.encode())
    try:
        for given in doubtful:
            if any(_has_token(place, token) for place in _possible_aliases(given, output)):
                raise _refusal("output", output, "shares its files with", given)
    finally:
        (output / token).remove()


def holds(outer: Location, inner: Location) -> bool:
    """Return whether `inner` is `outer` or lies in it, by any of a driver's schemes and through links and mounts."""
    if isinstance(outer, Remote) and isinstance(inner, Remote):
        path = _object_path(outer)
        return type(outer.files) is type(inner.files) and _object_path(inner)[: len(path)] == path
    if isinstance(outer, Remote) or isinstance(inner, Remote):
        return False
    return _holds_path(Path(outer.url), Path(inner.url).resolve())


def _refusal(role: str, place: Location, relation: str, given: Location) -> InputError:
    return InputError(f"The {role} {place} {relation} the input {given}. Choose another {role}.")


def _relation(place: Location, given: Location) -> str | None:
    if holds(place, given):
        return "is" if holds(given, place) else "holds"
    if holds(given, place):
        return "lies inside"
    if isinstance(place, Remote) or isinstance(given, Remote):
        return None
    path = Path(place.url).resolve()
    for target in _link_targets(Path(given.url)):
        if _holds_path(path, target) or (target.is_dir() and _holds_path(target, path)):
            return "is linked to from"
    return None


def _holds_path(outer: Path, inner: Path) -> bool:
    """Return whether `inner` lies in `outer`, also in a folder mounted twice or on a disk that ignores letter case."""
    if inner.is_relative_to(outer.resolve()):
        return True
    return outer.exists() and any(path.exists() and path.samefile(outer) for path in (inner, *inner.parents))


def _link_targets(folder: Path) -> Iterator[Path]:
    """Yield each place that a link under `folder` leads to or through."""
    pending, seen = [folder] if folder.is_dir() else [], {folder}
    while pending:
        with suppress(OSError), os.scandir(pending.pop()) as entries:
            for entry in entries:
                if entry.is_symlink():
                    yield from _chain(Path(entry.path))
                if entry.is_dir() and (below := Path(entry.path).resolve()) not in seen:
                    seen.add(below)
                    pending.append(below)


def _chain(link: Path) -> Iterator[Path]:
    for _ in range(_MOST_LINKS):
        target = link.parent / link.readlink()
        link = Path(os.path.normpath(target.parent.resolve() / target.name))
        yield link
        if not link.is_symlink():
            return


def _object_path(place: Remote) -> list[str]:
    """Return the bucket, and each folder in it."""
    return posixpath.normpath(place.files._strip_protocol(place.url)).strip("/").split("/")


def _possible_aliases(given: Location, output: Location) -> Iterator[Location]:
    """Yield where the output would be, if it were the input, held it, or lay inside it."""
    url = given.url
    while "/" in url.split("://")[-1]:
        yield type(given)(url)
        url = url.rsplit("/", 1)[0]
    yield type(given)(url)
    folders = output.url.split("://")[-1].strip("/").split("/")
    yield from (given / "/".join(folders[first:]) for first in range(len(folders)))


def _has_token(place: Location, token: str) -> bool:
    try:
        return (place / token).read() == token.encode()
    except (OSError, SeispipeError):  # the folders above an input may well be closed to its user
        return False
