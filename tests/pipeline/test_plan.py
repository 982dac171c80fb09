"""The plan's decisions for the papers' survey, and its memory figure against a real run's."""

import re
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import pytest
from dask.utils import parse_bytes

import seispipe
from benchmarks.pipeline.sizing import SETTINGS, papers_survey, plan_for
from seispipe import InputError
from seispipe.execution.on_threads import Threads
from seispipe.execution.runner import Capacity, TeamSize
from seispipe.formats.location import Location
from seispipe.pipeline.request import Request
from seispipe.pipeline.run import carry_out, plan_only
from seispipe.pipeline.stages.order import STAGES
from tests.pipeline import surveys

GB = 10**9
SOLVE = next(stage for stage in STAGES if stage.name == "solve")


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    survey = papers_survey(tmp_path_factory.mktemp("papers"))

    def make(workers, threads, memory, **changes):
        return plan_for(survey, Capacity(workers, threads, int(memory)), SETTINGS.replace(**changes))

    return make


def test_a_slice_is_split_only_when_it_must_be_or_workers_would_idle(plan):
    assert plan(10, 1, 8 * GB).split == 1
    assert plan(1000, 1, 8 * GB).split == 1000 // 117
    tight = plan(10, 1, 1.8 * GB)
    tight.check()
    assert tight.split > 1 and tight.peak_bytes < 0.8 * 1.8 * GB
    with pytest.raises(InputError, match="too little for a frequency slice"):
        plan(10, 1, 1.8 * GB, split=tight.split - 1).check()


def test_threads_that_cannot_each_hold_a_slice_take_turns(plan):
    assert plan(4, 4, 32 * GB).team(SOLVE) is None
    assert plan(4, 4, 7 * GB).team(SOLVE) == TeamSize(1)


@pytest.mark.parametrize("memory", [0.5 * GB, 1.8 * GB])
def test_the_limit_that_a_refusal_names_is_enough(plan, memory):
    with pytest.raises(InputError) as refusal:
        plan(1, 1, memory).check()
    named = max(map(parse_bytes, re.findall(r"[\d.]+ [MG]iB", str(refusal.value))))
    plan(1, 1, named).check()


class Tight(Threads):
    def capacity(self):
        return Capacity(1, 1, 40_000_000, shared=True)


def peak_of(request):
    """Without what stays in the process afterwards, which is given too."""
    warnings.simplefilter("ignore", UserWarning)
    # The modules and compiled loops that a first run loads are part of an idle worker.
    seispipe.reconstruct(surveys.AREAL.dataset(), **surveys.SETTINGS)

    def progress(stage, done, total):
        if not tracemalloc.is_tracing():  # from the first stage on: the sample of shots is the client's
            tracemalloc.start()

    carry_out(request, lambda _: Tight(), progress)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    Location.parse(request.output).remove()
    return peak - kept, kept


@pytest.mark.slow
def test_a_run_stays_within_the_planned_peak_which_is_far_below_the_records(tmp_path):
    survey = replace(surveys.AREAL, sources=(10, 10), receivers=(16, 16), samples=1024, diffractors=0, reflectors=1)
    store = surveys.save(
        survey.dataset(), tmp_path / "in.zarr", encoding={"amplitude": {"chunks": (1, 1, 16, 16, 1024)}}
    )
    request = Request([store], str(tmp_path / "out.zarr"), surveys.SETTINGS.replace(fmin=12, fmax=13))
    planned = max(cost.bytes for cost in plan_only(request, lambda _: Tight(), lambda *_: None)[0].costs.values())
    # In a process of its own, since here the peak varies by megabytes with the tests that ran before.
    # Even there, one run in several makes a passing allocation of some megabytes, so the middle of three counts.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        peak, kept = sorted(pool.map(peak_of, [request] * 3))[1]
    assert kept < planned / 4 < peak < planned < 4 * survey.live.sum() * 16 * 16 * 1024 / 4


def test_a_job_that_the_disk_cannot_hold_is_refused(survey_store, tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "free_bytes", lambda _: 100_000)
    with pytest.raises(InputError, match=r"The output needs about .* has 97\.66 kiB free"):
        carry_out(Request([survey_store], str(tmp_path / "out.zarr"), surveys.SETTINGS), lambda _: Threads())
    assert not list(tmp_path.iterdir())
