"""The limits that a rounded order must keep, as plain arrays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

CASH, TURNOVER, GROSS, COST, BOUND = range(-5, 0)
"""The last columns of a row, after one for each asset."""

Review: TypeAlias = Callable[[np.ndarray, float], tuple[Sequence[tuple[str, float, float]], np.ndarray]]


class OrderLimits(NamedTuple):
    """Limits on an order. Amounts are fractions of the wealth before trading.

    Args:
        box: the floors and the ceilings of the weights after costs, then those of the trades; each has cash last.
        rows: each says that coefficients·positions + a·cash + b·Σ|trades| + c·Σ|positions| + d·cost ≤ bound.
        review: given trades and the cash that they leave, the limits that they break (name, value and bound), and
            further rows that would lead away from that.
    """

    box: np.ndarray
    rows: np.ndarray
    review: Review | None = None


def no_limits(size: int) -> OrderLimits:
    return OrderLimits(np.repeat([[-np.inf], [np.inf], [-np.inf], [np.inf]], size + 1, axis=1), np.zeros((0, size + 5)))
