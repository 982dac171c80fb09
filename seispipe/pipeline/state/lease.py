"""A claim on an output that lapses unless its holder keeps renewing it."""

import json
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from seispipe.errors import SeispipeError
from seispipe.formats.location import Location
from seispipe.pipeline.state.holder import OWN_LEASES, InUse, described, is_alive, read_holder, this_process

BEAT_SECONDS = 3.0
LEASE_SECONDS = 15.0


class Lease:
    """A run that stands still for too long can lose it. `is_lost` tells, at most one beat late."""

    def __init__(self, file: Location) -> None:
        self.file, self.is_lost = file, False
        self.name = uuid.uuid4().hex

    def renew(self) -> None:
        self.file.write(json.dumps(this_process() | {"lease": self.name, "beat": time.time()}).encode())

    def is_held(self) -> bool:
        """Look at the file now. A lease that was once lost stays so."""
        self.is_lost = self.is_lost or read_holder(self.file).get("lease") != self.name
        return not self.is_lost


@contextmanager
def leased(file: Location, settle: bool) -> Iterator[Lease]:
    """Hold the lease. With `settle`, wait to see whether another run took it at the same moment."""
    _outwait(file)
    lease, over, started = Lease(file), threading.Event(), time.monotonic()
    keeper = threading.Thread(target=_keep, args=(lease, over), name="seispipe-lease", daemon=True)
    OWN_LEASES.add(lease.name)
    try:
        lease.renew()
        if settle:
            # The later write wins. It lands within about the time that ours took.
            time.sleep(0.1 + 2 * (time.monotonic() - started))
        if not lease.is_held():
            raise InUse(described(read_holder(file)))
        keeper.start()
        yield lease
    finally:
        over.set()
        if keeper.is_alive():
            keeper.join()
        OWN_LEASES.remove(lease.name)
        with suppress(SeispipeError):
            if lease.is_held():
                file.remove()


def _keep(lease: Lease, over: threading.Event) -> None:
    while not over.wait(BEAT_SECONDS):
        with suppress(SeispipeError):  # a passing outage must not end the lease
            if lease.is_held():
                lease.renew()


def _outwait(file: Location) -> None:
    """Return once a lease proves to be a leftover. Clocks differ between machines, so it is watched, not dated."""
    holder = read_holder(file)
    if not holder or (alive := is_alive(holder)) is False:
        return
    deadline = time.monotonic() + LEASE_SECONDS
    while not (alive and is_fresh(holder)) and (now := read_holder(file)) in (holder, {}):
        if not now or time.monotonic() > deadline:
            return
        time.sleep(BEAT_SECONDS / 6)
    raise InUse(described(holder))


def is_fresh(holder: dict) -> bool:
    return bool(time.time() - holder.get("beat", 0) < LEASE_SECONDS)
