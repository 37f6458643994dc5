"""`sweep`: a grid of runs over one window."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from os import PathLike
from typing import Any

import pandas as pd

from backtester.components import describe
from backtester.engine.runner import market_of
from backtester.engine.settings import Settings
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, check_count
from backtester.progress import progress_bar
from backtester.result import Result
from backtester.storage import check_destination
from backtester.strategy import EqualWeight, Strategy
from backtester.sweeps import workers
from backtester.sweeps.comparison import FILES, Comparison, run_folder, saved_run
from backtester.sweeps.grid import Job, grid_rows, strategy_axis, with_companions
from backtester.sweeps.table import build_table
from datafeeds import MarketData


def sweep(
    data: MarketData | pd.DataFrame,
    strategies: Strategy | Sequence[Strategy] | Mapping[str, Strategy],
    *,
    costs: Any = None,
    rebalance: Any = "monthly",
    initial_wealth: float | Sequence[float] = 1e6,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    baseline: Strategy | None = EqualWeight(),  # noqa: B008  (frozen)
    offsets: int = 4,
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
    cash_flows: Mapping[Any, float] | pd.Series | None = None,
    bars_per_year: float | None = None,
    delist_after: int = 10,
    delist_haircut: float = 0.0,
) -> Comparison:
    """Run every combination of `strategies`, `parameters`, `costs`, `rebalance` and `initial_wealth`.

    Each takes one value or a list; strategies and costs also take a mapping by name.

    Args:
        parameters: values to try for the strategies' fields, as in {"risk_aversion": [2, 5, 10]}.
        baseline: the strategy that each run is measured against, under the same costs and schedule.
        offsets: on how many different days of its period each schedule is run, to show timing luck.
        cost_blind: also run each optimizer without its costs, charged the same.
        jobs: worker processes; by default one for each core.
        scheduler: the address of a Dask scheduler, in place of local processes.
        folder: where each run is saved as it finishes.
        reuse: take a run from that folder if nothing about it has changed.

    The arguments from `lag` on are those of `run`.
    """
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
    )
    axis = strategy_axis(strategies, parameters or {})
    grid = grid_rows(market, axis, baseline, costs, rebalance, initial_wealth, base)
    bars_per_year = bars_per_year or market.bars_per_year
    rows = {name: with_companions(row, baseline, offsets, cost_blind, bars_per_year) for name, row in grid.items()}
    notes = list(market.warnings)  # worked out once here, and sent to the workers with the data
    wanted = {job.key: job for row in rows.values() for job in row.jobs()}
    saved = {key: run for key in wanted if reuse and folder is not None and (run := saved_run(folder, key))}
    left = [job for key, job in wanted.items() if key not in saved]
    outcomes = saved | _run_all(market, left, jobs, scheduler, folder, progress)
    outcomes = {key: outcomes[key] for key in wanted}
    found = {name: outcomes[row.job.key] for name, row in rows.items()}
    results = {name: result for name, result in found.items() if isinstance(result, Result)}
    if not results:
        raise ConfigError(f"Every run failed. The first, {next(iter(found))}: {next(iter(found.values()))}")
    table, problems = build_table(rows, outcomes)
    config = {
        "keys": {name: rows[name].job.key for name in results},
        "runs": {
            name: {"strategy": describe(row.job.strategy), **describe(row.job.settings)} for name, row in rows.items()
        },
        "baseline": None if baseline is None else str(baseline),
        "offsets": offsets,
        "reused": len(saved),
        "data": {"fingerprint": market.fingerprint, "source": dict(market.source)},
        "warnings": problems + notes,
    }
    comparison = Comparison(table, results, pd.DataFrame({name: run.returns for name, run in results.items()}), config)
    if folder is not None:
        comparison.save(folder)
    return comparison


def _run_all(
    data: MarketData, left: list[Job], jobs: int | None, scheduler: str | None, folder: Any, progress: bool
) -> dict[str, workers.Outcome]:
    outcomes: dict[str, workers.Outcome] = {}
    left.sort(key=lambda job: -len(job.settings.rebalance.bars(data.dates, 0)))  # the longest first
    count = min(jobs or workers.usable_cores(), len(left))
    if scheduler is not None:
        finished = workers.on_cluster(data, left, scheduler)
    else:
        finished = workers.in_processes(data, left, count) if count > 1 else workers.in_this_process(data, left)
    unsaved, sound = dict[str, Result](), not any(job.whole for job in left)
    with progress_bar(f"{len(left)} backtests", len(left), progress) as advance, closing(finished):
        for job, outcome in finished:
            outcomes[job.key] = outcome
            if folder is not None and isinstance(outcome, Result):
                unsaved[job.key] = outcome
                # Until a run of the grid itself succeeds, the sweep may be a mistake that should leave nothing behind.
                sound = sound or job.whole
                while sound and unsaved:
                    key, result = unsaved.popitem()
                    result.save(run_folder(folder, key))
            advance()
    return outcomes
