"""Where a run's report goes."""

from pathlib import Path

from seispipe.errors import InputError
from seispipe.formats.location import Location, Remote, writing
from seispipe.formats.store.result import Result
from seispipe.pipeline.request import Request

# Far enough into a page to pass its title.
_HEAD_BYTES = 4096


class Reporter:
    """Writes the report when it is called with the result. Its place is checked before any work."""

    def __init__(self, request: Request, given: str | None, truth: str | None) -> None:
        output, self.truth = Location.parse(request.output), truth
        self.failure: str | None = None
        if given is not None:
            self.path = Path(given)
            if "://" in given or self.path.suffix.lower() not in (".html", ".htm") or self.path.is_dir():
                raise InputError("The report is a local file that ends in .html. Give such a path.")
            if not (request.overwrite or _is_free(self.path)):
                raise InputError(f"{given} exists and is no report. Choose another name, or pass --overwrite.")
            return
        # A page is of little use in a bucket, so the report of a URL goes to the working folder.
        beside = Path(output.url.rsplit("/", 1)[-1] if isinstance(output, Remote) else request.output).expanduser()
        beside = beside if beside.name not in ("", "..") else Path(output.url)
        names = [f"{beside.stem}.html", *(f"{beside.stem}.{number}.html" for number in range(1, 100))]
        self.path = next(path for name in names if _is_free(path := beside.parent / name) and path != beside)

    def __call__(self, result: Result, is_new: bool) -> None:
        if is_new or not self.path.exists():
            from seispipe.qc.report import write_report

            with writing(Location.parse(self.path)):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                write_report(result, self.path, truth=self.truth)

    def attempt(self, result: Result, is_new: bool) -> None:
        """Hours of work may still wait to be exported, and a page that cannot be drawn must not hold them up."""
        try:
            self(result, is_new)
        except Exception as error:
            self.failure = f"The result is whole, but there is no report. {type(error).__name__}: {error}"


def _is_free(path: Path) -> bool:
    """An earlier report may be replaced, and nothing else."""
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as page:
        return b'name="generator" content="seispipe' in page.read(_HEAD_BYTES)
