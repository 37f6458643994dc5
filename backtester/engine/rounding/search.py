"""The compiled search for an order in whole lots.

It starts from the nearest lots and moves one asset at a time: first until the cash and the limits are met, then for as
long as that brings the positions and the cash closer to the fractional order's. All is a fraction of wealth.
"""

import numpy as np

from backtester.compiled import allocating, compiled
from backtester.costs.settlement import DUST, Curve, asset_cost
from backtester.engine.rounding.limits import BOUND, CASH, COST, GROSS, TURNOVER

IDEAL, LOT, EXIT, WEIGHT, LOW, HIGH, COUNT, TRADE, PAID = range(9)
"""The rows of the search's table, which has a column for each asset. LOW, HIGH and COUNT are numbers of lots."""
_CASH_WEIGHT = 2.0  # at 2, a lot that the cash can pay for is bought unless its asset is half a lot over already
_OVERDRAFT = 1e3  # beside the breach of a limit
_SLIP = 1e-9  # of a lot


@compiled
def _trade(table: np.ndarray, i: int, count: float) -> float:
    """The last step towards closing a position takes the odd lot that is left."""
    trade, whole = count * table[LOT, i], table[EXIT, i]
    stays_on_its_side = table[IDEAL, i] * whole > 0.0 and abs(table[IDEAL, i]) <= abs(table[WEIGHT, i]) * (1 + 1e-12)
    return whole if stays_on_its_side and abs(trade) > abs(whole) - _SLIP * table[LOT, i] else trade


@compiled
def _set_range(table: np.ndarray, i: int, box: np.ndarray, sizes: tuple[float, float]) -> None:
    """No trade changes its direction, or breaks a bound that the fractional order keeps."""
    ideal, lot, weight = table[IDEAL, i], table[LOT, i], table[WEIGHT, i]
    low, high = (0.0, np.inf) if ideal > 0.0 else (-np.inf, 0.0)
    if ideal * weight < 0.0 and abs(ideal) <= abs(weight) * (1 + 1e-12):
        every = np.ceil(abs(table[EXIT, i]) / lot - _SLIP)
        low, high = (0.0, every) if ideal > 0.0 else (-every, 0.0)
        if abs(weight + ideal) <= 1e-12 * abs(weight):
            low = high = every if ideal > 0.0 else -every
    floor = min(max(box[0, i] * sizes[0] - weight, box[0, i] * sizes[1] - weight, box[2, i]), ideal)
    ceiling = max(min(box[1, i] * sizes[0] - weight, box[1, i] * sizes[1] - weight, box[3, i]), ideal)
    least = low if _trade(table, i, low) >= floor - _SLIP * lot else np.ceil(floor / lot - _SLIP)
    most = high if _trade(table, i, high) <= ceiling + _SLIP * lot else np.floor(ceiling / lot + _SLIP)
    least, most = max(least, low), min(most, high)
    table[LOW, i], table[HIGH, i] = (least, most) if least <= most else (low, high)


@compiled
def _change(rows: np.ndarray, r: int, table: np.ndarray, i: int, trade: float, paid: float) -> float:
    """In a row's value, if the asset's trade and cost become these."""
    step, dearer, weight = trade - table[TRADE, i], paid - table[PAID, i], table[WEIGHT, i]
    change = rows[r, i] * step - rows[r, CASH] * (step + dearer) + rows[r, COST] * dearer
    change += rows[r, TURNOVER] * (abs(trade) - abs(table[TRADE, i]))
    return change + rows[r, GROSS] * (abs(weight + trade) - abs(weight + table[TRADE, i]))


@compiled
def _move(curve: Curve, rows: np.ndarray, excess: np.ndarray, table: np.ndarray, i: int, count: float) -> float:
    """Set an asset's number of lots. Returns what that adds to the cash."""
    trade = _trade(table, i, count)
    paid = asset_cost(curve, i, trade)[0]
    for r in range(len(rows)):
        excess[r] += _change(rows, r, table, i, trade, paid)
    freed = table[TRADE, i] + table[PAID, i] - trade - paid
    table[COUNT, i], table[TRADE, i], table[PAID, i] = count, trade, paid
    return freed


@compiled
def _breach(excess: np.ndarray) -> float:
    total = 0.0
    for beyond in excess:
        total += max(beyond, 0.0)
    return total


@compiled
def _best_move(
    curve: Curve,
    rows: np.ndarray,
    excess: np.ndarray,
    table: np.ndarray,
    cash: tuple[float, float, float],
    stride: float,
) -> tuple[int, float]:
    """The asset and its new number of lots; -1 if no move helps. `cash` is what is left, planned, and the least.

    A move is one lot, or as many as the `stride` pays for.
    """
    left, planned, least = cash
    short, beyond = max(least - left, 0.0), _breach(excess)
    chosen, its_count, mends, lowest = -1, 0.0, False, np.inf
    for i in range(table.shape[1]):
        lots = max(np.floor(stride / table[LOT, i]), 1.0)
        for step in (lots, -lots):
            count = min(max(table[COUNT, i] + step, table[LOW, i]), table[HIGH, i])
            if count == table[COUNT, i]:
                continue
            trade, before = _trade(table, i, count), table[TRADE, i]
            paid = asset_cost(curve, i, trade)[0]
            after, outside = left + before + table[PAID, i] - trade - paid, 0.0
            for r in range(len(rows)):
                outside += max(excess[r] + _change(rows, r, table, i, trade, paid), 0.0)
            worse = _OVERDRAFT * (max(least - after, 0.0) - short) + (outside - beyond)
            further = (trade - table[IDEAL, i]) ** 2 - (before - table[IDEAL, i]) ** 2
            gain = _CASH_WEIGHT * ((left - planned) ** 2 - (after - planned) ** 2) - further
            if worse < -1e-15 and (not mends or further / -worse < lowest):
                chosen, its_count, mends, lowest = i, count, True, further / -worse
            elif not mends and worse <= 0.0 and gain > 1e-28 and further / abs(trade - before) < lowest:
                chosen, its_count, lowest = i, count, further / abs(trade - before)
    return chosen, its_count


@compiled
def _descend(
    curve: Curve, rows: np.ndarray, excess: np.ndarray, table: np.ndarray, cash: tuple[float, float, float]
) -> float:
    """Make the best move while there is one, and return the cash left. Cheap shares move many at a time."""
    (left, planned, least), movers, smallest, caution = cash, 1, np.inf, 1.0
    for i in range(table.shape[1]):
        if table[LOW, i] < table[HIGH, i]:
            movers, smallest = movers + 1, min(smallest, table[LOT, i])
    for _ in range(500 + 100 * movers):
        stride = (least - left if left < least else caution * max(left - planned, _breach(excess))) / movers
        asset, count = _best_move(curve, rows, excess, table, (left, planned, least), stride)
        if asset >= 0:
            left += _move(curve, rows, excess, table, asset, count)
        elif stride >= 2 * smallest and left >= least:
            caution /= 4
        else:
            break
    return left


@allocating
def search(
    curve: Curve, table: np.ndarray, cash: float, planned: float, box: np.ndarray, rows: np.ndarray
) -> tuple[float, bool]:
    """Fill in the table's TRADE. Returns the cash left, and whether that is enough."""
    size, ideal_cost, excess = table.shape[1], 0.0, np.empty(len(rows))
    for i in range(size):
        ideal_cost += asset_cost(curve, i, table[IDEAL, i])[0]
    sizes = 1.0 - ideal_cost, 1.0 - ideal_cost
    for _ in range(4):  # bounds are on the wealth after costs, which rounding changes a little
        left = cash
        least = min(planned, max(box[0, size] * sizes[1], min(planned, 0.0)))
        for r in range(len(rows)):
            excess[r] = rows[r, CASH] * cash - rows[r, BOUND] - 1e-13
            for i in range(size):
                excess[r] += rows[r, i] * table[WEIGHT, i] + rows[r, GROSS] * abs(table[WEIGHT, i])
        for i in range(size):
            table[LOW, i] = table[HIGH, i] = table[COUNT, i] = table[TRADE, i] = table[PAID, i] = 0.0
            if abs(table[IDEAL, i]) > DUST:
                _set_range(table, i, box, sizes)
                nearest = min(max(np.rint(table[IDEAL, i] / table[LOT, i]), table[LOW, i]), table[HIGH, i])
                left += _move(curve, rows, excess, table, i, nearest)
        left = _descend(curve, rows, excess, table, (left, planned, least - 1e-15))
        after, is_within = 1.0, True
        for i in range(size):
            after -= table[PAID, i]
        for i in range(size):
            weight = table[WEIGHT, i] + table[TRADE, i]
            is_within &= table[TRADE, i] == 0.0 or box[0, i] * after - 1e-14 <= weight <= box[1, i] * after + 1e-14
        if is_within or sizes[0] <= after <= sizes[1]:
            break
        sizes = min(sizes[0], after), max(sizes[1], after)
    return (max(left, 0.0) if least >= 0.0 and left > -1e-14 else left), left >= min(least, 0.0) - 1e-14
