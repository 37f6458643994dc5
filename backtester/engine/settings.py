"""The settings of one run, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from backtester.costs.base import CostModel, cost_model
from backtester.engine.timing.schedules import Schedule, schedule
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, check_count, check_number, check_per_asset, to_date
from datafeeds.frames import tidy


@dataclass(frozen=True)
class Settings:
    """See `run`. Looser forms (a schedule's name, dates as text) become the declared types here."""

    costs: CostModel = field(default_factory=lambda: cost_model(None))
    rebalance: Schedule = field(default_factory=lambda: schedule("monthly"))
    lag: int = 1
    initial_wealth: float = 1e6
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    cash_rate: float | pd.Series = 0.0
    initial_weights: PerAsset | None = None
    cash_flows: Mapping[Any, float] | pd.Series | None = None
    bars_per_year: float | None = None
    delist_after: int = 10
    delist_haircut: float = 0.0
    cash_rate_is_per_bar: bool = False
    """Whether each cash rate is the return of the period up to its date, as `load_rates` marks them."""

    def __post_init__(self) -> None:
        check_count(self.lag, "lag", 0)
        check_count(self.delist_after, "delist_after")
        check_number(self.initial_wealth, "initial_wealth", 0, above=True)
        check_number(self.delist_haircut, "delist_haircut", 0, 1)
        if self.bars_per_year is not None:
            check_number(self.bars_per_year, "bars_per_year", 0, above=True)
        if self.initial_weights is not None:
            check_per_asset(self.initial_weights, "initial_weights", -10, 10)
        normal = {
            "costs": cost_model(self.costs),
            "rebalance": schedule(self.rebalance),
            "start": None if self.start is None else to_date(self.start, "start"),
            "end": None if self.end is None else _last_moment(self.end),
            "cash_rate": _cash_rate(self.cash_rate),
            "cash_rate_is_per_bar": isinstance(self.cash_rate, pd.Series)
            and bool(self.cash_rate_is_per_bar or self.cash_rate.attrs.get("earned")),
            "cash_flows": _cash_flows(self.cash_flows),
        }
        for name, value in normal.items():
            object.__setattr__(self, name, value)


def _last_moment(end: Any) -> pd.Timestamp:
    """The end "2020" takes in the whole year, as it does in pandas."""
    date = to_date(end, "end")
    return pd.Period(end).end_time.floor("s") if isinstance(end, str) and len(end) <= 10 else date


def _cash_rate(rate: Any) -> float | pd.Series:
    name = "cash_rate, an annual fraction (0.03 for 3%),"
    if not isinstance(rate, pd.Series):
        check_number(rate, name, -0.5, 1)
        return float(rate)
    rates = tidy(rate, "cash_rate").iloc[:, 0].dropna()
    for extreme in (rates.min(), rates.max()):
        check_number(extreme, name, -0.5, 1)
    return rates


def _cash_flows(flows: Any) -> dict[pd.Timestamp, float]:
    if flows is not None and not isinstance(flows, Mapping | pd.Series):
        raise ConfigError(f"cash_flows must map dates to amounts, got {flows!r}.")
    totals: dict[pd.Timestamp, float] = {}
    for when, amount in () if flows is None else flows.items():
        date = to_date(when, "A cash flow's date")
        check_number(amount, f"The cash flow on {date:%Y-%m-%d}")
        totals[date] = totals.get(date, 0.0) + float(amount)
    return totals
