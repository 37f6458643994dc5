"""From the ledger's arrays to the frames of a Result."""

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


def build_result(
    ledger: Ledger, strategy: Strategy, settings: Settings, review: Review | None, exposures: Exposures | None = None
) -> Result:
    tape = ledger.tape
    dates = tape.dates[ledger.first : ledger.first + len(ledger.rows)]
    table = _bars(ledger, dates)
    benchmark, levels = align_benchmark(ledger, dates)
    if benchmark is not None:
        table["benchmark_return"] = benchmark
    wealth = table["wealth"].where(table["wealth"] > 0).to_numpy()
    held = ledger.held[: len(dates)]
    held /= wealth[:, None]
    assets = pd.Index(tape.assets, name="asset")
    notices = pd.DataFrame(ledger.notices, columns=["date", "kind", "asset", "message"])
    notices = notices.astype({"kind": str, "asset": str, "message": str})
    notices["date"] = tape.dates[notices["date"].to_numpy(dtype=int)]
    breakdown = None if exposures is None else _breakdown(ledger, dates, held, exposures)
    if breakdown is not None and breakdown.target is not None and breakdown.returns is not None:
        table["target_return"] = target_returns(
            breakdown.target.to_numpy(), breakdown.returns.to_numpy(), table["cash_return"].to_numpy()
        )
    return Result(
        ledger=table,
        weights=pd.DataFrame(held, index=dates, columns=list(assets), copy=False),
        trades=_trades(ledger),
        rebalances=_rebalances(ledger),
        assets=pd.DataFrame(ledger.by_asset, index=assets, columns=list(ASSET_COLUMNS)),
        notices=notices,
        config=_config(ledger, strategy, settings),
        ruined=ledger.ruined,
        review=review,
        breaches=breach_table(tape.dates[[bar for bar, *_ in ledger.breaches]], [row[1:] for row in ledger.breaches]),
        benchmark_levels=levels,
        breakdown=breakdown,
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
    cost = sum(parts.values(), np.zeros(len(dates)))
    cash_return = np.append(0.0, ledger.tape.cash_returns[ledger.first + 1 : ledger.first + len(dates)])
    head = {"wealth": columns.pop("wealth"), "cash": columns.pop("cash"), "cost": cost}
    return pd.DataFrame({**head, **parts, **columns, "cash_return": cash_return}, index=dates)


def _trades(ledger: Ledger) -> pd.DataFrame:
    executions = ledger.executions
    counts = np.array([len(done.traded) for done in executions], dtype=int)
    assets, value, cost = np.concatenate([np.empty((0, 3)), *(done.traded for done in executions)]).T
    bars = np.repeat(np.array([done.bar for done in executions], dtype=int), counts)
    return pd.DataFrame(
        {
            "date": ledger.tape.dates[bars],
            "asset": ledger.tape.data.prices.columns.take(assets.astype(int)),
            "value": value,
            "fraction": value / np.repeat([done.wealth for done in executions], counts),
            "cost": cost,
        }
    )


def _rebalances(ledger: Ledger) -> pd.DataFrame:
    executions = ledger.executions
    dates = ledger.tape.dates[np.array([done.bar for done in executions], dtype=int)]
    amounts = np.array([(done.wealth, done.bought, done.sold, done.cost) for done in executions]).reshape(-1, 4)
    table = pd.DataFrame(amounts, index=dates, columns=["wealth_before", "bought", "sold", "cost"])
    table.insert(0, "reason", pd.Series([done.reason for done in executions], index=dates, dtype=str))
    table["turnover"] = (table["bought"] + table["sold"]) / 2 / table["wealth_before"]
    details = pd.DataFrame([dict(done.details or {}) for done in executions], index=dates)
    for name in details:
        if name in table or not isinstance(name, str):
            raise ConfigError(f"An order's details cannot be named {name!r}: use text that is not a column already.")
        is_flag = pd.api.types.infer_dtype(details[name]) == "boolean"  # orders without it leave gaps
        table[name] = (details[name].astype("boolean") if is_flag else details[name]).array
    return table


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
            "benchmark": None if data.benchmark is None else data.benchmark.name,
        },
        "data": {"fingerprint": data.fingerprint, "source": dict(data.source), "warnings": list(data.warnings)},
    }
