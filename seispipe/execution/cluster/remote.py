"""Finding a scheduler that someone else started."""

import asyncio
import json
import re
import time
from pathlib import Path

import dask
from dask.utils import parse_timedelta
from distributed.comm import connect, parse_address
from distributed.comm.addressing import parse_host_port
from distributed.comm.registry import get_backend
from distributed.security import Security
from distributed.utils import LoopRunner

from seispipe.errors import InputError, SeispipeError

CONNECT_SECONDS = 5.0
_TIMEOUT_KEY = "distributed.comm.timeouts.connect"
_FORMS = "Give an address such as tcp://10.0.0.5:8786, or the file that `dask scheduler --scheduler-file` wrote."
_TLS_SETTINGS = "distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's configuration"


def find_scheduler(scheduler: str) -> str:
    """Return the address of the scheduler named by an address or a scheduler file, once it has answered."""
    is_address = "://" in scheduler or (re.search(r":\d+$", scheduler) and not Path(scheduler).exists())
    address = scheduler if is_address else _read_address(Path(scheduler).expanduser())
    scheme = _scheme_of(address)
    try:
        arguments = Security().get_connection_args("client")
    except (OSError, ValueError) as error:
        raise InputError(f"The TLS files cannot be used: {error}. Check {_TLS_SETTINGS}.") from error
    if scheme == "tls" and arguments["ssl_context"] is None:
        raise InputError(f"{address} needs TLS, and Dask has no certificate. Set {_TLS_SETTINGS}.")
    if scheme == "tcp" and arguments["require_encryption"]:
        raise InputError(f"{address} is not encrypted, and Dask is set to require that. Give a tls:// address.")

    runner = LoopRunner()
    runner.start()
    try:
        kind = runner.run_sync(_ask_kind, address, arguments)
    except Exception as error:  # what another kind of server sends back can fail in any way
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        advice = f"Check {_TLS_SETTINGS}, and" if scheme == "tls" else "If it uses TLS, write tls://. Otherwise check"
        raise SeispipeError(
            f"No Dask scheduler answers at {address} ({cause}). {advice} that it is running and that this is "
            "its own port, not its dashboard's."
        ) from error
    finally:
        runner.stop()
    if kind in ("Worker", "Nanny"):
        raise InputError(f"{address} is a Dask {kind.lower()}. Give the address of its scheduler.")
    return address


def _connect_timeout() -> float:
    """Return Dask's connect timeout in seconds if the user set it, or else ours: Dask's default is half a minute."""
    given = dask.config.get(_TIMEOUT_KEY)
    default = dask.config.get(_TIMEOUT_KEY, config=dask.config.merge(*dask.config.defaults))
    return CONNECT_SECONDS if given == default else float(parse_timedelta(given))


async def _ask_kind(address: str, arguments: dict) -> str:
    # Dask's timeout covers the connection but not the greeting, which a silent server never sends.
    async with asyncio.timeout(_connect_timeout() + 0.5):
        comm = await connect(address, timeout=_connect_timeout(), **arguments)
        try:
            await comm.write({"op": "identity"})
            return str((await comm.read())["type"])
        finally:
            comm.abort()


def _scheme_of(address: str) -> str:
    try:
        scheme, location = parse_address(address)
        get_backend(scheme)
        if scheme in ("tcp", "tls"):
            host, port = parse_host_port(location)
            if not host or not 0 < port < 65536:
                raise ValueError(location)
    except ValueError:
        raise InputError(f"{address!r} is not the address of a Dask scheduler. {_FORMS}") from None
    return scheme


def _read_address(file: Path) -> str:
    # A job script starts the scheduler and the run together, so the file may be a moment late.
    deadline = time.monotonic() + _connect_timeout()
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except FileNotFoundError:
            fault = "there is no such scheduler file"
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}. {_FORMS}") from None
        except (ValueError, KeyError, TypeError):
            fault = "this file holds no scheduler's address"
        if time.monotonic() > deadline:
            raise InputError(f"{file}: {fault}. {_FORMS}")
        time.sleep(0.1)
