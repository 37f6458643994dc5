"""Who stands where in each scenario of a comparison: the order of its runs, and the tables of its verdict."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from backtester import formats
from backtester.sweeps.comparison import Comparison
from backtester.sweeps.judging.scenarios import RECOMMENDED, RUINOUS, SCENARIO
from backtester.sweeps.judging.verdict import judged
from backtester.sweeps.outline import FIGURES
from reports.page import Format, Table, frame_table, shade

Columns: TypeAlias = Mapping[str, tuple[str, Format]]
_MOST_CHOICES = 60


def points(value: float) -> str:
    """A difference between two returns, in percentage points."""
    return formats.signed_decimal(100 * value)


def break_even(cost: float) -> str:
    return "never" if cost == np.inf else formats.basis_points(cost)


def _text(value: object) -> str:
    return value if isinstance(value, str) else ""


_SHARED: Columns = {
    "sharpe": ("Sharpe", formats.decimal),
    "cagr": ("Net return", formats.percent),
    "days": ("Range by trading day", _text),
    "turnover": ("Turnover", formats.whole_percent),
    "cost_drag": ("Cost drag", formats.percent),
}
CHOICE_COLUMNS: Columns = {
    "verdict": ("Verdict", _text),
    **_SHARED,
    "common_tracking_error": ("Tracking error", formats.percent),
    "tracking_loss": ("Cost and penalty", formats.basis_points),
    "volatility": ("Volatility", formats.rough_percent),
    "loses": ("More than the leader's", _text),
    "behind": ("Sharpe less the leader's", _text),
}
SCENARIO_COLUMNS: Columns = {
    "choice": ("Recommended", _text),
    **_SHARED,
    "baseline": ("Over baseline", _text),
    "blind": ("Over cost-blind", _text),
    "break_even_cost": ("Break-even cost", break_even),
    "deflated_sharpe": ("Deflated Sharpe", formats.whole_percent),
}


def standings(comparison: Comparison) -> pd.DataFrame:
    """The judged table, scenario by scenario as they were given, and each in the order of its new column `place`.

    The recommended run has place 0, and the others follow by merit. No run is ranked against another scenario's.
    """
    table = judged(comparison.table, comparison.results)
    scenario = table.groupby(SCENARIO, sort=False).ngroup()
    worse = table["tracking_loss"] if "tracking_loss" in table else -table["mean_sharpe"]
    order = np.lexsort((worse, table["verdict"] == RUINOUS, table["verdict"] != RECOMMENDED, scenario))
    return table.iloc[order].assign(place=lambda runs: runs.groupby(SCENARIO).cumcount())


def foremost(ranked: pd.DataFrame, most: int) -> pd.DataFrame:
    """Up to `most` of the standings, taken evenly from the top of each scenario and left in their order."""
    return ranked.iloc[np.sort(np.argsort(ranked["place"].to_numpy(), kind="stable")[:most])]


def used(columns: Columns, rows: pd.DataFrame) -> Columns:
    """The columns that have something to show."""
    return {name: column for name, column in columns.items() if rows[name].notna().any()}


def _spans(rows: pd.DataFrame, column: str, write: Format) -> pd.Series:
    ends = rows.reindex(columns=[f"{column}_low", f"{column}_high"]).dropna()
    return pd.Series([f"{write(low)} to {write(high)}" for low, high in ends.to_numpy()], ends.index, object)


def _intervals(rows: pd.DataFrame, column: str, write: Format) -> pd.Series:
    spans = _spans(rows, column, write)
    values = rows.reindex(columns=[column])[column].dropna()
    texts = [write(value) + (f" ({spans[name]})" if name in spans else "") for name, value in values.items()]
    return pd.Series(texts, values.index, object)


def choice_rows(ranked: pd.DataFrame) -> pd.DataFrame:
    """The figures of CHOICE_COLUMNS for each run of the standings."""
    trouble, others = np.where(ranked["cagr"].notna(), "ruined", "failed"), ranked[~ranked["leads"]]
    verdict = ranked["verdict"].mask(ranked["leads"] & (ranked["verdict"] != RECOMMENDED), "leader")
    return pd.DataFrame({name: ranked[f"mean_{name}"] for name in FIGURES}).assign(
        verdict=verdict.where(ranked["place"].any() & (ranked["error"] == "")).mask(ranked["error"] != "", trouble),
        days=_spans(ranked, "luck_cagr", formats.percent),
        common_tracking_error=ranked.get("common_tracking_error", np.nan),
        tracking_loss=ranked.get("tracking_loss", np.nan),
        loses=_intervals(others, "leader_loss_gap", formats.basis_points),
        behind=np.nan if "tracking_loss" in ranked else _intervals(others, "leader_sharpe_gap", formats.signed_decimal),
    )


def scenario_rows(verdicts: pd.DataFrame) -> pd.DataFrame:
    """The figures of SCENARIO_COLUMNS for each of a comparison's recommendations."""
    rows, has_choice = verdicts.reset_index(), (verdicts["choices"] > 1).any()
    return rows.assign(
        choice=rows["choice"].astype(object).where(rows["run"].notna(), "none") if has_choice else None,
        days=_spans(rows, "luck_cagr", formats.percent),
        baseline=_intervals(rows, "baseline_edge", points),
        blind=_intervals(rows, "blind_edge", points),
    ).set_index("scenario")


def _linked(table: Table, runs: pd.Series | pd.Index, anchors: Mapping[str, str]) -> Table:
    rows = zip(runs, table.rows, strict=True)
    return replace(table, rows=[[row[0]._replace(link=anchors.get(run, "")), *row[1:]] for run, row in rows])


def _basis(rows: pd.DataFrame) -> str:
    return "Figures are means over the days of the period that were tried. " * bool((rows["offsets"] > 1).any())


def tracking_note(ranked: pd.DataFrame) -> str:
    note = " Tracking error is against the weights that all runs follow, on the scheduled day."
    return note * ("common_tracking_error" in ranked)


def scenario_table(verdicts: pd.DataFrame, anchors: Mapping[str, str]) -> Table | None:
    rows = scenario_rows(verdicts)
    if rows["run"].isna().all():
        return None
    columns = used(SCENARIO_COLUMNS, rows)
    edges = "An edge over a rival is in points of net return a year, with its 95% interval."
    note = (_basis(rows) + edges * ("baseline" in columns or "blind" in columns)).strip()
    return _linked(frame_table("By scenario", rows, "Scenario", columns, note=note, wide=True), rows["run"], anchors)


def choices_table(ranked: pd.DataFrame, anchors: Mapping[str, str]) -> Table | None:
    if not ranked["place"].any() or not ranked["leads"].any():
        return None
    rows = choice_rows(foremost(ranked, _MOST_CHOICES))
    merit = "lowest sum of cost and tracking penalty" if "tracking_loss" in ranked else "highest Sharpe ratio"
    note = (
        f"{_basis(ranked)}The leader of a scenario has its {merit}. A choice is tied if the 95% interval "
        "of its distance from the leader includes zero, and behind if it does not."
    )
    note += tracking_note(ranked)
    note += f" {len(rows)} of {len(ranked)} are shown, the best of each scenario." * (len(rows) < len(ranked))
    table = frame_table("The choices in each scenario", rows, "Run", used(CHOICE_COLUMNS, rows), note=note, wide=True)
    marked = [
        [cell._replace(shade=shade(0.25)) for cell in row] if verdict == RECOMMENDED else row
        for verdict, row in zip(rows["verdict"], table.rows, strict=True)
    ]
    return _linked(replace(table, rows=marked), rows.index, anchors)
