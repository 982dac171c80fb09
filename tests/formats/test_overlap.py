"""No name for the input, however roundabout, lets a command write to it."""

import os
import uuid

import fsspec
import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.registry import _registry
from typer.testing import CliRunner

import seispipe
from seispipe import InputError
from seispipe.cli import app
from seispipe.formats.location import Location
from seispipe.formats.overlap import check_output
from seispipe.pipeline.request import Request
from tests.pipeline.surveys import AREAL, QUICK, SETTINGS, files_under, run, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def data(tmp_path, monkeypatch):
    """A folder with the input. No test may change a file of it."""
    monkeypatch.chdir(tmp_path)
    save(AREAL.dataset(), tmp_path / "data/in.zarr")
    command("export data/in.zarr data/in.sgy")
    before = files_under(tmp_path / "data")
    yield tmp_path / "data"
    assert files_under(tmp_path / "data") == before


def command(words):
    return CliRunner().invoke(app, words.split(), catch_exceptions=False)


def link_each(folder, into):
    into.mkdir()
    for path in folder.iterdir():
        (into / path.name).symlink_to(path)


@pytest.mark.parametrize(
    "words",
    [
        "reconstruct data/in.zarr link.zarr",
        "reconstruct link.zarr data",
        "reconstruct data/in.zarr local://{data}/in.zarr",
        "reconstruct FILE://{data}/in.zarr data/in.zarr",
        "reconstruct data/in.zarr link.zarr/inner.zarr",
        "reconstruct linked.zarr data/in.zarr",
        "reconstruct linked.zarr data/in.zarr/amplitude/inner.zarr",
        "reconstruct relinked.zarr linked.zarr",
        "reconstruct data/in.zarr linked.zarr",
        "reconstruct data/in.sgy link.sgy",
        "reconstruct data/in.sgy out.zarr --report link.html",
        "reconstruct data/in.zarr out.zarr --report link.zarr/page.html",
        "reconstruct data/in.zarr out.zarr --scratch link.zarr/scratch",
        "import link.sgy data",
        "export linked.zarr data/in.zarr/amplitude/out.sgy",
        "export file://{data}/in.zarr link.zarr/out.sgy",
    ],
)
def test_links_and_other_spellings_are_seen_through(words, data, tmp_path):
    for name, target in {"link.zarr": "in.zarr", "link.sgy": "in.sgy", "link.html": "in.sgy"}.items():
        (tmp_path / name).symlink_to(data / target)
    link_each(data / "in.zarr", tmp_path / "linked.zarr")
    link_each(tmp_path / "linked.zarr", tmp_path / "relinked.zarr")
    with pytest.raises(InputError, match="Choose another"):
        command(f"{words.format(data=data)} --overwrite")


def test_a_copy_made_of_hard_links_may_be_replaced(data, tmp_path):
    for name in files_under(data / "in.zarr"):
        (tmp_path / "copy.zarr" / name).parent.mkdir(parents=True, exist_ok=True)
        os.link(data / "in.zarr" / name, tmp_path / "copy.zarr" / name)
    assert "recorded" in seispipe.reconstruct(data / "in.zarr", store="copy.zarr", overwrite=True, **QUICK)


@pytest.mark.parametrize("chunks", [{}, None], ids=["dask", "lazy"])
def test_a_dataset_protects_its_store_after_xarray_has_dropped_the_note_of_it(chunks, data):
    opened = xr.open_zarr(data / "in.zarr", chunks=chunks, consolidated=False)
    rebuilt = xr.Dataset({"amplitude": opened["amplitude"].isel(time=slice(40))})
    assert "source" not in rebuilt.encoding
    with pytest.raises(InputError, match="is the input"):
        seispipe.reconstruct(rebuilt, store=data / "in.zarr", overwrite=True, **QUICK)


def test_an_input_in_the_scratch_of_the_outputs_last_run_is_not_cleared_away_with_it(data, tmp_path):
    def interrupt(stage, *_):
        if stage == "Solving slices":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Request(["data/in.sgy"], "out.zarr", SETTINGS, scratch="scratch"), interrupt)
    (imported,) = tmp_path.glob("scratch/*/input.zarr")
    with pytest.raises(InputError, match="lies in this output's scratch"):
        seispipe.reconstruct(imported, store="out.zarr", overwrite=True, **QUICK)


@pytest.mark.parametrize(
    ("given", "output"),
    [("{mount}/in.zarr", "data/in.zarr"), ("data/in.zarr", "{mount}/in.zarr"), ("{mount}/in.zarr", "data")],
)
def test_an_alias_that_no_name_shows_is_found_before_anything_is_removed(given, output, data, monkeypatch):
    class Mounted(LocalFileSystem):
        """A bucket that is also mounted as a folder."""

        protocol = "mounted"

        @classmethod
        def _strip_protocol(cls, path):
            return str(path).replace("mounted://bucket", str(data))

    monkeypatch.setitem(_registry, "mounted", Mounted)
    given, output = (name.format(mount="mounted://bucket") for name in (given, output))
    with pytest.raises(InputError, match="shares its files with the input"):
        seispipe.reconstruct(given, store=output, overwrite=True, **QUICK)


@pytest.mark.parametrize("schemes", [("gs", "gcs"), ("az", "abfs")])
def test_the_schemes_of_one_driver_are_one(schemes, monkeypatch):
    class Cloud(fsspec.AbstractFileSystem):
        protocol = schemes

    for scheme in schemes:
        monkeypatch.setitem(_registry, scheme, Cloud)
    given = Location.parse(f"{schemes[0]}://bucket/in.zarr")
    check_output(Location.parse(f"{schemes[1]}://bucket/in.zarr2"), [given])
    with pytest.raises(InputError, match="is the input"):
        check_output(Location.parse(f"{schemes[1]}://bucket/in.zarr"), [given])


def test_azures_container_at_account_is_no_login_and_the_account_reaches_the_driver(monkeypatch):
    class Azure(MemoryFileSystem):
        @staticmethod
        def _get_kwargs_from_urls(url):
            return {"account_name": url.split("@")[1].split(".")[0]}

    monkeypatch.setitem(_registry, "abfs", Azure)
    place = Location.parse("abfs://shots@crew.dfs.core.windows.net/in.zarr")
    assert place.files.storage_options["account_name"] == "crew"
    with pytest.raises(InputError, match="holds a login"):
        Location.parse(f"abfs://shots:{uuid.uuid4().hex}@crew.dfs.core.windows.net/in.zarr")
