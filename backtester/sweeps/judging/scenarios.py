"""Choosing within a scenario. Costs and fund size are the scenario; the strategy and its schedule are the choice."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from backtester.formats import amount
from backtester.sweeps.judging.evidence import Evidence

SCENARIO, CHOICE = ["costs", "initial_wealth"], ["strategy", "rebalance"]
RECOMMENDED, TIED, BEHIND = "recommended", "tied", "behind"
RUINOUS, UNRANKED = "ruined on another day", "no Sharpe ratio"
_CLOSE_LOSS = 1.1  # times the leader's


def labels(table: pd.DataFrame, dimensions: Sequence[str]) -> pd.Series:
    """Each run's name by those `dimensions` that vary, or else by the first."""
    apart = [name for name in dimensions if table[name].nunique() > 1] or dimensions[:1]
    parts = [table[name].map(amount) if name == "initial_wealth" else table[name] for name in apart]
    return pd.Series([" · ".join(part) for part in zip(*parts, strict=True)], table.index)


def scenarios(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The runs of each scenario, in the order in which the scenarios were given."""
    return (runs for _, runs in table.groupby(SCENARIO, sort=False))


def ranking_figure(runs: pd.DataFrame, prefix: str = "") -> str | None:
    """Runs are ranked by net Sharpe ratio, or by net return where none has one."""
    return next((name for name in ("sharpe", "cagr") if runs[prefix + name].notna().any()), None)


def best_run(table: pd.DataFrame) -> str | None:
    """The best of the runs as they were scheduled."""
    whole = table[table["error"] == ""]
    return whole[figure].idxmax() if (figure := ranking_figure(whole)) else None


def with_verdicts(table: pd.DataFrame, days: Mapping[str, Sequence[str]], evidence: Evidence) -> pd.DataFrame:
    """The table with each choice's distance from the leader of its scenario, and what follows from that.

    `days` has the keys of each whole run on every day of the period that was tried.
    """
    found: dict[str, dict[str, object]] = {name: {"verdict": "", "leads": False} for name in table.index}
    for runs in scenarios(table[table["error"] == ""]):
        # A mean leaves out the days that ended in ruin, so it flatters a choice that has any.
        safe = runs[runs["ruined_offsets"] == runs["ruined_offsets"].min()]
        for name in runs.index:
            found[name]["verdict"] = UNRANKED if name in safe.index else RUINOUS
        if (figure := ranking_figure(safe, "mean_")) is None:
            continue
        by_loss = evidence.target is not None
        column = "tracking_loss" if by_loss else f"mean_{figure}"
        ranked = safe.dropna(subset=column).sort_values(column, ascending=by_loss, kind="stable")
        if ranked.empty:
            continue
        leader, candidates = ranked.index[0], []
        for name in ranked.index:
            gaps = evidence.gap("leader_cagr_gap", "cagr", days[name], days[leader])
            gaps |= evidence.gap("leader_sharpe_gap", "sharpe", days[name], days[leader])
            behind = gaps[f"leader_{figure}_gap_high"] < 0  # without an interval, nothing is shown to be behind
            may_win = not behind
            if by_loss:
                gaps |= evidence.gap("leader_loss_gap", "tracking_loss", days[name], days[leader])
                # The loss counts costs already, so trading less does not make up for a much larger one.
                may_win = name == leader or ranked[column][name] <= _CLOSE_LOSS * ranked[column][leader]
                behind = gaps["leader_loss_gap_low"] > 0 and not may_win
            found[name] |= {"verdict": BEHIND if behind else TIED, "leads": name == leader, **gaps}
            candidates += [name] if may_win else []
        found[ranked["mean_turnover"][candidates].fillna(0.0).idxmin()]["verdict"] = RECOMMENDED
    return table.join(pd.DataFrame(list(found.values()), table.index))
