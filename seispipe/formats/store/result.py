"""A finished result, with all that its quality control needs. The input is never opened."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seispipe.formats.location import Location
from seispipe.formats.store.arrays import read_arrays, read_geometry, write_arrays
from seispipe.formats.store.factors import FactorFiles
from seispipe.formats.store.labels import Shot
from seispipe.formats.store.log import RunLog
from seispipe.formats.store.modelled import factor_files, read_log
from seispipe.formats.store.survey import Survey
from seispipe.formats.store.volume import Gather, Volume


@dataclass(frozen=True)
class Probe:
    """The leakage test: a live shot, and its prediction by fits that did not see it, in the solved band."""

    shot: Shot
    recorded: Gather
    prediction: np.ndarray


@dataclass(frozen=True, eq=False)
class Result:
    """A finished 5D result. `survey` holds the output, and `recorded` marks the input's shots on the source grid."""

    location: Location
    survey: Survey
    log: RunLog
    recorded: np.ndarray

    @property
    def records(self) -> Volume:
        return self.survey.volume

    @cached_property
    def trace_counts(self) -> dict[str, np.ndarray]:
        """How many traces of each shot were `recorded`, and how many of those were `repaired`."""
        return dict(read_arrays(self.location / "qc/counts.npz"))

    @cached_property
    def factors(self) -> FactorFiles:
        return factor_files(self.location, self.log)

    def probe(self) -> Probe | None:
        if not (self.location / "qc/probe.npz").exists():
            return None
        arrays = read_arrays(self.location / "qc/probe.npz")
        sx, sy = arrays["shot"].tolist()
        return Probe((sx, sy), Gather(arrays["traces"], arrays["present"]), arrays["prediction"])

    def originals(self) -> list[Shot]:
        """Return the shots whose samples were kept before they were altered."""
        names = (self.location / "qc/originals").names()
        return sorted((int(name.split(".")[0]), int(name.split(".")[1])) for name in names if name.endswith(".npz"))

    def before(self, sx: int, sy: int) -> Gather | None:
        """Return the shot as the input held it, or None if the model replaced it and it is not among `originals`."""
        if not self.recorded[sx, sy]:
            return self.survey.blank()
        present = self.survey.masks("recorded", [(sx, sy)])[0]
        traces = np.where(present[..., None], self.survey.shot(sx, sy).traces, np.float32(0))
        if _originals(self.location, (sx, sy)).exists():
            arrays = read_arrays(_originals(self.location, (sx, sy)))
            traces[arrays["channels"]] = arrays["traces"]
        elif self.log.is_modelled:
            return None
        return Gather(traces, present)


def _originals(result: Location, shot: Shot) -> Location:
    return result / f"qc/originals/{shot[0]}.{shot[1]}.npz"


def write_originals(result: Location, shot: Shot, traces: np.ndarray, channels: np.ndarray) -> None:
    write_arrays(_originals(result, shot), channels=channels, traces=traces[channels])


def write_probe(result: Location, probe: Probe) -> None:
    write_arrays(result / "qc/probe.npz", shot=probe.shot, prediction=probe.prediction, **probe.recorded._asdict())


def volume_result(location: Location, volume: Volume) -> Result:
    log = read_log(location)
    geometry, recorded = read_geometry(location / "qc/layout.npz")
    filled = np.ones_like(recorded) if log.settings["method"] == "lowrank" and log.fills else recorded
    return Result(location, Survey(volume, geometry, filled), log, recorded)
