"""What a holder of shares sees: the prices as quoted, dividends and splits."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

_LEAST_ACTION = 2e-5  # as a return; a smaller difference between two prices is rounding
_MOST_ROUNDING = 1e-3
_LEAST_SPLIT = np.log(1.19)
_NEAR_A_RATIO = 0.015  # leaves room for a dividend on the day of a split
_DISAGREEMENT = 0.3  # vendors measure a dividend against different closes, but never this far apart


class Actions(NamedTuple):
    """Tables of dates by assets, such that (quote + dividend) · split / previous quote is the total return.

    Args:
        quotes: the price of one share on the day; NaN where there is no quote.
        dividends: cash per share, after any split of that day; 0 where there is none. Only on days with a quote.
        splits: new shares for each old one; 1 where there is none. Only on days with a quote.
        are_apart: for each asset, whether the data tells its dividends from its price moves.
    """

    quotes: pd.DataFrame
    dividends: pd.DataFrame
    splits: pd.DataFrame
    are_apart: pd.Series


def find_actions(
    prices: pd.DataFrame, close: pd.DataFrame | None, dividends: pd.DataFrame | None, splits: pd.DataFrame | None
) -> Actions:
    """The stated `dividends` and `splits` where they explain how `prices` part from `close`; else what would."""
    nothing = pd.DataFrame(0.0, prices.index, prices.columns)
    if close is None:
        return Actions(prices, nothing, nothing + 1, pd.Series(False, prices.columns))
    ratio = (close.where(close > 0) / prices).ffill().bfill().fillna(1.0).where(prices.notna())
    quotes = close.where((close > 0) & prices.notna(), prices * ratio)
    gap = np.log(ratio.ffill().shift() / ratio)
    paid = nothing if dividends is None else dividends.where(gap.notna()).fillna(0.0)
    split = nothing + 1 if splits is None else splits.where(gap.notna() & (splits > 0)).fillna(1.0)
    gap = gap.fillna(0.0)
    shows = (gap.abs() > _LEAST_ACTION).any()
    are_apart = shows | (~(paid > 0).any() & (dividends is not None or shows.any()))  # some assets pay nothing
    paid, split = paid * are_apart, split**are_apart
    earned = np.log1p(paid / quotes).fillna(0.0)
    # Some vendors restate the close for later splits. Those are taken out again.
    restated = split.where((gap - earned).abs() < (gap - earned - np.log(split)).abs(), 1.0)
    later = restated[::-1].cumprod()[::-1] / restated
    quotes, paid, left = quotes * later, paid * later, gap + np.log(restated) - np.log(split)
    rounding = 10 * (earned - left).clip(0, _MOST_ROUNDING).rolling(63, min_periods=1).mean()
    wrong = ((left - earned).abs() > rounding + _DISAGREEMENT * earned + _LEAST_ACTION).to_numpy()
    amounts, ratios, moves = paid.to_numpy(copy=True), split.to_numpy(copy=True), left.to_numpy()[wrong]
    found = np.array([_split_in(move) for move in moves.tolist()])
    ratios[wrong] *= found
    rest = np.exp(moves) / found - 1
    amounts[wrong] = np.where(rest > rounding.to_numpy()[wrong] + _LEAST_ACTION, rest, 0.0) * quotes.to_numpy()[wrong]
    return Actions(quotes, nothing + amounts, nothing + ratios, are_apart)


def _split_in(move: float) -> float:
    """The split within an unexplained log return. What is left of a gain is paid in cash, as a spin-off would be."""
    if abs(move) > _LEAST_SPLIT:
        size = np.exp(abs(move))
        simple = float(Fraction(size).limit_denominator(4 if size < 5 else 1))
        if abs(size / simple - 1) < _NEAR_A_RATIO:
            return simple if move > 0 else 1 / simple
    return 1.0 if move > -_LEAST_ACTION else float(np.exp(move))
