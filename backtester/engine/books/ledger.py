"""The ledger: holdings and cash in currency, and a record of everything that moved them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from backtester.compiled import allocating, compiled
from backtester.costs.settlement import DUST, Curve, closes, settle_target, settle_trades, term_cost
from backtester.engine.market.tape import Tape
from backtester.engine.orders import AnyOrder, TargetWeights
from backtester.engine.settings import Settings
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align

BAR_COLUMNS = (
    "wealth",
    "cash",
    "profit",
    "interest",
    "flow",
    "return",
    "gross_return",
    "cost_borrow",
    "cost_financing",
)
ASSET_COLUMNS = ("profit", "cost", "return_contribution", "cost_contribution")


class Execution(NamedTuple):
    bar: int
    reason: str
    wealth: float
    bought: float
    sold: float
    cost: float
    traded: np.ndarray
    """A row for each asset traded: its position in the assets, the trade and its cost."""
    details: Mapping[str, Any] | None

    def by_asset(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Trades and costs, in currency."""
        trades, costs = spread = np.zeros((2, size))
        spread[:, self.traded[:, 0].astype(int)] = self.traded[:, 1:].T
        return trades, costs


@compiled
def _mark(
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
            _attribute(totals, i, gain, fee, wealth)
    return value, profit, fees


@compiled
def _attribute(totals: np.ndarray, asset: int, gain: float, cost: float, wealth: float) -> None:
    totals[asset, 0] += gain
    totals[asset, 1] += cost
    totals[asset, 2] += gain / wealth
    totals[asset, 3] += cost / wealth


@allocating
def _book(
    curve: Curve,
    part_of_term: np.ndarray,
    trades: np.ndarray,
    wealth: float,
    holdings: np.ndarray,
    parts: np.ndarray,
    totals: np.ndarray,
) -> tuple[np.ndarray, float, float, float, float]:
    """Apply `trades` in currency; returns the rows of an Execution, and sums: held, bought, sold, paid."""
    traded, count = np.empty((np.count_nonzero(trades), 3)), 0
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
            _attribute(totals, i, 0.0, cost, wealth)
            traded[count, 0], traded[count, 1], traded[count, 2] = i, trade, cost
            count += 1
        value += holdings[i]
    return traded, value, bought, sold, paid


def _all_true(flags: np.ndarray) -> bool:
    """As `flags.all()`, which on short arrays takes ten times as long: 2% of a rebalance of 30 assets."""
    return b"\0" not in flags.tobytes()


def _all_finite(values: np.ndarray) -> bool:
    """As `np.isfinite(values).all()`, in one call: a NaN or an infinity carries into the sum of squares.

    So does a number beyond 1e154, which is no use in an order either.
    """
    return math.isfinite(values.dot(values))


class Ledger:
    """The books of one run. Every change to holdings or cash goes through one of its methods."""

    def __init__(self, tape: Tape, settings: Settings, first: int, last: int) -> None:
        self.tape, self.first, self.bar = tape, first, first
        self.costs = tape.costs(settings.costs)
        self.wealth = float(settings.initial_wealth)
        self.holdings = self._opening_weights(settings.initial_weights) * self.wealth
        cash = self.wealth - float(self.holdings.sum())
        self.cash = 0.0 if abs(cash) < DUST * self.wealth else cash
        self.invested = bool(self.holdings.any())
        """Whether the first purchase from cash is behind it."""
        self.ruined = False
        self.rows: list[tuple[float, ...]] = []
        self.held = np.zeros((last - first + 1, len(tape.assets)))
        self.cost_parts = np.zeros((last - first + 1, len(self.costs.parts)))
        self.by_asset = np.zeros((len(tape.assets), len(ASSET_COLUMNS)))
        self.executions: list[Execution] = []
        self.notices: list[tuple[int, str, str, str]] = []
        self.breaches: list[tuple[int, str, float, float]] = []
        self._carry = self.costs.carry
        self._financing = float(self._carry[-1])
        self._opening = self.wealth
        self._profit = self._interest = self.flow = self._borrow_paid = self._financing_paid = 0.0

    def _opening_weights(self, given: PerAsset | None) -> np.ndarray:
        weights = align(0.0 if given is None else given, self.tape.assets, "initial_weights", 0.0)
        for i in np.flatnonzero((weights != 0) & ~self.tape.listed[self.first]):
            date = self.tape.dates[self.first]
            raise ConfigError(f"{self.tape.assets[i]} is held on {date:%Y-%m-%d}, but has no recent price then.")
        return weights

    def note(self, kind: str, message: str, asset: str = "") -> None:
        self.notices.append((self.bar, kind, asset, message))

    def tradable(self) -> np.ndarray:
        priced = self.costs.at(self.bar, self.wealth).priced
        return self.tape.quoted[self.bar].copy() if priced is None else self.tape.quoted[self.bar] & priced

    def available(self) -> np.ndarray:
        """The assets that can be traded today, or as soon as their market opens."""
        priced = self.costs.at(self.bar, self.wealth).priced
        return self.tape.listed[self.bar].copy() if priced is None else self.tape.listed[self.bar] & priced

    def cost_of(self, trades: np.ndarray) -> float:
        """At today's rates. Trades and cost are fractions of wealth."""
        return self.costs.at(self.bar, self.wealth)(trades)

    def can_raise(self, amount: float) -> bool:
        """False if it takes more than the cash and what is open for sale, while something held is closed."""
        closed = self.tape.closed(self.bar)
        if closed is None or not self.holdings[closed].any():
            return True
        sales = np.maximum(self.holdings, 0.0) * self.tradable()
        # A fund that borrows already may borrow more.
        return self.cash < 0 or amount <= self.cash + 0.999 * sales.sum() - self.wealth * self.cost_of(
            -sales / self.wealth
        )

    def ruin(self, cause: str) -> None:
        self.ruined = True
        self.note("ruined", f"the run stopped: {cause}")

    def advance(self) -> None:
        """Move to the next close."""
        self.bar += 1
        self._opening, self.flow = self.wealth, 0.0
        returns, years = self.tape.returns[self.bar], self.tape.years.item(self.bar)
        value, self._profit, self._borrow_paid = _mark(
            self.holdings, returns, self._carry, years, self.wealth, self.by_asset
        )
        self._interest = self.cash * self.tape.cash_returns.item(self.bar)
        self._financing_paid = -self.cash * self._financing * years if self.cash < 0 else 0.0
        self.cash += self._interest - self._financing_paid
        self.wealth = value + self.cash

    def exchange(self, asset: int, position: float, cash: float) -> None:
        """Add to a position and to cash without a trade. What they sum to is profit."""
        gain = position + cash
        self.holdings[asset] += position
        self.cash += cash
        self.wealth += gain
        self._profit += gain
        _attribute(self.by_asset, asset, gain, 0.0, self._opening)

    def deposit(self, amount: float) -> None:
        self.cash += amount
        self.wealth += amount
        self.flow += amount

    def plan(self, order: AnyOrder) -> tuple[np.ndarray, float]:
        """The trades and the cash left if every market were open, as fractions of wealth. NaN if it cannot be paid."""
        return self._settle(order, self.costs.at(self.bar, self.wealth).arrays, self.available())[:2]

    def _settle(
        self, order: AnyOrder, curve: Curve, movable: np.ndarray
    ) -> tuple[np.ndarray, float, np.ndarray, np.ndarray | None]:
        """The trades, the cash left, the order as a vector, and the weights held if that vector is a target."""
        weights, cash = self.holdings / self.wealth, self.cash / self.wealth
        if isinstance(order, TargetWeights):
            wanted = self._vector(order.weights)
            return *settle_target(curve, weights, cash, wanted, movable), wanted, weights
        wanted, planned = self._vector(order.trades), math.nan if order.cash is None else float(order.cash)
        return *settle_trades(curve, weights, cash, wanted, planned, movable), wanted, None

    def execute(
        self, order: AnyOrder, reason: str, *, is_part: bool = False, all_open: bool = False
    ) -> Execution | None:
        """Settle an order at today's close. None if it cannot be paid for.

        Args:
            is_part: the rest of the order follows later, so purchases that cannot be paid for yet are not lost.
            all_open: trade closed assets too, at their last prices.
        """
        wealth, curve = self.wealth, self.costs.at(self.bar, self.wealth).arrays
        movable = self.available() if all_open else self.tradable()
        trades, cash, wanted, weights = self._settle(order, curve, movable)
        if math.isnan(cash):
            self.note("order rejected", "the order's costs could not be paid for, so nothing was traded")
            return None
        if not _all_true(movable):
            self._note_skipped(wanted if weights is None else wanted - weights, movable)
        parts = self.cost_parts[self.bar - self.first]
        traded, value, bought, sold, paid = _book(
            curve, self.costs.part_of_term, trades, wealth, self.holdings, parts, self.by_asset
        )
        if weights is None and not bought and not is_part and (wanted[movable] > DUST).any():
            self.note("trade skipped", "the sales did not pay for any purchase")
        if bought or sold:
            self.cash = cash * wealth
            self.wealth = value + self.cash
        self.executions.append(Execution(self.bar, reason, wealth, bought, sold, paid, traded, order.details))
        return self.executions[-1]

    def _vector(self, values: PerAsset) -> np.ndarray:
        ready = type(values) is np.ndarray and values.shape == self.holdings.shape
        vector = np.array(values, dtype=float) if ready else align(values, self.tape.assets, "The order", 0.0)
        if not _all_finite(vector):
            asset, date = self.tape.assets[np.argmin(np.isfinite(vector))], self.tape.dates[self.bar]
            raise ConfigError(f"The order on {date:%Y-%m-%d} has no finite number for {asset}.")
        return vector

    def _note_skipped(self, wanted: np.ndarray, movable: np.ndarray) -> None:
        tradable = self.tradable()
        for i in np.flatnonzero(~movable & (np.abs(wanted) > DUST)):
            cause = "its cost is not known" if self.tape.quoted[self.bar, i] else "it has no quote"
            self.note(
                "trade skipped", "the sale would not cover its fee" if tradable[i] else cause, self.tape.assets[i]
            )

    def close(self) -> None:
        """Write the bar's row. Flows arrive after the market's move and before trading costs."""
        gross = (self._profit + self._interest) / self._opening
        before_flow = self._opening + self._profit + self._interest - self._borrow_paid - self._financing_paid
        if not self.flow:
            growth = self.wealth / self._opening
        else:
            invested = before_flow + self.flow
            growth = before_flow / self._opening * (self.wealth / invested if self.wealth else 1.0)
        self.held[len(self.rows)] = self.holdings
        flows = self._profit, self._interest, self.flow
        self.rows.append((self.wealth, self.cash, *flows, growth - 1, gross, self._borrow_paid, self._financing_paid))
