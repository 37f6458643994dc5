"""What looks wrong in a table of prices. Nothing is changed here."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from datafeeds.errors import listing

STALE_BARS = 10
_SPLIT_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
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
    splits, others = [], []
    for i in np.flatnonzero((ratios > 1.9) | (ratios < 0.68)).tolist():
        if _looks_like_split(ratios, i):
            splits.append(i)
        elif not 0.52 < ratios[i] < _LARGEST_ORDINARY_MOVE:
            others.append(i)
    for heading, jumps in (
        ("Split-sized jumps to check", splits),
        ("Large moves that do not look like splits", others),
    ):
        if jumps:
            i = max(jumps, key=lambda jump: abs(np.log(ratios[jump])))
            more = f", and {len(jumps) - 1} more" if len(jumps) > 1 else ""
            yield heading, f"{ratios[i] - 1:+.0%} on {dates[bars[i + 1]]:%Y-%m-%d}{more}"


def _looks_like_split(ratios: np.ndarray, i: int) -> bool:
    """Whether a jump stands out from the bars around it, and is a split's ratio give or take one of their moves."""
    size = abs(np.log(ratios[i]))
    around = np.abs(np.log(np.concatenate((ratios[max(i - 10, 0) : i], ratios[i + 1 : i + 11]))))
    usual = float(np.median(around)) if len(around) > 2 else 0.01
    return bool(size > 8 * usual and np.abs(size - np.log(_SPLIT_RATIOS)).min() < np.clip(4 * usual, 0.02, 0.04))
