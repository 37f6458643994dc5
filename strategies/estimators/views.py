"""A manager's views on returns, and the ways to write them down."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import MOST_WEIGHT, check_number, check_per_asset, to_date
from datafeeds.errors import listing, suggest

FIELDS = ("date", "asset", "versus", "weights", "expected", "confidence")
_LARGEST_RETURN = 1.0


@dataclass(frozen=True)
class View:
    """The opinion that a portfolio will return `expected` a year, for `BlackLitterman`.

    Args:
        weights: the portfolio, by asset. {"A": 1} is a view on A's total return, interest on cash included.
            {"A": 1, "B": -1} is a view on the amount by which A beats B.
        expected: the annual return, as a fraction.
        confidence: from 0 to 1, the share of the way that this view alone moves the portfolio's expected return from
            the equilibrium to `expected`. 1 is certainty, and None is the same as 0.5.
    """

    weights: Any
    expected: float
    confidence: float | None = None

    def __post_init__(self) -> None:
        check_per_asset(self.weights, "A view's weight", -MOST_WEIGHT, MOST_WEIGHT)
        if not pd.Series(self.weights, dtype=float).any():
            raise ConfigError("A view needs a weight that is not 0.")
        check_number(self.expected, "A view's annual return (0.05 for 5%)", -_LARGEST_RETURN, _LARGEST_RETURN)
        if self.confidence is not None:
            check_number(self.confidence, "A view's confidence (0.6 for 60%)", 0, 1)

    def __str__(self) -> str:
        weights = pd.Series(self.weights, dtype=float)
        sides = (listing(map(str, weights.index[side])) for side in (weights > 0, weights < 0))
        return f"{' over '.join(side or 'nothing' for side in sides).removesuffix(' over nothing')} {self.expected:.1%}"


Views: TypeAlias = tuple[View, ...] | dict[pd.Timestamp, tuple[View, ...]]


def views_of(given: Any) -> Views:
    """Checked views, or those by ascending date, from any form that `BlackLitterman` takes."""
    if isinstance(given, pd.DataFrame):
        table = given.rename_axis("date").reset_index() if isinstance(given.index, pd.DatetimeIndex) else given
        given = [row.dropna().to_dict() for _, row in table.iterrows()]
    if isinstance(given, Mapping) and "expected" not in given:
        dated = {to_date(date, "The date of views"): views_of(views) for date, views in given.items()}
        if len(dated) < len(given) or any(isinstance(views, dict) for views in dated.values()):
            raise ConfigError("views has a date twice, or a view with a date under another date.")
        return {date: tuple(dated[date]) for date in sorted(dated)}
    rows = given if isinstance(given, list | tuple) else [given]
    has_date = [isinstance(row, Mapping) and "date" in row for row in rows]
    if not any(has_date):
        return tuple(map(_view, rows))
    if not all(has_date):
        raise ConfigError(f"View {has_date.index(False) + 1} has no date. Give one to every view, or to none.")
    by_date: dict[pd.Timestamp, list[Any]] = {}
    for row in rows:
        same_day = by_date.setdefault(to_date(row["date"], "The date of a view"), [])
        if len(row) > 1:  # a date on its own ends the earlier views
            same_day.append(_view(row))
    return views_of(by_date)


def _view(row: Any) -> View:
    if isinstance(row, View):
        return row
    if not isinstance(row, Mapping):
        raise ConfigError(f"views must hold View(weights, expected), got {row!r}.")
    for name in row:
        if name not in FIELDS:
            raise ConfigError(f"A view has {listing(FIELDS, 6)}, but no {name!r}.{suggest(name, FIELDS)}")
    if "expected" not in row or ("asset" in row) == ("weights" in row) or ("versus" in row and "asset" not in row):
        raise ConfigError(f"A view needs expected, and either weights or an asset (and versus); got {dict(row)}.")
    weights = row.get("weights")
    if weights is None:
        weights = _basket(row["asset"])
        for asset, weight in _basket(row["versus"]).items() if "versus" in row else ():
            weights[asset] = weights.get(asset, 0.0) - weight
    return View(weights, row["expected"], row.get("confidence"))


def _basket(names: Any) -> dict[str, float]:
    """Equal weights on a list of assets, or on "A + B"."""
    assets = names if isinstance(names, list | tuple) else re.split(r"\+(?=\s*\S)", str(names))
    distinct = dict.fromkeys(str(asset).strip() for asset in assets)
    return {asset: 1 / len(distinct) for asset in distinct}
