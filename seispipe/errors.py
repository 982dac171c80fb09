"""The errors that reach a user as one message, without a traceback, and help with wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class SeispipeError(Exception):
    """A run could not go on, for a cause that the message names. Exit status 1."""


class InputError(SeispipeError, ValueError):
    """The input or the settings cannot be used. Exit status 2."""


def suggest(word: object, valid: Iterable[str]) -> str:
    """Return a sentence that names the valid word nearest to `word`, or else all of them."""
    choices = list(valid)
    nearest = get_close_matches(str(word).lower(), choices, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
