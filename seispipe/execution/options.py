"""Which workers a user asks for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusterOptions:
    """The cluster that a user asks for: a local one unless `scheduler` is given. `memory_limit` is per worker."""

    workers: int | None = None
    scheduler: str | None = None
    memory_limit: str | int | None = None
