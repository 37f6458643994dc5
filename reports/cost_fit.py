"""The report of a cost model that was fitted to fills."""

import numpy as np
import pandas as pd

from backtester import formats
from backtester.costs.fitting.fit import CostFit
from reports import plotting as plot
from reports.page import Bullets, Chart, Page, Section, facts_table, frame_table

_GROUPS, _MOST_POINTS = 8, 1500
METHOD = (
    "An order is the fills of one asset, side and arrival price. Its slippage is what it paid over that price.",
    "Size is σ·√(value / V), with the daily volatility σ and the daily traded value V known the day before.",
    "Orders count less the more volatile their asset is. Intervals allow for orders of one day moving together.",
    "The low and high models put both coefficients at that end of their intervals, and never below zero.",
)


def cost_fit_page(fit: CostFit, title: str | None) -> Page:
    orders, groups = fit.orders, _groups(fit.orders)
    columns = {
        "orders": ("Orders", formats.whole),
        "participation": ("Of a day's volume", formats.percent),
        "slippage": ("Slippage", formats.basis_points),
        "margin": ("± 95%", formats.basis_points),
    }
    labelled = groups.set_index(groups["size"].map(formats.basis_points))
    specifications = [(name.capitalize(), text) for name, text in fit.specifications.items()]
    blocks = [
        _chart(fit, groups),
        frame_table("By size", labelled, "Size", columns),
        facts_table("Specifications", specifications, "prose", note="Give all three to --cost to compare them."),
        Bullets("Method", METHOD, wide=True),
    ]
    span = f"{formats.day(orders['date'].min())} to {formats.day(orders['date'].max())}"
    subtitle = (
        f"{orders['fills'].sum():,} fills · {len(orders):,} orders · {orders['asset'].nunique():,} assets · {span}"
    )
    return Page(
        title or "Trading costs from your fills", subtitle, fit.findings, [Section("The fit", blocks)], (), fit.warnings
    )


def _groups(orders: pd.DataFrame) -> pd.DataFrame:
    """Weighted means of orders of like size."""
    count, rows = int(np.clip(len(orders) // 10, 1, _GROUPS)), []
    for positions in np.array_split(np.argsort(orders["size"].to_numpy()), count):
        group = orders.iloc[positions]
        share = group["weight"] / group["weight"].sum()
        means = share @ group[["size", "participation", "slippage"]]
        margin = 1.96 * np.sqrt(((share * (group["slippage"] - means["slippage"])) ** 2).sum())
        rows.append({**means, "orders": len(group), "margin": margin})
    return pd.DataFrame(rows)


def _chart(fit: CostFit, groups: pd.DataFrame) -> Chart:
    orders = fit.orders.iloc[:: -(-len(fit.orders) // _MOST_POINTS)]
    points, means = (
        pd.Series(1e4 * part["slippage"].to_numpy(), 1e4 * part["size"].to_numpy()) for part in (orders, groups)
    )
    ends, margin = np.array([0.0, points.index.max()]), 1e4 * groups["margin"].to_numpy()
    spread, impact = fit.coefficients["estimate"]
    traces = [
        plot.line(points, "Orders", plot.PALE, mode="markers", marker={"size": 4, "color": plot.PALE}),
        plot.line(pd.Series(1e4 * spread + impact * ends, ends), "Fit", plot.ORANGE, width=2),
        plot.dotted(
            means,
            "Means, with 95% intervals",
            0,
            mode="markers",
            error_y=plot.whiskers(means, means - margin, means + margin),
        ),
    ]
    low, high = (
        min(points.quantile(0.03), (means - margin).min(), 0),
        max(points.quantile(0.97), (means + margin).max()),
    )
    y = plot.axis("number", "Slippage, bp", range=[float(low), float(high) + 0.05 * float(high - low)])
    x = plot.axis("number", "Size, σ·√(value / V), bp", rangemode="tozero")
    note = "The most extreme orders are off the scale, and count in the fit all the same."
    return Chart("Slippage against size", plot.figure(traces, y, x, 400, hovermode="closest"), note=note, wide=True)
