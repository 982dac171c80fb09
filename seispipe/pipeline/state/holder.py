"""Who holds an output's lock. The holder writes that into the lease's file."""

import json
import os
import socket
from pathlib import Path
from typing import Any

import psutil

from seispipe.formats.location import Location

# The leases of this process's runs. A notebook lives on after a run that could not remove its lease.
OWN_LEASES: set[str] = set()


class InUse(Exception):
    """The refusal of an output that another run holds, which it names."""


def read_holder(file: Location) -> dict[str, Any]:
    try:
        return dict(json.loads(file.read()))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}


def this_process() -> dict[str, Any]:
    # Containers can share a host name and still number their processes apart.
    space = str(Path("/proc/self/ns/pid").resolve().name)
    return {"host": socket.gethostname(), "space": space, "pid": os.getpid(), "born": psutil.Process().create_time()}


def is_alive(holder: dict[str, Any]) -> bool | None:
    """Tell whether the process runs, or return None where that cannot be told, as for one of another machine."""
    if any(holder.get(key) != this_process()[key] for key in ("host", "space")):
        return None
    if holder["pid"] == os.getpid():
        return holder.get("lease") in OWN_LEASES
    try:
        process = psutil.Process(holder["pid"])
        return bool(abs(process.create_time() - holder["born"]) < 2 and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:  # macOS and Windows hide other users' processes
        return None


def described(holder: dict[str, Any]) -> str:
    return f"process {holder['pid']} on {holder['host']}" if holder else "another process"
