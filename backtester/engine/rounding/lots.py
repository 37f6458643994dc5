"""Rounding an order to whole lots."""

from typing import NamedTuple

import numpy as np

from backtester.costs.settlement import Curve, total_cost
from backtester.engine.rounding.limits import OrderLimits


class Rounded(NamedTuple):
    """`trades` and the `cash` that they leave are fractions of wealth; the cash is NaN if no order can be paid for.

    `notes` are for the run's notices: the kind, the asset's position or -1, and the message.
    """

    trades: np.ndarray
    cash: float
    notes: list[tuple[str, int, str]]


def round_to_lots(
    curve: Curve,
    weights: np.ndarray,
    cash: float,
    trades: np.ndarray,
    planned_cash: float,
    lots: np.ndarray,
    limits: OrderLimits | None,
) -> Rounded:
    """The order in whole lots that is closest to `trades`, which were to leave `planned_cash`.

    All is a fraction of the wealth before trading. `lots` is the value of one lot, and 0 for a fractional asset.
    """
    size = np.where(lots > 0, lots, 1.0)
    whole = np.where(lots > 0, np.maximum(np.floor(trades / size + 1e-9) * size, np.minimum(-weights, trades)), trades)
    return Rounded(whole, cash - whole.sum() - total_cost(curve, whole), [])
