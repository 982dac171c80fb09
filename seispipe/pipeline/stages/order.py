"""The one list of stages, which the run, the plan and `status` all read."""

from collections.abc import Mapping

from seispipe.formats.location import Location
from seispipe.pipeline.stages.assess import AssessStage
from seispipe.pipeline.stages.base import Stage
from seispipe.pipeline.stages.edit import EditStage
from seispipe.pipeline.stages.predict import CalibrateStage, PredictStage, ValidateStage
from seispipe.pipeline.stages.solve import SolveStage, TuneStage
from seispipe.pipeline.stages.stack import StackStage
from seispipe.pipeline.stages.transform import TransformStage
from seispipe.pipeline.stages.weigh import WeighStage
from seispipe.pipeline.stages.write import WriteStage
from seispipe.pipeline.state.attempt import finished

STAGES: list[Stage] = [
    TransformStage(),
    EditStage(),
    TuneStage(),
    SolveStage(),
    CalibrateStage(),
    ValidateStage(),
    WeighStage(),
    PredictStage(),
    AssessStage(),
    WriteStage(),
    StackStage(),
]


def are_spectra_used(tasks: Mapping[str, int], folder: Location) -> bool:
    """Tell whether all the `tasks` that read the spectra are finished, so that these may have been removed."""
    return all(len(finished(folder / each.name)) >= tasks.get(each.name, 0) for each in STAGES if each.reads_spectra)
