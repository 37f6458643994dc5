"""Orders on their way to the ledger. What a closed market keeps from being done today is done when it opens."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from backtester.costs.settlement import DUST
from backtester.engine.books.execution import execute, plan
from backtester.engine.books.ledger import Execution, Ledger
from backtester.engine.orders import AnyOrder, Trades
from datafeeds.errors import listing

_DELAYED = {"delayed": True}
_ROUNDING = 1e-11
_INTEREST = 0.05


class Remainder(NamedTuple):
    """The rest of an order: close the share `closing` of each position, and trade `opening` more in currency.

    `cash` is what the whole order was to leave, and `cash_before` what its first part left. `waiting` marks the
    closed assets that hold it up.
    """

    closing: np.ndarray
    opening: np.ndarray
    cash: float
    cash_before: float
    waiting: np.ndarray
    reason: str


class Broker:
    """Fills each order as far as the open markets allow. A newer order replaces what is left of an older one."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._tape = ledger, ledger.tape
        self.remainder: Remainder | None = None
        self._unbought = np.zeros(len(ledger.holdings), dtype=bool)  # what the first purchase still waits for

    def outstanding(self) -> np.ndarray:
        """The trades still to be made, in currency at today's prices."""
        rest, holdings = self.remainder, self._ledger.holdings
        return np.zeros(len(holdings)) if rest is None else rest.opening - rest.closing * holdings

    def submit(self, order: AnyOrder, reason: str) -> Execution | None:
        """None if it cannot be paid for."""
        ledger, closed = self._ledger, self._tape.closed(self._ledger.bar)
        if closed is not None:
            trades, cash = plan(ledger, order)
            if not math.isnan(cash) and (np.abs(trades[closed]) > DUST).any():
                names = [self._tape.assets[i] for i in np.flatnonzero(closed & (np.abs(trades) > DUST))]
                message = "it has no quote, so its" if len(names) == 1 else f"{listing(names)} have no quote, so their"
                asset = names[0] if len(names) == 1 else ""
                ledger.note("trade delayed", f"{message} part of the order waits for the market to open", asset)
                return self._fill(trades, cash, reason, order.details)
        done = execute(ledger, order, reason)
        if done is not None:
            self.remainder = None
            ledger.invested = ledger.invested or bool(done.bought or done.sold)
        return done

    def resume(self) -> Execution | None:
        """Go on with the remainder, if a market that it waits for is open."""
        ledger, rest = self._ledger, self.remainder
        if rest is None or not (rest.waiting & self._tape.quoted[ledger.bar]).any():
            return None
        trades = self.outstanding() / ledger.wealth
        cash = ledger.cash / ledger.wealth - float(trades.sum()) - ledger.cost_of(trades)
        # Prices have moved since. The purchases make up for that where cash would run out, or was all to be spent.
        if rest.cash == 0:
            arrived = (ledger.cash - rest.cash_before) / ledger.wealth  # interest goes with them, other money does not
            cash = arrived if arrived > _INTEREST * trades[trades > 0].sum() else 0.0
        elif rest.cash > 0:
            cash = max(cash, 0.0)
        self.remainder = None
        return self._fill(trades, cash, rest.reason, _DELAYED)

    def cancel_unlisted(self) -> bool:
        """Drop a remainder that trades an asset which has been given up. True if the strategy should decide anew."""
        rest, ledger = self.remainder, self._ledger
        if rest is None:
            return False
        gone = np.flatnonzero(((rest.closing != 0) | (rest.opening != 0)) & ~self._tape.listed[ledger.bar])
        for asset in gone:
            ledger.note("trade skipped", "its market did not open again", self._tape.assets[asset])
        self.remainder = None if len(gone) else rest
        return bool(len(gone)) and rest.reason != "funding"

    def _fill(
        self, trades: np.ndarray, cash: float, reason: str, details: Mapping[str, Any] | None
    ) -> Execution | None:
        """Make the open assets' `trades`. Cash is kept for closed purchases, and not spent ahead of closed sales."""
        ledger, wealth = self._ledger, self._ledger.wealth
        waiting = ~self._tape.quoted[ledger.bar] & (np.abs(trades) > DUST)
        later = np.where(waiting, trades, 0.0)
        kept = float(later.sum()) + ledger.cost_of(later)
        done = execute(ledger, Trades(trades - later, cash + max(kept, 0.0), details), reason, is_part=True)
        if done is None:
            return None
        if not ledger.invested:
            self._unbought = (self._unbought & waiting) if self._unbought.any() else waiting
            ledger.invested = not self._unbought.any() and bool(ledger.holdings.any())
        if waiting.any():
            unfunded = np.maximum(trades - later - done.by_asset(len(trades))[0] / wealth, 0.0) * (kept < 0)
            left = (later + np.where(unfunded > _ROUNDING, unfunded, 0.0)) * wealth
            self.remainder = Remainder(*_split(left, ledger.holdings), cash * wealth, ledger.cash, waiting, reason)
        return done


def _split(trades: np.ndarray, holdings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Into the share of each position that they close, which follows its price, and the rest in currency."""
    closing = np.clip(np.divide(-trades, holdings, out=np.zeros(len(trades)), where=holdings != 0), 0.0, 1.0)
    closing[closing > 1 - _ROUNDING] = 1.0
    opening = trades + closing * holdings
    return closing, np.where(np.abs(opening) > _ROUNDING * np.abs(trades), opening, 0.0)
