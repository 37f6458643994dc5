"""Calendar periods, and the bars on which they end."""

import numpy as np
import pandas as pd

# pandas period, how many of those make one, and periods a year; weeks that end on Sunday are ISO weeks
PERIODS = {
    "daily": ("D", 1, 365),
    "weekly": ("W-SUN", 1, 52),
    "monthly": ("M", 1, 12),
    "quarterly": ("Q", 1, 4),
    "half-yearly": ("Q", 2, 2),
    "yearly": ("Y", 1, 1),
}
_RECENT = 250


def last_bars(dates: pd.DatetimeIndex, period: str) -> np.ndarray:
    """The position of the last bar of each period that another follows."""
    unit, length, _ = PERIODS[period]
    return np.flatnonzero(np.diff(dates.to_period(unit).asi8 // length))


def bars_to_come(dates: pd.DatetimeIndex, period: str) -> int:
    """How many more bars the last period will have if the recent pattern goes on. Holidays cannot be foreseen."""
    unit, length, _ = PERIODS[period]
    current = dates[-1].to_period(unit)
    end = (current + (length - 1 - current.ordinal % length)).end_time
    bars = dates.normalize().value_counts().sort_index().iloc[-_RECENT:]
    days = pd.DatetimeIndex(bars.index)
    left, gaps = pd.date_range(days[-1], end.normalize())[1:], days.diff()[1:].days.to_numpy()
    if len(gaps) and np.median(gaps) > 3:  # weekly or monthly bars; the tenth allows for short months
        return int(len(left) / gaps.mean() + 0.1)
    usual = int(bars.median())
    return usual * int(left.day_of_week.isin(days.day_of_week).sum()) + max(usual - int(bars.iloc[-1]), 0)
