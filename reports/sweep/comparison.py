"""The report of a sweep."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from backtester import formats
from backtester.sweeps.comparison import Comparison
from backtester.sweeps.judging import statistics
from datafeeds.errors import listing
from reports.page import Bullets, Page, Section, Table, facts_table, frame_table
from reports.run.tearsheet import CONVENTIONS, run_page, shared_facts, strategy_name, tiles
from reports.sweep import grid_charts
from reports.sweep.findings import findings
from reports.sweep.standings import (
    break_even,
    choices_table,
    foremost,
    points,
    scenario_table,
    standings,
    tracking_note,
)

_MOST_LINKED = 150
_COLUMNS = {
    "sharpe": ("Sharpe", formats.decimal),
    "cagr": ("Net return", formats.percent),
    "gross_cagr": ("Before costs", formats.percent),
    "cost_drag": ("Cost drag", formats.percent),
    "turnover": ("Turnover", formats.whole_percent),
    "common_tracking_error": ("Tracking error", formats.percent),
    "volatility": ("Volatility", formats.rough_percent),
    "max_drawdown": ("Worst drawdown", formats.rough_percent),
    "blind_edge": ("Over cost-blind", points),
    "baseline_edge": ("Over baseline", points),
    "break_even_cost": ("Break-even cost", break_even),
}


def comparison_page(comparison: Comparison, title: str | None) -> Page:
    ranked, verdicts = standings(comparison), comparison.recommendations
    names = foremost(ranked[ranked.index.isin(list(comparison.results))], _MOST_LINKED).index
    anchors = {name: f"run-{number}" for number, name in enumerate(names, 1)}
    detail = int(np.clip(20_000 // len(names), 130, 1200))
    longest = max(comparison.results.values(), key=lambda result: len(result.ledger))
    setup = facts_table("All runs", _axes(comparison) + shared_facts(longest), "prose")
    sections = [
        Section("Verdict", [scenario_table(verdicts, anchors), choices_table(ranked, anchors)]),
        *_analysis(comparison, ranked),
        Section("Runs", [_runs_table(ranked, anchors)]),
        Section("Set-up", [setup, Bullets("Conventions", [*_methods(comparison), *CONVENTIONS])]),
    ]
    dates, strategies = longest.ledger.index, dict.fromkeys(map(strategy_name, comparison.results.values()))
    return Page(
        title or "Comparison of backtests",
        (
            f"{len(ranked)} runs of {listing(strategies, 3)} · {len(longest.assets)} assets · "
            f"{formats.day(dates[0])} to {formats.day(dates[-1])}"
        ),
        findings(comparison),
        sections,
        # Tiles have room for one scenario, and would make it look like the answer.
        tiles(verdicts.iloc[0]) if len(verdicts) == verdicts["run"].count() == 1 else (),
        comparison.warnings,
        {anchors[name]: partial(run_page, comparison.results[name], name, detail) for name in names},
    )


def _runs_table(ranked: pd.DataFrame, anchors: dict[str, str]) -> Table:
    note = (
        "Click a heading to sort, or a run for its own report. The two “over” columns are points of net return a year."
    )
    note += f" Only {_MOST_LINKED} have a report here, the best of each scenario." * (
        len(anchors) == _MOST_LINKED < len(ranked)
    )
    note += tracking_note(ranked)
    table = frame_table(
        "All runs, each on its scheduled day", ranked, "Run", _COLUMNS, "sortable", note=note, wide=True
    )
    labels = (
        f"{name} ({'ruined' if name in anchors else 'failed'})" if error else name
        for name, error in ranked["error"].items()
    )
    rows = [
        [row[0]._replace(text=label, link=anchors.get(row[0].text, "")), *row[1:]]
        for label, row in zip(labels, table.rows, strict=True)
    ]
    return replace(table, rows=rows)


def _analysis(comparison: Comparison, ranked: pd.DataFrame) -> list[Section]:
    table, gap = ranked[ranked["error"] == ""], grid_charts.interval_chart
    if table.empty:
        return []
    paired = "Each choice against the leader of its own scenario, with paired 95% intervals."
    differences = [
        gap(table, "leader_sharpe_gap", "Sharpe ratio less that of the best run", "number", paired),
        gap(table, "leader_cagr_gap", "Net return less that of the best run", "%", paired),
        gap(
            table,
            "blind_edge",
            "What cost awareness is worth",
            "%",
            "Net return a year over the same strategy blind to costs, both on the scheduled day.",
        ),
        gap(
            table,
            "baseline_edge",
            f"The edge over {comparison.config['baseline']}",
            "%",
            "Net return a year, under the same costs, both on the scheduled day.",
        ),
    ]
    return [
        Section("Capacity", [grid_charts.capacity_chart(table)]),
        Section(
            "Frequency and costs",
            [*grid_charts.heat_maps(table), *grid_charts.frequency_charts(table), grid_charts.turnover_chart(table)],
        ),
        Section("Signal or noise", differences),
        Section("Growth and drawdowns", list(grid_charts.path_charts(comparison, table))),
    ]


def _axes(comparison: Comparison) -> list[tuple[str, str]]:
    table = comparison.table.assign(initial_wealth=comparison.table["initial_wealth"].map(formats.amount))
    labels = {"strategy": "Strategies", "costs": "Costs", "rebalance": "Rebalance", "initial_wealth": "Initial wealth"}
    facts = [(label, "; ".join(table[name].unique())) for name, label in labels.items()]
    return [*facts, ("Baseline", comparison.config["baseline"] or "none")]


def _methods(comparison: Comparison) -> list[str]:
    length = statistics.block_length(len(comparison.returns))
    merit = "highest net Sharpe ratio. Of the choices that cannot be told from it"
    if "tracking_loss" in comparison.table:
        merit = "lowest cost plus tracking penalty. Of the choices within a tenth of that"
    return [
        "A cost model at a fund size is a scenario. A strategy on a schedule is a choice. The leader of a scenario "
        f"has the {merit}, the one that trades least is recommended.",
        f"Intervals come from {statistics.RESAMPLES:,} resamples in blocks of {length} bars, the same for all runs. "
        "They do not allow for picking the best afterwards; the deflated Sharpe ratio does. It takes a scenario's "
        "runs on their scheduled days as the trials.",
        (
            "The break-even cost is the rate per value traded at which a run and the baseline, "
            "making the same trades and paying their borrow and financing fees, grow alike."
        ),
    ]
