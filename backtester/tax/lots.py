"""Lots as rows of an array, oldest purchase first, and the orders in which they are sold.

Days are the ordinals of `datetime.date`.
"""

import calendar
import datetime
from functools import cache

import numpy as np

UNITS, BASIS, BOUGHT, ACQUIRED, LONG_FROM, PURCHASE, HAS_ABSORBED = range(7)
"""The columns. UNITS are shares before any split since the account was opened. ACQUIRED is when the holding period
began, which a wash sale moves back. The parts of one purchase share its number. A lot can absorb one washed loss."""
NO_LOTS = np.zeros((0, 7))
WASH_DAYS = 30


@cache
def long_from(acquired: int) -> int:
    """The first day on which a sale is long-term: the day after the anniversary. A month's end has it at the end."""
    day = datetime.date.fromordinal(acquired)
    is_last = day.day == calendar.monthrange(day.year, day.month)[1]
    anniversary = calendar.monthrange(day.year + 1, day.month)[1] if is_last else day.day
    return datetime.date(day.year + 1, day.month, anniversary).toordinal() + 1


def new_lot(units: float, basis: float, bought: int, acquired: int, purchase: int) -> list[float]:
    return [units, basis, bought, acquired, long_from(acquired), purchase, float(acquired < bought)]


def gain_shares(lots: np.ndarray, unit_price: np.ndarray | float) -> np.ndarray:
    """The share of each lot's value that is a gain: 1 − cost / price."""
    return 1.0 - lots[:, BASIS] / (lots[:, UNITS] * unit_price)


def tax_rates(lots: np.ndarray, day: int, rates: tuple[float, float]) -> np.ndarray:
    """The rate of each lot's term on `day`."""
    return np.where(lots[:, LONG_FROM] <= day, rates[1], rates[0])


def sale_keys(
    order: str, lots: np.ndarray, unit_price: np.ndarray | float, day: int, rates: tuple[float, float]
) -> tuple[np.ndarray, ...]:
    """Keys for `np.lexsort` that put lots in the `order` in which they are sold."""
    if order in ("fifo", "average"):
        return (np.arange(len(lots)),)
    if order == "lifo":
        return (-np.arange(len(lots)),)
    gains = gain_shares(lots, unit_price).round(12)  # so that the parts of one purchase tie
    return (gains,) if order == "hifo" else (gains, gains * tax_rates(lots, day, rates))


def averaged(lots: np.ndarray) -> np.ndarray:
    """Give each lot the average cost, in place."""
    lots[:, BASIS] = lots[:, UNITS] * (lots[:, BASIS].sum() / lots[:, UNITS].sum())
    return lots
