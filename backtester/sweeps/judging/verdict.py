"""What a sweep recommends in each scenario, read from its table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtester.results import metrics
from backtester.results.result import Result
from backtester.sweeps.judging import statistics
from backtester.sweeps.judging.evidence import Evidence
from backtester.sweeps.judging.scenarios import (
    CHOICE,
    RECOMMENDED,
    SCENARIO,
    TIED,
    best_run,
    labels,
    scenarios,
    with_verdicts,
)
from backtester.sweeps.outline import FIGURES, Outline

_EDGES = (
    *(f"blind_{name}" for name in ("cagr", "edge", "edge_low", "edge_high")),
    *(f"baseline_{name}" for name in ("cagr", "sharpe", "edge", "edge_low", "edge_high")),
    "break_even_cost",
)
_NAMES = ("run", "choice", *CHOICE, "leader")
_RANGES = ("luck_cagr_low", "luck_cagr_high", "luck_sharpe_low", "luck_sharpe_high")


def judged(table: pd.DataFrame, results: Mapping[str, Result]) -> pd.DataFrame:
    """The table with verdicts. One that was saved without them has no means, and is judged on its scheduled days."""
    if "verdict" in table:
        return table
    evidence = Evidence(min(results.values(), key=lambda result: result.ruined))
    evidence.add({name: Outline.of(result) for name, result in results.items()})
    means = {f"mean_{name}": table[name] for name in (*FIGURES, *_EDGES) if name in table}
    return with_verdicts(
        table.assign(offsets=1, ruined_offsets=0, **means), {name: [name] for name in results}, evidence
    )


def deflated_sharpe(runs: pd.DataFrame, results: Mapping[str, Result]) -> float:
    """The deflated Sharpe ratio of the best of one scenario's `runs`, which are the trials.

    It takes the runs as scheduled: the default number of offsets falls as scenarios are added, and this must not move.
    """
    name = best_run(runs)
    if name is None or np.isnan(runs["sharpe"][name]):
        return np.nan
    best = results[name]
    sharpes = runs["sharpe"].dropna() / best.bars_per_year**0.5
    excess = best.returns.to_numpy() - metrics.cash_returns(best.ledger)
    scores = (excess - excess.mean()) / excess.std()
    shape = float(np.mean(scores**3)), float(np.mean(scores**4))
    return statistics.deflated_sharpe(sharpes[name], len(excess), *shape, len(sharpes), sharpes.var())


def recommendations(table: pd.DataFrame, results: Mapping[str, Result]) -> pd.DataFrame:
    """A row a scenario of a judged table. Every grid has the same columns, empty where they do not apply."""
    table = table.assign(scenario=labels(table, SCENARIO), choice=labels(table, CHOICE))
    records = [_recommendation(runs, results) for runs in scenarios(table)]
    columns = ["scenario", *SCENARIO, *_NAMES, "choices", "tied", "offsets", *FIGURES, *_RANGES, *_EDGES]
    return pd.DataFrame(records, columns=[*columns, "deflated_sharpe"]).set_index("scenario")


def _recommendation(runs: pd.DataFrame, results: Mapping[str, Result]) -> dict[str, Any]:
    record = {name: runs[name].iloc[0] for name in ("scenario", *SCENARIO)}
    record |= {"choices": len(runs), "tied": int((runs["verdict"] == TIED).sum()), "offsets": 0}
    for name, run in runs[runs["verdict"] == RECOMMENDED].iterrows():
        record |= {"run": name, "leader": runs["leads"].idxmax(), "offsets": int(run["offsets"])}
        record |= {column: run.get(column, np.nan) for column in ("choice", *CHOICE, *_RANGES)}
        record |= {column: run.get(f"mean_{column}", np.nan) for column in (*FIGURES, *_EDGES)}
        record["deflated_sharpe"] = deflated_sharpe(runs, results)
    return record
