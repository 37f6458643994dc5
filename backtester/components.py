"""Configuration objects that have a name in specifications, and their description in a manifest."""

import dataclasses
import datetime
import hashlib
import inspect
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from backtester.packages import is_ours
from datafeeds.market import fingerprint

OPAQUE = "cannot be described"
_LONGEST_LISTED = 20_000


class Component:
    """A cost model, strategy, estimator, constraint or method.

    `class Mine(CostModel, name="mine")` makes a frozen dataclass available to the command line and to study
    files. `shorthand` lists the fields that unnamed values fill there; by default, all of them in order.
    """

    spec_name: ClassVar[str] = ""
    shorthand: ClassVar[tuple[str, ...]] = ()
    registry: ClassVar[dict[str, type]]
    _imported_source: ClassVar[str]

    def __init_subclass__(cls, name: str = "") -> None:
        cls.spec_name = name
        if not is_ours(cls.__module__):
            cls._imported_source = _file_digest(cls)
        if Component in cls.__bases__:
            cls.registry = {}
        if name:
            cls.registry[name] = cls

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        """The dates of the tables that it carries forward, by name, so that a run can say when one runs out."""
        return {}

    def __str__(self) -> str:
        settings = ", ".join(f"{name}={brief(value)}" for name, value in changed_fields(self).items())
        return type(self).__name__ + (f"({settings})" if settings else "")


def changed_fields(component: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at their defaults."""
    fields = dataclasses.fields(component) if dataclasses.is_dataclass(component) else ()
    return {
        field.name: getattr(component, field.name)
        for field in fields
        if field.default is dataclasses.MISSING or describe(getattr(component, field.name)) != describe(field.default)
    }


def brief(value: Any) -> str:
    """A value in a few characters, for labels."""
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, Mapping) and len(value) <= 4:
        return ", ".join(f"{key} {brief(item)}" for key, item in value.items())
    if isinstance(value, Mapping | pd.Series | pd.DataFrame | np.ndarray):
        return "table"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(brief, value)) + "]" if len(value) <= 12 else f"{len(value)} values"
    return str(value)


def describe(value: Any, depth: int = 0) -> Any:
    """A JSON form that differs whenever the value does. Large tables appear as digests."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, datetime.date | Path):
        return str(value)
    if depth > 12:
        return OPAQUE
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index | np.ndarray):
        return _describe_table(value, depth)
    if isinstance(value, Mapping):
        return {str(key): describe(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, depth + 1) for item in value]
    if isinstance(value, Component) or (dataclasses.is_dataclass(value) and not isinstance(value, type)):
        return _describe_object(value, depth)
    return OPAQUE


def _describe_table(table: Any, depth: int) -> Any:
    if table.ndim == 1 and table.size <= _LONGEST_LISTED:
        return describe(dict(table.items()) if isinstance(table, pd.Series) else list(table), depth + 1)
    try:
        frame = pd.DataFrame(table.reshape(len(table), -1) if isinstance(table, np.ndarray) else table)
        return {"shape": list(table.shape), "sha256": fingerprint(frame)}
    except (TypeError, ValueError):
        return OPAQUE


def _describe_object(value: Any, depth: int) -> dict[str, Any]:
    kind = type(value)
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    state = {**getattr(value, "__dict__", {}), **{field.name: getattr(value, field.name) for field in fields}}
    description = {"type": getattr(kind, "spec_name", "") or kind.__qualname__, **describe(state, depth + 1)}
    if not is_ours(kind.__module__):
        description["code"] = _source_digest(kind)
    return description


def _source_digest(kind: type) -> str:
    """A user's class is configuration too: an edit to its file, or a parent's, must not pass for the same run."""
    digests = []
    for base in kind.__mro__:
        if base is kind or not (is_ours(base.__module__) or base.__module__ in sys.stdlib_module_names):
            # A file that was edited since its import no longer says what runs. A Dask worker has no file at all.
            now = _file_digest(base)
            imported = vars(base).get("_imported_source", now)
            digests += [imported] if now == OPAQUE else [imported, now]
    return OPAQUE if OPAQUE in digests else " ".join(dict.fromkeys(digests))


def _file_digest(kind: type) -> str:
    try:
        return hashlib.sha256(Path(inspect.getfile(kind)).read_bytes()).hexdigest()
    except (OSError, TypeError):
        return OPAQUE
