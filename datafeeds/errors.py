"""The error that bad input data raises, and the wording of its hints."""

from collections.abc import Iterable
from difflib import get_close_matches


class DataError(ValueError):
    """Input data cannot be read, or cannot be trusted. The message names the cause."""


def suggest(name: object, known: Iterable[object]) -> str:
    """A hint that names the nearest known label, or nothing when none is near."""
    by_case = {str(label).casefold(): str(label) for label in known}
    matches = get_close_matches(str(name).casefold(), list(by_case), n=1)
    return f" Did you mean {by_case[matches[0]]!r}?" if matches else ""


def listing(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and a count of the rest."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
