"""`run`: from arguments to a Result."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtester.costs.base import CostModel
from backtester.engine.books.ledger import Ledger
from backtester.engine.events import CashFlow, Event
from backtester.engine.loop import EventLoop, Subscribers
from backtester.engine.market.tape import Tape
from backtester.engine.records import build_result
from backtester.engine.settings import Settings
from backtester.engine.strategy import Strategy
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, to_date
from backtester.progress import progress_bar
from backtester.results.result import Result
from datafeeds import MarketData
from datafeeds.dates import LONG_WEEKEND


def run(
    data: MarketData | pd.DataFrame,
    strategy: Strategy,
    *,
    costs: CostModel | None = None,
    rebalance: Any = "monthly",
    lag: int = 1,
    initial_wealth: float = 1e6,
    start: Any = None,
    end: Any = None,
    cash_rate: float | pd.Series = 0.0,
    benchmark: pd.Series | None = None,
    initial_weights: PerAsset | None = None,
    cash_flows: Mapping[Any, float] | pd.Series | None = None,
    bars_per_year: float | None = None,
    delist_after: int = 10,
    delist_haircut: float = 0.0,
    events: Iterable[Event] = (),
    subscribers: Subscribers | None = None,
    progress: bool = True,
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
        initial_wealth: the fund's size at the start, in currency.
        start: no trade before this date. Earlier prices still serve as history. By default, as soon as there is enough
            of it.
        end: the last date; "2020" takes in that whole year. By default, the last of the prices.
        cash_rate: what cash earns, as an annual fraction or a dated series of them.
        benchmark: index levels by date, in place of the data's own.
        initial_weights: what is held at the start, as fractions of `initial_wealth`; the rest, by default all, is cash.
        cash_flows: deposits (positive) and withdrawals by date, in currency.
        bars_per_year: for annual figures. By default it is inferred from the dates.
        delist_after: a held asset becomes cash after this many bars without a quote.
        delist_haircut: the fraction of a long position that is lost then.
        events: events of your own to put on the queue.
        subscribers: a function to call for each type of event. An event that it returns is scheduled.
        progress: whether to show a progress bar.
    """
    given: dict[str, Any] = {"costs": costs, "rebalance": rebalance}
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
    """A run that is not `whole` keeps nothing for attribution or for the breakdown of its risk."""
    first, last = window(data, strategy, settings)
    tape = Tape(data, settings)
    if np.isnan(tape.cash_rates[first]):
        raise ConfigError(f"cash_rate has no value on or before the first trade, {data.dates[first]:%Y-%m-%d}.")
    loop = EventLoop(tape, strategy, settings, first, last)
    flows = [CashFlow(date, amount) for date, amount in dict(settings.cash_flows or {}).items()]
    events = list(_within_run(loop, [*flows, *events], len(flows)))
    with progress_bar("Backtesting", last - first + 1, progress) as advance:
        loop.run(events, subscribers or {}, advance)
    _note_stale_inputs(loop.ledger, strategy, settings)
    _note_slow_assets(loop.ledger)
    stop = loop.ledger.bar + 1
    review = loop.decide.review(tape.dates[:stop], tape.returns[:stop], tape.bars_per_year)
    exposures = loop.decide.exposures(tape.dates[:stop], tape.returns[:stop], first) if whole else None
    return build_result(loop.ledger, strategy, settings, review, exposures)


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


def _note_slow_assets(ledger: Ledger) -> None:
    tape, held = ledger.tape, ledger.held[: len(ledger.rows)]
    if tape.has_slow:
        slow = ((held != 0) & tape.slow[ledger.first : ledger.bar + 1]).any(axis=0)
        for asset in np.flatnonzero(slow):
            message = (
                "its price stands still between its quotes, so volatility, drawdowns and the risk of single bars are "
                "understated, and an optimizer has few returns to estimate its risk from"
            )
            ledger.note("rarely quoted", message, tape.assets[asset])


def _note_stale_inputs(ledger: Ledger, strategy: Strategy, settings: Settings) -> None:
    inputs = strategy.dated_inputs() | settings.costs.dated_inputs()
    if isinstance(settings.cash_rate, pd.Series):
        inputs["cash rates"] = settings.cash_rate.index
    for name, dates in inputs.items():
        usual = dates.diff()[1:].max() if len(dates) > 1 else None
        if usual and ledger.tape.dates[ledger.bar] - dates[-1] > max(2 * usual, pd.Timedelta(days=14)):
            ledger.note(f"stale {name}", f"they end on {dates[-1]:%Y-%m-%d}, and the last were carried forward")


def window(data: MarketData, strategy: Strategy, settings: Settings) -> tuple[int, int]:
    """The bars of the first trade and of the last valuation."""
    dates, first = data.dates, earliest_bar(data, strategy, settings)
    last = len(dates) - 1 if settings.end is None else int(dates.searchsorted(settings.end, side="right")) - 1
    begin = 0 if settings.start is None else int(dates.searchsorted(settings.start))
    if begin >= last:
        span = f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        raise ConfigError(f"start and end leave fewer than two bars; the prices run from {span}.")
    if first >= last:
        raise ConfigError(
            f"Not enough history: {strategy} cannot trade before bar {first + 1} (lookback, lag and the dates "
            f"of its inputs), and the run ends on bar {last + 1}. Use a shorter lookback or more data."
        )
    return max(first, begin), last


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
