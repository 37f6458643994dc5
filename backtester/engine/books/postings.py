"""The ledger's arithmetic on each bar and each trade."""

import math

import numpy as np

from backtester.compiled import allocating, compiled
from backtester.costs.settlement import Curve, closes, term_cost


@compiled
def mark(
    holdings: np.ndarray, returns: np.ndarray, borrow: np.ndarray, years: float, wealth: float, totals: np.ndarray
) -> tuple[float, float, float]:
    """Move holdings to the close; returns their value, the profit and the borrow fees.

    A fee accrues on the short position itself, so a fully invested fund needs no cash to pay it.
    """
    value = profit = fees = 0.0
    for i in range(len(holdings)):
        if holdings[i] != 0.0:
            gain, fee = holdings[i] * returns[i], max(-holdings[i], 0.0) * borrow[i] * years
            holdings[i] += gain - fee
            value, profit, fees = value + holdings[i], profit + gain, fees + fee
            attribute(totals, i, gain, fee, wealth)
    return value, profit, fees


@compiled
def attribute(totals: np.ndarray, asset: int, gain: float, cost: float, wealth: float) -> None:
    totals[asset, 0] += gain
    totals[asset, 1] += cost
    totals[asset, 2] += gain / wealth
    totals[asset, 3] += cost / wealth


@allocating
def book(
    curve: Curve,
    part_of_term: np.ndarray,
    trades: np.ndarray,
    wealth: float,
    holdings: np.ndarray,
    parts: np.ndarray,
    totals: np.ndarray,
) -> tuple[np.ndarray, float, float, float, float]:
    """Apply `trades` in currency; returns the rows of an Execution, and sums: held, bought, sold, paid."""
    count = 0
    for trade in trades:
        count += trade != 0.0
    traded, count = np.empty((count, 3)), 0
    value = bought = sold = paid = 0.0
    for i in range(len(trades)):
        if trades[i] != 0.0:
            cost = 0.0
            for term in range(len(part_of_term)):
                part = term_cost(curve, term, i, trades[i])[0] * wealth
                parts[part_of_term[term]] += part
                cost += part
            trade = -holdings[i] if closes(holdings[i] / wealth, trades[i]) else trades[i] * wealth
            holdings[i] += trade
            bought, sold, paid = bought + max(trade, 0.0), sold + max(-trade, 0.0), paid + cost
            attribute(totals, i, 0.0, cost, wealth)
            traded[count, 0], traded[count, 1], traded[count, 2] = i, trade, cost
            count += 1
        value += holdings[i]
    return traded, value, bought, sold, paid


def all_true(flags: np.ndarray) -> bool:
    """As `flags.all()`, which on short arrays takes ten times as long: 2% of a rebalance of 30 assets."""
    return b"\0" not in flags.tobytes()


def all_finite(values: np.ndarray) -> bool:
    """As `np.isfinite(values).all()`, in one call: a NaN or an infinity carries into the sum of squares.

    So does a number beyond 1e154, which is no use in an order either.
    """
    return math.isfinite(values.dot(values))
