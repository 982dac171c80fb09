"""Where a run's report goes."""

from pathlib import Path

from seispipe.errors import InputError
from seispipe.formats.location import Location, Remote
from seispipe.formats.opening import AnyResult
from seispipe.formats.overlap import check_apart, holds
from seispipe.formats.segy.paths import find_files, is_segy_input
from seispipe.pipeline.request import Request

# Far enough into a page to pass its title.
_HEAD_BYTES = 4096


class Reporter:
    """A callable that writes a result's report. The report's path is checked on construction, before any work."""

    def __init__(self, request: Request, given: str | None, truth: str | None) -> None:
        self.truth = truth
        self.failure: str | None = None
        self.path = _beside(request.output) if given is None else _checked(given, request.overwrite)
        _check_harmless(Location.parse(self.path), request, truth)

    def __call__(self, result: AnyResult, is_new: bool) -> None:
        if is_new or not self.path.exists():
            from seispipe.qc.report import write_report

            write_report(result, self.path, truth=self.truth)

    def attempt(self, result: AnyResult, is_new: bool) -> None:
        """Write the report, and note a failure without raising it, so that it cannot hold up the export."""
        try:
            self(result, is_new)
        except Exception as error:
            self.failure = f"The result is whole, but there is no report. {type(error).__name__}: {error}"


def _checked(given: str, overwrite: bool) -> Path:
    path = Path(given)
    if "://" in given or path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError("The report is a local file that ends in .html. Give such a path.")
    if not (overwrite or _is_free(path)):
        raise InputError(f"{given} exists and is no report. Choose another name, or pass --overwrite.")
    return path


def _beside(name: str) -> Path:
    """Return a free report path beside the output. A URL's is in the working folder, where it can be opened."""
    output = Location.parse(name)
    beside = Path(output.url.rsplit("/", 1)[-1] if isinstance(output, Remote) else name).expanduser()
    beside = beside if beside.name not in ("", "..") else Path(output.url)
    names = [f"{beside.stem}.html", *(f"{beside.stem}.{number}.html" for number in range(1, 100))]
    return next(path for name in names if _is_free(path := beside.parent / name) and path != beside)


def _check_harmless(page: Location, request: Request, truth: str | None) -> None:
    """Refuse a `page` (links resolved) that would replace an input or part of the output. It may lie in the output."""
    for name in filter(None, (*request.inputs, *request.targets.files, *request.importing.geometry, truth)):
        is_local_segy = is_segy_input(name) and "://" not in name
        files = find_files([name]) if is_local_segy else [name]
        check_apart("report", page, [Location.parse(file) for file in files])
    output = Location.parse(request.output)
    if holds(page, output) or (holds(output, page) and not page.url.lower().endswith((".html", ".htm"))):
        raise InputError(f"The report would replace {page}, which is part of the output. Choose another report.")


def _is_free(path: Path) -> bool:
    """Return whether `path` is unused or holds an earlier report, the only file that may be replaced."""
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as page:
        return b'name="generator" content="seispipe' in page.read(_HEAD_BYTES)
