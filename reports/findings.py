"""The sentences that open a comparison, computed from its table."""

import numpy as np
import pandas as pd

from backtester.formats import amount, basis_points, decimal, percent, signed_decimal, whole_percent
from backtester.sweeps.comparison import Comparison
from reports.tearsheet import held_rebalances

_SAME = ["strategy", "costs", "rebalance"]


def points(value: float) -> str:
    return signed_decimal(100 * value)


def _verdict(low: float, high: float) -> str:
    if np.isnan(low):
        return "too short a run to tell from noise"
    return "more than noise" if low > 0 or high < 0 else "within noise"


def findings(comparison: Comparison) -> list[str]:
    table, name = comparison.table, comparison.best
    failed = int((table["error"] != "").sum())
    trouble = [f"{failed} of the {len(table)} runs failed or were ruined; the warnings say why."] * bool(failed)
    if name is None:
        return trouble or ["The runs are too short to compare."]
    best, others = table.loc[name], table[table["error"] == ""].drop(name).dropna(subset="sharpe")
    figures = f"a Sharpe ratio of {decimal(best['sharpe'])} and {percent(best['cagr'])} a year net of costs"
    sentences = [
        f"Of {len(table)} set-ups, “{name}” did best, with {figures}." if len(table) > 1 else f"{name} had {figures}."
    ]
    sizes = table[(table[_SAME] == best[_SAME]).all(axis=1)].dropna(subset="cagr").sort_values("initial_wealth")
    if len(sizes) > 1:
        ends = (
            f"{percent(run['cagr'])} a year at {amount(run['initial_wealth'])}"
            for _, run in sizes.iloc[[0, -1]].iterrows()
        )
        sentences.insert(
            int(len(sizes) < len(table)), "As the fund grows, net return goes from {} to {}.".format(*ends)
        )
    sentences += held_rebalances(comparison.results[name])
    if len(others):
        sentences.append(_against_others(best, others))
    if pd.notna(best.get("luck_cagr_low")):
        span = f"{percent(best['luck_cagr_low'])} to {percent(best['luck_cagr_high'])}"
        sentences.append(f"Depending on the day of the period on which it trades, it earns {span} a year.")
    if pd.notna(best.get("blind_edge")):
        sentences.append(f"{_edge(best, 'blind', 'it would have blind to costs')} {_awareness(table)}".strip())
    if pd.notna(best.get("baseline_edge")):
        sentences.append(_edge(best, "baseline", comparison.config["baseline"]) + _break_even(best["break_even_cost"]))
    if np.isfinite(deflated := comparison.deflated_sharpe) and len(others):
        chance = "over 99%" if deflated > 0.99 else whole_percent(deflated)
        sentences.append(
            "Allowing for the number of set-ups tried, "
            f"the chance that its true Sharpe ratio is above zero is {chance}."
        )
    return sentences + trouble


def _against_others(best: pd.Series, others: pd.DataFrame) -> str:
    """Costs and size are not the manager's to choose, so the rival shares them if any run does."""
    alike = others[(others["costs"] == best["costs"]) & (others["initial_wealth"] == best["initial_wealth"])]
    rivals, clear = alike if len(alike) else others, int((others["sharpe_gap_high"] < 0).sum())
    second, which = rivals.loc[rivals["sharpe"].idxmax()], " under the same costs" * (0 < len(alike) < len(others))
    low, high = -second["sharpe_gap_high"], -second["sharpe_gap_low"]
    sentence = (
        f"Its lead over the next{which}, “{second.name}”, "
        f"is {decimal(-second['sharpe_gap'])} in Sharpe ratio (95% interval "
        f"{signed_decimal(low)} to {signed_decimal(high)}), which is {_verdict(low, high)}."
    )
    return sentence + f" It is clearly ahead of {clear or 'none'} of the other {len(others)}." * (len(others) > 1)


def _edge(best: pd.Series, prefix: str, other: str) -> str:
    edge, low, high = (best[f"{prefix}_edge{end}"] for end in ("", "_low", "_high"))
    size = f"{decimal(abs(100 * edge))} points a year {'more' if edge > 0 else 'less'} than"
    size = size if abs(edge) >= 5e-5 else "the same as"
    return f"It earned {size} {other} ({points(low)} to {points(high)}, {_verdict(low, high)})."


def _awareness(table: pd.DataFrame) -> str:
    edges = table["blind_edge"].dropna()
    span = f"{points(edges.min())} to {points(edges.max())}"
    return f"Across the set-ups, cost awareness was worth {span} points a year." * (len(edges) > 1)


def _break_even(cost: float) -> str:
    if np.isnan(cost):
        return " It had no edge before costs either."
    return f" Its edge before costs is gone at {basis_points(cost)} per value traded." if np.isfinite(cost) else ""
