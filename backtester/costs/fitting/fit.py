"""`fit_costs`: a cost model from one's own fills."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester import formats
from backtester.costs.base import CostModel, CostSum
from backtester.costs.dated import MarketImpact
from backtester.costs.fitting.fees import Tariff, read_tariff
from backtester.costs.fitting.orders import measure_orders
from backtester.costs.fitting.regression import fit_line
from backtester.costs.models import HIGHEST_RATE, LinearCost
from backtester.errors import ConfigError
from backtester.parameters import check_count
from datafeeds import MarketData, display

_FEWEST_ORDERS = 3
_POWER = 1.96 + 0.84  # standard errors by which an effect is found four times in five
_USUAL_IMPACT = 0.3, 1.0


@dataclass(frozen=True, eq=False, repr=False)
class CostFit:
    """What `fit_costs` found. `write_report` draws it.

    Args:
        coefficients: the rows `spread` (a fraction of the value traded) and `impact`, with their `estimate` and the
            `low` and `high` ends of a 95% interval.
        scenarios: the "low", "fitted" and "high" cost models, for the `costs` of a sweep. No part of one is negative.
        specifications: the same as text, for `--cost` and study files.
        orders: a row for each order used, with its `slippage`, its `participation` in a day's volume, and its `size`.
        orders_needed: if impact cannot be told from zero, about how many such orders would show it; else None.
        findings: all that in sentences.
        warnings: what was left out or assumed.
    """

    coefficients: pd.DataFrame
    scenarios: dict[str, CostModel]
    specifications: dict[str, str]
    orders: pd.DataFrame
    orders_needed: int | None
    findings: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def model(self) -> CostModel:
        """The fitted spread and impact, and the commission."""
        return self.scenarios["fitted"]

    @property
    def specification(self) -> str:
        """The `model` as text, for `--cost` and study files."""
        return self.specifications["fitted"]

    def __repr__(self) -> str:
        return "\n".join((*self.findings, *self.warnings, self.specification))

    def _repr_html_(self) -> str:
        parts = display.text_html(self.findings), display.facts_html(self.specifications)
        return display.summary_html(f"Costs fitted to {len(self.orders):,} orders", *parts, warnings=self.warnings)


def fit_costs(fills: pd.DataFrame, data: MarketData, *, window: int = 63) -> CostFit:
    """Fit slippage / value = spread + impact·σ·√(value / V) to your own orders, and read the commission from the fees.

    Slippage is measured from the arrival price, or without one from the previous close.

    Args:
        fills: as `load_fills` returns them: `date`, `asset`, signed `shares`, `price`, and perhaps `fee` and `arrival`.
        data: prices as quoted, with volumes, from some months before the first fill.
        window: the bars in the trailing volatility σ and traded value V, as in `MarketImpact`.
    """
    if not isinstance(data, MarketData):
        raise ConfigError(f"data must be MarketData with volumes, from load_prices; got {type(data).__name__}.")
    if origins := data.source.get("converted from"):
        raise ConfigError(f"The prices were converted from {origins}, and fills are not. Load them without currency.")
    check_count(window, "window", 2)
    said = list(getattr(fills, "attrs", {}).get("warnings", ()))
    orders = measure_orders(fills, data, window, said)
    if len(orders) < _FEWEST_ORDERS:
        raise ConfigError(
            f"A fit needs at least {_FEWEST_ORDERS} orders, and {len(orders)} can be used. {' '.join(said)}".strip()
        )
    line, (tariff, misses) = fit_line(orders), read_tariff(orders)
    low, high = line.estimates - line.reach * line.errors, line.estimates + line.reach * line.errors
    table = pd.DataFrame({"estimate": line.estimates, "low": low, "high": high}, ["spread", "impact"])
    pairs = {
        "low": np.clip(low, 0, line.not_negative),
        "fitted": line.not_negative,
        "high": np.maximum(high, line.not_negative),
    }
    parts = {name: _parts(spread, impact, window, tariff) for name, (spread, impact) in pairs.items()}
    findings, needed = [_estimates(table, orders)], None
    if low[1] <= 0:
        shown = float(np.clip(line.estimates[1], *_USUAL_IMPACT))
        needed = max(math.ceil(len(orders) * (_POWER * line.errors[1] / shown) ** 2), len(orders) + 1)
        findings.append(
            f"These fills cannot tell impact from zero. About {needed:,} orders like them would show an impact of "
            f"{shown:.2g} four times in five; larger orders would show it sooner."
        )
    findings.append(_commission(tariff, misses))
    return CostFit(
        table,
        {name: CostSum(tuple(model for model, _ in own)) for name, own in parts.items()},
        {name: "+".join(text for _, text in own) for name, own in parts.items()},
        orders.assign(weight=line.weights),
        needed,
        tuple(findings),
        (*said, *_assumptions(orders, data)),
    )


def _parts(spread: float, impact: float, window: int, tariff: Tariff) -> list[tuple[CostModel, str]]:
    spread, tail = min(float(spread), HIGHEST_RATE), f",window={window}" * (window != MarketImpact.window)
    found: list[tuple[CostModel, str]] = [(LinearCost(spread), f"linear:{spread * 1e4:.4g}bp")]
    return (
        found
        + [(MarketImpact(float(impact), window=window), f"impact:{impact:.4g}{tail}")] * bool(impact)
        + tariff.parts()
    )


def _estimates(table: pd.DataFrame, orders: pd.DataFrame) -> str:
    spread, impact = map(formats.basis_points, table.loc["spread"]), map(formats.decimal, table.loc["impact"])
    return (
        "From {:,} orders, the spread costs {} of the value traded (95% interval {} to {}), and the impact "
        "coefficient is {} ({} to {}). The largest order was {} of a day's volume; beyond that the model is a guess."
    ).format(len(orders), *spread, *impact, formats.percent(orders["participation"].max()))


def _commission(tariff: Tariff, misses: float) -> str:
    if not tariff.parts():
        return "The fills show no regular fees, so the model has no commission."
    named = " + ".join(str(model) for model, _ in tariff.parts())
    missed = f" It misses them by {misses:.0%} on average." if misses > 0.02 else ""
    return f"The fees follow this tariff: {named}.{missed}"


def _assumptions(orders: pd.DataFrame, data: MarketData) -> list[str]:
    if not (count := int((~orders["has_arrival"]).sum())):
        return []
    sentence = (
        f"{count:,} of the {len(orders):,} orders have no arrival price, so their slippage is measured from the "
        "previous close. That adds the night's move: noise, and a bias if you buy what has just risen or fallen."
    )
    adjusted = (
        "The prices have no closes as quoted beside them. If they are adjusted for dividends, pass close (--close)."
    )
    return [sentence, *[adjusted] * (data.close is None)]
