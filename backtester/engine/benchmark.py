"""A benchmark's levels, aligned with a run."""

import numpy as np
import pandas as pd

from backtester.engine.books.ledger import Ledger
from datafeeds.dates import as_of

_HOLIDAYS = pd.Timedelta(days=7)
_SAME_CALENDAR = 0.8  # of the bars have both a level and fresh prices; the rest are holidays


def align_benchmark(ledger: Ledger, dates: pd.DatetimeIndex) -> tuple[pd.Series | None, pd.Series | None]:
    """Its return on each bar; and its levels on the bars that it can be compared on, if those are not all bars.

    Both are None without a benchmark that covers the run.
    """
    levels = ledger.tape.data.benchmark
    if levels is None:
        return None, None
    slack = max(_HOLIDAYS, levels.index.diff()[1:].median() + _HOLIDAYS / 2) if len(levels) > 1 else None
    if slack is None or levels.index[0] > dates[0] + slack or levels.index[-1] < dates[-1] - slack:
        span = f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        ledger.note("benchmark left out", f"{levels.name} does not cover the run, {span}")
        return None, None
    aligned = as_of(levels, dates).fillna(levels.iloc[0])
    return (aligned / aligned.shift() - 1).fillna(0.0), _common_levels(ledger, levels, dates)


def _common_levels(ledger: Ledger, levels: pd.Series, dates: pd.DatetimeIndex) -> pd.Series | None:
    """A level goes with the last bar on or before its date, if most of the fund has a quote on that bar."""
    levels = levels[dates[0] : dates[-1] + _HOLIDAYS / 2]
    bars = pd.Series(levels.to_numpy(), dates.searchsorted(levels.index, side="right") - 1)
    bars = bars[~(bars.index.duplicated(keep="first") & (levels.index > dates[-1]))]
    bars = bars[~bars.index.duplicated(keep="last")]
    quoted = ledger.tape.quoted[ledger.first : ledger.first + len(dates)]
    if not quoted.all():
        sizes = np.abs(np.nan_to_num(ledger.held[: len(dates)]))
        bars = bars[((sizes * quoted).sum(axis=1) >= sizes.sum(axis=1) / 2)[bars.index]]
    if len(bars) >= _SAME_CALENDAR * len(dates):
        return None
    return pd.Series(bars.to_numpy(), dates[bars.index], name="level")
