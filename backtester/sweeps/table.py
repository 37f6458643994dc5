"""The table of a sweep: a row for each run of the grid, with what its companion runs add."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtester import metrics
from backtester.result import Result
from backtester.sweeps import statistics
from backtester.sweeps.grid import Job, Row
from backtester.sweeps.workers import Outcome


def paired_samples(results: list[Result]) -> tuple[np.ndarray, np.ndarray]:
    ledger = results[0].ledger
    returns = np.column_stack([result.returns.to_numpy() for result in results])
    cash = ledger["cash_return"].to_numpy()[1:]
    return statistics.resampled(returns, cash, metrics.years(ledger.index), results[0].bars_per_year)


def best_run(table: pd.DataFrame) -> str | None:
    """By net Sharpe ratio, or by net return where no run has one."""
    whole = table[table["error"] == ""]
    return next((whole[name].idxmax() for name in ("sharpe", "cagr") if whole[name].notna().any()), None)


def break_even(run: Result, baseline: Result) -> float:
    """The cost per value traded at which the two, making the same trades, would grow alike.

    NaN if the run has no edge before costs; infinite if it has one and trades less.
    """
    edge, extra = 0.0, 0.0
    for sign, result in ((1, run), (-1, baseline)):
        edge += sign * float(np.log1p(result.ledger["gross_return"]).sum())
        extra += sign * 2 * float(result.rebalances["turnover"].sum())
    return np.nan if edge <= 0 else edge / extra if extra > 0 else np.inf


def build_table(rows: Mapping[str, Row], outcomes: Mapping[str, Outcome]) -> tuple[pd.DataFrame, list[str]]:
    """The table, and a sentence for each companion run that failed."""
    whole = {key: found for key, found in outcomes.items() if isinstance(found, Result) and not found.ruined}
    summaries = {key: metrics.summarize(found) for key, found in outcomes.items() if isinstance(found, Result)}
    growth, sharpe = (
        (dict(zip(whole, part.T, strict=True)) for part in paired_samples(list(whole.values()))) if whole else ({}, {})
    )
    records, problems = {}, []

    def gap(prefix: str, samples: dict[str, np.ndarray], first: Job, second: Job) -> dict[str, float]:
        low, high = statistics.interval(samples[first.key] - samples[second.key])
        return {f"{prefix}_low": low, f"{prefix}_high": high}

    for name, row in rows.items():
        outcome = outcomes[row.job.key]
        record: dict[str, Any] = {**row.labels, "error": _error(outcome), **summaries.get(row.job.key, {})}
        records[name] = record
        if record["error"]:
            continue
        problems += [
            f"A companion run of {name} is left out: {why}" for job in row.jobs() if (why := _error(outcomes[job.key]))
        ]
        if luck := [summaries[job.key] for job in row.shifted if job.key in whole]:
            for figure in ("cagr", "sharpe"):
                values = [summary[figure] for summary in (record, *luck)]
                record |= {f"luck_{figure}_low": min(values), f"luck_{figure}_high": max(values)}
        for prefix, other in (("blind", row.blind), ("baseline", row.baseline)):
            if other is not None and other.key in whole:
                record |= {
                    f"{prefix}_{figure}": summaries[other.key][figure] for figure in ("cagr", "sharpe", "turnover")
                }
                record[f"{prefix}_edge"] = record["cagr"] - record[f"{prefix}_cagr"]
                record |= gap(f"{prefix}_edge", growth, row.job, other)
        if row.baseline is not None and row.baseline.key in whole:
            record["break_even_cost"] = break_even(whole[row.job.key], whole[row.baseline.key])
    if best := best_run(pd.DataFrame.from_dict(records, orient="index")):
        for name, row in rows.items():
            for figure, samples in (("cagr", growth), ("sharpe", sharpe)) if row.job.key in whole else ():
                records[name][f"{figure}_gap"] = records[name][figure] - records[best][figure]
                records[name] |= gap(f"{figure}_gap", samples, row.job, rows[best].job)
    return pd.DataFrame(list(records.values()), pd.Index(list(records), name="run")), list(dict.fromkeys(problems))


def _error(outcome: Outcome) -> str:
    if isinstance(outcome, str):
        return outcome
    return "ruined: " + outcome.notices.query("kind == 'ruined'")["message"].iloc[0] if outcome.ruined else ""
