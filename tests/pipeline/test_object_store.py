"""Stores by URL, against a mock of S3 on loopback."""

import json
import logging
import time
import urllib.request

import fsspec
import pytest
import xarray as xr

import seispipe
from seispipe import InputError, SeispipeError
from seispipe.formats.location import Location
from seispipe.pipeline.state import lease, lock
from tests.pipeline.surveys import AREAL, FLAGS, QUICK, assert_same_volume, run_command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEY, SECRET = "DUMMYKEYID0123456789", "dummy-secret-0123456789"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    nowhere = str(tmp_path_factory.mktemp("aws") / "absent")
    environment = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": nowhere,
        "AWS_SHARED_CREDENTIALS_FILE": nowhere,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{endpoint}/surveys", method="PUT")).close()
        files = fsspec.filesystem("s3", use_listings_cache=False)
        AREAL.dataset().to_zarr("s3://surveys/in.zarr", consolidated=False)
        yield files
        files.clear_instance_cache()
    server.stop()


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


def test_a_lease_from_another_machine_blocks_while_it_is_renewed_and_no_longer(s3, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.1)
    monkeypatch.setattr(lease, "LEASE_SECONDS", 30.0)
    for module in (lock, lease):
        monkeypatch.setattr(module, "is_alive", lambda holder: None)
    file = Location.parse("s3://surveys/busy.zarr/lock")
    with lock.lock(file):
        leftover = file.read()
        assert lock.seems_locked(file)
        with pytest.raises(lock.InUse), lock.lock(file):
            pass
    assert not file.exists()
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0.5)
    file.write(leftover)
    with lock.lock(file):
        assert file.read() != leftover


def test_the_lease_of_a_dead_process_on_this_machine_is_taken_at_once(s3, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1000.0)
    file = Location.parse("s3://surveys/left.zarr/lock")
    with lock.lock(file):
        holder = json.loads(file.read())
        assert lock.certain_holder(file)
    file.write(json.dumps(holder | {"born": holder["born"] - 100, "beat": time.time()}).encode())
    assert not lock.seems_locked(file)
    with lock.lock(file):
        assert json.loads(file.read())["lease"] != holder["lease"]
