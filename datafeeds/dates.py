"""Date indexes: local calendar time, and how many bars make a year."""

import numpy as np
import pandas as pd

from datafeeds.errors import DataError

DAYS_PER_YEAR = 365.25
LONG_WEEKEND = pd.Timedelta(days=4)
"""The time from one daily bar to the next across a weekend and a holiday."""
# (shortest median gap in days, longest, bars a year)
_CALENDARS = ((6, 8, 52.0), (13, 15, 26.0), (27, 33, 12.0), (88, 94, 4.0), (178, 187, 2.0), (360, 370, 1.0))


def local_dates(index: pd.Index) -> pd.DatetimeIndex:
    """Wall-clock times without a zone. Bars of a day or longer keep only their local date."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end").normalize()
    if not isinstance(index, pd.DatetimeIndex):
        index = pd.DatetimeIndex([pd.Timestamp(stamp).tz_localize(None) for stamp in index])
    dates = index.tz_localize(None).as_unit("us")
    days = dates.normalize()
    # A few days with two stamps are repeated daily bars; most days with several are intraday bars.
    intraday = dates.nunique() > 1.5 * days.nunique()
    return pd.DatetimeIndex(dates if intraday else days, freq=None, name="date")


def infer_bars_per_year(dates: pd.DatetimeIndex) -> float:
    """12 for monthly bars, 52 for weekly, 252, 312 or 365 for five, six or seven a week; else the observed rate."""
    if len(dates) < 2:
        raise DataError("At least two dates are needed to tell how many bars make a year.")
    gaps = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    typical = float(np.median(gaps))
    observed = DAYS_PER_YEAR / float(gaps.mean())
    if typical < 0.9:
        days = dates.normalize().unique()
        return len(dates) / len(days) * (infer_bars_per_year(days) if len(days) > 1 else 252.0)
    if typical < 4 and (observed > 225 or len(dates) < 30):
        weekdays = dates.day_of_week.nunique()
        if (
            weekdays > 5 and len(dates) >= 30 and 282 < observed <= 338
        ):  # six days a week, or weekends for half the time
            return 312.0
        return 365.0 if weekdays == 7 and observed > 320 else 252.0
    return next((bars for low, high, bars in _CALENDARS if low <= typical <= high), observed)


def years_between(dates: pd.DatetimeIndex) -> np.ndarray:
    """The time from each date's predecessor to it, in years of 365.25 days; 0 for the first."""
    return np.append(0.0, np.diff(dates.to_numpy()) / np.timedelta64(1, "D") / DAYS_PER_YEAR)


def as_of(table: pd.DataFrame | pd.Series, dates: pd.DatetimeIndex) -> pd.DataFrame | pd.Series:
    """The latest value known on each date; NaN before the first."""
    return table.ffill().reindex(dates, method="ffill")
