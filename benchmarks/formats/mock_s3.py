"""A mock of S3 on loopback, which notes its requests and can be made to fail."""

import logging
import os
import threading
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

import fsspec
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

KEY, SECRET = "DUMMYKEYID0123456789", "dummy-secret-0123456789"
BUCKET = "surveys"


@dataclass
class MockS3:
    """`failure` is asked at each request, and gives an HTTP status and an S3 error code, or None to let it pass."""

    failure: Callable[[], tuple[str, str] | None] = lambda: None
    requests: list[str] = field(default_factory=list)
    endpoint: str = ""
    _moto: Callable = field(default_factory=lambda: DomainDispatcherApplication(create_backend_app))

    def __call__(self, environ: dict, start_response: Callable) -> object:
        self.requests.append(environ["REQUEST_METHOD"])
        if failure := self.failure():
            start_response(failure[0], [("Content-Type", "application/xml")])
            return [f"<Error><Code>{failure[1]}</Code></Error>".encode()]
        return self._moto(environ, start_response)

    @property
    def files(self) -> fsspec.AbstractFileSystem:
        return fsspec.filesystem("s3", use_listings_cache=False)


@contextmanager
def mock_s3() -> Iterator[MockS3]:
    """With one empty bucket. The environment points at it, for this process and for those that it starts."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    s3 = MockS3()
    server = make_server("127.0.0.1", 0, s3, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    s3.endpoint = f"http://127.0.0.1:{server.server_port}"
    environment = {
        "AWS_ENDPOINT_URL": s3.endpoint,
        "AWS_ENDPOINT_URL_S3": s3.endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with mock.patch.dict(os.environ, environment):
        direct.open(urllib.request.Request(f"{s3.endpoint}/{BUCKET}", method="PUT")).close()
        try:
            yield s3
        finally:
            s3.files.clear_instance_cache()
            server.shutdown()
