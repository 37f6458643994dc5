"""The event loop: market, delistings and flows, rebalance, order, fill, close."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from backtester.engine.context import Context
from backtester.engine.ledger import Ledger
from backtester.engine.queue import EventQueue
from backtester.engine.settings import Settings
from backtester.engine.tape import Tape
from backtester.errors import ConfigError
from backtester.events import CashFlow, Close, Delisting, Event, Fill, Funding, Market, Order, Rebalance
from backtester.orders import TargetWeights, as_order
from backtester.strategy import Strategy, as_decider
from datafeeds.errors import listing

Subscribers: TypeAlias = Mapping[type[Event], Callable[[Any], object]]


class EventLoop:
    def __init__(self, tape: Tape, strategy: Strategy, settings: Settings, first: int, last: int) -> None:
        self.tape, self.settings, self.first, self.last = tape, settings, first, last
        self.ledger = Ledger(tape, settings, first, last)
        self.queue = EventQueue(tape.dates[: last + 1], first)
        self.ruined = False
        self.decide = as_decider(strategy.start(tape.assets))
        self._has_mandate = bool(getattr(strategy, "constraints", ()))
        self._dates = list(tape.dates[: last + 1])
        self._due = {first, *settings.rebalance.bars(tape.dates, first).tolist()}
        self._delistings = set((np.flatnonzero((tape.listed[:-1] > tape.listed[1:]).any(axis=1)) + 1).tolist())
        self._anchor: np.ndarray | None = None  # weights after the last rebalance, for a drift band
        self._unfunded: np.ndarray | None = None  # proportions to restore if no order deals with a flow
        self._from_cash = not self.ledger.holdings.any()
        self._asked = self._closed = -1

    def run(self, events: Iterable[Event], subscribers: Subscribers, on_bar: Callable[[], None]) -> None:
        handlers: dict[type, Callable[[Any], None]] = {
            Market: self._market,
            Delisting: self._delisting,
            CashFlow: self._cash_flow,
            Rebalance: self._rebalance,
            Order: self._order,
            Funding: self._funding,
            Close: self._close,
        }
        queue, self._fills_are_heard = self.queue, any(issubclass(Fill, kind) for kind in subscribers)
        queue.push(self.first, Market(self._dates[self.first]))
        for event in events:
            queue.schedule(event)
        while queue:
            event = queue.pop()
            kind = type(event)
            if self.ruined and (kind is not Close or self._closed == self.ledger.bar):
                continue
            if kind in handlers:
                self._check_open(event)
                handlers[kind](event)
            if subscribers:
                self._publish(event, subscribers)
            if kind is Close:
                on_bar()

    def _check_open(self, event: Event) -> None:
        if self._closed == self.queue.bar:
            raise ConfigError(f"{type(event).__name__} was scheduled on {event.date:%Y-%m-%d} after that bar's close.")

    def _publish(self, event: Event, subscribers: Subscribers) -> None:
        for kind, subscriber in subscribers.items():
            if isinstance(event, kind) and isinstance(reply := subscriber(event), Event):
                self.queue.schedule(reply)

    def _market(self, event: Market) -> None:
        bar, ledger = self.queue.bar, self.ledger
        if bar > self.first:
            ledger.advance()
        self.queue.push(bar, Close(event.date))
        if ledger.wealth <= 0:
            return self._ruin("losses exceeded the fund's wealth")
        if bar in self._delistings:
            for asset in np.flatnonzero((ledger.holdings != 0) & ~self.tape.listed[bar]):
                self.queue.push(bar, Delisting(event.date, self.tape.assets[asset]))
        if bar in self._due or (self.settings.rebalance.watches_drift and self._drifted()):
            self.queue.push(bar, Rebalance(event.date))
        return None

    def _drifted(self) -> bool:
        weights = self.ledger.holdings / self.ledger.wealth
        return self._anchor is None or self.settings.rebalance.drifted(weights - self._anchor)

    def _delisting(self, event: Delisting) -> None:
        ledger, had_cash = self.ledger, self.ledger.cash >= 0
        ledger.liquidate(self.tape.assets.index(event.asset), self.settings.delist_haircut)
        if ledger.wealth <= 0:
            self._ruin(f"the delisting of {event.asset} took all of the fund's wealth")
        elif self._unfunded is not None or (had_cash and ledger.cash < 0):  # a short position was bought back
            self._fund_later(event, ledger.holdings / (ledger.wealth - min(ledger.cash, 0.0)))

    def _cash_flow(self, event: CashFlow) -> None:
        ledger = self.ledger
        if -event.amount >= ledger.wealth:
            return self._ruin(f"a withdrawal of {-event.amount:,.2f} was due from a wealth of {ledger.wealth:,.2f}")
        if self._unfunded is None and ledger.holdings.any():
            self._fund_later(event, ledger.holdings / ledger.wealth)
        return ledger.deposit(event.amount)

    def _fund_later(self, event: Event, proportions: np.ndarray) -> None:
        if self._unfunded is None:
            self.queue.push(self.queue.bar, Funding(event.date))
        self._unfunded = proportions

    def _rebalance(self, event: Rebalance) -> None:
        bar = self.queue.bar
        if bar in (self.last, self._asked):
            return
        self._asked = bar
        context = Context(event.date, self.ledger, self.queue.schedule)
        if context.costs().priced is not None:
            self._note_unpriced(context)
        decision = self.decide(context)
        if decision is not None:
            self.queue.push(bar, Order(event.date, as_order(decision), "initial" if self._from_cash else "rebalance"))

    def _note_unpriced(self, context: Context) -> None:
        quoted = self.tape.quoted[self.queue.bar] & context.eligible(self.settings.costs.lookback)
        if len(unpriced := np.flatnonzero(quoted & ~context.tradable)):
            names = listing(self.tape.assets[asset] for asset in unpriced)
            context.warn("cost not known", f"without a volume or a spread, these could not trade: {names}")

    def _order(self, event: Order) -> None:
        ledger = self.ledger
        done = ledger.execute(event.order, event.reason)
        if done is None:
            return
        if self.settings.rebalance.watches_drift and event.reason != "funding":
            self._anchor = ledger.holdings / ledger.wealth
        if done.bought or done.sold:
            self._from_cash, self._unfunded = False, None
            if self._fills_are_heard:
                self.queue.push(ledger.bar, Fill(event.date, *done.by_asset(len(ledger.holdings)), ledger.wealth))

    def _funding(self, event: Funding) -> None:
        proportions, ledger = self._unfunded, self.ledger
        if proportions is None:
            return
        borrows = proportions.sum() > 1 + 1e-12
        if ledger.bar < self.last or (ledger.cash < 0 and not borrows):
            self._order(Order(event.date, TargetWeights(proportions), "funding"))
            if self._has_mandate:
                ledger.note("funded outside the mandate", "cash was spread over the holdings, whatever the limits")
        self._unfunded = None
        if ledger.cash < 0 and not borrows:
            self._ruin("the assets that could be sold did not cover the cash that was due")

    def _close(self, event: Close) -> None:
        bar = self._closed = self.queue.bar
        self.ledger.close()
        if bar < self.last:
            self.queue.push(bar + 1, Market(self._dates[bar + 1]))

    def _ruin(self, cause: str) -> None:
        self.ruined = True
        self.ledger.note("ruined", f"the run stopped: {cause}")
