"""Checks on parameters, and their alignment with assets and dates."""

import math
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from datafeeds.errors import listing, suggest

PerAsset: TypeAlias = float | Mapping[str, float] | pd.Series | Sequence[float] | np.ndarray
"""One number for all assets, or a mapping by asset in which "*" stands for those not named."""

OTHERS = "*"
MOST_WEIGHT = 5.0
"""A weight beyond this is a percentage that was passed as a fraction."""
_FEW_STRAYS = 3


def check_number(value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> None:
    """Require a finite number from `low` (or `above` it) to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ConfigError(f"{name} must be a finite number, got {value!r}.")
    number = float(value)
    if number < low or (above and number == low):
        raise ConfigError(f"{name} must be {'above' if above else 'at least'} {low:g}, got {number:g}.")
    if number > high:
        raise ConfigError(f"{name} must be at most {high:g}, got {number:g}.")


def check_count(value: Any, name: str, low: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) < 2**31:
        raise ConfigError(f"{name} must be a whole number from {low} to {2**31 - 1}, got {value!r}.")


def check_choice(value: Any, name: str, choices: Sequence[Any]) -> None:
    if value not in choices:
        raise ConfigError(f"{name} must be one of {listing(choices, 20)}, got {value!r}.{suggest(value, choices)}")


def check_per_asset(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> None:
    if isinstance(value, Mapping | pd.Series):
        for asset, number in value.items():
            check_number(number, f"{name} of {asset}", low, high)
    elif isinstance(value, list | tuple | np.ndarray):
        for number in np.ravel(np.asarray(value, dtype=object)):
            check_number(number, name, low, high)
    else:
        check_number(value, name, low, high)


def align(
    value: PerAsset, assets: Sequence[str], name: str, default: float | None = None, *, extra: bool = False
) -> np.ndarray:
    """One number per asset, matched by label. Assets left out get `default`, or are an error.

    With `extra`, other assets may be named too. That suits facts about assets, and never weights.
    """
    if not isinstance(value, Mapping | pd.Series):
        numbers = np.array(value, dtype=float)
        if numbers.shape not in ((), (len(assets),)):
            raise ConfigError(f"{name} has shape {numbers.shape}, but there are {len(assets)} assets.")
        return np.full(len(assets), numbers)
    by_asset = {str(asset): number for asset, number in value.items()}
    if len(by_asset) < len(value):
        raise ConfigError(f"{name} names an asset twice.")
    rest = by_asset.pop(OTHERS, default)
    (check_spelling if extra else check_known)(list(by_asset), assets, name)
    if rest is None and (absent := [asset for asset in assets if asset not in by_asset]):
        raise ConfigError(f'{name} has no value for {listing(absent)}. The key "*" sets one for all others.')
    return np.array([by_asset.get(asset, rest) for asset in assets], dtype=float)


def check_known(labels: Sequence[str], assets: Sequence[str], name: str) -> None:
    known = set(assets)
    for label in labels:
        if label not in known:
            raise ConfigError(f"{name} names {label!r}, which is not among the assets.{suggest(label, assets)}")


def check_spelling(labels: Sequence[str], assets: Sequence[str], name: str) -> None:
    """Allow labels beyond the assets, unless none is an asset or one looks meant for an asset that is not named."""
    known, named = set(assets), set(labels)
    strays = [label for label in labels if label not in known]
    if len(strays) == len(labels):
        check_known(labels, assets, name)
    unnamed = {_letters(asset): asset for asset in assets if asset not in named} if strays else {}
    for label in strays:
        # In a table of a whole market many tickers are a letter apart, so only case and punctuation count there.
        near = (
            get_close_matches(_letters(label), unnamed, cutoff=0.75)
            if len(strays) <= _FEW_STRAYS
            else [_letters(label)]
        )
        for match in near:
            if match in unnamed and re.findall(r"\d", match) == re.findall(r"\d", label):
                raise ConfigError(
                    f"{name} names {label!r}, which is not among the assets. Did you mean {unnamed[match]!r}?"
                )


def _letters(label: str) -> str:
    return re.sub(r"[\W_]", "", str(label)).casefold()


def to_date(value: Any, name: str) -> pd.Timestamp:
    """A wall-clock time without a zone. Text must start with the year, so that it cannot be misread."""
    try:
        if isinstance(value, Real) or (isinstance(value, str) and not value.strip()[:4].isdigit()):
            raise ValueError
        date = pd.Timestamp(value)
        if pd.isna(date):
            raise ValueError
        return date.tz_localize(None).as_unit("us")
    except (TypeError, ValueError, OverflowError):
        raise ConfigError(f"{name} must be a date such as 2020-01-31, got {value!r}.") from None


def last_moment(end: Any) -> pd.Timestamp:
    """The end "2020" takes in the whole year, as it does in pandas."""
    date = to_date(end, "end")
    return pd.Period(end).end_time.floor("s") if isinstance(end, str) and len(end) <= 10 else date
