"""The charts and heat maps of a comparison. They take the table of `standings`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from backtester import formats
from backtester.results import metrics
from backtester.sweeps.comparison import Comparison
from backtester.sweeps.grid import DIMENSIONS
from backtester.sweeps.judging.scenarios import RECOMMENDED
from reports import plotting as plot
from reports.page import Cell, Chart, Table, cell, shade
from reports.sweep.standings import foremost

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
    """The families with the runs that stand highest in their own scenarios, and a note if that is not all."""
    best = np.argsort([runs["place"].min() for _, runs in found], kind="stable")[:most]
    note = f" {most} of {len(found)} are shown, first those that do best in their scenario."
    return [found[i] for i in sorted(best)], note * (len(found) > most)


def _basis(table: pd.DataFrame) -> str:
    return " Figures are means over the days of the period that were tried." * bool((table["offsets"] > 1).any())


def _by_frequency(table: pd.DataFrame) -> list[str]:
    return list(table.groupby("rebalance", sort=False)["rebalances"].max().sort_values(kind="stable").index)


def heat_maps(table: pd.DataFrame) -> Iterator[Table]:
    if table["rebalance"].nunique() == table["costs"].nunique() == 1:
        return
    shown, note = _leading(families(table, "rebalance", "costs"), _MOST_HEAT_MAPS)
    note = f"Shades compare the choices under one cost model.{_basis(table)}{note}"
    for family, runs in shown:
        for name, title in _HEAT.items():
            grid = runs.pivot(index="rebalance", columns="costs", values=f"mean_{name}").reindex(
                index=_by_frequency(table), columns=table["costs"].unique()
            )
            alike = table[table["initial_wealth"] == runs["initial_wealth"].iloc[0]].groupby("costs")[f"mean_{name}"]
            strength = 0.06 + (grid - alike.min()) / (alike.max() - alike.min()).clip(lower=1e-12)
            sign, write = 1 if name in ("sharpe", "cagr") else -1, formats.METRICS[name][1]
            rows = [
                [
                    Cell(rule),
                    *(
                        cell(value, write)._replace(shade=shade(sign * strength.at[rule, costs]))
                        for costs, value in row.items()
                    ),
                ]
                for rule, row in grid.iterrows()
            ]
            yield Table(f"{title}: {family}" if family else title, ["", *grid.columns], rows, "heat", note=note)
            note = note if name == "sharpe" else ""  # on both maps of the first row, which keeps them level


def frequency_charts(table: pd.DataFrame) -> Iterator[Chart]:
    if table["rebalance"].nunique() < 2:
        return
    order, (shown, note) = _by_frequency(table), _leading(families(table, "rebalance"), _MOST_LINES)
    x = plot.axis("category", categoryorder="array", categoryarray=plot.places(order))
    returns, luck = [], []
    for position, (family, runs) in enumerate(shown):
        runs, color, name = runs.set_index("rebalance").reindex(order), plot.colour(position), family or "Net"
        group: dict[str, Any] = {"legendgroup": str(position)}
        returns.append(plot.dotted(runs["mean_cagr"], name, position, **group))
        returns.append(
            plot.line(
                runs["mean_gross_cagr"],
                f"{family} before costs".strip(),
                color,
                dash="dot",
                showlegend=not family,
                **group,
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
            luck.append(plot.dotted(runs["mean_cagr"], name, position, **group))
    yield Chart(
        "Return before and after costs",
        plot.figure(returns, plot.axis("%"), x, 340),
        note="Dotted lines are before costs." + _basis(table) + note,
    )
    if luck:
        note = "Each band spans the net return from the worst day of the period to the best." + _basis(table) + note
        yield Chart("Timing luck", plot.figure(luck, plot.axis("%"), x, 340), note=note)


def capacity_chart(table: pd.DataFrame) -> Chart | None:
    if table["initial_wealth"].nunique() < 2:
        return None
    shown, note = _leading(families(table, "initial_wealth"), _MOST_LINES)
    lines = [
        plot.dotted(runs.set_index("initial_wealth")["mean_cagr"].sort_index(), name or "Net", i)
        for i, (name, runs) in enumerate(shown)
    ]
    if len(shown) == 1:
        runs = shown[0][1].set_index("initial_wealth").sort_index()
        others = {"gross_cagr": "Before costs", "blind_cagr": "Cost-blind, net", "baseline_cagr": "Baseline, net"}
        lines += [
            plot.dotted(runs[f"mean_{name}"], label, i)
            for i, (name, label) in enumerate(others.items(), 1)
            if f"mean_{name}" in runs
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
        "Capacity: net return against fund size",
        plot.figure(lines, plot.axis("%"), x, 340),
        note=(_basis(table) + note).strip(),
        wide=True,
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
        "Net return against turnover",
        plot.figure(traces, plot.axis("%"), x, 360, hovermode="closest"),
        note="Each run on its scheduled day.",
        wide=True,
    )


def interval_chart(table: pd.DataFrame, column: str, title: str, form: str, note: str) -> Chart | None:
    """A difference with its 95% interval, for the runs that stand highest in each scenario."""
    if column not in table or not table[column].dropna().any():
        return None
    known = table.dropna(subset=column)
    runs = foremost(known, 20)
    note += f" 20 of {len(known)} runs are shown, the best of each scenario." * (len(known) > 20)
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
    ranked, recommended = table.sort_values("place", kind="stable").index[:100], (table["verdict"] == RECOMMENDED).sum()
    coloured = min(int(recommended), _MOST_LINES) if recommended > 1 else 4
    net = {name: comparison.results[name].ledger["return"] for name in ranked}
    levels = pd.DataFrame({name: 100 * metrics.growth(returns) for name, returns in net.items()})
    falls = pd.DataFrame({name: metrics.drawdown(returns) for name, returns in net.items()})
    which = "Recommended runs are" if recommended > 1 else "The recommended run and the best three others are"
    note = "Each run on its scheduled day." + f" {which} in colour." * (len(ranked) > coloured)
    for title, frame, y in (
        ("Growth of 100, net of costs", levels, plot.log_axis(levels)),
        ("Drawdown", falls, plot.axis("%")),
    ):
        lines = [
            plot.line(
                plot.thinned(frame[name], 700), name, plot.colour(rank), width=1.3 if rank else 2, legendrank=rank
            )
            if rank < coloured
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
