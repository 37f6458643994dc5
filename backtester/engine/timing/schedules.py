"""When to trade. A schedule never changes how holdings are valued or what estimators see."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from backtester.engine.timing.periods import PERIODS, bars_to_come, last_bars
from backtester.errors import ConfigError
from backtester.parameters import check_choice, check_count, check_number, to_date
from datafeeds.errors import suggest

_STARTS = {
    "week-start": "weekly",
    "month-start": "monthly",
    "quarter-start": "quarterly",
    "half-year-start": "half-yearly",
    "year-start": "yearly",
}
_DUST = 1e-6  # a weight that rounding left behind must not set off a relative band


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

    def is_outside(self, weights: np.ndarray, anchor: np.ndarray) -> bool:
        """Whether `weights` have left the band around `anchor`, the weights after the last rebalance."""
        return self.drifted(weights - anchor)

    def calendar(self) -> "Schedule | None":
        """The schedule on whose bars drift is looked at; None for every bar."""
        return None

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
        period: "daily", "weekly", "monthly", "quarterly", "half-yearly" or "yearly".
        offset: trade this many bars earlier. In the data's last period, they are counted from its expected end.
    """

    period: str
    offset: int = 0

    def __post_init__(self) -> None:
        check_choice(self.period, "period", list(PERIODS))
        check_count(self.offset, "offset", 0)

    def bars(self, dates: pd.DatetimeIndex, first: int) -> np.ndarray:
        ends = last_bars(dates, self.period)
        if self.offset and len(dates) and (to_come := bars_to_come(dates, self.period)) < self.offset:
            ends = np.append(ends, len(dates) - 1 + to_come)
        return ends - self.offset

    def spacing(self, bars_per_year: float) -> float:
        periods = PERIODS[self.period][2]
        return max(bars_per_year / (252 if self.period == "daily" and bars_per_year > 366 else periods), 1.0)

    def shifted(self, count: int, bars_per_year: float) -> list[Schedule]:
        period = round(bars_per_year / PERIODS[self.period][2])
        return [replace(self, offset=self.offset + offset) for offset in _offsets(period, count)]

    def __str__(self) -> str:
        return self.period + (f", {self.offset} bars early" if self.offset else "")


@dataclass(frozen=True)
class PeriodStart(Periodic):
    """The first bar of each calendar `period`, as in `rebalance="month-start"`, or `offset` bars later."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice(self.period, "period", list(_STARTS.values()))

    def bars(self, dates: pd.DatetimeIndex, first: int) -> np.ndarray:
        # Only the data's first period may have begun unseen, so no day is counted from its start.
        bars = last_bars(dates, self.period) + 1 + self.offset
        return bars[bars < len(dates)]

    def __str__(self) -> str:
        name = next(name for name, period in _STARTS.items() if period == self.period)
        return name + (f", {self.offset} bars late" if self.offset else "")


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
        relative: the move that is allowed, as a fraction of the weight itself. With both, the narrower band counts:
            `DriftBand(0.05, relative=0.25)` is the 5/25 rule.
        check: look only on these bars: "quarterly", a number of bars, or a list of dates. By default, on every bar.
    """

    width: float | None = None
    _: KW_ONLY
    relative: float | None = None
    check: Any = None
    watches_drift = True

    def __post_init__(self) -> None:
        if self.width is not None or self.relative is None:
            check_number(self.width, "The drift band's width", 0, 1, above=True)
        if self.relative is not None:
            check_number(self.relative, "The drift band's relative width (0.25 for 25%)", 0, 1, above=True)
        if self.check is not None:
            object.__setattr__(self, "check", schedule(self.check))
            if self.check.watches_drift or isinstance(self.check, Never):
                raise ConfigError(f"A drift band is checked on a calendar, such as quarterly; got {self.check}.")

    def drifted(self, drift: np.ndarray) -> bool:
        return self.width is not None and bool(np.abs(drift).max() > self.width)

    def is_outside(self, weights: np.ndarray, anchor: np.ndarray) -> bool:
        drift = weights - anchor
        return self.drifted(drift) or (
            self.relative is not None
            and bool((np.abs(drift) > np.maximum(self.relative * np.abs(anchor), _DUST)).any())
        )

    def calendar(self) -> Schedule | None:
        return self.check

    def shifted(self, count: int, bars_per_year: float) -> list[Schedule]:
        checks = [] if self.check is None else self.check.shifted(count, bars_per_year)
        return [replace(self, check=check) for check in checks]

    def __str__(self) -> str:
        limits = (self.width, "%"), (self.relative, "% relative")
        size = " or ".join(f"{limit * 100:g}{unit}" for limit, unit in limits if limit is not None)
        return f"{size} drift band" + ("" if self.check is None else f", checked {self.check}")


def schedule(rule: Any) -> Schedule:
    """A schedule from a name, a number of bars or a list of dates."""
    if isinstance(rule, Schedule):
        return rule
    if isinstance(rule, Integral) and not isinstance(rule, bool):
        return Every(int(rule))
    if isinstance(rule, str):
        name = rule.strip().lower()
        if name in PERIODS:
            return Periodic(name)
        if name in _STARTS:
            return PeriodStart(_STARTS[name])
        if name == "never":
            return Never()
    elif isinstance(rule, Iterable):
        return OnDates(tuple(to_date(date, "A rebalance date") for date in rule))
    names = [*PERIODS, *_STARTS, "never"]
    raise ConfigError(
        f"rebalance must be {', '.join(names)}, a number of bars, a list of dates or a drift band, "
        f"got {rule!r}.{suggest(rule, names)}"
    )
