"""The event loop. Each bar: the market moves, delistings and flows happen, a rebalance is decided and filled, and
what is pending is done."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from backtester.engine.books.broker import Broker
from backtester.engine.books.custodian import Custodian
from backtester.engine.books.ledger import Execution, Ledger
from backtester.engine.books.listings import Listings
from backtester.engine.books.treasury import Treasury
from backtester.engine.context import Context
from backtester.engine.events import CashFlow, Close, Delisting, Event, Fill, Funding, Market, Order, Rebalance
from backtester.engine.market.tape import Tape
from backtester.engine.orders import AnyOrder, as_order
from backtester.engine.queue import EventQueue
from backtester.engine.settings import Settings
from backtester.engine.strategy import Strategy, as_decider
from backtester.engine.timing.timetable import Timetable
from datafeeds.errors import listing

Subscribers: TypeAlias = Mapping[type[Event], Callable[[Any], object]]


class EventLoop:
    """One run, from the bar `first` to the bar `last`. The handlers below stand in the order of a bar's events."""

    def __init__(self, tape: Tape, strategy: Strategy, settings: Settings, first: int, last: int) -> None:
        self.tape, self.settings, self.first, self.last = tape, settings, first, last
        self.decide = as_decider(strategy.start(tape.assets))
        self.ledger = Ledger(tape, settings, first, last)
        self.queue = EventQueue(tape.dates[: last + 1], first)
        self.timetable = Timetable(settings.rebalance, tape.dates, first, last)
        self.broker = Broker(self.ledger)
        self.treasury = Treasury(self.ledger, self.broker, strategy.has_limits, bool(settings.recurring))
        avoids_washing = settings.tax is not None and any(settings.tax.rates) and strategy.tax_blind() is not None
        self.custodian = Custodian(self.ledger, self.treasury, settings, last, avoids_washing)
        self.listings = Listings(self.ledger, settings.delist_haircut)
        self._dates = tape.timestamps

    def run(self, events: Iterable[Event], subscribers: Subscribers, on_bar: Callable[[], None]) -> None:
        """Play the bars to the end, or to the close of the one on which the fund is ruined or emptied for good."""
        handlers: dict[type, Callable[[Any], None]] = {
            Market: self._market,
            Delisting: self._delisting,
            CashFlow: self._cash_flow,
            Rebalance: self._rebalance,
            Order: self._order,
            Funding: self._funding,
            Close: self._close,
        }
        queue, ledger, self._subscribers = self.queue, self.ledger, subscribers
        queue.push(self.first, Market(self._dates[self.first]))
        for event in events:
            queue.schedule(event)
        while queue:
            event = queue.pop()
            kind = type(event)
            if ledger.ruined and (kind is not Close or queue.closed == ledger.bar):
                continue
            if kind in handlers:
                if queue.closed == queue.bar:
                    raise queue.too_late(event)
                handlers[kind](event)
            if subscribers:
                self._publish(event)
            if kind is Close:
                on_bar()
                if ledger.is_empty and not any(type(later) is CashFlow and later.amount > 0 for later in queue):
                    break
                self._go_on(on_bar)
        for date, amount in self.treasury.withdrawals:
            ledger.note("cash flow left out", f"no market opened to pay {amount:,.2f}, due on {date:%Y-%m-%d}")

    def _market(self, event: Market) -> None:
        bar, ledger, timetable = self.queue.bar, self.ledger, self.timetable
        if bar > self.first:
            self._move()
        self.queue.push(bar, Close(event.date))
        if ledger.wealth <= 0:
            return
        if bar in self.custodian.bars:
            self.custodian.settle()
            self._fund_later(event)
        if bar in self.listings.changes:
            self._follow_listings(event)
        if self.broker.remainder is not None or self.treasury.withdrawals:
            self.treasury.pay_withdrawals()
            self._fund_later(event)
        is_watched = timetable.watches_drift and timetable.looks_at(bar)
        if timetable.is_due(bar) or (is_watched and not ledger.is_empty and timetable.has_drifted(self._weights())):
            self.queue.push(bar, Rebalance(event.date))

    def _follow_listings(self, event: Market) -> None:
        had_cash = self.ledger.cash >= 0
        if self.listings.restore():
            self.treasury.after_cash_moved(had_cash)
            self._fund_later(event)
        for asset in self.listings.ended():
            self.queue.push(self.queue.bar, Delisting(event.date, asset))
        if self.broker.cancel_unlisted():
            self.queue.push(self.queue.bar, Rebalance(event.date))

    def _delisting(self, event: Delisting) -> None:
        had_cash = self.ledger.cash >= 0
        self.listings.give_up(event.asset)
        if not self.ledger.ruined:
            self.treasury.after_cash_moved(had_cash)
            self._fund_later(event)

    def _cash_flow(self, event: CashFlow) -> None:
        if self.ledger.is_empty and event.amount > 0:
            self.queue.push(self.queue.bar, Rebalance(event.date))
        self.custodian.before_withdrawal(-event.amount)
        self.treasury.receive(event.date, event.amount)
        self._fund_later(event)

    def _rebalance(self, event: Rebalance) -> None:
        if self.ledger.is_empty or not self.timetable.admit(self.queue.bar):
            return
        context = Context(event.date, self.ledger, self.queue.schedule)
        if context.costs().priced is not None:
            self._note_unpriced(context)
        decision = self.decide(context)
        if decision is not None:
            self._pass_limits()
            reason = "rebalance" if self.ledger.invested else "initial"
            self.queue.push(self.queue.bar, Order(event.date, as_order(decision), reason))

    def _order(self, event: Order) -> None:
        done = None if self.ledger.is_empty else self.broker.submit(event.order, event.reason)
        if done is None:
            return
        is_pending = self.broker.remainder is not None or (self.ledger.shares and self.ledger.shares.unfilled.any())
        if done.bought or done.sold or (is_pending and self.ledger.cash >= 0):
            self.treasury.after_order()
            self.treasury.after_rounding()
            self.custodian.after_order()
        self._filled(event, done)

    def _funding(self, event: Funding) -> None:
        is_last = self.queue.bar == self.last

        def ask(proportions: np.ndarray) -> AnyOrder | None:
            order = self.decide.fund(Context(event.date, self.ledger, self.queue.schedule), proportions)
            self._pass_limits()
            return order

        done = self.treasury.fund(is_last, ask) or (None if is_last else self.broker.resume())
        if done is not None:
            self._filled(event, done)

    def _close(self, event: Close) -> None:
        self.queue.closed = self.queue.bar
        self.ledger.close()

    def _go_on(self, on_bar: Callable[[], None]) -> None:
        """Queue the next bar. Those on which only the market moves, which are most, are played without events."""
        ledger = self.ledger
        while ledger.bar < self.last and not ledger.ruined:
            if self._is_eventful(bar := ledger.bar + 1):
                return self.queue.push(bar, Market(self._dates[bar]))
            self._move()
            ledger.close()
            on_bar()
        return None

    def _is_eventful(self, bar: int) -> bool:
        if self.timetable.is_due(bar) or self._subscribers or self.timetable.watches_drift or self.queue.reaches(bar):
            return True
        is_pending = self.broker.remainder is not None or bool(self.treasury.withdrawals)
        return is_pending or bar in self.custodian.bars or bar in self.listings.changes

    def _move(self) -> None:
        self.ledger.advance()
        if self.ledger.wealth <= 0 and not self.ledger.is_empty:
            self.ledger.ruin("losses exceeded the fund's wealth")

    def _pass_limits(self) -> None:
        if self.ledger.shares is not None:
            self.ledger.shares.limits = self.decide.limits()

    def _fund_later(self, event: Event) -> None:
        """Once the strategy has had its turn, see to whatever is still pending."""
        if self.treasury.proportions is not None or self.broker.remainder is not None:
            self.queue.push_once(Funding(event.date))

    def _filled(self, event: Event, done: Execution) -> None:
        if self.timetable.watches_drift and done.reason != "funding":
            self.timetable.anchor(self._weights())
        if self._subscribers and (done.bought or done.sold):
            self.queue.push(done.bar, Fill(event.date, *done.by_asset(len(self.tape.assets)), self.ledger.wealth))

    def _weights(self) -> np.ndarray:
        """What a drift band watches. A trade that is on its way has been seen to already."""
        ledger = self.ledger
        return ledger.holdings / ledger.wealth if self.broker.remainder is None else self.treasury.intended_weights()

    def _publish(self, event: Event) -> None:
        for kind, subscriber in self._subscribers.items():
            if isinstance(event, kind) and isinstance(reply := subscriber(event), Event):
                self.queue.schedule(reply)

    def _note_unpriced(self, context: Context) -> None:
        quoted = self.tape.quoted[self.queue.bar] & context.eligible(self.settings.costs.lookback)
        if len(unpriced := np.flatnonzero(quoted & ~context.tradable)):
            names = listing(self.tape.assets[asset] for asset in unpriced)
            context.warn("cost not known", f"without a volume or a spread, these could not trade: {names}")
