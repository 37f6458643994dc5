"""Deposits and withdrawals, and the trades that invest or pay for them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from backtester.costs.settlement import DUST
from backtester.engine.books.broker import Broker
from backtester.engine.books.execution import execute
from backtester.engine.books.ledger import Execution, Ledger
from backtester.engine.orders import AnyOrder, TargetWeights, Trades

WORTHWHILE = 0.02
"""Spare cash is invested once the fixed fees would take no more than this share of it."""
_COST_ROUNDS = 12  # each sells enough more to pay for the round before
_PATIENCE = pd.Timedelta(days=7)  # longer than a market's holidays


class Treasury:
    """Books flows, and spreads the cash that no order dealt with over the holdings, in their proportions."""

    def __init__(self, ledger: Ledger, broker: Broker, has_limits: bool, has_plan: bool) -> None:
        """A fund that `has_plan` invests a deposit on its last bar too."""
        self._has_plan = has_plan
        self._ledger, self._broker, self._has_limits = ledger, broker, has_limits
        self.withdrawals: list[tuple[pd.Timestamp, float]] = []
        """Those that wait for a market to open, with the dates on which they were due."""
        self.proportions: np.ndarray | None = None
        """The weights to restore at the end of this bar, unless an order comes first."""
        self._owed = np.zeros(
            len(ledger.holdings)
        )  # purchases put off: too small for their fees or for a lot, or paid by dividends

    def receive(self, date: pd.Timestamp, amount: float) -> None:
        """A deposit is booked at once, and a withdrawal as soon as it can be paid."""
        if amount < 0 and (self.withdrawals or self._must_wait(date, -amount)):
            self.withdrawals.append((date, -amount))
            self._ledger.note("withdrawal delayed", f"{-amount:,.2f} waits for a market to open")
        else:
            self._book(amount)

    def pay_withdrawals(self) -> None:
        """Pay those that have waited, in their order, as far as today's markets allow."""
        while self.withdrawals and not self._ledger.ruined and not self._must_wait(*self.withdrawals[0]):
            self._book(-self.withdrawals.pop(0)[1])

    def after_cash_moved(self, had_cash: bool) -> None:
        """A position was closed or restored against cash. If that overdrew it, sell the others to make up."""
        ledger = self._ledger
        if self.proportions is not None or (had_cash and ledger.cash < 0):
            self.proportions = ledger.holdings / (ledger.wealth - min(ledger.cash, 0.0))

    def after_order(self) -> None:
        """The strategy has dealt with all the cash that there is."""
        self.proportions = None
        self._owed.fill(0.0)

    def owe(self, asset: int, amount: float) -> None:
        """Cash that came from the asset goes back to it with the next deposit, and pays for a withdrawal first."""
        self._owed[asset] += amount

    def owe_in_proportion(self, amount: float) -> None:
        longs = np.maximum(self._ledger.holdings, 0.0)
        self._owed = self._owed + amount * longs / (longs.sum() or 1.0)

    def after_rounding(self) -> None:
        """What whole lots left undone of the latest order is made up for by the next flow."""
        if self._ledger.shares is not None:
            self._owed = self._owed + self._ledger.shares.unfilled

    def fund(self, is_last_bar: bool, ask: Callable[[np.ndarray], AnyOrder | None]) -> Execution | None:
        """Invest or raise the cash, by the order that `ask` gives or else in proportion. The last bar only sells."""
        order: AnyOrder | None
        ledger, proportions, self.proportions = self._ledger, self.proportions, None
        if proportions is None:
            return None
        is_overdrawn = ledger.cash < 0 and proportions.sum() <= 1 + 1e-12  # and not by choice
        if is_overdrawn:
            order, self._owed = TargetWeights(proportions), np.zeros(len(proportions))
        elif (is_last_bar and not self._has_plan) or (order := self._worthwhile(proportions)) is None:
            return None
        # The strategy is asked unless the sum is too small to spread, or has to fit in with a closed market.
        is_plain = self._broker.remainder is None and not (is_overdrawn and ledger.tape.closed(ledger.bar) is not None)
        own = ask(proportions) if is_plain and isinstance(order, TargetWeights) else None
        if is_overdrawn:
            done = execute(ledger, own or order, "funding")
            # The little that stays may not pay the fees of a balanced order. Then it only sells, at worst everything.
            for share in (1.0, 0.0):
                if ledger.cash < 0 < (gross := np.abs(ledger.holdings).sum()):
                    done = execute(ledger, TargetWeights(share * ledger.holdings / gross), "funding")
            if ledger.cash < 0:
                ledger.ruin("the assets that could be sold did not cover the cash that was due")
        else:
            done = self._broker.submit(own or order, "funding" if ledger.invested else "initial")
        if done is not None:
            self.after_rounding()
        if done is not None and own is None and self._has_limits:
            ledger.note("funded in proportion", "cash was spread over the holdings, without a check of the limits")
        return done

    def _must_wait(self, due: pd.Timestamp, amount: float) -> bool:
        """It waits out a weekend or a holiday. Past that, it is paid from what is open, if that is enough."""
        ledger, tape = self._ledger, self._ledger.tape
        closed = tape.closed(ledger.bar)
        if closed is None or not (held := closed & (ledger.holdings != 0)).any():
            return False
        if self._takes_all(amount):  # the proceeds of a short sale are not free until it is closed
            return True
        if amount <= ledger.cash:
            return False
        today = tape.dates[ledger.bar]
        recent = tape.quoted[tape.dates.searchsorted(today - _PATIENCE) : ledger.bar].any(axis=0)
        opens_soon = today - due < _PATIENCE and (held & recent & ~tape.slow[ledger.bar]).any()
        return bool(opens_soon) or not ledger.can_raise(amount)

    def _takes_all(self, amount: float) -> bool:
        ledger = self._ledger
        return amount >= ledger.wealth * (1 - 1e-12 - ledger.cost_of(-ledger.holdings / ledger.wealth))

    def _book(self, amount: float) -> None:
        ledger = self._ledger
        if ledger.is_empty:
            return ledger.deposit(amount) if amount > 0 else None
        if amount < 0 and self._takes_all(-amount):
            return self._empty(-amount)
        if self.proportions is None and (intended := self.intended_weights()).any():
            self.proportions = intended
        if -amount > max(ledger.wealth / 2, ledger.cash):
            self._sell_ahead(-amount)
        return ledger.deposit(amount)

    def _sell_ahead(self, amount: float) -> None:
        """Raise most of the fund's wealth before it leaves, if costs depend on a trade's share of wealth.

        Against the little that stays, the sales would look many times their size, and be charged accordingly.
        """
        ledger = self._ledger
        wealth, left = ledger.wealth, ledger.wealth - amount
        held, needed, share = ledger.holdings * ledger.tradable() / wealth, (amount - ledger.cash) / wealth + DUST, 0.0
        if held.sum() < needed:
            return
        for _ in range(_COST_ROUNDS):
            share = min((needed + ledger.cost_of(-share * held)) / held.sum(), 1.0)
        sales = -share * held
        if left * ledger.costs.at(ledger.bar, left)(sales * wealth / left) > 1.001 * wealth * ledger.cost_of(sales):
            if ledger.shares is not None:
                ledger.shares.limits = None  # those of the last order would not let it hold this cash
            execute(ledger, Trades(sales), "funding")

    def _empty(self, due: float) -> None:
        ledger = self._ledger
        execute(ledger, TargetWeights(np.zeros(len(ledger.holdings))), "funding")
        paid = ledger.empty()
        self.proportions, self._owed, self._broker.remainder = None, np.zeros(len(self._owed)), None
        short = f", of the {due:,.2f} that was due" if due - paid >= 0.005 else ""
        ledger.note("account emptied", f"everything was sold for a last withdrawal of {paid:,.2f}{short}")
        if ledger.wealth <= 0 and not ledger.is_empty:
            ledger.ruin("the assets that could be sold did not cover the cash that was due")

    def intended_weights(self) -> np.ndarray:
        """The weights once all that is pending has been done."""
        ledger, rest = self._ledger, self._broker.remainder
        if rest is None and not self._owed.any():
            return ledger.holdings / ledger.wealth
        positions = ledger.holdings + self._broker.outstanding()
        cash = rest.cash if rest is not None else max(ledger.cash - float(self._owed.sum()), min(ledger.cash, 0.0))
        positions = np.where(positions >= 0, np.maximum(positions + self._owed, 0.0), positions + self._owed)
        positions *= ledger.tape.listed[ledger.bar]
        return positions / (float(positions.sum()) + cash)

    def _worthwhile(self, proportions: np.ndarray) -> TargetWeights | Trades | None:
        """The order to restore the proportions, or as much of it as is worth its fixed fees.

        A small sum goes to the few assets that are owed most, and the others get their turn later.
        """
        ledger, outstanding = self._ledger, self._broker.outstanding()
        wanted = proportions * ledger.wealth - ledger.holdings - outstanding
        fees = ledger.costs.at(ledger.bar, ledger.wealth).rate(0.0)[0] * ledger.wealth * (wanted != 0)
        amount = float(wanted.sum())
        if fees.sum() <= WORTHWHILE * max(abs(amount), wanted[proportions > 0].sum()):
            self._owed = np.zeros(len(wanted))
            return TargetWeights(proportions)
        self._owed, order = wanted, np.argsort(-wanted, kind="stable")
        chosen = order[(np.cumsum(fees[order]) <= WORTHWHILE * amount) & (wanted[order] > 0)]
        if not len(chosen) or (proportions < 0).any() or self._broker.remainder is not None:
            ledger.note("flow held in cash", f"{abs(amount):,.2f} is not yet worth the fees of trading it")
            return None
        purchases = np.zeros(len(wanted))
        purchases[chosen] = wanted[chosen] * amount / wanted[chosen].sum()
        self._owed, left = wanted - purchases, (ledger.cash - amount) / ledger.wealth
        return Trades(purchases / ledger.wealth, 0.0 if abs(left) < 1e-12 else left)
