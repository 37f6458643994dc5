"""Today's orders, in whole shares, by the strategy and the costs of a backtest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtester.costs.base import CostModel, cost_model
from backtester.costs.curve import CostCurve
from backtester.costs.settlement import asset_cost
from backtester.engine.books.ledger import Ledger
from backtester.engine.context import Context
from backtester.engine.market.tape import Tape
from backtester.engine.orders import as_order
from backtester.engine.runner import earliest_bar, market_of
from backtester.engine.settings import Settings
from backtester.engine.strategy import Decider, Strategy, as_decider
from backtester.engine.timing.schedules import schedule
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align, check_number, check_per_asset
from datafeeds import MarketData


@dataclass(frozen=True, eq=False)
class TradeList:
    """Today's orders in whole shares, from `trade_list`.

    Args:
        date: the last date of the prices.
        orders: a row for each asset held or traded. Its `trade_shares` are positive to buy and negative to sell.
        wealth: holdings and cash before trading, in currency.
        cost: what the orders cost, in currency.
        cash_after: the cash left after orders and costs, in currency.
        volatility_before, volatility_after: annual, under the strategy's own covariance, or else over the last year of
            returns.
        warnings: what to know about the data and the decision.
    """

    date: pd.Timestamp
    orders: pd.DataFrame
    wealth: float
    cost: float
    cash_after: float
    volatility_before: float
    volatility_after: float
    warnings: tuple[str, ...]


def quoted_prices(data: MarketData, bar: int) -> np.ndarray:
    """The latest price of one share of each asset."""
    return data.quotes.iloc[: bar + 1].ffill().iloc[-1].to_numpy()


def trade_list(
    data: MarketData | pd.DataFrame,
    strategy: Strategy,
    shares: PerAsset,
    *,
    cash: float = 0.0,
    costs: CostModel | None = None,
    lag: int = 1,
    cash_rate: float | pd.Series = 0.0,
    bars_per_year: float | None = None,
    rebalance: Any = "monthly",
    start: Any = None,
) -> TradeList:
    """What a backtest with these holdings would order on the last date of the prices, in whole shares.

    A strategy that learns as it goes, as under `horizon="auto"`, first replays the history.

    Args:
        data: `MarketData`, or prices, dates by assets.
        strategy: what decides.
        shares: the number of shares held, by asset. An asset left out is not held.
        cash: the cash held, in currency.
        costs, lag, cash_rate, bars_per_year: as in `run`.
        rebalance: the schedule that the fund keeps, as in `run`. The replay follows it.
        start: the date from which to replay. By default, as early as the history allows.
    """
    market = market_of(data)
    settings = Settings(
        cost_model(costs), schedule(rebalance), lag, start=start, cash_rate=cash_rate, bars_per_year=bars_per_year
    )
    check_per_asset(shares, "shares")
    check_number(cash, "cash")
    today, held = len(market.dates) - 1, align(shares, market.assets, "The holdings", 0.0)
    if (first := earliest_bar(market, strategy, settings)) > today:
        raise ConfigError(f"Not enough history for {strategy}: the prices have {today + 1} bars.")
    prices = quoted_prices(market, today)
    if (unpriced := (held != 0) & ~(prices > 0)).any():
        raise ConfigError(f"{market.assets[np.argmax(unpriced)]} is held but has no price.")
    prices = np.where(prices > 0, prices, 1.0)
    wealth = float(held @ prices + cash)
    check_number(wealth, "The value of the holdings and cash", 0, above=True)
    settings = replace(settings, initial_wealth=wealth, initial_weights=held * prices / wealth)
    tape, decide = Tape(market, settings), as_decider(strategy.start(market.assets))
    if strategy.learns:
        _rehearse(decide, tape, replace(settings, initial_weights=None), first)
    ledger = Ledger(tape, settings, today, today)
    context = Context(market.dates[today], ledger, lambda event: None)
    curve, decision = context.costs(), decide(context)
    done = None if decision is None else ledger.execute(as_order(decision), "rebalance", all_open=True)
    wanted = np.zeros(len(held)) if done is None else done.by_asset(len(held))[0] / prices

    for asset in np.flatnonzero((wanted != 0) & ~tape.quoted[today]):
        ledger.note("market closed", "its order is at its last price, for when it opens", market.assets[asset])

    def cash_left(order: np.ndarray) -> float:
        return float(cash - order @ prices - wealth * curve(order * prices / wealth))

    order = _whole_shares(wanted, held, prices, cash_left, ledger.cash)
    if cash_left(order) < min(ledger.cash, 0.0) - 0.005:
        ledger.note("cash overdrawn", "selling whole shares does not quite cover what is owed")
    paid = _cost_by_asset(curve, order * prices / wealth) * wealth
    before, after = held * prices / wealth, (held + order) * prices / (wealth - paid.sum())
    columns = {"trade_shares": order.astype(int), "price": prices, "trade_value": order * prices, "cost": paid}
    columns |= {"shares_before": held, "shares_after": held + order, "weight_before": before, "weight_after": after}
    orders = pd.DataFrame(columns, pd.Index(market.assets, name="asset"))[(held != 0) | (order != 0)]
    notes = tuple(
        f"{kind.capitalize()}: {asset}{': ' * bool(asset)}{message}" for _, kind, asset, message in ledger.notices
    )
    return TradeList(
        context.date,
        orders.sort_values("trade_value"),
        wealth,
        float(paid.sum()),
        cash_left(order),
        _volatility(decide, context, before),
        _volatility(decide, context, after),
        market.warnings + notes,
    )


def _rehearse(decide: Decider, tape: Tape, settings: Settings, first: int) -> None:
    """Show the strategy each past rebalance date, as a fund of today's size in cash would have seen it."""
    first = max(first, int(np.argmax(~np.isnan(tape.cash_rates))))
    if settings.start is not None:
        first = max(first, int(tape.dates.searchsorted(settings.start)))
    today = len(tape.dates) - 1
    if first < today:
        # When a drift band would have been breached depends on holdings that are not known here.
        rule = (
            (settings.rebalance.calendar() or schedule("monthly"))
            if settings.rebalance.watches_drift
            else settings.rebalance
        )
        ledger = Ledger(tape, settings, first, first)
        for ledger.bar in sorted(
            {first, *(bar for bar in rule.bars(tape.dates, first).tolist() if first < bar < today)}
        ):
            decide.rehearse(Context(tape.dates[ledger.bar], ledger, lambda event: None))


def _cost_by_asset(curve: CostCurve, trades: np.ndarray) -> np.ndarray:
    return np.array([asset_cost(curve.arrays, asset, trade)[0] for asset, trade in enumerate(trades)])


def _whole_shares(
    wanted: np.ndarray, held: np.ndarray, prices: np.ndarray, cash_left: Callable[[np.ndarray], float], planned: float
) -> np.ndarray:
    """Round to the nearest share, then undo the roundings that overspend, the most generous first."""
    order = np.round(wanted)
    stays_long = held + wanted > -1e-6
    lowest = np.where(wanted > 0, 0.0, np.where(stays_long, np.ceil(-held - 1e-9), np.floor(wanted)))
    order, lowest = np.maximum(order, lowest), np.where(wanted == 0, 0.0, lowest)
    lowest = np.where(wanted < 0, np.maximum(lowest, np.floor(wanted)), lowest)
    while (short := planned - cash_left(order)) > 1e-9 and (room := order > lowest).any():
        asset = int(np.argmax(np.where(room, (order - wanted) * prices, -np.inf)))
        # Cheap shares are cut many at a time.
        order[asset] = max(order[asset] - max(np.floor(short / prices[asset] / room.sum()), 1), lowest[asset])
    return order


def _volatility(decide: Decider, context: Context, weights: np.ndarray) -> float:
    if (own := decide.volatility(weights)) is not None:
        return own
    returns = np.nan_to_num(context.returns[-round(context.bars_per_year) :]) @ weights
    return float(returns.std(ddof=1) * context.bars_per_year**0.5) if len(returns) > 1 else np.nan
