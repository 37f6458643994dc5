"""The settings of one run, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from backtester.costs.base import CostModel, cost_model
from backtester.engine.timing.flows import Recurring
from backtester.engine.timing.schedules import Schedule, schedule
from backtester.errors import ConfigError
from backtester.parameters import (
    PerAsset,
    check_choice,
    check_count,
    check_number,
    check_per_asset,
    last_moment,
    to_date,
)
from backtester.tax.given import GivenLots
from backtester.tax.rules import TaxRules
from datafeeds.frames import tidy

DEFAULT_WEALTH = 1e6


@dataclass(frozen=True)
class Settings:
    """See `run`. Looser forms (a schedule's name, dates as text) become the declared types here."""

    costs: CostModel = field(default_factory=lambda: cost_model(None))
    rebalance: Schedule = field(default_factory=lambda: schedule("monthly"))
    lag: int = 1
    initial_wealth: float | None = DEFAULT_WEALTH
    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    cash_rate: float | pd.Series = 0.0
    initial_weights: PerAsset | None = None
    cash_flows: Any = None
    bars_per_year: float | None = None
    delist_after: int = 10
    delist_haircut: float = 0.0
    cash_rate_is_per_bar: bool = False
    """Whether each cash rate is the return of the period up to its date, as `load_rates` marks them."""
    recurring: tuple[Recurring, ...] = ()
    """The plans among the cash flows, which leaves those as amounts by date."""
    lot_size: PerAsset | None = None
    dividends: str = "reinvest"
    tax: TaxRules | None = None
    initial_lots: GivenLots | None = None

    @property
    def holds_shares(self) -> bool:
        """Whether the books need the prices as quoted, with dividends and splits apart."""
        return self.lot_size is not None or self.dividends == "cash" or self.tax is not None

    def __post_init__(self) -> None:
        check_count(self.lag, "lag", 0)
        check_count(self.delist_after, "delist_after")
        flows, plans = _cash_flows(self.cash_flows)
        plans = self.recurring + plans
        if self.initial_wealth is not None:
            check_number(self.initial_wealth, "initial_wealth", 0, above=not (flows or plans))
        if self.initial_wealth == 0 and (self.initial_weights is not None or self.initial_lots is not None):
            raise ConfigError("An initial_wealth of 0 holds nothing, so it takes no initial_weights or initial_lots.")
        if self.lot_size is not None:
            check_per_asset(self.lot_size, "lot_size, a number of shares,", 1e-8)
        check_choice(self.dividends, "dividends", ("reinvest", "cash"))
        if not isinstance(self.tax, TaxRules | None):
            raise ConfigError(f"tax must be rules such as CapitalGains(0.37, 0.2), got {self.tax!r}.")
        check_number(self.delist_haircut, "delist_haircut", 0, 1)
        if self.bars_per_year is not None:
            check_number(self.bars_per_year, "bars_per_year", 0, above=True)
        if self.initial_weights is not None:
            check_per_asset(self.initial_weights, "initial_weights", -10, 10)
        normal = {
            "costs": cost_model(self.costs),
            "rebalance": schedule(self.rebalance),
            "start": None if self.start is None else to_date(self.start, "start"),
            "end": None if self.end is None else last_moment(self.end),
            "cash_rate": _cash_rate(self.cash_rate),
            "cash_rate_is_per_bar": isinstance(self.cash_rate, pd.Series)
            and bool(self.cash_rate_is_per_bar or self.cash_rate.attrs.get("earned")),
            "cash_flows": flows,
            "recurring": plans,
            "initial_lots": GivenLots.of(self.initial_lots, "initial_lots"),
        }
        for name, value in normal.items():
            object.__setattr__(self, name, value)


def _cash_rate(rate: Any) -> float | pd.Series:
    name = "cash_rate, an annual fraction (0.03 for 3%),"
    if not isinstance(rate, pd.Series):
        check_number(rate, name, -0.5, 1)
        return float(rate)
    rates = tidy(rate, "cash_rate").iloc[:, 0].dropna()
    for extreme in (rates.min(), rates.max()):
        check_number(extreme, name, -0.5, 1)
    return rates


def _cash_flows(flows: Any) -> tuple[dict[pd.Timestamp, float], tuple[Recurring, ...]]:
    """The amounts by date, and the plans."""
    parts = [] if flows is None else flows if isinstance(flows, list | tuple) else [flows]
    totals: dict[pd.Timestamp, float] = {}
    for part in parts:
        if not isinstance(part, Mapping | pd.Series | Recurring):
            raise ConfigError(f"cash_flows must map dates to amounts, or be Recurring, or list those; got {flows!r}.")
        for when, amount in () if isinstance(part, Recurring) else part.items():
            date = to_date(when, "A cash flow's date")
            check_number(amount, f"The cash flow on {date:%Y-%m-%d}")
            totals[date] = totals.get(date, 0.0) + float(amount)
    return totals, tuple(part for part in parts if isinstance(part, Recurring))
