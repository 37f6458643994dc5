"""A run's sections on holdings, trading, costs and the optimizer."""

import numpy as np
import pandas as pd

from backtester import formats
from backtester.results import metrics
from backtester.results.result import Result
from reports import plotting as plot
from reports.page import Block, Chart, Section, facts_table, frame_table

_LISTED = 12
_MOST_BARS = 400
_MOST_STACKED_ROWS = 600


def _largest(values: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    """The rows with the largest `size`, then the sum of the rest."""
    order = size[size > 0].sort_values(ascending=False, kind="stable").index
    if len(order) <= _LISTED + 1:
        return values.loc[order]
    rest = values.loc[order[_LISTED:]].sum().to_frame(f"{len(order) - _LISTED} others").T
    return pd.concat([values.loc[order[:_LISTED]], rest])


def _evenly_spaced(table: pd.DataFrame, points: int) -> pd.DataFrame:
    """Rows for a stacked chart. Its layers must share their dates, so they cannot each be `thinned`."""
    count = min(points // 2, _MOST_STACKED_ROWS)
    return table.iloc[np.unique(np.linspace(0, len(table) - 1, count).astype(int))]


def holdings_section(result: Result, points: int) -> Section:
    weights = result.weights[result.ledger["wealth"] > 0]
    if weights.empty:
        return Section("Holdings", [])
    latest = pd.DataFrame(
        {"weight": weights.iloc[-1], "value": weights.iloc[-1] * result.ledger["wealth"][weights.index[-1]]}
    )
    held, cash = _largest(latest, latest["weight"].abs()), result.ledger.loc[weights.index[-1]]
    held = pd.concat([held, pd.DataFrame({"weight": cash["cash"] / cash["wealth"], "value": cash["cash"]}, ["Cash"])])
    assets = result.assets
    columns = {
        "return_contribution": ("Return", formats.rough_percent),
        "profit": ("Profit", formats.whole),
        "cost_contribution": ("Cost", formats.percent),
        "cost": ("Paid", formats.whole),
    }
    size = assets["return_contribution"].abs() + assets["cost_contribution"]
    note = "Return and cost are sums of each bar's fractions of wealth; profit and paid are in currency."
    blocks = [
        _weights_chart(weights, points),
        frame_table(
            f"Holdings on {formats.day(weights.index[-1])}",
            held,
            "Asset",
            {"weight": ("Weight", formats.percent), "value": ("Value", formats.whole)},
        ),
        frame_table("Contribution by asset", _largest(assets, size), "Asset", columns, note=note),
    ]
    return Section("Holdings", blocks)


def _weights_chart(weights: pd.DataFrame, points: int) -> Chart:
    size = weights.abs().mean()
    order = size[size > 0].sort_values(ascending=False, kind="stable").index
    shown = _evenly_spaced(weights, points)
    layers = [
        (asset, shown[[asset]], plot.colour(position)) for position, asset in enumerate(order[: len(plot.PALETTE)])
    ]
    if len(rest := order[len(plot.PALETTE) :]):
        layers.append((f"{len(rest)} other{'s' * (len(rest) > 1)}", shown[rest], plot.PALE))
    layers.append(("Cash", (1 - shown.sum(axis=1)).to_frame(), "#eef1f4"))
    traces = []
    for name, columns, color in layers:
        sides = {
            "long": columns.clip(lower=0).sum(axis=1).round(4),
            "short": columns.clip(upper=0).sum(axis=1).round(4),
        }
        for count, side in enumerate(side for side in sides if sides[side].any()):
            traces.append(
                plot.layer(sides[side], name, color, side, legendgroup=plot.inert(name), showlegend=not count)
            )
    return Chart("Weights over time", plot.figure(traces, plot.axis("%"), height=360), wide=True)


def trading_section(result: Result, summary: pd.Series, points: int) -> Section:
    turnover = metrics.turnovers(result.rebalances)
    if len(turnover) > min(_MOST_BARS, points):
        each = plot.area(plot.thinned(turnover, points), "Turnover", plot.BLUE, width=0.7)
    else:
        each = plot.bars(turnover, "Turnover", plot.BLUE)
    yearly = turnover.groupby(turnover.index.year).sum().reindex(result.ledger.index.year.unique(), fill_value=0.0)
    paid = result.ledger.filter(like="cost_").cumsum()
    paid = _evenly_spaced(paid, points)
    parts = [
        plot.layer(paid[name], name.removeprefix("cost_").capitalize(), plot.colour(position))
        for position, name in enumerate(paid)
    ]
    trades = result.trades.loc[result.trades["fraction"].abs().nlargest(10).index]
    columns = {
        "asset": ("Asset", str),
        "fraction": ("Of wealth", formats.signed_percent),
        "value": ("Value", formats.whole),
        "cost": ("Cost", formats.whole),
    }
    average = (
        f"{formats.whole(summary['total_cost'])} in all. "
        f"Trades cost {formats.basis_points(summary['cost_per_traded'])} of their value."
    )
    y = plot.axis("%", rangemode="tozero")
    blocks = [
        Chart("Turnover per rebalance", plot.figure([each], y, height=240), note="One-way, without the first purchase.")
        if len(turnover)
        else None,
        Chart(
            "Turnover per year",
            plot.figure([plot.bars(yearly.rename(str), "Turnover", plot.BLUE)], y, plot.axis("category"), 240),
            note="The sum over each calendar year.",
        )
        if len(turnover)
        else None,
        Chart("Cumulative cost", plot.figure(parts, plot.axis("amount"), height=320, showlegend=True), note=average)
        if parts
        else None,
        frame_table("Largest trades", trades.set_index(trades["date"].map(formats.day)), "Date", columns)
        if len(trades)
        else None,
    ]
    return Section("Trading and costs", blocks)


def optimizer_section(result: Result, points: int) -> Section:
    if not {"method", "certified", "on_breakpoint"} <= set(result.rebalances):
        return Section("Optimizer and limits", [])
    solved = result.rebalances[result.rebalances["method"].notna()]
    facts = [(f"Solved by {method}", formats.whole(count)) for method, count in solved["method"].value_counts().items()]
    facts.append(("Provably optimal", f"{solved['certified'].sum():,} of {len(solved):,}"))
    for kind, label in (("solver fallback", "Fallbacks"), ("rebalance held", "Held: no feasible portfolio")):
        facts.append((label, formats.whole((result.notices["kind"] == kind).sum())))
    facts.append(("Assets left on a breakpoint, on average", formats.whole_percent(solved["on_breakpoint"].mean())))
    if "gap" in solved:
        facts.append(("Largest gap to the optimum", f"{solved['gap'].max():.1e}"))
    share = plot.area(plot.thinned(solved["on_breakpoint"], points), "On a breakpoint", plot.BLUE)
    note = "Untraded, or traded exactly to the end of a cost tier."
    blocks: list[Block | None] = [
        Chart(
            "Assets left on a breakpoint", plot.figure([share], plot.axis("%", range=[0, 1.02]), height=220), note=note
        ),
        facts_table("Rebalances", facts),
    ]
    if "binding" in solved:
        names = solved["binding"].str.split("\n").explode()
        counts = names[names != ""].value_counts().head(40)
        table = pd.DataFrame({"count": counts, "share": counts / len(solved)})
        columns = {"count": ("Rebalances", formats.whole), "share": ("Share", formats.whole_percent)}
        blocks.append(
            frame_table("Limits that bound", table, "Limit", columns, note="" if len(table) else "None ever did.")
        )
    return Section("Optimizer and limits", blocks)
