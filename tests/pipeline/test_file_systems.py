"""Runs on models of what real file systems do: lose what was not synced, and remember what was not found."""

import errno
import os
import stat
import threading
from dataclasses import replace
from pathlib import Path

import pytest

from seispipe import SeispipeError
from seispipe.formats.location import Location
from seispipe.formats.segy.export.exporting import export_segy
from seispipe.pipeline import room
from seispipe.pipeline.request import Request
from tests.pipeline.surveys import AREAL, SETTINGS, assert_same_volume, load, run, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = replace(AREAL, sources=(3, 3), receivers=(4, 4), samples=32, live_share=0.8)


class Disk:
    """Notes what has been synced, and so what a power cut would leave after each sync."""

    def __init__(self, root, patch):
        self.root, self.cuts = root, []
        self.contents, self.names, self.turn = {}, {}, threading.Lock()
        self.kept_open = []  # or a number could come back for another file
        patch.setattr(os, "fsync", self.sync)

    def sync(self, descriptor):
        path = Path(f"/proc/self/fd/{descriptor}")
        with self.turn:
            facts = os.fstat(descriptor)
            self.kept_open.append(os.dup(descriptor))
            if stat.S_ISDIR(facts.st_mode):
                self.names[facts.st_ino] = {entry.name: (entry.inode(), entry.is_dir()) for entry in os.scandir(path)}
            else:
                self.contents[facts.st_ino] = path.read_bytes()
            self.cuts.append(dict(self.lasting(self.root.stat().st_ino, Path())))

    def lasting(self, folder, path):
        for name, (inode, is_folder) in self.names.get(folder, {}).items():
            if is_folder:
                yield from self.lasting(inode, path / name)
            elif not name.startswith("lock"):  # its process would be gone
                yield path / name, self.contents.get(inode, b"")

    def close(self):
        for descriptor in self.kept_open:
            os.close(descriptor)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.zarr", "out.sgy"])
def test_after_a_power_cut_at_any_moment_the_same_command_gives_the_whole_result(output, tmp_path, monkeypatch):
    monkeypatch.setattr(room, "SMALLEST_BATCH_BYTES", 2000)
    given = save(SMALL.dataset(), tmp_path / "in.zarr")
    if output == "out.sgy":
        given = export_segy(given, str(tmp_path / "in.sgy")).path
    (first := tmp_path / "first").mkdir()
    request = Request([given], str(first / output), SETTINGS.replace(rank=2, sweeps=1))
    with pytest.MonkeyPatch.context() as patch:
        disk = Disk(first, patch)
        run(request)
    disk.close()
    assert len(disk.cuts) > 100
    assert any(path.parts[0] == output for path in disk.cuts[-1])
    for number, cut in enumerate([*disk.cuts[:: len(disk.cuts) // 25], disk.cuts[-1]]):
        after = tmp_path / str(number)
        for path, content in cut.items():
            (after / path).parent.mkdir(parents=True, exist_ok=True)
            (after / path).write_bytes(content)
        if not (output == "out.sgy" and (after / output).exists()):  # a copy of it would count as another file
            run(replace(request, output=str(after / output)))
        if output == "out.sgy":
            assert (after / output).read_bytes() == (first / output).read_bytes()
        else:
            assert_same_volume(load(after / output), load(first / output))


def test_the_client_reads_nothing_that_it_looked_for_before_a_worker_made_it(tmp_path, monkeypatch):
    """NFS would still call it missing. This thread is the client, and the others are workers on other machines."""
    client, missing, stale = threading.current_thread(), set(), []

    def watched(look):
        def call(place, *args):
            if threading.current_thread() is client:
                path = Path(place.url)
                stale.extend(each for each in (path, *path.parents) if each in missing and each.exists())
                missing.update([each for each in (path, *path.parents) if not each.exists()][-1:])
            return look(place, *args)

        return call

    def own(change):
        def call(place, *args):
            if threading.current_thread() is client:
                missing.difference_update([Path(place.url), *Path(place.url).parents])
            return change(place, *args)

        return call

    for name in ("exists", "is_file", "names", "read", "remove"):
        monkeypatch.setattr(Location, name, watched(getattr(Location, name)))
    for name in ("write", "make_folder"):
        monkeypatch.setattr(Location, name, own(getattr(Location, name)))
    settings = SETTINGS.replace(damping="auto", weighting=0.5)
    run(Request([save(SMALL.dataset(), tmp_path / "in.zarr")], str(tmp_path / "out.zarr"), settings))
    assert missing
    assert stale == []


def test_a_file_that_nfs_remembers_as_missing_is_found_once_its_folder_is_opened(tmp_path, monkeypatch):
    (tmp_path / "late").write_bytes(b"there")
    file, opened, os_open = Location.parse(tmp_path / "late"), [], os.open

    def cat_file(_, path):
        if tmp_path not in opened:
            raise FileNotFoundError(path)
        return Path(path).read_bytes()

    monkeypatch.setattr(os, "open", lambda path, *args: opened.append(path) or os_open(path, *args))
    monkeypatch.setattr(type(file.files), "cat_file", cat_file)
    assert file.read() == b"there"


@pytest.mark.parametrize("look", [Location.exists, Location.is_file])
def test_a_failing_disk_is_not_taken_for_a_missing_file(look, tmp_path):
    def fail(*_, **__):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    file = Location.parse(tmp_path / "zarr.json")
    with pytest.raises(SeispipeError, match="cannot be read"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "stat", fail)
        look(file)
