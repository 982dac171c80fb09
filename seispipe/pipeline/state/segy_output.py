"""A SEG-Y output: made from a store beside it, and remembered in a receipt, since the file has no room for one."""

from dataclasses import dataclass
from pathlib import Path

from seispipe.errors import InputError
from seispipe.formats.disk import rename
from seispipe.formats.location import Location, digest, writing
from seispipe.formats.segy.options import ExportOptions
from seispipe.formats.store.log import RunLog
from seispipe.pipeline.inputs import Notes
from seispipe.pipeline.state.companion import companion_of, hidden_beside, write_companion
from seispipe.pipeline.state.workspace import Identity, Workspace, difference, read_json, write_json
from seispipe.progress import Progress


def read_receipt(file: Location) -> dict | None:
    """Return the receipt, or None unless the file is still the one that it is for."""
    receipt = read_json(_receipt(file))
    return receipt if receipt and receipt["stamp"] == digest(file.versions()) else None


def _receipt(file: Location) -> Location:
    return hidden_beside(file, "seispipe.json")


@dataclass(frozen=True)
class SegyOutput:
    file: Location
    workspace: Workspace
    options: ExportOptions

    @staticmethod
    def store_for(file: Location) -> Location:
        return Location(f"{file}.unfinished")

    @property
    def identity(self) -> Identity:
        return self.workspace.identity | {"options": digest(self.workspace.identity["options"], self.options)}

    def finished(self, overwrite: bool) -> RunLog | None:
        """Return the log, if the file is this very job's.

        A file that is not is refused, unless it may be overwritten.
        """
        self.workspace.refuse_if_in_use()
        if overwrite or not self.file.exists():
            return None
        receipt = read_receipt(self.file)
        if receipt and receipt["identity"] == self.identity:
            return RunLog.model_validate(receipt["record"])
        held = f"holds a result from {difference(receipt['identity'], self.identity)}" if receipt else "already exists"
        raise InputError(f"{self.file} {held}. Choose another output, or pass --overwrite to replace it.")

    def export(self, log: RunLog, progress: Progress) -> Notes:
        from seispipe.formats.segy.export.exporting import export_segy

        store = self.workspace.store
        # Under another name first, so that its receipt is ready before it takes its place.
        draft = hidden_beside(self.file, f"unfinished{Path(self.file.url).suffix}")
        summary = export_segy(str(store), str(draft), self.options, overwrite=True, progress=progress)
        self.workspace.check_held()
        facts = {"identity": self.identity, "stamp": digest(draft.versions()), "record": log.model_dump(mode="json")}
        write_companion(companion_of(self.file), store, draft, self.options.traces == "all")
        write_json(_receipt(self.file), facts)
        with writing(self.file):
            rename(Path(draft.url), Path(self.file.url))
        self.workspace.discard()
        lines = (line.replace(str(draft), str(self.file)) for line in summary.lines())
        return Notes(tuple(lines), tuple(summary.warnings))
