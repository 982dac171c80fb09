"""The file of what a run took out. Its samples wait in the run's folder, and get the rest from the finished result."""

from dataclasses import dataclass

from seispipe.errors import InputError
from seispipe.formats.location import Location
from seispipe.formats.overlap import prove_apart
from seispipe.formats.segy.options import ExportOptions
from seispipe.formats.segy.paths import is_segy_output
from seispipe.formats.store.writer import EXPECTED_SNR, RUN_FOLDER, empty, write_root
from seispipe.pipeline.inputs import Notes
from seispipe.pipeline.state.attempt import NOISE_FOLDER
from seispipe.pipeline.state.workspace import Workspace, read_json
from seispipe.progress import Progress

# What the result has, and a survey of its noise has not.
RESULTS_OWN = ("amplitude", "qc", "zarr.json", EXPECTED_SNR, RUN_FOLDER)


@dataclass(frozen=True)
class NoiseOutput:
    place: Location
    workspace: Workspace
    options: ExportOptions

    def check_free(self, overwrite: bool, inputs: list[Location]) -> None:
        """Refuse a place that is taken, unless it may be overwritten or an interrupted run of this job took it."""
        if overwrite:
            prove_apart(self.place, inputs)
        elif (self.place.is_file() or self.place.names()) and not self.workspace.holds_this_job():
            raise InputError(f"{self.place} already exists. Choose another place for the noise, or pass --overwrite.")

    def deliver(self, progress: Progress) -> Notes:
        result, waiting = self.workspace.store, self.workspace.folder / NOISE_FOLDER
        if not (waiting / "amplitude/zarr.json").exists():
            return Notes()
        root = read_json(result / "zarr.json")["attributes"]
        gist = ("estimated_snr", "baseline_snr", "settings", "frequencies", "removed_share", "leakage")
        store = waiting if is_segy_output(self.place.url) else self.place
        if store != waiting:
            empty(store)
            (waiting / "amplitude").copy_to(store / "amplitude")
        for name in set(result.names()) - set(RESULTS_OWN):
            (result / name).copy_to(store / name)
        write_root(store, root["seispipe_format"], {key: root[key] for key in root if not key.startswith(gist)})
        if store == waiting:
            from seispipe.formats.segy.export.exporting import export_segy

            export_segy(str(store), str(self.place), self.options, overwrite=True, progress=progress)
        self.workspace.check_held()
        # Tidying removes the samples one file at a time, and a run that is killed then must not deliver the rest.
        (waiting / "amplitude/zarr.json").remove()
        return Notes((f"Wrote what was taken out to {self.place}. That and the output add up to the input.",))
