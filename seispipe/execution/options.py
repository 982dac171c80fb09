"""Which workers a user asks for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusterOptions:
    """Without a scheduler, a local cluster is started. `memory_limit` is for each of its workers."""

    workers: int | None = None
    scheduler: str | None = None
    memory_limit: str | int | None = None
