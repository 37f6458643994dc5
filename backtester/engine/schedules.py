"""When to trade. A schedule never changes how holdings are valued or what estimators see."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import check_choice, check_count, check_number, to_date
from datafeeds.errors import suggest

# pandas period and periods a year; weeks that end on Sunday are ISO weeks
_PERIODS = {
    "daily": ("D", 365),
    "weekly": ("W-SUN", 52),
    "monthly": ("M", 12),
    "quarterly": ("Q", 4),
    "yearly": ("Y", 1),
}


class Schedule:
    """Picks the bars on which the strategy is asked, besides the first."""

    watches_drift: ClassVar[bool] = False

    def bars(self, dates: pd.DatetimeIndex, first: int) -> np.ndarray:
        """Positions in `dates`, for a run whose first trade is at `first`."""
        return np.empty(0, dtype=int)

    def spacing(self, bars_per_year: float) -> float | None:
        """The usual number of bars between rebalances, given `bars_per_year`; None if there is no usual one."""
        return None

    def drifted(self, drift: np.ndarray) -> bool:
        """Whether `drift`, the change in each weight since the last rebalance, calls for another."""
        return False

    def shifted(self, count: int, bars_per_year: float) -> list["Schedule"]:
        """Up to `count - 1` schedules of the same frequency, spread evenly over the period, given `bars_per_year`."""
        return []


def _offsets(period: float, count: int) -> list[int]:
    return sorted({int(period * step / count) for step in range(count)} - {0})


@dataclass(frozen=True)
class Never(Schedule):
    """Buy on the first bar, and hold: `rebalance="never"`."""

    def spacing(self, bars_per_year: float) -> float:
        """The one purchase is judged over a year, which is `bars_per_year` bars."""
        return max(bars_per_year, 1.0)

    def __str__(self) -> str:
        return "never"


@dataclass(frozen=True)
class Periodic(Schedule):
    """The last bar of each calendar period, as in `rebalance="monthly"`.

    Args:
        period: "daily", "weekly", "monthly", "quarterly" or "yearly".
        offset: trade this many bars earlier.
    """

    period: str
    offset: int = 0

    def __post_init__(self) -> None:
        check_choice(self.period, "period", list(_PERIODS))
        check_count(self.offset, "offset", 0)

    def bars(self, dates: pd.DatetimeIndex, first: int) -> np.ndarray:
        return np.flatnonzero(np.diff(dates.to_period(_PERIODS[self.period][0]).asi8)) - self.offset

    def spacing(self, bars_per_year: float) -> float:
        periods = _PERIODS[self.period][1]
        return max(bars_per_year / (252 if self.period == "daily" and bars_per_year > 366 else periods), 1.0)

    def shifted(self, count: int, bars_per_year: float) -> list[Schedule]:
        period = round(bars_per_year / _PERIODS[self.period][1])
        return [Periodic(self.period, self.offset + offset) for offset in _offsets(period, count)]

    def __str__(self) -> str:
        return self.period + (f", {self.offset} bars early" if self.offset else "")


@dataclass(frozen=True)
class Every(Schedule):
    """Every `interval` bars, counted from `offset` bars before the first trade."""

    interval: int
    offset: int = 0

    def __post_init__(self) -> None:
        check_count(self.interval, "The number of bars between rebalances")
        check_count(self.offset, "offset", 0)

    def bars(self, dates: pd.DatetimeIndex, first: int) -> np.ndarray:
        return np.arange(first - self.offset % self.interval, len(dates), self.interval)

    def spacing(self, bars_per_year: float) -> float:
        return float(self.interval)

    def shifted(self, count: int, bars_per_year: float) -> list[Schedule]:
        return [Every(self.interval, self.offset + offset) for offset in _offsets(self.interval, count)]

    def __str__(self) -> str:
        return f"every {self.interval} bars" + (f", {self.offset} early" if self.offset else "")


@dataclass(frozen=True)
class OnDates(Schedule):
    """The first bar on or after each of `dates`."""

    dates: tuple[pd.Timestamp, ...]

    def bars(self, dates: pd.DatetimeIndex, first: int) -> np.ndarray:
        return dates.searchsorted(pd.DatetimeIndex(self.dates))

    def __str__(self) -> str:
        return f"on {len(self.dates)} dates"


@dataclass(frozen=True)
class DriftBand(Schedule):
    """A schedule, for `rebalance=`, that trades whenever a weight has moved too far since the last rebalance.

    Args:
        width: the move that is allowed, as a fraction of wealth. At 0.05, a weight of 20% may range from 15% to 25%.
    """

    width: float
    watches_drift = True

    def __post_init__(self) -> None:
        check_number(self.width, "The drift band's width", 0, 1, above=True)

    def drifted(self, drift: np.ndarray) -> bool:
        return bool(np.abs(drift).max() > self.width)

    def __str__(self) -> str:
        return f"{self.width * 100:g}% drift band"


def schedule(rule: Any) -> Schedule:
    """A schedule from a name, a number of bars or a list of dates."""
    if isinstance(rule, Schedule):
        return rule
    if isinstance(rule, Integral) and not isinstance(rule, bool):
        return Every(int(rule))
    if isinstance(rule, str):
        name = rule.strip().lower()
        if name in _PERIODS:
            return Periodic(name)
        if name == "never":
            return Never()
    elif isinstance(rule, Iterable):
        return OnDates(tuple(to_date(date, "A rebalance date") for date in rule))
    names = [*_PERIODS, "never"]
    raise ConfigError(
        f"rebalance must be {', '.join(names)}, a number of bars, a list of dates or a drift band, "
        f"got {rule!r}.{suggest(rule, names)}"
    )
