"""What cash earns on each bar."""

import numpy as np
import pandas as pd

from datafeeds.dates import LONG_WEEKEND, as_of, infer_bars_per_year

_ABOUT_AS_OFTEN = 0.65  # weekdays are this share of all days, and a little more


def cash_rates_and_returns(
    rate: float | pd.Series, is_per_bar: bool, dates: pd.DatetimeIndex, years: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The annual rate known on each bar, and the return on cash over the `years` since the bar before.

    An annual rate is earned from its date on. A rate that was given per bar is a return, and is earned in the bar
    that its date falls in, unless such rates are further apart than the bars.
    """
    known = np.array(as_of(rate, dates)) if isinstance(rate, pd.Series) else np.full(len(dates), rate)
    returns = np.append(0.0, np.expm1(np.log1p(known[:-1]) * years[1:]))
    if is_per_bar and isinstance(rate, pd.Series) and len(rate) > 1:
        per_year = infer_bars_per_year(rate.index)
        if per_year >= _ABOUT_AS_OFTEN * infer_bars_per_year(dates):
            bars = dates.searchsorted(rate.index)
            if per_year <= 12:  # a month's last bar can come a weekend before the calendar's end of it
                before = dates[np.maximum(bars - 1, 0)]
                bars -= (bars > 0) & (before.month == rate.index.month) & (rate.index - before <= LONG_WEEKEND)
            growth = np.bincount(bars, np.log1p(rate.to_numpy()) / per_year, len(dates) + 1)
            covered = slice(max(bars[0], 1), min(bars[-1] + 1, len(dates)))
            returns[covered] = np.expm1(growth[covered])
            if 0 < bars[0] < len(dates):  # the first return covers the bar that leads up to it
                known[bars[0] - 1] = 0.0
    return known, returns
