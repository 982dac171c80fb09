"""How long work tells of its progress. Drawing it is the caller's business."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with a stage's name, how much of it is done, and how much there is."""


def unreported(stage: str, done: int, total: int) -> None:
    """Stand in for a progress bar."""
