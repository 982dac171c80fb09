"""Stores by URL, against a mock of S3 on loopback."""

import pytest
import xarray as xr

import seispipe
from benchmarks.formats.mock_s3 import KEY, SECRET, mock_s3
from seispipe import InputError, SeispipeError
from seispipe.formats.location import Location
from seispipe.pipeline.state.holder import InUse
from seispipe.pipeline.state.lock import lock
from tests.pipeline.surveys import AREAL, FLAGS, QUICK, assert_same_volume, run_command

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def server():
    with mock_s3() as server:
        AREAL.dataset().to_zarr("s3://surveys/in.zarr", consolidated=False)
        yield server


@pytest.fixture
def s3(server):
    return server.files


def test_input_scratch_and_output_can_be_urls_and_no_credential_is_written(s3, undisturbed, tmp_path):
    places = "s3://surveys/in.zarr", "s3://surveys/out.zarr", "--scratch", "s3://surveys/scratch"
    ran = run_command("reconstruct", *places, "--workers", 1, *FLAGS, cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
    assert_same_volume(xr.open_zarr("s3://surveys/out.zarr").load(), undisturbed)
    assert not s3.find("surveys/scratch") and not s3.find("surveys/out.zarr/seispipe-run")
    written = [*s3.cat(s3.find("surveys/out.zarr")).values(), *(path.read_bytes() for path in tmp_path.iterdir())]
    for content in (ran.stdout.encode(), ran.stderr.encode(), *written):
        assert KEY.encode() not in content and SECRET.encode() not in content
    with pytest.raises(InputError, match="other settings"):
        seispipe.reconstruct("s3://surveys/in.zarr", store="s3://surveys/out.zarr", **QUICK | {"rank": 2})


@pytest.mark.parametrize("url", ["s3://{}:{}@surveys/in.zarr", "s3://{}:a/{}@surveys/a", "s3://surveys/a?k={}&s={}"])
def test_a_url_with_credentials_is_refused_without_quoting_them(url, s3, survey_store):
    url = url.format(KEY, SECRET)
    for places in ({"dataset": url}, {"dataset": f"{url}.sgy"}, {"store": url}, {"scratch": url}):
        with pytest.raises(InputError, match="environment") as error:
            seispipe.reconstruct(**{"dataset": survey_store} | places)
        assert KEY not in str(error.value) and SECRET not in str(error.value)


def test_a_missing_store_or_bucket_is_named(s3, survey_store):
    with pytest.raises(InputError, match=r"s3://surveys/absent\.zarr: no such"):
        seispipe.reconstruct("s3://surveys/absent.zarr")
    with pytest.raises(SeispipeError, match=r"s3://absent/out\.zarr.* cannot be written"):
        seispipe.reconstruct(survey_store, store="s3://absent/out.zarr")


@pytest.mark.parametrize(
    "alias",
    ["s3a://surveys/in.zarr", "S3://surveys/in.zarr/", "s3://surveys//in.zarr", "s3a://surveys/x/../in.zarr/amplitude"],
)
def test_the_input_under_another_name_is_no_output_and_no_scratch(alias, s3, tmp_path):
    before = s3.find("surveys/in.zarr", detail=True)
    for given in ("s3://surveys/in.zarr", xr.open_zarr("s3://surveys/in.zarr", consolidated=False).isel(time=slice(9))):
        with pytest.raises(InputError, match=r"(is|lies inside) the input"):
            seispipe.reconstruct(given, store=alias, overwrite=True, **QUICK)
    with pytest.raises(InputError, match=r"scratch .* lies inside"):
        seispipe.reconstruct("s3://surveys/in.zarr", store=tmp_path / "out.zarr", scratch=alias, **QUICK)
    assert s3.find("surveys/in.zarr", detail=True) == before


def test_removing_takes_few_requests_and_leaves_no_folder_marker_and_no_neighbour_is_harmed(server, s3):
    keys = ["old[1]*", "old[1]*/", "old[1]*/sub/", *(f"old[1]*/sub/{number}" for number in range(40))]
    for key in (*keys[1:], "old[1]*.kept", "old1/kept"):
        s3.call_s3("put_object", Bucket="surveys", Key=key, Body=b"")
    server.requests.clear()
    Location.parse("s3://surveys/old[1]*").remove()
    assert len(server.requests) <= 3
    left = s3.call_s3("list_objects_v2", Bucket="surveys", Prefix="old")["Contents"]
    assert [each["Key"] for each in left] == ["old1/kept", "old[1]*.kept"]


def test_a_lease_works_in_a_bucket(s3):
    file = Location.parse("s3://surveys/busy.zarr/lock")
    with lock(file) as lease:
        assert lease.is_held()
        with pytest.raises(InUse), lock(file):
            pass
    assert not file.exists()
