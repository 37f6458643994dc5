"""What looks wrong in a table of prices. Nothing is changed here."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from datafeeds.errors import listing

STALE_BARS = 10
_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20])
_LARGEST_ORDINARY_MOVE = 2.5


def find_problems(prices: pd.DataFrame) -> Iterator[str]:
    """One sentence for each kind of problem found."""
    found: dict[str, list[str]] = {}
    dates = prices.index
    for asset, column in zip(prices.columns, prices.to_numpy().T, strict=True):
        for heading, detail in _problems_of(column, dates):
            found.setdefault(heading, []).append(f"{asset} ({detail})" if detail else asset)
    for heading, cases in found.items():
        yield f"{heading}: {listing(cases)}."
    gaps = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    breaks = np.flatnonzero(gaps > max(10.0, 1.9 * np.median(gaps)))
    if len(breaks):
        spans = (f"{dates[i]:%Y-%m-%d} to {dates[i + 1]:%Y-%m-%d}" for i in breaks)
        yield f"Gaps in the calendar, each counted as one bar: {listing(spans)}."


def _problems_of(column: np.ndarray, dates: pd.DatetimeIndex) -> Iterator[tuple[str, str]]:
    bars = np.flatnonzero(~np.isnan(column))
    if not len(bars):
        yield "No prices at all, so never held", ""
        return
    if bars[0] > 0:
        yield "Listed late", f"{dates[bars[0]]:%Y-%m-%d}"
    if bars[-1] < len(column) - 1:
        yield "Quotes end early", f"{dates[bars[-1]]:%Y-%m-%d}"
    if holes := bars[-1] - bars[0] + 1 - len(bars):
        yield "Gaps in the quotes", f"{holes} bar{'s' * int(holes > 1)}"
    quotes = column[bars]
    ratios = quotes[1:] / quotes[:-1]
    changes = np.concatenate(([-1], np.flatnonzero(ratios != 1), [len(ratios)]))
    runs = np.diff(changes)
    if runs.max() >= STALE_BARS:
        yield "Stale prices", f"{runs.max()} equal bars from {dates[bars[changes[runs.argmax()] + 1]]:%Y-%m-%d}"
    for i in np.flatnonzero((ratios > 1.9) | (ratios < 0.68)):
        size = max(ratios[i], 1 / ratios[i])
        if size > _LARGEST_ORDINARY_MOVE or np.abs(size / _SPLIT_RATIOS - 1).min() < 0.04:
            yield "Split-sized jumps to check", f"{ratios[i] - 1:+.0%} on {dates[bars[i + 1]]:%Y-%m-%d}"
