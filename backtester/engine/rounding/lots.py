"""Rounding an order to whole lots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backtester.costs.settlement import Curve
from backtester.engine.rounding import search
from backtester.engine.rounding.limits import OrderLimits

_TRIES = 5


class Rounded(NamedTuple):
    """`trades`, and the `cash` that they leave, which is NaN if they cannot be paid for; and the limits broken."""

    trades: np.ndarray
    cash: float
    breaches: Sequence[tuple[str, float, float]] = ()


def round_to_lots(curve: Curve, table: np.ndarray, cash: float, planned_cash: float, limits: OrderLimits) -> Rounded:
    """The order in whole lots that is closest to a fractional one, which was to leave `planned_cash` of the `cash`.

    The first rows of the search's `table` have each asset's fractional trade, the value of one lot, the trade that
    would close the position, and the position. All are fractions of the wealth before trading.
    """
    rows, best = limits.rows, None
    for _ in range(_TRIES):
        left, is_paid = search.search(curve, table, cash, planned_cash, limits.box, rows)
        if not is_paid:  # no limit is worth an overdraft
            unbounded = np.copysign(np.full(limits.box.shape, np.inf), [[-1], [1], [-1], [1]])
            left, is_paid = search.search(curve, table, cash, planned_cash, unbounded, rows[:0])
        trades = table[search.TRADE].copy()
        if not is_paid or limits.review is None:
            return Rounded(trades, left if is_paid else np.nan)
        broken, further = limits.review(trades, left)
        if best is None or len(broken) < len(best.breaches):
            best = Rounded(trades, left, broken)
        if not len(further):
            break
        rows = np.vstack([rows, further])
    assert best is not None
    return best
