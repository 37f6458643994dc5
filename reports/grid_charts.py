"""The charts and heat maps of a comparison."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from backtester import formats, metrics
from backtester.sweeps.comparison import Comparison
from backtester.sweeps.grid import DIMENSIONS
from reports import plotting as plot
from reports.page import Cell, Chart, Table, cell, shade

_HEAT = {
    "sharpe": "Net Sharpe ratio",
    "cagr": "Net return a year",
    "turnover": "Turnover a year",
    "cost_drag": "Cost drag a year",
}
_MOST_LINES = 6
_MOST_HEAT_MAPS = 4


def families(table: pd.DataFrame, *along: str) -> list[tuple[str, pd.DataFrame]]:
    """The runs that differ only `along` some dimensions, named by the rest."""
    apart = [name for name in DIMENSIONS if name not in along and table[name].nunique() > 1]
    if not apart:
        return [("", table)]
    groups = table.groupby(apart, sort=False)
    return [
        (" · ".join(part if isinstance(part, str) else formats.amount(part) for part in key), runs)
        for key, runs in groups
    ]


def _leading(found: list[tuple[str, pd.DataFrame]], most: int) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    """The families with the best runs, in their order, and a note if that is not all."""
    best = np.argsort([-runs["sharpe"].fillna(-np.inf).max() for _, runs in found], kind="stable")[:most]
    return [found[i] for i in sorted(best)], f" The best {most} of {len(found)} are shown." * (len(found) > most)


def _by_frequency(table: pd.DataFrame) -> list[str]:
    return list(table.groupby("rebalance", sort=False)["rebalances"].max().sort_values(kind="stable").index)


def heat_maps(table: pd.DataFrame) -> Iterator[Table]:
    if table["rebalance"].nunique() == table["costs"].nunique() == 1:
        return
    shown, note = _leading(families(table, "rebalance", "costs"), _MOST_HEAT_MAPS)
    for family, runs in shown:
        for name, title in _HEAT.items():
            grid = runs.pivot(index="rebalance", columns="costs", values=name).reindex(
                index=_by_frequency(table), columns=table["costs"].unique()
            )
            low, span = table[name].min(), max(table[name].max() - table[name].min(), 1e-12)
            sign, write = 1 if name in ("sharpe", "cagr") else -1, formats.METRICS[name][1]
            rows = [
                [
                    Cell(rule),
                    *(cell(value, write)._replace(shade=shade(sign * (0.06 + (value - low) / span))) for value in row),
                ]
                for rule, row in grid.iterrows()
            ]
            yield Table(f"{title}: {family}" if family else title, ["", *grid.columns], rows, "heat", note=note)
            note = ""


def frequency_charts(table: pd.DataFrame) -> Iterator[Chart]:
    if table["rebalance"].nunique() < 2:
        return
    order, (shown, note) = _by_frequency(table), _leading(families(table, "rebalance"), _MOST_LINES)
    x = plot.axis("category", categoryorder="array", categoryarray=plot.places(order))
    returns, luck = [], []
    for position, (family, runs) in enumerate(shown):
        runs, color, name = runs.set_index("rebalance").reindex(order), plot.colour(position), family or "Net"
        group: dict[str, Any] = {"legendgroup": str(position)}
        returns.append(plot.dotted(runs["cagr"], name, position, **group))
        returns.append(
            plot.line(
                runs["gross_cagr"], f"{family} before costs".strip(), color, dash="dot", showlegend=not family, **group
            )
        )
        if "luck_cagr_low" in runs:
            low, high = (runs[f"luck_cagr_{end}"].fillna(runs["cagr"]) for end in ("low", "high"))
            band: dict[str, Any] = {"width": 0, "showlegend": False, **group}
            luck.append(plot.line(low, f"{name}, worst day", color, **band))
            luck.append(
                plot.line(
                    high, f"{name}, best day", color, fill="tonexty", fillcolor=plot.translucent(color, 0.15), **band
                )
            )
            luck.append(plot.dotted(runs["cagr"], name, position, **group))
    yield Chart(
        "Return before and after costs",
        plot.figure(returns, plot.axis("%"), x, 340),
        note="Dotted lines are before costs." + note,
    )
    if luck:
        note = "Each band spans the net return on other days of the period." + note
        yield Chart("Timing luck", plot.figure(luck, plot.axis("%"), x, 340), note=note)


def capacity_chart(table: pd.DataFrame) -> Chart | None:
    if table["initial_wealth"].nunique() < 2:
        return None
    shown, note = _leading(families(table, "initial_wealth"), _MOST_LINES)
    lines = [
        plot.dotted(runs.set_index("initial_wealth")["cagr"].sort_index(), name or "Net", i)
        for i, (name, runs) in enumerate(shown)
    ]
    if len(shown) == 1:
        runs = shown[0][1].set_index("initial_wealth").sort_index()
        others = {"gross_cagr": "Before costs", "blind_cagr": "Cost-blind, net", "baseline_cagr": "Baseline, net"}
        lines += [
            plot.dotted(runs[name], label, i) for i, (name, label) in enumerate(others.items(), 1) if name in runs
        ]
    sizes = sorted(table["initial_wealth"].unique())
    x = plot.axis(
        "amount",
        "Assets under management at the start",
        type="log",
        tickvals=sizes,
        ticktext=list(map(formats.amount, sizes)),
    )
    return Chart(
        "Capacity: net return against fund size", plot.figure(lines, plot.axis("%"), x, 340), note=note, wide=True
    )


def turnover_chart(table: pd.DataFrame) -> Chart:
    kinds = {"": "The runs", "blind_": "The same, cost-blind", "baseline_": "Baseline"}
    traces = [
        plot.dotted(
            table.set_index(f"{prefix}turnover")[f"{prefix}cagr"],
            name,
            position,
            mode="markers",
            text=plot.places(table.index),
        )
        for position, (prefix, name) in enumerate(kinds.items())
        if f"{prefix}cagr" in table
    ]
    x = plot.axis("%", "Turnover a year", rangemode="tozero")
    return Chart(
        "Net return against turnover", plot.figure(traces, plot.axis("%"), x, 360, hovermode="closest"), wide=True
    )


def interval_chart(table: pd.DataFrame, column: str, title: str, form: str, note: str) -> Chart | None:
    """A difference with its 95% interval, for the leading runs."""
    if column not in table or not table[column].dropna().any():
        return None
    runs = table.dropna(subset=column).sort_values("sharpe", ascending=False, kind="stable")
    note, runs = note + f" The best 20 of {len(runs)} runs are shown." * (len(runs) > 20), runs.head(20)
    low, high = runs[f"{column}_low"], runs[f"{column}_high"]
    clear = (low > 0) | (high < 0)
    traces = [
        plot.sideways(plot.dotted(runs[column][chosen], name, position, mode="markers"))
        | {"error_x": plot.whiskers(runs[column][chosen], low[chosen], high[chosen]) | {"color": plot.colour(position)}}
        for position, (name, chosen) in enumerate((("Within noise", ~clear), ("More than noise", clear)))
        if chosen.any()
    ]
    names = plot.places(runs.index)
    short = [plot.wrapped(name, 32) for name in runs.index]
    pitch = 22 + 14 * max(name.count("<br>") for name in short)
    y = plot.axis(
        "category",
        categoryorder="array",
        categoryarray=names[::-1],
        tickvals=names,
        ticktext=short,
        tickfont={"size": 11},
    )
    x = plot.axis(form, zerolinecolor=plot.GREY, rangemode="tozero")
    return Chart(
        title, plot.figure(traces, y, x, 90 + pitch * len(runs), hovermode="closest", showlegend=True), note=note
    )


def path_charts(comparison: Comparison, table: pd.DataFrame) -> Iterator[Chart]:
    ranked = table.sort_values("sharpe", ascending=False, kind="stable").index[:100]
    net = {name: comparison.results[name].ledger["return"] for name in ranked}
    levels = pd.DataFrame({name: 100 * metrics.growth(returns) for name, returns in net.items()})
    falls = pd.DataFrame({name: metrics.drawdown(returns) for name, returns in net.items()})
    note = "The four best runs are in colour." * (len(ranked) > 4)
    for title, frame, y in (
        ("Growth of 100, net of costs", levels, plot.log_axis(levels)),
        ("Drawdown", falls, plot.axis("%")),
    ):
        lines = [
            plot.line(
                plot.thinned(frame[name], 700), name, plot.colour(rank), width=1.3 if rank else 2, legendrank=rank
            )
            if rank < 4
            else plot.line(
                plot.thinned(frame[name], min(6000 // len(ranked) + 60, 700)),
                name,
                plot.PALE,
                width=0.8,
                showlegend=False,
            )
            for rank, name in enumerate(ranked)
        ]
        yield Chart(title, plot.figure(lines[::-1], y, height=340, hovermode="closest"), note=note, wide=True)
