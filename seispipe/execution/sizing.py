"""How many local workers this machine has cores and memory for."""

from dask.system import CPU_COUNT

from seispipe.execution.memory import memory_limit

# A worker's Python and libraries take about half of this before it does any work.
SMALLEST_WORKER = 200_000_000


def default_workers() -> int:
    return max(1, min(CPU_COUNT, memory_limit() // (5 * SMALLEST_WORKER)))
