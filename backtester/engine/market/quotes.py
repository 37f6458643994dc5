"""Each asset's own calendar, as far as its past quotes show it."""

import numpy as np

from backtester.compiled import allocating, compiled

SLOW_GAP = 4
"""An asset whose quotes are usually this many bars apart has a slower calendar than the prices."""
_MISSED_QUOTES = 3  # how many of its own quotes a slow asset may miss before it is given up
_UNKNOWN_CALENDAR = 10  # times `delist_after`, which by default is enough for a quarter


@allocating
def scan(
    prices: np.ndarray, is_weekend: np.ndarray, may_be_periodic: np.ndarray, delist_after: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Returns since the last quote (0 in a hole, NaN before listing), who is listed, who is slow, and first quotes.

    A weekend is no missed bar for an asset that has never been quoted on one. An asset with a single quote, on a bar
    that `may_be_periodic`, is given longer for its second.
    """
    bars, size = prices.shape
    returns = np.full((bars, size), np.nan)
    listed, slow = np.zeros((bars, size), dtype=np.bool_), np.zeros((bars, size), dtype=np.bool_)
    first, last, missed, allowed = np.full(size, 2**40), np.full(size, -1), np.zeros(size), np.zeros(size)
    gaps, usual, weekends = np.zeros((size, 2)), np.zeros(size), np.zeros(size, dtype=np.bool_)
    for bar in range(bars):
        for i in range(size):
            if np.isnan(prices[bar, i]):
                if last[i] < 0:
                    continue
                returns[bar, i] = 0.0
                missed[i] += weekends[i] or not is_weekend[bar]
            elif last[i] < 0:
                first[i], allowed[i] = bar, delist_after * (_UNKNOWN_CALENDAR if may_be_periodic[bar] else 1)
            else:
                returns[bar, i] = prices[bar, i] / prices[last[i], i] - 1.0
                usual[i] = _usual_gap(missed[i] + 1, gaps[i, 0], gaps[i, 1])
                gaps[i, 0], gaps[i, 1] = missed[i] + 1, gaps[i, 0]
                allowed[i] = max(delist_after, _MISSED_QUOTES * usual[i] + 1 if usual[i] >= SLOW_GAP else 0.0)
            if not np.isnan(prices[bar, i]):
                last[i], missed[i], weekends[i] = bar, 0.0, weekends[i] or is_weekend[bar]
            listed[bar, i], slow[bar, i] = missed[i] < allowed[i], usual[i] >= SLOW_GAP
    return returns, listed, slow, first


@compiled
def _usual_gap(latest: float, before: float, earliest: float) -> float:
    """The median of the last three, so that one halt changes nothing. A gap of 0 has not happened yet."""
    if not earliest:
        return min(latest, before) if before else latest
    return max(min(latest, before), min(max(latest, before), earliest))
