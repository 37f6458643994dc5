"""The ledger: holdings and cash in currency, and a record of everything that moved them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from backtester.costs.settlement import DUST
from backtester.engine.books import postings
from backtester.engine.books.shares import WholeShares
from backtester.engine.market.tape import Tape
from backtester.engine.settings import Settings
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align
from backtester.tax.account import TaxAccount
from datafeeds.errors import listing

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


class Ledger:
    """The books of one run. Every change to holdings or cash goes through one of its methods, or `execute`.

    `shares` counts them if the run trades whole lots, and `taxes` keeps its tax lots if it is taxed. `extra` has the
    columns that only some runs have, by name.
    """

    def __init__(self, tape: Tape, settings: Settings, first: int, last: int, *, exact: bool = False) -> None:
        """With `exact`, the first holdings are real ones, and are not rounded to lots."""
        self.tape, self.first, self.bar = tape, first, first
        self.costs = tape.costs(settings.costs)
        self.notices: list[tuple[int, str, str, str]] = []
        self.wealth, bars = float(settings.initial_wealth or 0.0), last - first + 1
        self.holdings = self._opening_weights(settings.initial_weights) * self.wealth
        self.shares = None if settings.lot_size is None else WholeShares(tape, settings.lot_size, bars)
        if self.shares is not None:
            self.holdings = self.shares.open(self.holdings, first, exact or settings.initial_lots is not None)
        self.taxes = self._open_taxes(settings)
        self.management_rate = settings.costs.yearly_fee_on_wealth()
        self.is_billed = self.shares is not None or (settings.tax is not None and any(settings.tax.rates))
        """Whether that fee is paid in cash. Whole shares cannot shrink, and the sales that pay for it are taxed."""
        columns = {"cost_management": self.management_rate, "dividends": settings.holds_shares, "tax": settings.tax}
        self.extra = {name: np.zeros(bars) for name, is_used in columns.items() if is_used}
        cash = self.wealth - float(self.holdings.sum())
        self.cash = 0.0 if abs(cash) < DUST * self.wealth else cash
        self.invested = bool(self.holdings.any())
        """Whether the first purchase from cash is behind it."""
        self.ruined = False
        self.is_empty = self.wealth == 0
        """Whether it waits for a deposit: before its first, or after its last withdrawal."""
        self.rows: list[tuple[float, ...]] = []
        self.held = np.zeros((last - first + 1, len(tape.assets)))
        self.cost_parts = np.zeros((last - first + 1, len(self.costs.parts)))
        self.by_asset = np.zeros((len(tape.assets), len(ASSET_COLUMNS)))
        self.tax_spared: dict[int, float] = {}
        """By bar, the part of the tax paid that falls on money which had been withdrawn."""
        self.executions: list[Execution] = []
        self.breaches: list[tuple[int, str, float, float]] = []
        self._carry = self.costs.carry
        self._financing = float(self._carry[-1])
        self._returns = tape.returns if self.shares is None else tape.shares.moves
        self._opening = self.wealth
        self._profit = self._interest = self.flow = self._borrow_paid = self._financing_paid = self._charged = 0.0

    def _opening_weights(self, given: PerAsset | None) -> np.ndarray:
        weights = align(0.0 if given is None else given, self.tape.assets, "initial_weights", 0.0)
        for i in np.flatnonzero((weights != 0) & ~self.tape.listed[self.first]):
            date = self.tape.dates[self.first]
            raise ConfigError(f"{self.tape.assets[i]} is held on {date:%Y-%m-%d}, but has no recent price then.")
        return weights

    def _open_taxes(self, settings: Settings) -> TaxAccount | None:
        if settings.tax is None:
            return None
        self.refuse_shorts()
        taxes, prices = TaxAccount(settings.tax, len(self.holdings), self.day), self.tape.shares.prices[self.bar]
        if unknown := taxes.open(settings.initial_lots, self.tape.assets, self.holdings / prices, prices, self.day):
            self.note(
                "cost not given", f"without lots, these count as bought today at today's price: {listing(unknown)}"
            )
        return taxes

    def refuse_shorts(self) -> None:
        if (short := self.holdings < -DUST * self.wealth).any():
            asset, date = self.tape.assets[np.argmax(short)], self.tape.dates[self.bar]
            raise ConfigError(f"{asset} is sold short on {date:%Y-%m-%d}, and the tax on short sales is not modelled.")

    @property
    def day(self) -> int:
        """Today's date as an ordinal."""
        return self.tape.days.item(self.bar)

    def interest_in(self, year: int) -> float:
        bars = np.flatnonzero(self.tape.dates[self.first : self.first + len(self.rows)].year == year)
        return sum(self.rows[bar][BAR_COLUMNS.index("interest")] for bar in bars.tolist())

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

    def can_raise(self, amount: float, buys_closed: bool = False) -> bool:
        """False if it takes more than the cash and what is open for sale, while something held is closed.

        An amount that `buys_closed` pays for such a position.
        """
        closed = self.tape.closed(self.bar)
        if closed is None or not (buys_closed or self.holdings[closed].any()):
            return True
        sales = np.maximum(self.holdings, 0.0) * self.tradable()
        # A fund that borrowed at the last close may borrow more. One that today's events overdrew may not.
        borrows = self.cash < 0 and (not self.rows or self.rows[-1][BAR_COLUMNS.index("cash")] < 0)
        return borrows or amount <= self.cash + 0.999 * sales.sum() - self.wealth * self.cost_of(-sales / self.wealth)

    def ruin(self, cause: str) -> None:
        self.ruined = True
        self.note("ruined", f"the run stopped: {cause}")

    def advance(self) -> None:
        """Move to the next close."""
        self.bar += 1
        self._opening, self.flow, self._charged = self.wealth, 0.0, 0.0
        returns, years = self._returns[self.bar], self.tape.years.item(self.bar)
        value, self._profit, self._borrow_paid = postings.mark(
            self.holdings, returns, self._carry, years, self.wealth, self.by_asset
        )
        self._interest = self.cash * self.tape.cash_returns.item(self.bar)
        self._financing_paid = -self.cash * self._financing * years if self.cash < 0 else 0.0
        self.cash += self._interest - self._financing_paid
        self.wealth = value + self.cash
        if self.management_rate and not self.is_billed and self.wealth > 0:
            self._shave(min(self._opening * self.management_rate * years, self.wealth / 2))

    def _shave(self, fee: float) -> None:
        """Take the fee from everything alike, as a fund's expenses are."""
        self.holdings *= 1 - fee / self.wealth
        cash = self.cash * (1 - fee / self.wealth)
        self.charge("cost_management", fee)
        self.cash = cash

    def charge(self, column: str, amount: float) -> None:
        """Pay `amount` out of the cash, and enter it in one of the `extra` columns."""
        self.extra[column][self.bar - self.first] += amount
        self.cash, self.wealth, self._charged = self.cash - amount, self.wealth - amount, self._charged + amount

    def pay_tax(self, amount: float, year: int, from_outside: bool) -> None:
        """Tax that is paid from outside comes in as a flow, so that it counts against the return all the same.

        In the return, money that was withdrawn in or after the `year` bears its share of that year's tax.
        """
        cash, wealth = self.cash, self.wealth
        since = max(int(self.tape.dates.searchsorted(f"{year}-01-01")) - self.first, 0)
        gone = max(-sum(row[BAR_COLUMNS.index("flow")] for row in self.rows[since:]), 0.0)
        self.tax_spared[self.bar] = self.tax_spared.get(self.bar, 0.0) + amount * gone / (wealth + gone)
        self.charge("tax", amount)
        if from_outside:
            self.cash, self.wealth, self.flow = cash, wealth, self.flow + amount

    def dividend(self, asset: int, amount: float, is_in_position: bool) -> None:
        """Pay it into the cash: out of the position, if that has earned it as part of its total return."""
        self.exchange(asset, -amount * is_in_position, amount)
        self.extra["dividends"][self.bar - self.first] += amount
        if self.taxes is not None:
            self.taxes.dividends[self.tape.dates[self.bar].year] += amount

    def reinvest(self, asset: int, amount: float) -> None:
        """Buy for a dividend, at no cost. In whole shares that is on record as a trade."""
        self.acquire(asset, amount, amount)
        if self.shares is not None:
            traded = np.array([[asset, amount, 0.0]])
            self.executions.append(Execution(self.bar, "dividend", self.wealth, amount, 0.0, 0.0, traded, None))

    def acquire(self, asset: int, value: float, payment: float, has_lots: bool = False) -> None:
        """Gain a position of this `value` without an order. What is not a whole share of it comes as cash.

        It opens a tax lot unless it `has_lots` already.
        """
        if self.shares is not None or self.taxes is not None:
            price = self.tape.shares.prices.item(self.bar, asset)
            if self.shares is not None:
                count = self.shares.add(asset, value / price)
                if self.taxes is not None and has_lots and (rest := value - count * price) > 1e-9 * value:
                    self.taxes.match(asset, value / price)
                    self.taxes.sell(asset, rest / price, rest, price, self.day)
                value, payment = count * price, payment - (value - count * price)
            if self.taxes is not None and value and not has_lots:
                self.taxes.buy(asset, value / price, max(payment, 0.0), self.day)
        self.exchange(asset, value, -payment)

    def dispose(self, asset: int, value: float, proceeds: float) -> None:
        """Give up this `value` of a position without an order."""
        if self.shares is not None or self.taxes is not None:
            price, held = self.tape.shares.prices.item(self.bar, asset), self.holdings.item(asset)
            value = held if abs(held - value) <= 1e-9 * abs(held) else value
            if self.taxes is not None and value:
                self.taxes.match(asset, held / price)
                self.taxes.sell(asset, value / price, proceeds, price, self.day)
            if self.shares is not None:
                self.shares.count[asset] = self.shares.whole(asset, (held - value) / price)
        self.exchange(asset, -value, proceeds)

    def exchange(self, asset: int, position: float, cash: float) -> None:
        """Add to a position and to cash without a trade. What they sum to is profit."""
        gain = position + cash
        self.holdings[asset] += position
        self.cash += cash
        self.wealth += gain
        self._profit += gain
        postings.attribute(self.by_asset, asset, gain, 0.0, self._opening)

    def deposit(self, amount: float) -> None:
        self.cash += amount
        self.wealth += amount
        self.flow += amount
        self.is_empty = self.is_empty and not amount

    def empty(self) -> float:
        """Pay out all the cash, once everything that can be has been sold. Returns how much that was."""
        paid = max(min(self.cash, self.wealth) if self.holdings.any() else self.cash, 0.0)
        self.deposit(-paid)
        if not self.holdings.any():
            self.wealth, self.is_empty, self.invested = self.cash, self.cash == 0, False
        return paid

    def close(self) -> None:
        """Write the bar's row. Flows arrive after the market's move and before trading costs."""
        gross = (self._profit + self._interest) / (self._opening or 1.0)
        is_plain = self._opening and not self.flow and self.bar not in self.tax_spared
        growth = self.wealth / self._opening if is_plain else self._growth()
        if self.shares is not None:
            self.shares.history[len(self.rows)] = self.shares.count
        self.held[len(self.rows)] = self.holdings
        flows = self._profit, self._interest, self.flow
        self.rows.append((self.wealth, self.cash, *flows, growth - 1, gross, self._borrow_paid, self._financing_paid))

    def _growth(self) -> float:
        """Of one unit of wealth, on a bar with a flow or a payment of tax."""
        earned = self._opening + self._profit + self._interest - self._borrow_paid - self._financing_paid
        before_flow = earned - self._charged
        invested = before_flow + self.flow
        by_market = (before_flow + self.tax_spared.get(self.bar, 0.0)) / self._opening if self._opening else 1.0
        if invested < -self.flow:  # the little that stays must not bear the cost of selling all that leaves
            return by_market * (1 - (invested - self.wealth) / -self.flow)
        return by_market * (self.wealth / invested if self.wealth else 1.0)
