"""From the ledger's arrays to the frames of a Result."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from backtester.components import describe
from backtester.engine.benchmark import align_benchmark
from backtester.engine.books.ledger import ASSET_COLUMNS, BAR_COLUMNS, Ledger
from backtester.engine.settings import Settings
from backtester.engine.strategy import Exposures, Strategy
from backtester.errors import ConfigError
from backtester.results.attribution import target_returns
from backtester.results.breakdown import Breakdown, group_of_each
from backtester.results.result import Result, breach_table
from backtester.results.skill import Review
from backtester.results.taxes import Taxes
from backtester.tax import statement
from backtester.tax.rules import Year


def build_result(
    ledger: Ledger,
    strategy: Strategy,
    settings: Settings,
    review: Review | None,
    exposures: Exposures | None,
    whole: bool,
) -> Result:
    tape = ledger.tape
    dates = tape.dates[ledger.first : ledger.first + len(ledger.rows)]
    table = _bars(ledger, dates)
    benchmark, levels = align_benchmark(ledger, dates)
    if benchmark is not None:
        table["benchmark_return"] = benchmark
    wealth = table["wealth"].where(table["wealth"] > 0).to_numpy()
    held = ledger.held[: len(dates)]
    shares = _shares(ledger, settings, dates) if whole else None
    held /= wealth[:, None]
    assets = pd.Index(tape.assets, name="asset")
    breakdown = None if exposures is None else _breakdown(ledger, dates, held, exposures)
    if breakdown is not None and breakdown.target is not None and breakdown.returns is not None:
        table["target_return"] = target_returns(
            breakdown.target.to_numpy(), breakdown.returns.to_numpy(), table["cash_return"].to_numpy()
        )
    if not ledger.ruined:  # an account that is empty holds nothing
        held[np.isnan(wealth)] = 0.0
    return Result(
        ledger=table,
        weights=pd.DataFrame(held, index=dates, columns=list(assets), copy=False),
        trades=_trades(ledger, settings),
        rebalances=_rebalances(ledger),
        assets=pd.DataFrame(ledger.by_asset, index=assets, columns=list(ASSET_COLUMNS)),
        notices=_notices(ledger),
        config=_config(ledger, strategy, settings),
        ruined=ledger.ruined,
        review=review,
        breaches=breach_table(tape.dates[[bar for bar, *_ in ledger.breaches]], [row[1:] for row in ledger.breaches]),
        benchmark_levels=levels,
        breakdown=breakdown,
        shares=shares,
        taxes=_taxes(ledger),
    )


def _notices(ledger: Ledger) -> pd.DataFrame:
    bars, *texts = zip(*ledger.notices, strict=True) if ledger.notices else [()] * 4
    columns = {name: pd.Series(text, dtype=str) for name, text in zip(("kind", "asset", "message"), texts, strict=True)}
    return pd.DataFrame({"date": ledger.tape.dates[np.array(bars, dtype=int)], **columns})


def _shares(ledger: Ledger, settings: Settings, dates: pd.DatetimeIndex) -> pd.DataFrame | None:
    tape, bars = ledger.tape, slice(ledger.first, ledger.first + len(dates))
    if ledger.shares is not None:
        count = ledger.shares.history[: len(dates)]
    elif tape.data.has_quotes:
        prices = tape.shares.prices if settings.holds_shares else tape.data.quotes.ffill().fillna(1.0).to_numpy()
        count = (ledger.held[: len(dates)] / prices[bars]).round(9)  # unchanging between trades, so small on disk
    else:
        return None
    return pd.DataFrame(count, dates, list(tape.assets), copy=False)


def _taxes(ledger: Ledger) -> Taxes | None:
    account, tape = ledger.taxes, ledger.tape
    if account is None:
        return None
    prices, last = tape.shares.prices[ledger.bar], tape.dates[ledger.bar].year
    for asset in np.flatnonzero(ledger.holdings).tolist():
        account.match(asset, ledger.holdings[asset] / prices[asset])
    lots = statement.open_lots(account, tape.assets, prices, ledger.day)
    unrealized = Year(*(float(lots["gain"][lots["term"] == term].sum()) for term in ("short", "long")))
    years, liquidated = (statement.years(account, last, ledger.interest_in, extra) for extra in (Year(), unrealized))
    owed, on_liquidation = (float(table["tax"][~table["paid"]].sum()) for table in (years, liquidated))
    return Taxes(
        statement.realized(account, tape.assets), lots, years, {"owed": owed, "on_liquidation": on_liquidation}
    )


def _breakdown(ledger: Ledger, dates: pd.DatetimeIndex, held: np.ndarray, exposures: Exposures) -> Breakdown:
    tape, target = ledger.tape, exposures.benchmark
    last = max(len(held) - 1 - int(np.isnan(held[-1]).any()), 0)  # a fund with no wealth left has no weights
    weights, assets = np.nan_to_num(held[last]), pd.Index(tape.assets, name="asset")
    risk: dict[str, Any] = {"weight": weights, "risk": _contributions(weights, exposures)}
    if target is not None:
        active = weights - target[last]
        risk |= {
            "target_weight": target[last],
            "active_weight": active,
            "active_risk": _contributions(active, exposures),
        }
    if exposures.groups is not None:
        risk["group"] = group_of_each(assets, exposures.groups)
    if target is None:
        return Breakdown(pd.DataFrame(risk, assets))
    returns = np.nan_to_num(tape.returns[ledger.first : ledger.first + len(dates)])
    frames = (pd.DataFrame(part, dates, list(assets), copy=False) for part in (target, returns))
    return Breakdown(pd.DataFrame(risk, assets), *frames)


def _contributions(weights: np.ndarray, exposures: Exposures) -> np.ndarray:
    """Euler's: each weight times the slope of the volatility in it, so that they sum to the volatility."""
    parts = weights * exposures.covariance_times(weights)
    return parts / np.sqrt(parts.sum()) if parts.sum() > 0 else np.zeros(len(parts))


def _bars(ledger: Ledger, dates: pd.DatetimeIndex) -> pd.DataFrame:
    columns = dict(zip(BAR_COLUMNS, np.array(ledger.rows).T, strict=True))
    parts = dict(zip((f"cost_{part}" for part in ledger.costs.parts), ledger.cost_parts[: len(dates)].T, strict=False))
    for name, rates in (("cost_borrow", ledger.costs.carry[:-1]), ("cost_financing", ledger.costs.carry[-1:])):
        paid = columns.pop(name)
        if rates.any():
            parts[name] = paid
    extra = {name: column[: len(dates)] for name, column in ledger.extra.items()}
    if "cost_management" in extra:
        parts["cost_management"] = extra.pop("cost_management")
    cost = sum(parts.values(), np.zeros(len(dates)))
    cash_return = np.append(0.0, ledger.tape.cash_returns[ledger.first + 1 : ledger.first + len(dates)])
    head = {"wealth": columns.pop("wealth"), "cash": columns.pop("cash"), "cost": cost}
    if "tax" in extra:  # tax is paid after the market's move and the fees, and before flows and trades
        fees = sum(parts.get(f"cost_{name}", 0.0) for name in ("borrow", "financing", "management"))
        before = np.append(np.inf, head["wealth"][:-1]) + columns["profit"] + columns["interest"] - fees
        borne = extra["tax"].copy()
        for bar, spared in ledger.tax_spared.items():
            borne[bar - ledger.first] -= spared
        share = np.divide(borne, before - borne, out=np.zeros(len(dates)), where=borne != 0)
        extra["pre_tax_return"] = columns["return"] + (1 + columns["return"]) * share
    return pd.DataFrame({**head, **parts, **columns, "cash_return": cash_return, **extra}, index=dates)


def _trades(ledger: Ledger, settings: Settings) -> pd.DataFrame:
    executions = ledger.executions
    counts = np.array([len(done.traded) for done in executions], dtype=int)
    assets, value, cost = np.concatenate([np.empty((0, 3)), *(done.traded for done in executions)]).T
    bars = np.repeat(np.array([done.bar for done in executions], dtype=int), counts)
    table = pd.DataFrame(
        {
            "date": ledger.tape.dates[bars],
            "asset": ledger.tape.data.prices.columns.take(assets.astype(int)),
            "value": value,
            "fraction": value / np.repeat([done.wealth for done in executions], counts),
            "cost": cost,
        }
    )
    if not settings.holds_shares:
        return table
    prices = ledger.tape.shares.prices[bars, assets.astype(int)]
    return table.assign(shares=(value / prices).round(9 if ledger.shares is None else 6), price=prices)


def _rebalances(ledger: Ledger) -> pd.DataFrame:
    executions = ledger.executions
    dates = ledger.tape.dates[np.array([done.bar for done in executions], dtype=int)]
    amounts = np.array([(done.wealth, done.bought, done.sold, done.cost) for done in executions]).reshape(-1, 4)
    table: dict[str, Any] = {"reason": pd.Series([done.reason for done in executions], dtype=str).array}
    table |= zip(("wealth_before", "bought", "sold", "cost"), amounts.T, strict=True)
    table["turnover"] = (table["bought"] + table["sold"]) / 2 / table["wealth_before"]
    details = [done.details or {} for done in executions]
    for name in dict.fromkeys(chain.from_iterable(details)):
        if name in table or not isinstance(name, str):
            raise ConfigError(f"An order's details cannot be named {name!r}: use text that is not a column already.")
        values = [each.get(name, np.nan) for each in details]
        is_flag = pd.api.types.infer_dtype(values, skipna=True) == "boolean"  # orders without it leave gaps
        table[name] = pd.Series(values, dtype="boolean" if is_flag else None).array
    return pd.DataFrame(table, index=dates)


def _config(ledger: Ledger, strategy: Strategy, settings: Settings) -> dict[str, Any]:
    data = ledger.tape.data
    options = {name: describe(value) for name, value in vars(settings).items()}
    return {
        "strategy": describe(strategy),
        **options,
        "bars_per_year": ledger.tape.bars_per_year,
        "labels": {
            "strategy": str(strategy),
            "costs": str(settings.costs),
            "rebalance": str(settings.rebalance),
            "tax": settings.tax and str(settings.tax),
            "recurring": [str(plan) for plan in settings.recurring],
            "benchmark": None if data.benchmark is None else data.benchmark.name,
        },
        "data": {"fingerprint": data.fingerprint, "source": dict(data.source), "warnings": list(data.warnings)},
    }
