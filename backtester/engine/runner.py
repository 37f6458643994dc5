"""`run`: from arguments to a Result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtester.costs.base import CostModel
from backtester.engine.caveats import note_caveats
from backtester.engine.events import CashFlow, Event
from backtester.engine.loop import EventLoop, Subscribers
from backtester.engine.market.tape import Tape
from backtester.engine.opening import with_opening
from backtester.engine.records import build_result
from backtester.engine.settings import Settings
from backtester.engine.strategy import Strategy
from backtester.engine.timing.flows import Flows
from backtester.errors import BacktestError, ConfigError
from backtester.parameters import PerAsset, to_date
from backtester.progress import progress_bar
from backtester.results.result import Result
from backtester.tax.rules import TaxRules
from datafeeds import MarketData
from datafeeds.dates import LONG_WEEKEND


def run(
    data: MarketData | pd.DataFrame,
    strategy: Strategy,
    *,
    costs: CostModel | None = None,
    rebalance: Any = "monthly",
    lag: int = 1,
    initial_wealth: float | None = None,
    start: Any = None,
    end: Any = None,
    cash_rate: float | pd.Series = 0.0,
    benchmark: pd.Series | None = None,
    initial_weights: PerAsset | None = None,
    cash_flows: Flows = None,
    bars_per_year: float | None = None,
    delist_after: int = 10,
    delist_haircut: float = 0.0,
    events: Iterable[Event] = (),
    subscribers: Subscribers | None = None,
    progress: bool = True,
    lot_size: PerAsset | None = None,
    dividends: str = "reinvest",
    tax: TaxRules | None = None,
    initial_lots: pd.DataFrame | None = None,
) -> Result:
    """Replay the market bar by bar, ask the strategy on each rebalance, and pay the costs out of wealth.

    Args:
        data: `MarketData`, or total-return prices, dates by assets.
        strategy: what decides, such as `EqualWeight()`.
        costs: what trades are charged. By default, nothing.
        rebalance: "daily", "weekly", "monthly", "quarterly", "half-yearly" or "yearly" (each on its last bar);
            "week-start", "month-start", "quarter-start", "half-year-start" or "year-start"; "never", a number of
            bars, a list of dates, or a `DriftBand`.
        lag: how many bars before each trade the strategy's history ends. At 0 it sees the close that it trades at.
        initial_wealth: the fund's size at the start, in currency. By default a million, or the value of
            `initial_lots`. With 0, the run begins at the first deposit.
        start: no trade before this date. Earlier prices still serve as history. By default, as soon as there is enough
            of it.
        end: the last date; "2020" takes in that whole year. By default, the last of the prices.
        cash_rate: what cash earns, as an annual fraction or a dated series of them.
        benchmark: index levels by date, in place of the data's own.
        initial_weights: what is held at the start, as fractions of `initial_wealth`; the rest, by default all, is cash.
        cash_flows: deposits (positive) and withdrawals by date, in currency; a `Recurring` plan; or a list of those.
        bars_per_year: for annual figures. By default it is inferred from the dates.
        delist_after: a held asset becomes cash after this many bars without a quote.
        delist_haircut: the fraction of a long position that is lost then.
        events: events of your own to put on the queue.
        subscribers: a function to call for each type of event. An event that it returns is scheduled.
        progress: whether to show a progress bar.
        lot_size: trade multiples of this many shares: one number, or a mapping by asset. By default, fractions.
        dividends: "reinvest" them in the asset that paid, or keep them as "cash" until the next rebalance or flow.
        tax: the rules of a taxable account, such as `CapitalGains(0.37, 0.2)`. A strategy that weighs tax is then run
            a second time without doing so, to show what that was worth.
        initial_lots: the lots held at the start, as in `Holdings.lots`. The run begins no earlier than the last.
    """
    given: dict[str, Any] = {"costs": costs, "rebalance": rebalance, "initial_lots": initial_lots}
    settings = Settings(
        **given,
        lag=lag,
        initial_wealth=initial_wealth,
        start=start,
        end=end,
        cash_rate=cash_rate,
        initial_weights=initial_weights,
        cash_flows=cash_flows,
        bars_per_year=bars_per_year,
        delist_after=delist_after,
        delist_haircut=delist_haircut,
        lot_size=lot_size,
        dividends=dividends,
        tax=tax,
    )
    return simulate(market_of(data, benchmark), strategy, settings, events, subscribers, progress)


def market_of(data: MarketData | pd.DataFrame, benchmark: pd.Series | None = None) -> MarketData:
    market = data if isinstance(data, MarketData) else MarketData(data)
    return market if benchmark is None else replace(market, benchmark=benchmark)


def simulate(
    data: MarketData,
    strategy: Strategy,
    settings: Settings,
    events: Iterable[Event] = (),
    subscribers: Subscribers | None = None,
    progress: bool = False,
    *,
    whole: bool = True,
) -> Result:
    """A run that is not `whole` keeps no numbers of shares, review of its forecasts or breakdown of its risk."""
    first, last = window(data, strategy, settings)
    given, settings, events = settings.initial_lots, with_opening(data, settings, first), list(events)
    tape = Tape(data, settings)
    if np.isnan(tape.cash_rates[first]):
        raise ConfigError(f"cash_rate has no value on or before the first trade, {data.dates[first]:%Y-%m-%d}.")
    loop = EventLoop(tape, strategy, settings, first, last)
    amounts = [
        settings.cash_flows,
        *(plan.payments(data.dates, first)[: data.dates[last]] for plan in settings.recurring),
    ]
    flows = [CashFlow(date, amount) for part in amounts for date, amount in part.items()]
    with progress_bar("Backtesting", last - first + 1, progress) as advance:
        loop.run(list(_within_run(loop, [*flows, *events], len(flows))), subscribers or {}, advance)
    note_caveats(loop.ledger, strategy, settings, given)
    stop = loop.ledger.bar + 1
    past = tape.dates[:stop], tape.returns[:stop]
    review = loop.decide.review(*past, tape.bars_per_year) if whole else None
    keeps_risk = whole or settings.tax is not None  # the tracking error of a run that ignores tax is reported
    exposures = loop.decide.exposures(*past, tape.universe[:stop], first) if keeps_risk else None
    result = build_result(loop.ledger, strategy, settings, review, exposures, whole)
    # Subscribers may steer a run or keep records of it, so they cannot be given a second one.
    if result.taxes is None or not whole or subscribers or (blind := strategy.tax_blind()) is None:
        return result
    return _beside_tax_blind(result, lambda: simulate(data, blind, settings, events, None, progress, whole=False))


def _beside_tax_blind(result: Result, run_blind: Callable[[], Result]) -> Result:
    assert result.taxes is not None
    try:
        blind = run_blind().summary()
    except BacktestError as error:
        notice = {
            "date": result.ledger.index[-1],
            "kind": "no run without tax awareness",
            "asset": "",
            "message": str(error),
        }
        return replace(result, notices=pd.concat([result.notices, pd.DataFrame([notice])], ignore_index=True))
    names = "pre_tax_cagr", "after_tax_cagr", "liquidated_cagr", "tax_paid", "tax_owed", "turnover", "active_risk"
    figures = {f"blind_{name}": float(blind[name]) for name in names if name in blind}
    return replace(result, taxes=replace(result.taxes, figures={**result.taxes.figures, **figures}))


def _within_run(loop: EventLoop, events: list[Event], flows: int) -> Iterator[Event]:
    """Without the first `flows` if they fall outside the run, and without any flow from well before the prices."""
    dates = loop.tape.dates
    earliest = dates[0] - max(dates[1] - dates[0], LONG_WEEKEND)
    for position, event in enumerate(events):
        if isinstance(event, CashFlow):
            date = to_date(event.date, "An event's date")
            if date < earliest or (position < flows and not loop.first <= dates.searchsorted(date) <= loop.last):
                loop.ledger.note("cash flow left out", f"{event.amount:,.2f} on {date:%Y-%m-%d} falls outside the run")
                continue
        yield event


def window(data: MarketData, strategy: Strategy, settings: Settings) -> tuple[int, int]:
    """The bars of the first trade and of the last valuation."""
    dates, first = data.dates, earliest_bar(data, strategy, settings)
    last = len(dates) - 1 if settings.end is None else int(dates.searchsorted(settings.end, side="right")) - 1
    begin = 0 if settings.start is None else int(dates.searchsorted(settings.start))
    if (lots := settings.initial_lots) is not None and (bought := int(dates.searchsorted(lots.latest))) > max(
        begin, first
    ):
        if settings.start is not None or bought >= last:
            raise ConfigError(
                f"A lot in initial_lots (--holdings) was bought on {lots.latest:%Y-%m-%d}, "
                "and the run must start after that."
            )
        begin = bought
    if begin >= last:
        span = f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        raise ConfigError(f"start and end leave fewer than two bars; the prices run from {span}.")
    if first >= last:
        raise ConfigError(
            f"Not enough history: {strategy} cannot trade before bar {first + 1} (lookback, lag and the dates "
            f"of its inputs), and the run ends on bar {last + 1}. Use a shorter lookback or more data."
        )
    first = max(first, begin)
    return (_first_deposit(dates, settings, first, last) if settings.initial_wealth == 0 else first), last


def _first_deposit(dates: pd.DatetimeIndex, settings: Settings, first: int, last: int) -> int:
    amounts = [settings.cash_flows, *(plan.payments(dates, first) for plan in settings.recurring)]
    earliest = dates[0] - max(dates[1] - dates[0], LONG_WEEKEND)
    bars = dates.searchsorted(
        [date for part in amounts for date, amount in part.items() if amount > 0 and date >= earliest]
    )
    if not len(bars := bars[(bars >= first) & (bars < last)]):
        span = f"{dates[first]:%Y-%m-%d} and {dates[last]:%Y-%m-%d}"
        raise ConfigError(f"An initial_wealth of 0 needs a deposit between {span}, and cash_flows has none.")
    return int(bars.min())


def earliest_bar(data: MarketData, strategy: Strategy, settings: Settings) -> int:
    """The first bar on which an asset has the history that the strategy and the costs need."""
    if not isinstance(strategy, Strategy):
        raise ConfigError(f"strategy must be a Strategy object such as EqualWeight(), got {strategy!r}.")
    lookback = max(strategy.lookback, settings.costs.lookback)
    wait = lookback + settings.lag if lookback else 0
    quoted = data.prices.notna().to_numpy()
    ready = quoted & (np.arange(len(quoted))[:, None] >= quoted.argmax(axis=0) + wait)
    if data.membership is not None:
        if not (quoted & data.membership.to_numpy()).any():
            raise ConfigError("membership has no member on any date with prices.")
        ready &= data.membership.to_numpy()
    bars = np.flatnonzero(ready.any(axis=1))
    return max(int(bars[0]) if len(bars) else max(wait, len(quoted)), strategy.first_bar(data.dates, settings.lag))
