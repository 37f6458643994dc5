"""What happens to an account without an order: dividends, splits, the manager's bill and the tax bill."""

import numpy as np

from backtester.engine.books.ledger import Ledger
from backtester.engine.books.treasury import Treasury
from backtester.engine.settings import Settings
from backtester.engine.timing.periods import last_bars


class Custodian:
    """A run that holds fractions, reinvests its dividends and pays no tax has no `bars` on which this has work.

    Args:
        avoids_washing: a dividend stays in cash if buying with it would make a wash sale.
    """

    def __init__(self, ledger: Ledger, treasury: Treasury, settings: Settings, last: int, avoids_washing: bool) -> None:
        self._ledger, self._treasury, self._tape = ledger, treasury, ledger.tape
        self._reinvests, self._avoids_washing = settings.dividends == "reinvest", avoids_washing
        self._actions = self._tape.shares.actions if settings.holds_shares else {}
        self.bars, self._borrows = set(self._actions), bool(ledger.costs.carry[:-1].any())
        self._spare: dict[int, float] = {}  # dividends that do not yet pay for a lot
        self._bills: set[int] = set()
        self._billed = ledger.first
        if ledger.is_billed and ledger.management_rate:
            self._bills = {*last_bars(self._tape.dates, "monthly").tolist(), last}
        if ledger.shares is not None and self._borrows:
            self.bars.update(range(ledger.first, last + 1))
        self.bars |= self._bills | (set() if ledger.taxes is None else ledger.taxes.due_bars(self._tape.dates))

    def settle(self) -> None:
        """See to today's. If that overdraws the cash, the treasury sells to make up."""
        ledger, bar = self._ledger, self._ledger.bar
        if bar == ledger.first:
            return
        had_cash = ledger.cash >= 0
        for action in self._actions.get(bar, ()):
            self._act(*action)
        if ledger.shares is not None and self._borrows:
            self._pay_borrow_fees(ledger.shares.count * self._tape.shares.prices[bar])
        if bar in self._bills:
            self._pay_manager()
        if ledger.taxes is not None:
            self._pay_tax()
        if ledger.cash < 0:
            self._treasury.after_cash_moved(had_cash)

    def before_withdrawal(self, amount: float) -> None:
        """The manager's fee so far is paid before most of the money leaves, and not by the little that stays."""
        ledger = self._ledger
        if self._bills and amount > ledger.wealth / 2 > 0 and self._billed < ledger.bar:
            had_cash = ledger.cash >= 0
            self._pay_manager()
            self._treasury.after_cash_moved(had_cash)

    def after_order(self) -> None:
        """The strategy has dealt with all the cash that there is."""
        self._spare.clear()

    def _act(self, asset: int, price: float, dividend: float, split: float) -> None:
        ledger, taxes, shares = self._ledger, self._ledger.taxes, self._ledger.shares
        if shares is None:  # the position has earned its dividend already, as part of its total return
            count = ledger.holdings.item(asset) / (price + dividend)
        else:
            count = shares.count[asset] = shares.count.item(asset) * split
        if taxes is not None:
            taxes.split(asset, split, count)
        amount = count * dividend
        if amount:
            ledger.dividend(asset, amount, is_in_position=shares is None)
        if shares is not None and split != 1:
            shares.count[asset] = shares.whole(asset, count)
            if abs(fraction := count - shares.count.item(asset)) > 1e-9:
                ledger.dispose(asset, fraction * price, fraction * price)
        if amount > 0 or (amount and shares is None):
            washes = self._avoids_washing and taxes is not None and taxes.would_wash(asset, ledger.day)
            self._treasury.owe(
                asset, amount - (self._reinvest(asset, amount, price) if self._reinvests and not washes else 0)
            )

    def _reinvest(self, asset: int, amount: float, price: float) -> float:
        """Free of costs, as brokers' plans are. Returns what it spent."""
        ledger = self._ledger
        if ledger.shares is not None:
            spare = min(self._spare.get(asset, 0.0) + amount, max(ledger.cash, amount))
            self._spare[asset] = spare % (ledger.shares.lots.item(asset) * price)
            amount = spare - self._spare[asset]
        if amount:
            ledger.reinvest(asset, amount)
        return amount

    def _pay_borrow_fees(self, values: np.ndarray) -> None:
        """They accrue on the short positions, and shares cannot change by that. So they move to the cash."""
        ledger = self._ledger
        accrued = np.where(values < 0, values - ledger.holdings, 0.0)
        if ledger.can_raise(float(accrued.sum())):
            for asset in np.flatnonzero(accrued).tolist():
                ledger.exchange(asset, accrued.item(asset), -accrued.item(asset))

    def _pay_manager(self) -> None:
        ledger = self._ledger
        wealth = np.array([row[0] for row in ledger.rows[self._billed - ledger.first :]])
        fee = ledger.management_rate * float(wealth @ self._tape.years[self._billed + 1 : ledger.bar + 1])
        if self._can_pay(fee):
            ledger.charge("cost_management", min(fee, ledger.wealth / 2))
            self._billed = ledger.bar
        else:
            self._bills.add(ledger.bar + 1)

    def _pay_tax(self) -> None:
        ledger, taxes = self._ledger, self._ledger.taxes
        assert taxes is not None
        while (year := taxes.due(ledger.day)) is not None:
            amount = taxes.assess(year, ledger.interest_in(year)).tax
            is_outside = taxes.rules.paid_from == "outside"
            if not is_outside and amount > ledger.wealth / 2:
                ledger.note("tax paid from outside", f"{amount:,.2f} is more than half of what the account holds")
                is_outside = True
            if not (is_outside or self._can_pay(amount)):
                return
            taxes.close(year, ledger.interest_in(year))
            ledger.pay_tax(amount, year, is_outside)
            if amount < 0 and not is_outside:
                self._treasury.owe_in_proportion(-amount)

    def _can_pay(self, amount: float) -> bool:
        """Whether today's markets can. If not, the next bar tries again."""
        ledger = self._ledger
        if amount <= 0 or ledger.can_raise(amount):
            return True
        self.bars.add(ledger.bar + 1)
        return False
