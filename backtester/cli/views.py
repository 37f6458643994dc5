"""Views for Black–Litterman, as a specification, a study file's tables or a file gives them."""

import re
from collections.abc import Callable
from typing import Any

from backtester.cli.grammar import literal, number, split, unwrap
from backtester.errors import ConfigError
from datafeeds.sources.records import load_records

_SHORT = re.compile(r"(?P<asset>[^>]+?)(?:>(?P<versus>[^>]+))?=(?P<expected>[^=@]+)(?:@(?P<confidence>[^=@]+))?")
_NUMBERS = ("expected", "confidence")


def read_views(spec: Any, path: Callable[[str], str], reading: dict[str, str | None]) -> Any:
    """Rows that `BlackLitterman` takes, or lists of them by date. `path` finds a file, and `reading` says how."""
    if isinstance(spec, dict):
        if "expected" in spec or "asset" in spec or "weights" in spec or "date" in spec:
            return [_row(spec)]
        return {date: read_views(views, path, reading) for date, views in spec.items()}
    if isinstance(spec, list):
        parts = ([_row(item)] if isinstance(item, dict) else read_views(item, path, reading) for item in spec)
        return [row for part in parts for row in part]
    text = unwrap(str(spec).strip())
    if re.search(r"\.[A-Za-z]+$", text):
        return _from_file(path(text), reading)
    return [_short(part) for part in split(text, ",")] if text.strip() else []


def _row(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value if key in ("asset", "versus") else literal(value) for key, value in table.items()}


def _short(text: str) -> dict[str, Any]:
    if not (found := _SHORT.fullmatch(text)):
        raise ConfigError(f"write a view as A=8%, A>B=2% or A>B=2%@60%, or name a file; got {text!r}.")
    parts = {key: part.strip() for key, part in found.groupdict().items() if part}
    return {key: number(part, f"In {text}, {key}") if key in _NUMBERS else part for key, part in parts.items()}


def _from_file(file: str, reading: dict[str, str | None]) -> list[dict[str, Any]]:
    """Without a column named asset, each of the other columns holds an asset's weights."""
    labels = ("asset", "versus", "view", "name", "note", "comment")
    rows = load_records(file, "expected", texts=labels, numbers=_NUMBERS, **reading)
    views = []
    for row in rows:
        view = {key: value for key, value in row.items() if key in ("date", "asset", "versus", *_NUMBERS)}
        others = {key: value for key, value in row.items() if key not in view and key not in labels}
        views.append(view | (others if "asset" in view or not others else {"weights": others}))
    return views
