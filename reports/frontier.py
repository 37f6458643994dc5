"""The page of an efficient frontier."""

from typing import Protocol

import numpy as np
import pandas as pd

from backtester import formats
from reports import plotting as plot
from reports.page import Bullets, Chart, Page, Section, frame_table

_REBALANCES = (1, 2, 4, 12)
_MOST_ASSETS = 30
_DEFINITIONS = (
    "Volatility and return before costs are those of the weights after costs, scaled to sum to 1.",
    "Net return is that return less the cost of the trades, as a fraction of wealth.",
    "With k rebalances a year, the same cost is paid k times.",
    "Each frontier runs from the least risk to the highest return net of cost. The figures are estimates, not results.",
)


class FrontierLike(Protocol):
    """What `strategies.optimize.efficient_frontier` returns."""

    @property
    def points(self) -> pd.DataFrame: ...

    @property
    def trades(self) -> pd.DataFrame: ...

    @property
    def basis(self) -> str: ...

    @property
    def notes(self) -> tuple[str, ...]: ...


def frontier_page(frontier: FrontierLike, title: str | None) -> Page:
    curves = {name: points.set_index("volatility") for name, points in frontier.points.groupby(level=0, sort=False)}
    x, y = plot.axis("%", "Volatility"), plot.axis("%")

    def across(column: str) -> dict:
        lines = [
            plot.line(points[column], name, plot.colour(i), width=2) for i, (name, points) in enumerate(curves.items())
        ]
        return plot.figure(lines, y, x, 360, showlegend=True)

    sections = [
        Section(
            "Frontiers", [Chart("Net return", across("net_return")), Chart("Cost of getting there", across("cost"))]
        )
    ]
    for name, points in curves.items():
        lines = [
            plot.line(points["gross_return"] - count * points["cost"], f"{count} a year", plot.colour(i), width=2)
            for i, count in enumerate(_REBALANCES)
        ]
        repeated = (
            Chart(f"Net return by rebalances a year, {name}", plot.figure(lines, y, x, 340))
            if points["cost"].any()
            else None
        )
        sections.append(
            Section(f"With {name}", [_trades_chart(name, frontier.trades.loc[name], points.index), repeated])
        )
    tops = frontier.points.groupby(level=0, sort=False).last()
    columns = {
        name: (name.replace("_", " ").capitalize(), formats.percent) for name in ("volatility", "net_return", "cost")
    }
    columns |= {name: (name.capitalize(), formats.whole) for name in ("bought", "sold", "left")}
    sections.append(
        Section(
            "Set-up",
            [frame_table("The top of each frontier", tops, "Costs", columns), Bullets("Definitions", _DEFINITIONS)],
        )
    )
    lead = [
        f"With {name}, the most that can be expected is {formats.percent(top['net_return'])} net, at "
        f"{formats.percent(top['volatility'])} volatility and a cost of {formats.percent(top['cost'])}."
        for name, top in tops.iterrows()
    ]
    doubts = {
        "are not provably optimal": ~frontier.points["certified"],
        "needed a fallback solver": frontier.points["fallback"] != "",
    }
    warnings = [
        *frontier.notes,
        *(f"{found.sum()} of the points {doubt}." for doubt, found in doubts.items() if found.any()),
    ]
    return Page(
        title or "Efficient frontier net of costs",
        f"{frontier.trades.shape[1]} assets · {frontier.basis}".removesuffix(" · "),
        lead,
        sections,
        warnings=warnings,
    )


def _trades_chart(name: str, trades: pd.DataFrame, volatilities: pd.Index) -> Chart:
    shown = trades.loc[:, trades.abs().max().rank(ascending=False, method="first") <= _MOST_ASSETS]
    # Colour jumps at zero, so that the smallest trade stands apart from none.
    scale = [
        [0, plot.RED],
        [0.49999, "#f8dfcc"],
        [0.499995, "white"],
        [0.500005, "white"],
        [0.50001, "#cce3f0"],
        [1, plot.BLUE],
    ]
    reach = float(np.abs(shown.to_numpy()).max()) or 1.0
    heat = {
        "type": "heatmap",
        "x": plot.numbers(volatilities, 8),
        "y": plot.places(shown.columns.astype(str)),
        "z": [plot.numbers(shown[asset]) for asset in shown],
        "zmin": -reach,
        "zmax": reach,
        "colorscale": scale,
        "ygap": 1,
        "colorbar": {"tickformat": ".0%", "thickness": 10, "outlinewidth": 0},
        "hovertemplate": "%{y}: %{z:+.2%}<extra></extra>",
    }
    note = "Blue is bought, orange is sold, white is left." + f" The {_MOST_ASSETS} most traded assets." * (
        shown.shape[1] < trades.shape[1]
    )
    y, x = plot.axis("category", autorange="reversed", dtick=1), plot.axis("%", "Volatility", showgrid=False)
    return Chart(
        f"Trades along the frontier, {name}",
        plot.figure([heat], y, x, max(340, 60 + 15 * shown.shape[1]), hovermode="closest"),
        note=note,
    )
