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


def ordinals(dates: pd.DatetimeIndex, period: str) -> np.ndarray:
    """The running number of the period that each date falls in."""
    unit, length, _ = PERIODS[period]
    return dates.to_period(unit).asi8 // length


def last_bars(dates: pd.DatetimeIndex, period: str) -> np.ndarray:
    """The position of the last bar of each period that another follows."""
    return np.flatnonzero(np.diff(ordinals(dates, period)))


def bars_to_come(dates: pd.DatetimeIndex, period: str) -> int:
    """How many more bars the last period will have if the recent pattern goes on. Holidays cannot be foreseen."""
    unit, length, _ = PERIODS[period]
    current = dates[-1].to_period(unit)
    end = (current + (length - 1 - current.ordinal % length)).end_time
    days, bars = (found[-_RECENT:] for found in np.unique(dates.to_numpy("datetime64[D]"), return_counts=True))
    left, gaps = np.arange(days[-1], np.datetime64(end.date())) + 1, np.diff(days).astype(int)
    if len(gaps) and np.median(gaps) > 3:  # weekly or monthly bars; the tenth allows for short months
        return int(len(left) / gaps.mean() + 0.1)
    usual, is_open = int(np.median(bars)), np.isin(left.astype(int) % 7, days.astype(int) % 7)
    return usual * int(is_open.sum()) + max(usual - int(bars[-1]), 0)
