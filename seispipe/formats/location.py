"""A file or folder, on disk or behind a URL. Credentials come from the environment, and are never held here."""

import errno
import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO, Self, TypeVar

from seispipe.errors import InputError, SeispipeError
from seispipe.formats import disk

_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.:-]+://")
_LOCAL = re.compile(r"(?i)^(file|local)://")
_LOGIN = re.compile(r"[^/:]*:.*@|[^/]*@")
# Azure names a place as container@account, which is no login.
_AZURE_PLACE = re.compile(r"(abfss?|az|wasbs?)://[a-z0-9$-]+@[\w.-]+(/|$)")
T = TypeVar("T")

_REQUESTS_AT_ONCE = 16
_MOST_KEYS_IN_A_REQUEST = 1000


@dataclass(frozen=True)
class Location:
    """A local file or folder. `url` is absolute, so that it means the same to every worker.

    Reading and listing are fsspec's. A local write is ours, since fsspec's is neither synced nor renamed in place.
    """

    url: str

    @classmethod
    def parse(cls, place: "str | os.PathLike[str] | Location") -> "Location":
        if isinstance(place, Location):
            return place
        text = _LOCAL.sub("", os.fspath(place))
        if not _URL.match(text):
            return Location(str(Path(text).expanduser().resolve()))
        scheme, rest = text.split("://", 1)
        scheme = scheme.lower()
        if "?" in rest or (_LOGIN.match(rest) and not _AZURE_PLACE.match(f"{scheme}://{rest}")):
            raise InputError(
                f"A {scheme}:// URL holds a login or a query, which would reach logs and reports. Give the plain "
                "URL, and put credentials in the environment (for S3: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY)."
            )
        remote = Remote(f"{scheme}://{rest.rstrip('/')}")
        try:
            remote.files  # noqa: B018
        except (ImportError, ValueError) as cause:
            way_out = 'Install it with pip install "seispipe[s3]".' if scheme == "s3" else str(cause)
            raise InputError(f"{text}: there is no driver for {scheme}:// here. {way_out}") from None
        return remote

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.url}/{name}")

    @property
    def files(self) -> Any:
        import fsspec

        return fsspec.filesystem("file")

    def exists(self) -> bool:
        # Not fsspec's, which takes a failing disk for a missing file.
        with reaching(self):
            return Path(self.url).exists()

    def is_file(self) -> bool:
        with reaching(self):
            return Path(self.url).is_file()

    def names(self) -> list[str]:
        with reaching(self):
            try:
                paths = self.files.ls(self.url, detail=False)
            except (FileNotFoundError, NotADirectoryError):
                return []
        own = self.files._strip_protocol(self.url)
        names = (path.rstrip("/").rsplit("/", 1)[-1] for path in paths if path.rstrip("/") != own)
        return sorted(name for name in names if not disk.is_clutter(name))

    def read(self, start: int = 0, size: int = -1) -> bytes:
        return self._retry_if_missing(lambda: self._read(start, size))

    def _retry_if_missing(self, reach: Callable[[], T]) -> T:
        try:
            return reach()
        except FileNotFoundError:
            disk.look_again(Path(self.url))
            return reach()

    def _read(self, start: int, size: int) -> bytes:
        span = {} if size < 0 and not start else {"start": start, "end": start + size if size >= 0 else None}
        with reaching(self):
            return disk.patiently(lambda: self.files.cat_file(self.url, **span)) if size else b""

    def read_many(self, ranges: Sequence[tuple[str, int, int]]) -> Iterator[bytes]:
        """Yield byte ranges of this folder's files, each given as (name, start, size)."""
        for name, in_one_file in groupby(ranges, itemgetter(0)):
            with reaching(self / name), (self / name)._open() as file:
                for _, start, size in in_one_file:
                    file.seek(start)
                    yield file.read(size)

    def _open(self) -> BinaryIO:
        return self._retry_if_missing(lambda: disk.patiently(lambda: Path(self.url).open("rb")))

    def write(self, *parts: Any) -> None:
        """Write bytes or contiguous arrays. The file appears whole or not at all, also after a power cut."""
        with writing(self), disk.appearing_whole(Path(self.url)) as file:
            file.writelines(parts)

    def make_folder(self) -> None:
        with writing(self):
            disk.make_folder(Path(self.url))

    def remove(self) -> None:
        path = Path(self.url)
        if not os.path.lexists(path):
            return
        with writing(self):
            if path.is_dir() and not path.is_symlink():
                disk.patiently(lambda: shutil.rmtree(path))
            else:
                disk.patiently(lambda: path.unlink(missing_ok=True))
            disk.sync_folder(path.parent)

    def remove_partial_files(self) -> None:
        """Remove the unfinished files that a killed writer left under this folder."""
        for folder, _, names in os.walk(self.url):
            for name in names:
                if name.endswith(disk.PARTIAL):
                    Location(str(Path(folder, name))).remove()

    def versions(self) -> dict[str, tuple[int, str]]:
        """Return each file at or under this place, with its size and a tag that changes when it is rewritten."""
        found = {"": Path(self.url).stat()} if self.is_file() else {}
        for folder, _, names in os.walk(self.url, followlinks=True):
            prefix = folder[len(self.url) + 1 :].replace(os.sep, "/")
            own = (name for name in names if not disk.is_clutter(name))
            found |= {f"{prefix}/{name}".lstrip("/"): Path(folder, name).stat() for name in own}
        return {name: (facts.st_size, str(facts.st_mtime_ns)) for name, facts in found.items()}

    def free_bytes(self) -> int | None:
        path = Path(self.url)
        return shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free

    def zarr_store(self, read_only: bool = False) -> Any:
        from zarr.storage import LocalStore

        from seispipe.formats.synced_store import SyncedStore

        return LocalStore(self.url, read_only=True) if read_only else SyncedStore(self.url)

    def copy_to(self, target: "Location") -> None:
        for name in self.versions():
            (target / name).write((self / name).read())


class Remote(Location):
    """A place in an object store, where a file appears whole and folders are only prefixes."""

    @property
    def files(self) -> Any:
        import fsspec

        driver = fsspec.get_filesystem_class(self.url.split("://")[0])
        # A URL can name a host or an account. Other processes write here too, so a remembered listing would be wrong.
        return driver(**driver._get_kwargs_from_urls(self.url), use_listings_cache=False)

    def exists(self) -> bool:
        with reaching(self):
            return bool(self.files.exists(self.url))

    def is_file(self) -> bool:
        return bool(self.files.isfile(self.url))

    def read(self, start: int = 0, size: int = -1) -> bytes:
        return self._read(start, size)

    def read_many(self, ranges: Sequence[tuple[str, int, int]]) -> Iterator[bytes]:
        # Side by side to hide the latency, and a few at a time to bound the memory.
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            for first in range(0, len(ranges), _REQUESTS_AT_ONCE):
                batch = ranges[first : first + _REQUESTS_AT_ONCE]
                yield from pool.map(lambda each: (self / each[0]).read(*each[1:]), batch)

    def write(self, *parts: Any) -> None:
        with writing(self):
            self.files.pipe_file(self.url, b"".join(parts))

    def make_folder(self) -> None:
        pass

    def remove(self) -> None:
        """Remove each file by name: fsspec's `rm` takes brackets and stars for a pattern, and skips folder markers."""
        files = self.files
        with writing(self):
            paths = files.find(self.url)
            if hasattr(files, "call_s3"):
                for first in range(0, len(paths), _MOST_KEYS_IN_A_REQUEST):
                    _remove_from_s3(files, paths[first : first + _MOST_KEYS_IN_A_REQUEST])
            else:
                with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
                    list(pool.map(files.rm_file, paths))

    def versions(self) -> dict[str, tuple[int, str]]:
        own = self.files._strip_protocol(self.url)
        with reaching(self):
            found = self.files.find(self.url, detail=True)
        tags = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "created")
        return {
            path[len(own) + 1 :]: (facts["size"], str(next((facts[tag] for tag in tags if tag in facts), "")))
            for path, facts in found.items()
        }

    def remove_partial_files(self) -> None:
        pass

    def free_bytes(self) -> int | None:
        return None

    def zarr_store(self, read_only: bool = False) -> Any:
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self.url, {"use_listings_cache": False}, read_only=read_only)


def _remove_from_s3(files: Any, paths: list[str]) -> None:
    bucket, keys = paths[0].split("/")[0], [path.split("/", 1)[1] for path in paths]
    try:
        objects = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
        reply = files.call_s3("delete_objects", Bucket=bucket, Delete=objects)
        left = [error["Key"] for error in reply.get("Errors", [])]
    except OSError:  # not every server that speaks S3 has this request
        left = keys
    for key in left:
        files.call_s3("delete_object", Bucket=bucket, Key=key)


def digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@contextmanager
def writing(place: Location) -> Iterator[None]:
    """Turn the system's refusal to write into a message."""
    try:
        with reaching(place) if isinstance(place, Remote) else nullcontext():
            yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        way_out = "The disk or quota is full: make room" if full else "Check the path and its permissions"
        if isinstance(error, PermissionError) and disk.WAITS_FOR_OPEN_FILES:
            way_out = "Close any program that has it open, or check its permissions"
        raise SeispipeError(
            f"{place} cannot be written: {error.strerror or error}. {way_out}, then give the same command again."
        ) from None


@contextmanager
def reaching(place: Location) -> Iterator[None]:
    """Turn a failure of the storage into a message. A missing file stays a `FileNotFoundError`."""
    try:
        yield
    except (SeispipeError, FileNotFoundError, NotADirectoryError):
        raise
    except Exception as error:
        if isinstance(place, Remote):
            # Only the kind of error is passed on: a server's reply can quote the key that it refused.
            raise SeispipeError(
                f"{place} cannot be reached ({type(error).__name__}). Check the URL, the network, and the endpoint "
                "and credentials in the environment, then give the same command again."
            ) from None
        if isinstance(error, OSError) and error.errno:
            raise SeispipeError(
                f"{place} cannot be read: {error.strerror}. Check the disk and the permissions, then give the same "
                "command again."
            ) from None
        raise
