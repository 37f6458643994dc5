"""Closing the budget, weights + cash + cost = 1. Everything here is a fraction of wealth before trading."""

from typing import TypeAlias

import numpy as np

from backtester.compiled import allocating, compiled

Curve: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rates (terms by side by asset), exponents, and thresholds (terms by asset)."""

DUST = 1e-13
"""A trade this small is rounding, not an order."""
TOLERANCE = 5e-13


@compiled
def term_cost(curve: Curve, term: int, asset: int, trade: float) -> tuple[float, float]:
    """One term's cost, and its derivative by the trade."""
    rates, exponents, thresholds = curve
    rate, exponent, threshold = rates[term, 0 if trade > 0.0 else 1, asset], exponents[term], thresholds[term, asset]
    size = abs(trade) - threshold
    if exponent == 0.0 and trade != 0.0:  # below its threshold a fee is charged in proportion
        return (rate, 0.0) if size >= 0.0 else (rate * abs(trade) / threshold, np.sign(trade) * rate / threshold)
    if size <= 0.0:
        return 0.0, 0.0
    unit = rate if exponent == 1.0 else rate * size if exponent == 2.0 else rate * np.sqrt(size)
    return unit * size, exponent * (unit if trade > 0.0 else -unit)


@compiled
def asset_cost(curve: Curve, asset: int, trade: float) -> tuple[float, float]:
    cost = slope = 0.0
    for term in range(len(curve[1])):
        part, part_slope = term_cost(curve, term, asset, trade)
        cost += part
        slope += part_slope
    return cost, slope


@compiled
def total_cost(curve: Curve, trades: np.ndarray) -> float:
    total = 0.0
    for asset in range(len(trades)):
        if trades[asset] != 0.0:
            total += asset_cost(curve, asset, trades[asset])[0]
    return total


@allocating
def selling_rates(curve: Curve, weights: np.ndarray) -> np.ndarray:
    """What selling each long position costs, as a fraction of it: the more of selling all, and a tenth."""
    rates = np.zeros(len(weights))
    for asset in range(len(weights)):
        for sold in (weights[asset], weights[asset] / 10):
            if sold > 0.0:
                rates[asset] = max(rates[asset], asset_cost(curve, asset, -sold)[0] / sold)
    return rates


@compiled
def _overspend(
    curve: Curve, base: np.ndarray, step: np.ndarray, cash: tuple[float, float], scale: float
) -> tuple[float, float]:
    """By how much trades of base + scale·step overspend, and the derivative by the scale."""
    available, kept = cash
    excess, slope = scale * kept - available, kept
    for asset in range(len(base)):
        trade = base[asset] + scale * step[asset]
        cost, marginal = asset_cost(curve, asset, trade)
        excess += trade + cost
        slope += step[asset] * (1.0 + marginal)
    return excess, slope


@compiled
def _closing_scale(curve: Curve, base: np.ndarray, step: np.ndarray, cash: tuple[float, float]) -> float:
    """The scale that spends exactly what there is, or NaN. The overspend is convex, so Newton is monotone."""
    scale = 1.0
    for _ in range(100):
        excess, slope = _overspend(curve, base, step, cash, scale)
        if abs(excess) <= 2e-16 or slope <= 0.0:
            break
        change = excess / slope
        scale -= change
        if scale <= 0.0:
            return np.nan
        if abs(change * slope) <= 1e-14:
            return scale
    return scale if abs(_overspend(curve, base, step, cash, scale)[0]) <= TOLERANCE else np.nan


@compiled
def _drop_futile_sales(curve: Curve, trades: np.ndarray, movable: np.ndarray) -> bool:
    """Take out each sale whose proceeds would not cover its fixed fee."""
    dropped = False
    for term in range(len(curve[1])):
        if curve[1][term] == 0.0:
            for asset in range(len(trades)):
                sale = -trades[asset]
                if sale > 0.0 and curve[0][term, 1, asset] > 0.0 and asset_cost(curve, asset, -sale)[0] >= sale:
                    trades[asset], movable[asset], dropped = 0.0, False, True
    return dropped


@compiled
def _proportions(
    weights: np.ndarray, target: np.ndarray, movable: np.ndarray, base: np.ndarray, step: np.ndarray
) -> tuple[float, float]:
    """Fill the trades as base + scale·step; returns the cash to keep, as a fixed and a scaled part.

    If a held asset cannot move, the rest must make up for it. Longs and shorts that all but cancel could only
    do so at an enormous scale, so then shorts and borrowing stay at their targets.
    """
    kept, stuck, longs = 1.0, False, 0.0
    for i in range(len(weights)):
        kept -= target[i] if movable[i] or weights[i] != 0.0 else 0.0
        stuck = stuck or (not movable[i] and weights[i] != 0.0)
        longs += max(target[i], 0.0) if movable[i] else 0.0
    kept = 0.0 if abs(kept) <= 10 * TOLERANCE else kept
    pinned = stuck and (longs > 0.0 or kept > 0.0)
    for i in range(len(weights)):
        base[i], step[i] = (-weights[i], target[i]) if movable[i] else (0.0, 0.0)
        if pinned and step[i] < 0.0:
            base[i], step[i] = base[i] + step[i], 0.0
    return (kept, 0.0) if pinned and kept < 0.0 else (0.0, kept)


@allocating
def settle_target(
    curve: Curve, weights: np.ndarray, cash: float, target: np.ndarray, movable: np.ndarray
) -> tuple[np.ndarray, float]:
    """Trades that leave the movable assets and cash in the target's proportions, and the cash left.

    The share of an immovable asset that is not held stays in cash. Sales that are skipped are cleared in
    `movable`. The cash is NaN when no scale can pay for the trades.
    """
    size = len(weights)
    base, step, trades = np.zeros(size), np.zeros(size), np.zeros(size)
    while True:
        (owed, kept), largest = _proportions(weights, target, movable, base, step), 0.0
        for i in range(size):
            largest = max(largest, abs(base[i] + step[i]))
        if largest <= DUST and (cash >= 0.0 or abs(cash - owed - kept) <= TOLERANCE):
            return np.zeros(size), cash
        scale = _closing_scale(curve, base, step, (cash - owed, kept))
        if np.isnan(scale):
            return trades, np.nan
        for i in range(size):
            trades[i] = base[i] + scale * step[i]
            if abs(trades[i]) <= 1e-15 and target[i] != 0.0:
                trades[i] = 0.0
        if not _drop_futile_sales(curve, trades, movable):
            return trades, owed + scale * kept


@compiled
def closes(position: float, trade: float) -> bool:
    return abs(position + trade) <= 1e-14 * abs(trade)


@allocating
def settle_trades(
    curve: Curve, weights: np.ndarray, cash: float, wanted: np.ndarray, planned_cash: float, movable: np.ndarray
) -> tuple[np.ndarray, float]:
    """The trades with purchases scaled so that `planned_cash` is left, and the cash left.

    With a planned cash of NaN, purchases are scaled only if they would overdraw. One that closes a short
    position is scaled only if nothing else can pay.
    """
    size = len(wanted)
    trades, firm, scaled = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(size):
        trades[i] = wanted[i] if movable[i] else 0.0
    _drop_futile_sales(curve, trades, movable)
    left = -_overspend(curve, trades, scaled, (cash, 0.0), 0.0)[0]
    if np.isnan(planned_cash):
        planned_cash = max(left, 0.0)
    if abs(left - planned_cash) <= 2e-16:
        return trades, planned_cash
    for spare_covers in (True, False):
        for i in range(size):
            is_firm = trades[i] <= 0.0 or (spare_covers and closes(weights[i], trades[i]))
            firm[i], scaled[i] = (trades[i], 0.0) if is_firm else (0.0, trades[i])
        scale = _closing_scale(curve, firm, scaled, (cash - planned_cash, 0.0))
        if not np.isnan(scale):
            for i in range(size):
                trades[i] = firm[i] + scale * scaled[i]
            return trades, planned_cash
        left = -_overspend(curve, firm, scaled, (cash, 0.0), 0.0)[0]
        if left >= -TOLERANCE or planned_cash < 0.0:
            return firm, left if planned_cash < 0.0 else max(left, 0.0)
    return trades, np.nan
