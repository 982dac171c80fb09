"""The lock of an object store, or of a file system without locks: a lease, which its holder keeps renewing."""

import json
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from seispipe.errors import SeispipeError
from seispipe.formats.location import Location
from seispipe.pipeline.state.holder import InUse, described, is_alive, read_holder, this_process

BEAT_SECONDS = 3.0
LEASE_SECONDS = 15.0


@contextmanager
def leased(file: Location) -> Iterator[None]:
    _outwait(file)
    own, over = this_process() | {"lease": uuid.uuid4().hex}, threading.Event()

    def renew() -> None:
        file.write(json.dumps(own | {"beat": time.time()}).encode())

    def is_own() -> bool:
        return read_holder(file).get("lease") == own["lease"]

    def keep_renewing() -> None:
        while not over.wait(BEAT_SECONDS):
            with suppress(SeispipeError):  # a passing outage must not end the lease
                if is_own():
                    renew()

    started = time.monotonic()
    renew()
    # Of two runs that both found no lease, the later write wins. It lands within about the time that ours took.
    time.sleep(0.1 + 2 * (time.monotonic() - started))
    if not is_own():
        raise InUse(described(read_holder(file)))
    keeper = threading.Thread(target=keep_renewing, name="seispipe-lease", daemon=True)
    keeper.start()
    try:
        yield
    finally:
        over.set()
        keeper.join()
        with suppress(SeispipeError):
            if is_own():
                file.remove()


def _outwait(file: Location) -> None:
    """Returns once a lease proves to be a leftover. Clocks differ between machines, so it is watched, not dated."""
    holder = read_holder(file)
    if not holder or (alive := is_alive(holder)) is False:
        return
    deadline = time.monotonic() + LEASE_SECONDS
    while not alive and (now := read_holder(file)) in (holder, {}):
        if not now or time.monotonic() > deadline:
            return
        time.sleep(BEAT_SECONDS / 6)
    raise InUse(described(holder))


def is_fresh(holder: dict) -> bool:
    return bool(time.time() - holder.get("beat", 0) < LEASE_SECONDS)
