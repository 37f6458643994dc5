"""`sweep`: a grid of runs over one window."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from backtester.components import describe
from backtester.engine.runner import market_of
from backtester.engine.settings import Settings
from backtester.engine.strategy import EqualWeight, Strategy
from backtester.engine.timing.flows import Flows
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, check_count
from backtester.results.result import Result
from backtester.results.storage import check_destination
from backtester.sweeps.comparison import FILES, Comparison
from backtester.sweeps.grid import grid_rows, strategy_axis, with_companions
from backtester.sweeps.offsets import affordable_offsets
from backtester.sweeps.running.batches import Batches
from backtester.sweeps.table import Tabulation
from backtester.sweeps.tracking import common_target, tracking_errors
from backtester.tax.given import GivenLots
from backtester.tax.rules import TaxRules
from datafeeds import MarketData


def sweep(
    data: MarketData | pd.DataFrame,
    strategies: Strategy | Sequence[Strategy] | Mapping[str, Strategy],
    *,
    costs: Any = None,
    rebalance: Any = "monthly",
    initial_wealth: float | Sequence[float] | None = None,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    baseline: Strategy | None = EqualWeight(),  # noqa: B008  (frozen)
    offsets: int | None = None,
    cost_blind: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: str | PathLike[str] | None = None,
    reuse: bool = True,
    progress: bool = True,
    lag: int = 1,
    start: Any = None,
    end: Any = None,
    cash_rate: float | pd.Series = 0.0,
    benchmark: pd.Series | None = None,
    initial_weights: PerAsset | None = None,
    cash_flows: Flows = None,
    bars_per_year: float | None = None,
    delist_after: int = 10,
    delist_haircut: float = 0.0,
    lot_size: PerAsset | None = None,
    dividends: str = "reinvest",
    tax: TaxRules | None = None,
    initial_lots: pd.DataFrame | None = None,
) -> Comparison:
    """Run every combination of strategies, parameters, costs, schedules and fund sizes over one window.

    Each cost model at each size is a scenario, and the result's `recommendations` name a strategy and a schedule for
    each.

    Args:
        data: `MarketData`, or total-return prices, dates by assets.
        strategies: one, a list, or a mapping by name.
        costs: one cost model, a list, or a mapping by name. By default trading is free.
        rebalance: one schedule as in `run`, or a list of them.
        initial_wealth: one size in currency, or a list. By default a million, or the value of `initial_lots`.
        parameters: values to try for the strategies' fields, as in {"risk_aversion": [2, 5, 10]}.
        baseline: the strategy that each run is measured against, under the same costs and schedule; None for none.
        offsets: on how many different days of its period each schedule is run. It is judged by their mean. By default
            4, and up to 16 where the grid is small enough.
        cost_blind: also run each optimizer without its costs, charged the same.
        jobs: worker processes; by default one for each core.
        scheduler: the address of a Dask scheduler, in place of local processes.
        folder: where each run is saved as it finishes. By default nothing is saved.
        reuse: take a run from that folder if nothing about it has changed.
        progress: whether to show a progress bar.
        lag, start, end, cash_rate, benchmark, initial_weights: as in `run`, the same for all runs.
        cash_flows, bars_per_year, delist_after, delist_haircut, lot_size, dividends, tax, initial_lots: likewise.
    """
    if offsets is not None:
        check_count(offsets, "offsets")
    if jobs is not None:
        check_count(jobs, "jobs")
        if scheduler is not None:
            raise ConfigError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    if not isinstance(baseline, Strategy | None):
        raise ConfigError(f"baseline must be a Strategy or None, got {baseline!r}.")
    if folder is not None:
        check_destination(folder, FILES)
    market = market_of(data, benchmark)
    base = Settings(
        lag=lag,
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
        initial_lots=GivenLots.of(initial_lots, "initial_lots"),
    )
    axis = strategy_axis(strategies, parameters or {})
    grid = grid_rows(market, axis, baseline, costs, rebalance, initial_wealth, base)
    bars_per_year = bars_per_year or market.bars_per_year
    offsets = offsets or affordable_offsets(market, grid.values(), bars_per_year)
    rows = {name: with_companions(row, baseline, offsets, cost_blind, bars_per_year) for name, row in grid.items()}
    notes = list(market.warnings)  # worked out once here, and sent to the workers with the data
    batches = Batches(market, jobs, scheduler, folder, reuse, progress)
    outcomes = batches.run(job for row in rows.values() for job in row.jobs())
    found = {name: outcomes[row.job.key] for name, row in rows.items()}
    results = {name: result for name, result in found.items() if isinstance(result, Result)}
    if not results:
        raise ConfigError(f"Every run failed. The first, {next(iter(found))}: {next(iter(found.values()))}")
    target = common_target(market, rows, results)
    tabulation = Tabulation(rows, outcomes, target)
    table, problems = tabulation.finish(batches.run(tabulation.further_jobs()))
    if target is not None:
        table["common_tracking_error"] = pd.Series(tracking_errors(target, results))
    config = {
        "keys": {name: rows[name].job.key for name in results},
        "runs": {
            name: {"strategy": describe(row.job.strategy), **describe(row.job.settings)} for name, row in rows.items()
        },
        "baseline": None if baseline is None else str(baseline),
        "offsets": offsets,
        "tracking_aversion": None if target is None else target.aversion,
        "reused": batches.reused,
        "data": {"fingerprint": market.fingerprint, "source": dict(market.source)},
        "warnings": problems + _emptied(results) + notes,
    }
    comparison = Comparison(table, results, pd.DataFrame({name: run.returns for name, run in results.items()}), config)
    if folder is not None:
        comparison.save(folder)
    return comparison


def _emptied(results: Mapping[str, Result]) -> list[str]:
    ends = {name: run.ledger.index[-1] for name, run in results.items() if not run.ruined}
    if len(set(ends.values())) < 2:
        return []
    first, last = (extreme(ends, key=ends.__getitem__) for extreme in (min, max))
    return [
        f"The money lasted longest under {last}, to {ends[last]:%Y-%m-%d}, and ran out first under {first}, on "
        f"{ends[first]:%Y-%m-%d}. Returns and Sharpe ratios are compared over the time that all runs lasted."
    ]
