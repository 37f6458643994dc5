"""Positions that are given up when their quotes stop, and restored if the quotes come back."""

from typing import NamedTuple

import numpy as np

from backtester.engine.books.ledger import Ledger


class _GivenUp(NamedTuple):
    shares: float
    proceeds: float


class Listings:
    """Nothing tells a long halt from a delisting until the next quote, so the ledger corrects itself on that day."""

    def __init__(self, ledger: Ledger, haircut: float) -> None:
        self._ledger, self._tape, self._haircut = ledger, ledger.tape, haircut
        listed = self._tape.listed
        self.changes = set((np.flatnonzero((listed[:-1] != listed[1:]).any(axis=1)) + 1).tolist())
        """The bars on which there may be something to do."""
        self._given_up: dict[int, _GivenUp] = {}
        self._lots: dict[int, tuple[np.ndarray, int]] = {}  # their tax lots, and the day

    def ended(self) -> list[str]:
        """The held assets to give up today."""
        ledger = self._ledger
        assets = np.flatnonzero((ledger.holdings != 0) & ~self._tape.listed[ledger.bar])
        if len(assets) and not self._affordable(-float(np.minimum(ledger.holdings[assets], 0.0).sum())):
            assets = assets[ledger.holdings[assets] > 0]
        return [self._tape.assets[asset] for asset in assets]

    def give_up(self, name: str) -> None:
        """Turn a position into cash at its last price. A short position gains nothing from the haircut."""
        ledger, asset = self._ledger, self._tape.assets.index(name)
        value, before = float(ledger.holdings[asset]), self._given_up.get(asset, _GivenUp(0.0, 0.0))
        proceeds = value - max(value, 0.0) * self._haircut
        shares = value / self._tape.last_price(asset, ledger.bar) if value else 0.0
        self._given_up[asset] = _GivenUp(before.shares + shares, before.proceeds + proceeds)
        if ledger.taxes is not None and not before.shares:
            self._lots[asset] = ledger.taxes.lots[asset].copy(), ledger.day
        ledger.dispose(asset, value, proceeds)
        message = f"a position of {value:,.2f} became cash at its last price, less {self._haircut:.0%}"
        ledger.note("delisted", message, name)
        if ledger.wealth <= 0:
            ledger.ruin(f"the delisting of {name} took all of the fund's wealth")

    def restore(self) -> bool:
        """Take back each position that is quoted again, for the cash that it brought. True if there was one."""
        ledger, restored = self._ledger, False
        for asset, (shares, proceeds) in list(self._given_up.items()):
            if not (shares and self._tape.listed[ledger.bar, asset]):
                continue
            value, name = shares * self._tape.last_price(asset, ledger.bar), self._tape.assets[asset]
            sellable = max(value, 0.0) if self._tape.quoted[ledger.bar, asset] else 0.0
            if self._affordable(proceeds - sellable / 2, not sellable):  # half leaves room for the cost of selling
                del self._given_up[asset]
                has_lots = ledger.taxes is not None and ledger.taxes.take_back(asset, *self._lots.pop(asset))
                ledger.acquire(asset, value, proceeds, has_lots)
                message = f"the position that was given up for {proceeds:,.2f} is back, worth {value:,.2f}"
                ledger.note("quoted again", message, name)
                restored = True
                if ledger.wealth <= 0:
                    ledger.ruin(f"the new price of {name} took all of the fund's wealth")
        return restored

    def _affordable(self, amount: float, buys_closed: bool = False) -> bool:
        """Whether today's markets can pay it. If not, the next bar tries again."""
        if amount <= 0 or self._ledger.can_raise(amount, buys_closed):
            return True
        self.changes.add(self._ledger.bar + 1)
        return False
