"""Runs on models of the rules of Windows and macOS."""

import errno
import fcntl
import os
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import psutil
import pytest
from packaging.requirements import Requirement

import seispipe
from seispipe import SeispipeError
from seispipe.formats import disk
from seispipe.formats.location import Location
from seispipe.pipeline.request import Request
from seispipe.pipeline.state import holder
from tests.formats.segy.commands import with_event
from tests.formats.segy.files import line, read, write
from tests.pipeline.surveys import AREAL, FLAGS, SETTINGS, assert_same_volume, load, run, run_command, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
F_FULLFSYNC, MACOS_ENOTSUP = 51, 45


def on_windows(folder, *words):
    """Besides the model's rules, the console has a code page, and so has any text file opened with no encoding."""
    model = {"LIKE_WINDOWS_UNDER": str(folder), "LIKE_WINDOWS_TEST": str(os.getpid()), "TMPDIR": str(folder)}
    model["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parent / "like_windows"), *sys.path])
    text = {"PYTHONIOENCODING": "cp1252", "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    return run_command(*words, cwd=folder, env=model | text, encoding="cp1252")


@pytest.fixture
def shots(tmp_path):
    survey = with_event(line(shots=10, channels=24))
    write(tmp_path / "in.sgy", survey[survey.records != 105])
    return survey


def test_on_windows_a_run_ends_well_and_leaves_only_its_result(tmp_path, shots):
    done = on_windows(tmp_path, "reconstruct", "in.sgy", "out.sgy", "--workers", 1, *FLAGS)
    assert done.returncode == 0, done.stderr
    assert len(read(tmp_path / "out.sgy")) == len(shots)
    left = {path.name for path in tmp_path.glob("[!.]*") if not path.name.startswith("dask-")}
    assert left == {"in.sgy", "out.sgy", "out.html"}


@pytest.mark.slow
def test_on_windows_every_command_works_and_an_output_that_is_open_elsewhere_is_named(tmp_path, shots):
    job = "reconstruct", "in.sgy", "out.sgy", "--overwrite", *FLAGS
    for words in [
        ("info", "in.sgy"),
        ("import", "in.sgy", "in.zarr"),
        ("import", "in.sgy", "in.zarr", "--overwrite", "--layout", "table"),
        (*job, "--dry-run"),
        ("reconstruct", "in.zarr", "out.zarr", "--workers", 2),
        ("status", "out.zarr"),
        ("export", "out.zarr", "out.sgy"),
        ("report", "out.zarr", "--truth", "out.sgy", "--overwrite"),
    ]:
        done = on_windows(tmp_path, *words)
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    with (tmp_path / "out.sgy").open("rb"):
        done = on_windows(tmp_path, *job)
    assert done.returncode == 1
    assert "out.sgy cannot be written" in done.stderr and "Close any program that has it open" in done.stderr
    assert on_windows(tmp_path, *job).returncode == 0


@pytest.mark.parametrize("call", ["replace", "unlink"])
def test_a_file_that_a_virus_scanner_holds_for_a_moment_is_waited_for(tmp_path, monkeypatch, call):
    file, scanned, plain = Location.parse(tmp_path / "a"), threading.Event(), getattr(Path, call)

    def held(*arguments, **options):
        if not scanned.is_set():
            scanned.set()
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return plain(*arguments, **options)

    monkeypatch.setattr(disk, "WAITS_FOR_OPEN_FILES", (0.0,))
    monkeypatch.setattr(Path, call, held)
    file.write(b"whole")
    assert file.read() == b"whole"
    file.remove()
    assert scanned.is_set() and not list(tmp_path.iterdir())


@pytest.fixture
def macos(monkeypatch):
    """Returns a function that writes a file where each kind of sync fails as told, and gives those that were tried."""
    monkeypatch.setattr(disk, "sys", type("sys", (), {"platform": "darwin"}))
    monkeypatch.setattr(errno, "ENOTSUP", MACOS_ENOTSUP)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)

    def write_file(path, failures):
        tried = []

        def sync(descriptor, kind="fsync"):
            tried.append(kind)
            if kind in failures:
                raise OSError(failures[kind], "no sync")

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(fcntl, "fcntl", sync)
            patch.setattr(os, "fsync", sync)
            Location.parse(path).write(b"whole")
        assert path.read_bytes() == b"whole"
        return tried

    return write_file


def test_on_macos_a_file_and_its_name_get_past_the_drives_cache(tmp_path, macos):
    assert macos(tmp_path / "a", {}) == [F_FULLFSYNC, F_FULLFSYNC]


def test_on_macos_a_network_disk_gets_what_sync_it_has_and_a_failing_disk_is_reported(tmp_path, macos):
    assert macos(tmp_path / "a", dict.fromkeys([F_FULLFSYNC, "fsync"], MACOS_ENOTSUP)) == [F_FULLFSYNC, "fsync"] * 2
    with pytest.raises(SeispipeError, match="cannot be written"):
        macos(tmp_path / "b", {F_FULLFSYNC: errno.EIO})


def test_looking_into_the_folders_with_finder_does_not_disturb_a_run(tmp_path, undisturbed):
    given = Path(save(AREAL.dataset(), tmp_path / "in.zarr"))
    (output := tmp_path / "out.zarr").mkdir()
    (output / ".DS_Store").write_bytes(b"view")

    def look(stage, done, total):
        for name in (".DS_Store", "._zarr.json"):
            (given / name).write_bytes(stage.encode())

    run(Request([str(given)], str(output), SETTINGS), look)
    assert_same_volume(load(output), undisturbed)


def test_another_users_process_is_neither_alive_nor_dead(monkeypatch):
    theirs, own = holder.this_process() | {"pid": os.getppid()}, psutil.Process

    def process(pid=None):
        if pid:
            raise psutil.AccessDenied(pid)
        return own()

    monkeypatch.setattr(psutil, "Process", process)
    assert holder.is_alive(theirs) is None


@pytest.mark.parametrize(("machine", "has_wheel"), [("x86_64", False), ("arm64", True)])
def test_a_mac_is_offered_only_a_numba_that_has_a_wheel_for_it(machine, has_wheel):
    project = tomllib.loads((Path(seispipe.__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    needs = [need for need in map(Requirement, project["dependencies"]) if not need.marker or need.marker.evaluate(mac)]
    allowed = [
        all(version in need.specifier for need in needs if need.name == "numba") for version in ("0.62.1", "0.63")
    ]
    assert allowed == [True, has_wheel]


def test_each_of_zarrs_ways_to_write_is_synced(tmp_path, monkeypatch):
    from zarr.core.buffer import default_buffer_prototype
    from zarr.storage import LocalStore

    store, synced = Location.parse(tmp_path).zarr_store(), []
    # Early versions have a way to write part of a file, which no array uses.
    ways = {name for name in vars(LocalStore) if name.startswith("set")} - {"set_partial_values"}
    assert ways <= set(vars(type(store)))
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    store.set_sync("chunk", default_buffer_prototype().buffer.from_bytes(np.arange(3).tobytes()))
    assert synced == [(tmp_path / "chunk").stat().st_ino, tmp_path.stat().st_ino]
