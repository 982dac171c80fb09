"""A run that stops anywhere is carried on, and never mixed with another."""

import errno
import os
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

import seispipe
from seispipe import InputError, SeispipeError
from seispipe.formats.location import Location
from seispipe.formats.segy.options import ImportOptions
from seispipe.pipeline import inputs
from seispipe.pipeline.grid import low_rank
from seispipe.pipeline.request import Request
from seispipe.pipeline.stages.solve import SolveStage
from seispipe.pipeline.status import read_status
from tests.formats.segy.commands import with_event, without_positions
from tests.formats.segy.files import line, write
from tests.pipeline.surveys import AREAL, QUICK, SETTINGS, assert_same_volume, files_under, load, run, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Killed(OSError):
    """An ordinary error, since Zarr writes on a thread that passes on no other."""


def stop_while_solving(request):
    def progress(stage, done, total):
        if stage == SolveStage.title and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(request, progress)


def die_after(changes, patch):
    """As after SIGKILL, nothing on disk changes any more: not even what would tidy up."""
    left, turn = [changes], threading.Lock()

    def mortal(function):
        def call(*args, **kwargs):
            with turn:
                left[0] -= 1
                if left[0] < 0:
                    raise Killed(errno.EIO, "killed")
            return function(*args, **kwargs)

        return call

    for name in ("replace", "unlink", "rmdir"):
        patch.setattr(os, name, mortal(getattr(os, name)))


@pytest.fixture
def solved(monkeypatch):
    """Counts the solves."""
    calls, solve = [], low_rank.solve
    monkeypatch.setattr(low_rank, "solve", lambda *args, **kwargs: calls.append(1) or solve(*args, **kwargs))
    return calls


@pytest.mark.slow
def test_a_kill_at_any_change_on_disk_loses_no_finished_slice_and_changes_no_result(tmp_path, solved):
    survey = replace(AREAL, sources=(3, 2), receivers=(4, 4), samples=32, live_share=0.8)
    # Weighting chains the slices, so that each needs the saved solution of the one before.
    settings = SETTINGS.replace(rank=2, sweeps=1, smoothing=0, weighting=0.5)
    request = Request([save(survey.dataset(), tmp_path / "in.zarr")], str(tmp_path / "whole.zarr"), settings)
    slices = len(run(request).log.slices)
    expected, states = load(request.output), set()
    for changes in range(0, 1000, 3):
        output = tmp_path / f"{changes}.zarr"
        request = replace(request, output=str(output), scratch=str(tmp_path / "scratch") if changes % 2 else None)
        with pytest.MonkeyPatch.context() as patch, suppress(Killed, SeispipeError):
            die_after(changes, patch)
            run(request)
            break
        status = read_status(request.output)
        states.add(status.state)
        if status.state != "finished":
            with pytest.raises(FileNotFoundError):
                xr.open_zarr(output)
        solved.clear()
        run(request)
        assert len(solved) == slices - status.stages.get("solve", (0,))[0]
        assert_same_volume(load(output), expected)
        assert files_under(output).keys() == files_under(tmp_path / "whole.zarr").keys()
        assert not files_under(tmp_path / "scratch")
    assert states == {"interrupted", "finished"} and 30 < changes < 990


def test_a_finished_result_is_left_as_it_is_unless_overwritten(survey_store, tmp_path, solved):
    request = Request([survey_store], str(tmp_path / "out.zarr"), SETTINGS)
    run(request)
    before, count = Location.parse(request.output).versions(), len(solved)
    assert run(request).was_finished
    assert Location.parse(request.output).versions() == before and len(solved) == count
    assert not run(replace(request, overwrite=True)).was_finished


@pytest.mark.parametrize("first_run", [run, stop_while_solving])
def test_other_settings_or_a_changed_input_are_never_mixed_in(first_run, tmp_path, undisturbed):
    doubled = AREAL.dataset().assign(amplitude=lambda data: 2 * data["amplitude"])
    request = Request([save(doubled, tmp_path / "in.zarr")], str(tmp_path / "out.zarr"), SETTINGS)
    first_run(replace(request, scratch=str(tmp_path / "scratch")))
    with pytest.raises(InputError, match="rank was 6 and is 5"):
        run(replace(request, settings=SETTINGS.replace(rank=5)))
    save(AREAL.dataset(), tmp_path / "in.zarr", mode="r+")
    with pytest.raises(InputError, match="another input, or one that changed"):
        run(request)
    run(replace(request, overwrite=True))
    assert_same_volume(load(request.output), undisturbed)
    assert not files_under(tmp_path / "scratch")


def test_a_small_input_is_known_by_its_content_and_a_large_one_by_its_times(tmp_path, monkeypatch):
    file = tmp_path / "shots.sgy"

    def stamp(content, time):
        file.write_bytes(content)
        os.utime(file, (time, time))
        return inputs.stamp_of([Location.parse(file)])

    assert stamp(b"same", 1) == stamp(b"same", 2) != stamp(b"sane", 2)
    monkeypatch.setattr(inputs, "MOST_HASHED_BYTES", 3)
    assert stamp(b"same", 1) == stamp(b"same", 1) != stamp(b"sane", 2)


def test_a_changed_dataset_in_memory_is_noticed(tmp_path):
    given = AREAL.dataset()
    seispipe.reconstruct(given, store=tmp_path / "out.zarr", **QUICK)
    seispipe.reconstruct(given.copy(deep=True), store=tmp_path / "out.zarr", **QUICK)
    given["amplitude"][2, 2, 2, 2, 2] += 1
    with pytest.raises(InputError, match="another input"):
        seispipe.reconstruct(given, store=tmp_path / "out.zarr", **QUICK)


def test_an_input_that_changes_during_the_run_voids_it(tmp_path):
    request = Request([save(AREAL.dataset(), tmp_path / "in.zarr")], str(tmp_path / "out.zarr"), SETTINGS)

    def progress(stage, done, total):
        if stage == SolveStage.title and done == 1:
            save(AREAL.dataset(truth=True), tmp_path / "in.zarr", mode="r+")

    with pytest.raises(SeispipeError, match="changed during the run"):
        run(request, progress)
    assert not Path(request.output).exists()


@pytest.mark.parametrize("change", [lambda path: path.write_text(path.read_text() + "\n"), Path.unlink])
def test_a_geometry_file_that_changes_during_the_run_is_the_one_named(tmp_path, change):
    survey = with_event(line(origin=0))
    given = write(tmp_path / "in.sgy", without_positions(survey))
    (shots := tmp_path / "shots.csv").write_text("record,x\n" + "".join(f"{101 + n},{5 + 20 * n}\n" for n in range(6)))
    (pegs := tmp_path / "pegs.csv").write_text("channel,x\n" + "".join(f"{1 + n},{10 * n}\n" for n in range(12)))
    importing = ImportOptions(geometry=(str(shots), str(pegs)))
    request = Request([str(given)], str(tmp_path / "out.zarr"), SETTINGS, importing=importing)

    def progress(stage, done, total):
        if stage == SolveStage.title and done == 1:
            change(pegs)

    with pytest.raises(SeispipeError, match=f"^{pegs} changed during the run"):
        run(request, progress)


def test_a_run_resumes_with_another_scratch_and_an_unfinished_result_is_no_input(survey_store, tmp_path, undisturbed):
    request = Request([survey_store], str(tmp_path / "out.zarr"), SETTINGS, scratch=str(tmp_path / "first"))
    stop_while_solving(request)
    assert any("spectra" in name for name in files_under(tmp_path / "first"))
    for use in (seispipe.open_result, seispipe.reconstruct):
        with pytest.raises(InputError, match="unfinished"):
            use(request.output)
    assert run(replace(request, scratch=str(tmp_path / "second"))).resumed
    assert_same_volume(load(request.output), undisturbed)
    assert not files_under(tmp_path / "first") and not files_under(tmp_path / "second")


def test_a_second_run_on_an_output_in_use_is_refused(survey_store, tmp_path, undisturbed):
    request, seen = Request([survey_store], str(tmp_path / "out.zarr"), SETTINGS), []

    def progress(stage, done, total):
        if stage == SolveStage.title and done == 1:
            seen.append(read_status(request.output).state)
            for second in (request, replace(request, overwrite=True, settings=SETTINGS.replace(rank=2))):
                with pytest.raises(InputError, match=f"in use by another run .process {os.getpid()}"):
                    run(second)

    run(request, progress)
    assert seen == ["running"]
    assert_same_volume(load(request.output), undisturbed)


@pytest.mark.parametrize("full_at", ["/spectra/", "/factors/", "/amplitude/c."])
def test_a_full_disk_is_named_and_finished_work_is_kept(full_at, survey_store, tmp_path, undisturbed, solved):
    request, rename = Request([survey_store], str(tmp_path / "out.zarr"), SETTINGS), os.replace

    def no_room(source, target, **kwargs):
        if full_at in str(target):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        rename(source, target, **kwargs)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SeispipeError, match="disk or quota is full") as error:
        patch.setattr(os, "replace", no_room)
        run(request)
    assert not isinstance(error.value, InputError)
    solved.clear()
    run(request)
    assert bool(solved) == (full_at != "/amplitude/c.")
    assert_same_volume(load(request.output), undisturbed)


def test_an_output_that_cannot_be_written_is_named(survey_store, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(SeispipeError, match="cannot be written"):
        run(Request([survey_store], str(tmp_path / "file" / "out.zarr"), SETTINGS))
