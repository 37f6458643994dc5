"""Today's orders, by the strategy and the costs of a backtest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtester import formats
from backtester.costs.base import CostModel, cost_model
from backtester.engine.books.execution import execute
from backtester.engine.books.ledger import Execution, Ledger
from backtester.engine.context import Context
from backtester.engine.market.tape import Tape
from backtester.engine.opening import with_opening
from backtester.engine.orders import as_order
from backtester.engine.runner import earliest_bar, market_of
from backtester.engine.settings import Settings
from backtester.engine.strategy import Decider, Strategy, as_decider
from backtester.engine.timing.schedules import schedule
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align, check_number, check_per_asset
from backtester.tax import statement
from backtester.tax.account import TaxAccount
from backtester.tax.given import GivenLots
from backtester.tax.rules import TaxRules
from backtester.tax.splits import restate
from datafeeds import MarketData, display
from datafeeds.errors import listing

_STALE_PRICES = pd.Timedelta(days=7)
ORDER_COLUMNS: display.Columns = {
    "trade_shares": ("Shares", lambda count: ("+" if count >= 0 else "") + formats.shares(count)),
    "price": ("Price", formats.decimal),
    "trade_value": ("Value", formats.whole),
    "cost": ("Cost", formats.decimal),
    "weight_before": ("Before", formats.percent),
    "weight_after": ("After", formats.percent),
}
LOT_COLUMNS: display.Columns = {
    "acquired": ("Acquired", formats.day),
    "shares": ("Shares", formats.shares),
    "proceeds": ("Proceeds", formats.whole),
    "basis": ("Basis", formats.whole),
    "gain": ("Gain", formats.whole),
    "term": ("Term", str),
    "tax": ("Tax", formats.decimal),
}


@dataclass(frozen=True, eq=False)
class TradeList:
    """Today's orders, from `trade_list`.

    Args:
        date: the last date of the prices.
        orders: a row for each asset held or traded. Its `trade_shares` are positive to buy and negative to sell.
        wealth: holdings and cash before trading, in currency.
        cost: what the orders cost, in currency.
        cash_after: the cash left after orders and costs, in currency.
        volatility_before, volatility_after: annual, under the strategy's own covariance, or else over the last year of
            returns.
        warnings: what to know about the data and the decision.
        lots: in a taxed account, a row for each lot to sell, as in `Result.realized`, with the `tax` on it.
        tax: the sum of that, at each term's rate and before any netting over the year. A saving is negative.
    """

    date: pd.Timestamp
    orders: pd.DataFrame
    wealth: float
    cost: float
    cash_after: float
    volatility_before: float
    volatility_after: float
    warnings: tuple[str, ...]
    lots: pd.DataFrame | None = None
    tax: float | None = None

    def facts(self) -> dict[str, str]:
        """Its figures in words, by label."""
        risk = f"{formats.percent(self.volatility_before)} before, {formats.percent(self.volatility_after)} after"
        amounts = {"Expected cost": self.cost, "Cash left": self.cash_after, "Tax on the sales": self.tax}
        facts = {"Prices of": formats.day(self.date), "Wealth": formats.decimal(self.wealth), "Volatility": risk}
        return facts | {name: formats.decimal(amount) for name, amount in amounts.items() if amount is not None}

    def _repr_html_(self) -> str:
        parts = [display.table_html(self.orders, ORDER_COLUMNS), display.facts_html(self.facts())]
        if self.lots is not None and len(self.lots):
            parts += [
                display.text_html(["Lots to sell"]),
                display.table_html(self.lots.set_index("asset"), LOT_COLUMNS),
            ]
        return display.summary_html(f"Orders for {formats.day(self.date)}", *parts, warnings=self.warnings)


def quoted_prices(data: MarketData, bar: int) -> np.ndarray:
    """The latest price of one share of each asset."""
    return data.actions.quotes.iloc[: bar + 1].ffill().iloc[-1].to_numpy()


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
    lot_size: PerAsset | None = 1,
    tax: TaxRules | None = None,
    initial_lots: pd.DataFrame | None = None,
) -> TradeList:
    """What a backtest with these holdings would order on the last date of the prices.

    A strategy that learns as it goes, as under `horizon="auto"`, first replays the history.

    Args:
        data: `MarketData`, or prices, dates by assets.
        strategy: what decides.
        shares: the number of shares held, by asset. An asset left out is not held.
        cash: the cash held, in currency.
        costs, lag, cash_rate, bars_per_year: as in `run`.
        rebalance: the schedule that the fund keeps, as in `run`. The replay follows it.
        start: the date from which to replay. By default, as early as the history allows.
        lot_size: orders are multiples of this many shares: one number, or a mapping by asset. None orders fractions.
        tax: the rules of a taxable account, as in `run`.
        initial_lots: the lots that make up the `shares`, as in `Holdings.lots`. A taxed account needs them.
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
    lots = GivenLots.of(initial_lots, "initial_lots")
    if (lots is not None and tax is None) or (lots is None and tax is not None and held.any()):
        raise ConfigError("tax and initial_lots go together: the tax on a sale depends on what the shares cost.")
    if lots is not None:
        _check_lots(lots, market)
    past = replace(settings, initial_wealth=wealth)
    settings = replace(past, initial_weights=held * prices / wealth, lot_size=lot_size, tax=tax, initial_lots=lots)
    settings = with_opening(market, settings, today)
    tape, decide = Tape(market, settings), as_decider(strategy.start(market.assets))
    if strategy.learns:
        _rehearse(decide, tape, past, first)
    ledger = Ledger(tape, settings, today, today, exact=True)
    context = Context(market.dates[today], ledger, lambda event: None)
    if strategy.tax_blind() is not None:
        _note_kept_back(context)
    done = _execute(ledger, decide, context)
    values, paid = np.zeros((2, len(held))) if done is None else done.by_asset(len(held))
    order = (values / prices).round(9 if lot_size is None else 6)
    order = order.astype(int) if ledger.shares is not None and (order == order.round()).all() else order
    after = np.where(ledger.holdings != 0, held + order, 0.0)
    weights = held * prices / wealth, after * prices / (wealth - paid.sum())
    _note_caveats(ledger, order)
    if ledger.taxes is not None and ledger.taxes.sales:
        _note_netting(ledger, ledger.taxes)
    columns = {"trade_shares": order, "price": prices, "trade_value": order * prices, "cost": paid}
    columns |= {"shares_before": held, "shares_after": after, "weight_before": weights[0], "weight_after": weights[1]}
    orders = pd.DataFrame(columns, pd.Index(market.assets, name="asset"))[(held != 0) | (order != 0)]
    notes = tuple(
        f"{kind.capitalize()}: {asset}{': ' * bool(asset)}{message}" for _, kind, asset, message in ledger.notices
    )
    sold = None if ledger.taxes is None else statement.realized(ledger.taxes, market.assets).drop(columns="date")
    if sold is not None and tax is not None:
        sold["tax"] = sold["gain"] * np.where(sold["term"] == "long", tax.rates[1], tax.rates[0])
    return TradeList(
        context.date,
        orders.sort_values("trade_value"),
        wealth,
        float(paid.sum()),
        ledger.cash,
        _volatility(decide, context, weights[0]),
        _volatility(decide, context, weights[1]),
        warnings=market.warnings + notes,
        lots=sold,
        tax=None if sold is None else float(sold["tax"].sum()),
    )


def _check_lots(lots: GivenLots, data: MarketData) -> None:
    if lots.latest > data.dates[-1] + _STALE_PRICES:
        raise ConfigError(
            f"A lot was bought on {lots.latest:%Y-%m-%d}, but the prices end on {data.dates[-1]:%Y-%m-%d}."
        )
    if changed := restate(lots, data, len(data.dates) - 1).changed:
        raise ConfigError(
            f"Lots of {listing(changed)} cost what a share did before a split. "
            "Give their shares and their cost as they stand today."
        )


def _execute(ledger: Ledger, decide: Decider, context: Context) -> Execution | None:
    if (decision := decide(context)) is None:
        return None
    if ledger.shares is not None:
        ledger.shares.limits, ledger.shares.sells_fractions = decide.limits(), False
    return execute(ledger, as_order(decision), "rebalance", all_open=True)


def _note_kept_back(context: Context) -> None:
    if (taxes := context.sale_taxes(0.0)) is not None:
        free = taxes.most_sold()
        for asset in np.flatnonzero(np.isfinite(free)).tolist():
            message = (
                "a purchase in the last 30 days would wash a loss, so at most "
                f"{free[asset] / context.weights[asset]:.0%} of the position is sold today; wash_sale=false lifts that"
            )
            context.warn("sale held back", message, context.assets[asset])


def _note_netting(ledger: Ledger, taxes: TaxAccount) -> None:
    alone = taxes.assess(taxes.first_year, interest=0.0)
    if alone.tax <= 0 and alone.carry_short + alone.carry_long > 0:
        message = (
            f"without other gains these sales save {abs(alone.tax):,.2f} this year, and the rest of the loss waits"
        )
        ledger.note("loss carried forward", message)


def _note_caveats(ledger: Ledger, order: np.ndarray) -> None:
    tape = ledger.tape
    for asset in np.flatnonzero((order != 0) & ~tape.quoted[ledger.bar]):
        ledger.note("market closed", "its order is at its last price, for when it opens", tape.assets[asset])
    if ledger.taxes is not None and (washed := {sale.asset for sale in ledger.taxes.sales if sale.disallowed}):
        names = listing(tape.assets[asset] for asset in sorted(washed))
        ledger.note("wash sale", f"a purchase in the last 30 days puts off some of the loss on {names}")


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


def _volatility(decide: Decider, context: Context, weights: np.ndarray) -> float:
    if (own := decide.volatility(weights)) is not None:
        return own
    returns = np.nan_to_num(context.returns[-round(context.bars_per_year) :]) @ weights
    return float(returns.std(ddof=1) * context.bars_per_year**0.5) if len(returns) > 1 else np.nan
