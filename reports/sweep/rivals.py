"""Sentences on the recommended runs against their two rivals: the baseline, and themselves blind to costs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtester.formats import basis_points, decimal
from reports.sweep.phrases import in_some, span
from reports.sweep.standings import points

_NEGLIGIBLE = 5e-5  # an edge that prints as 0.00 points


def against_baseline(verdicts: pd.DataFrame, baseline: str, subject: str) -> Iterator[str]:
    rows = verdicts.dropna(subset="baseline_edge")
    if rows.empty:
        return
    earns_more, sharper = rows["baseline_edge"] <= -_NEGLIGIBLE, rows["baseline_sharpe"] > rows["sharpe"]
    if wins := int((earns_more & sharper).sum()):
        yield f"The baseline, {baseline}, did better{in_some(wins, len(verdicts))}."
    # After the baseline has been named, "it" could be either.
    who = "The recommended choice" if wins else subject
    yield _edge(rows, "baseline_edge", who, baseline, len(verdicts))
    if rows[["sharpe", "baseline_sharpe"]].notna().all(axis=None):
        ours, theirs = span(rows["sharpe"], decimal), span(rows["baseline_sharpe"], decimal)
        yield f"Its Sharpe ratio is {ours}, against {theirs} for {baseline}."


def against_blind(verdicts: pd.DataFrame, subject: str) -> Iterator[str]:
    if len(rows := verdicts.dropna(subset="blind_edge")):
        yield _edge(rows, "blind_edge", subject, "it would have blind to costs", len(verdicts))


def break_even(verdicts: pd.DataFrame, baseline: str) -> Iterator[str]:
    costs = verdicts.dropna(subset="baseline_edge")["break_even_cost"]
    if len(finite := costs[np.isfinite(costs)]):
        where = in_some(len(finite), len(verdicts)) * (len(finite) < len(verdicts))
        yield f"Its edge over {baseline}{where} is gone at {span(finite, basis_points)} per value traded."
    elif len(costs) and costs.isna().all():
        yield f"Before trading costs it had no edge over {baseline}."


def _edge(rows: pd.DataFrame, column: str, subject: str, rival: str, scenarios: int) -> str:
    edges, low, high = (rows[column + end] for end in ("", "_low", "_high"))
    where = in_some(len(rows), scenarios) * (len(rows) < scenarios)
    edges = edges.mask(edges.abs() < _NEGLIGIBLE, 0.0)
    if not edges.any():
        return f"{subject} earned the same as {rival}{where}."
    if edges.min() < 0 < edges.max():
        size = f"between {decimal(-100 * edges.min())} points a year less and {decimal(100 * edges.max())} more"
    else:
        size = f"{span(100 * edges.abs(), decimal)} points a year {'more' if edges.max() > 0 else 'less'}"
    return f"{subject} earned {size} than {rival}{where}{_noise(low, high)}."


def _noise(low: pd.Series, high: pd.Series) -> str:
    if low.isna().all():
        return ", over too short a run to tell from noise"
    ahead, behind = int((low > 0).sum()), int((high < 0).sum())
    if len(low) == 1:
        interval = f"95% interval {points(low.iloc[0])} to {points(high.iloc[0])}"
        return f", which is {'more than' if ahead or behind else 'within'} noise ({interval})"
    if len(low) in (ahead, behind) or not ahead + behind:
        return f", which is {'more than' if ahead or behind else 'within'} noise"
    parts = [f"clearly {side} in {count}" for side, count in (("ahead", ahead), ("behind", behind)) if count]
    return f": {' and '.join(parts)} of the {len(low)} scenarios"
