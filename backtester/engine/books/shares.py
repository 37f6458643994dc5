"""The numbers of shares in an account that trades whole lots."""

import math

import numpy as np

from backtester.compiled import compiled
from backtester.costs.settlement import Curve
from backtester.engine.market.tape import Tape
from backtester.engine.rounding.limits import OrderLimits, no_limits
from backtester.engine.rounding.lots import Rounded, round_to_lots
from backtester.engine.rounding.search import EXIT, IDEAL, LOT, PAID, WEIGHT
from backtester.parameters import PerAsset, align

_SLIP = 1e-6  # of a share
_SOME_TARGET = 1e-6  # of wealth


class WholeShares:
    """`count` is what is held, and `history` what was at each close. A unit is a share, or a lot if that is less."""

    def __init__(self, tape: Tape, lot_size: PerAsset, bars: int) -> None:
        self._prices, size = tape.shares.prices, len(tape.assets)
        self.lots = align(lot_size, tape.assets, "lot_size", 1.0, extra=True)
        self._units = np.minimum(self.lots, 1.0)
        self.count, self.history = np.zeros(size), np.zeros((bars, size))
        self.sells_fractions = True
        """Whether closing a position also sells what there is of a share."""
        self.limits: OrderLimits | None = None
        """Those of the strategy's latest order."""
        self.unfilled = np.zeros(size)
        """What rounding took off the latest order, in currency."""
        self._free, self._table = no_limits(size), np.empty((PAID + 1, size))
        self._too_small = np.zeros(size, dtype=np.int64)  # 2 on the order that finds it so, and 1 after that

    def open(self, values: np.ndarray, bar: int, as_given: bool) -> np.ndarray:
        """The values of the first holdings. Unless they are `as_given`, or whole shares, they are rounded down."""
        count = values / self._prices[bar]
        is_whole = np.abs(count - (whole := self._whole(count))) <= _SLIP
        self.count = np.where(is_whole, whole, count if as_given else np.floor(count / self.lots) * self.lots)
        return self.count * self._prices[bar]

    def whole(self, asset: int, count: float) -> float:
        """Without the fraction of a unit."""
        unit = self._units.item(asset)
        units = float(math.trunc(count / unit + math.copysign(_SLIP, count)))
        return units if unit == 1 else round(units * unit, 9)

    def _whole(self, counts: np.ndarray) -> np.ndarray:
        return np.array([self.whole(asset, count) for asset, count in enumerate(counts.tolist())])

    def add(self, asset: int, count: float) -> float:
        """Add the whole units among `count` shares, and return those."""
        count = self.whole(asset, count)
        self.count[asset] = round(self.count.item(asset) + count, 9)
        return count

    def round(
        self, curve: Curve, bar: int, held: tuple[np.ndarray, float, float], order: Rounded, one_way: bool
    ) -> Rounded:
        """The fractional `order` in lots. `held` has the holdings, the cash and the wealth before it.

        An order that only invests or raises cash goes `one_way`: it does not also undo earlier rounding.
        """
        holdings, cash, wealth = held
        _tabulate(self._table, order.trades, holdings, self.lots, self._prices[bar], wealth, one_way)
        if not self.sells_fractions:
            self._table[EXIT] = -self._whole(self.count) * self._prices[bar] / wealth
        return round_to_lots(curve, self._table, cash / wealth, order.cash, self.limits or self._free)

    def book(self, bar: int, wanted: np.ndarray, made: np.ndarray, wealth: float, holdings: np.ndarray) -> list[int]:
        """Count the trades `made` of those `wanted`. Returns the assets that have just become too small to buy."""
        state = self.count, self.unfilled, self._too_small
        is_news = _count(state, wanted, made, wealth, holdings, self._prices[bar], self._units)
        return np.flatnonzero(self._too_small == 2).tolist() if is_news else []


@compiled
def _tabulate(
    table: np.ndarray,
    trades: np.ndarray,
    holdings: np.ndarray,
    lots: np.ndarray,
    prices: np.ndarray,
    wealth: float,
    one_way: bool,
) -> None:
    net = 0.0
    for trade in trades:
        net += trade
    for i in range(len(trades)):
        table[IDEAL, i] = 0.0 if one_way and holdings[i] >= 0.0 and trades[i] * net < 0.0 else trades[i]
        table[LOT, i], table[WEIGHT, i] = lots[i] * prices[i] / wealth, holdings[i] / wealth
        table[EXIT, i] = -table[WEIGHT, i]


@compiled
def _count(
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    wanted: np.ndarray,
    made: np.ndarray,
    wealth: float,
    holdings: np.ndarray,
    prices: np.ndarray,
    units: np.ndarray,
) -> bool:
    (count, unfilled, too_small), is_news = state, False
    for i in range(len(count)):
        count[i] = count[i] + np.rint(made[i] * wealth / (prices[i] * units[i])) * units[i] if holdings[i] else 0.0
        unfilled[i] = (wanted[i] - made[i]) * wealth
        too_small[i] = 0 if count[i] else 1 if too_small[i] else 2 * (abs(wanted[i] - made[i]) > _SOME_TARGET)
        is_news |= too_small[i] == 2
    return is_news
