"""Pieces of sentences about one scenario or many."""

from collections.abc import Iterable

import pandas as pd

from reports.page import Format

_MOST_NAMES = 3


def quoted(name: object) -> str:
    return f"“{name}”"


def joined(names: Iterable[str]) -> str:
    """A list as it is spoken, cut short if it is long: "a, b, c and 4 more"."""
    listed = list(names)
    if len(listed) > _MOST_NAMES + 1:
        listed[_MOST_NAMES:] = [f"{len(listed) - _MOST_NAMES} more"]
    return " and ".join(filter(None, (", ".join(listed[:-1]), listed[-1])))


def span(values: pd.Series, write: Format) -> str:
    """The lowest value to the highest, or one of them if they read alike."""
    return " to ".join(dict.fromkeys((write(values.min()), write(values.max()))))


def in_some(count: int, scenarios: int) -> str:
    """Where a statement holds, with a space before it. With one scenario that goes without saying."""
    if count < scenarios:
        return f" in {count} of the {scenarios} scenarios"
    return {1: "", 2: " in both scenarios"}.get(scenarios, f" in all {scenarios} scenarios")
