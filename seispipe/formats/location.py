"""A file or folder, on disk or behind a URL. Credentials come from the environment, and are never held here."""

import errno
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from seispipe.errors import InputError, SeispipeError

_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.:-]+://")


@dataclass(frozen=True)
class Location:
    """`url` is absolute, so that it means the same to every worker.

    Reading and listing are fsspec's. A local write is ours, since fsspec's is not made whole by a rename in place.
    """

    url: str

    @classmethod
    def parse(cls, place: "str | os.PathLike[str] | Location") -> "Location":
        if isinstance(place, Location):
            return place
        text = os.fspath(place).removeprefix("file://")
        if not _URL.match(text):
            return Location(str(Path(text).expanduser().resolve()))
        scheme, rest = text.split("://", 1)
        if "?" in rest or re.match(r"[^/:]*:.*@|[^/]*@", rest):
            raise InputError(
                f"A {scheme}:// URL holds a login or a query, which would reach logs and reports. Give the plain "
                "URL, and put credentials in the environment (for S3: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY)."
            )
        remote = Remote(text.rstrip("/"))
        try:
            remote.files  # noqa: B018
        except (ImportError, ValueError) as cause:
            way_out = "Install it with pip install 'seispipe[s3]'." if scheme == "s3" else str(cause)
            raise InputError(f"{text}: there is no driver for {scheme}:// here. {way_out}") from None
        return remote

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self.url}/{name}")

    def contains(self, other: "Location") -> bool:
        return f"{other.url}/".replace(os.sep, "/").startswith(f"{self.url}/".replace(os.sep, "/").replace("///", "/"))

    @property
    def scheme(self) -> str:
        return "file"

    @property
    def files(self) -> Any:
        import fsspec

        # Other processes write here too, so a remembered listing would be wrong.
        return fsspec.filesystem(self.scheme, use_listings_cache=False)

    def exists(self) -> bool:
        with reaching(self):
            return bool(self.files.exists(self.url))

    def is_file(self) -> bool:
        return bool(self.files.isfile(self.url))

    def names(self) -> list[str]:
        with reaching(self):
            try:
                paths = self.files.ls(self.url, detail=False)
            except (FileNotFoundError, NotADirectoryError):
                return []
        own = self.files._strip_protocol(self.url)
        return sorted(path.rstrip("/").rsplit("/", 1)[-1] for path in paths if path.rstrip("/") != own)

    def read(self, start: int = 0, size: int = -1) -> bytes:
        span = {} if size < 0 and not start else {"start": start, "end": start + size if size >= 0 else None}
        with reaching(self):
            return self.files.cat_file(self.url, **span) if size else b""

    def read_many(self, ranges: Sequence[tuple[str, int, int]]) -> Iterator[bytes]:
        """Byte ranges of this folder's files, each given as (name, start, size)."""
        return ((self / name).read(start, size) for name, start, size in ranges)

    def write(self, *parts: Any) -> None:
        """The file appears whole or not at all. Parts are bytes or contiguous arrays."""
        path = Path(self.url)
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        with writing(self):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    file.writelines(parts)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def remove(self) -> None:
        path = Path(self.url)
        with writing(self):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    def remove_partial_files(self) -> None:
        """Those that a killed writer left under this folder."""
        for folder, _, names in os.walk(self.url):
            for name in names:
                if name.endswith(".partial"):
                    Path(folder, name).unlink(missing_ok=True)

    def versions(self) -> dict[str, tuple[int, str]]:
        """Each file at or under this place, with its size and a tag that changes when it is rewritten."""
        found = {"": Path(self.url).stat()} if self.is_file() else {}
        for folder, _, names in os.walk(self.url, followlinks=True):
            prefix = folder[len(self.url) + 1 :].replace(os.sep, "/")
            found |= {f"{prefix}/{name}".lstrip("/"): Path(folder, name).stat() for name in names}
        return {name: (facts.st_size, str(facts.st_mtime_ns)) for name, facts in found.items()}

    def free_bytes(self) -> int | None:
        path = Path(self.url)
        return shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free

    def zarr_store(self, read_only: bool = False) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.url, read_only=read_only)

    def copy_to(self, target: "Location") -> None:
        for name in self.versions():
            (target / name).write((self / name).read())


class Remote(Location):
    """In an object store: a file there appears whole, and folders are only prefixes."""

    @property
    def scheme(self) -> str:
        return self.url.split("://")[0]

    def read_many(self, ranges: Sequence[tuple[str, int, int]]) -> Iterator[bytes]:
        from concurrent.futures import ThreadPoolExecutor

        # Side by side to hide the latency, and a few at a time to bound the memory.
        with ThreadPoolExecutor(16) as pool:
            for first in range(0, len(ranges), 16):
                yield from pool.map(lambda each: (self / each[0]).read(*each[1:]), ranges[first : first + 16])

    def write(self, *parts: Any) -> None:
        with writing(self):
            self.files.pipe_file(self.url, b"".join(parts))

    def remove(self) -> None:
        with writing(self):
            # By name, because fsspec would take brackets and stars in the URL for a pattern.
            for name in self.versions():
                self.files.rm_file(f"{self.url}/{name}".rstrip("/"))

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


def digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@contextmanager
def writing(place: Location) -> Iterator[None]:
    """Turns the system's refusal to write into a message."""
    try:
        with reaching(place):
            yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        way_out = "The disk or quota is full: make room" if full else "Check the path and its permissions"
        raise SeispipeError(
            f"{place} cannot be written: {error.strerror or error}. {way_out}, then give the same command again."
        ) from None


@contextmanager
def reaching(place: Location) -> Iterator[None]:
    """Turns an object store's failure into a message. A missing file stays a `FileNotFoundError`."""
    try:
        yield
    except (SeispipeError, FileNotFoundError):
        raise
    except Exception as error:
        if not isinstance(place, Remote):
            raise
        # Only the kind of error is passed on: a server's reply can quote the key that it refused.
        raise SeispipeError(
            f"{place} cannot be reached ({type(error).__name__}). Check the URL, the network, and the endpoint and "
            "credentials in the environment, then give the same command again."
        ) from None
