"""Deposits and withdrawals that repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from backtester.components import Component
from backtester.engine.timing.periods import ordinals
from backtester.engine.timing.schedules import Never, Periodic, schedule
from backtester.errors import ConfigError
from backtester.parameters import check_number, last_moment, to_date
from datafeeds.dates import DAYS_PER_YEAR

_EARLY = 6.0  # days by which weekends and holidays can bring an anniversary forward


@dataclass(frozen=True)
class Recurring(Component, name="recurring"):
    """A savings or spending plan, for `cash_flows=`. A withdrawal that the account cannot meet empties it.

    Args:
        amount: the first payment, in currency: positive to deposit, negative to withdraw.
        every: when it is paid, named as for `rebalance`. "monthly" is each month's last bar, "month-start" its first.
        growth: the rise in the payment on each anniversary of the first, as a fraction.
        start, end: no payment is made before the one date or after the other. By default they last the whole run.
    """

    amount: float
    every: Any = "monthly"
    _: KW_ONLY
    growth: float = 0.0
    start: Any = None
    end: Any = None

    def __post_init__(self) -> None:
        check_number(self.amount, "A recurring amount")
        check_number(self.growth, "growth, an annual fraction (0.02 for 2%),", -1, 1, above=True)
        try:
            rule = schedule(self.every)
        except ConfigError as error:
            raise ConfigError(
                str(error).replace("rebalance must", "every must").replace(" or a drift band", "")
            ) from None
        if rule.watches_drift or isinstance(rule, Never):
            raise ConfigError(f"A recurring flow needs a calendar, such as monthly; got {rule}.")
        begins = pd.Timestamp.min if self.start is None else to_date(self.start, "start")
        if self.end is not None and last_moment(self.end) < begins:
            raise ConfigError(f"A recurring flow cannot end on {self.end}, before its start on {self.start}.")

    def payments(self, dates: pd.DatetimeIndex, first: int) -> pd.Series:
        """The amounts by date, for a run over `dates` that begins at the position `first`."""
        if self.start is not None:
            first = max(first, int(dates.searchsorted(to_date(self.start, "start"))))
        rule = schedule(self.every)
        bars = rule.bars(dates, first)
        due = dates[np.unique(bars[(bars >= first) & (bars < len(dates))])]
        due = due if self.end is None else due[due <= last_moment(self.end)]
        days = ((due - due[0]) / pd.Timedelta(days=1)).to_numpy() if len(due) else np.zeros(0)
        early = min(_EARLY, (days[1] - days[0]) / 2) if len(days) > 1 else 0.0
        counts = np.ones(len(due))
        if isinstance(rule, Periodic) and rule.period != "daily":  # a bar also pays for the periods that had none
            counts[1:] = np.maximum(np.diff(ordinals(due, rule.period)), 1)
        return pd.Series(counts * self.amount * (1.0 + self.growth) ** np.floor((days + early) / DAYS_PER_YEAR), due)

    def __str__(self) -> str:
        rising = f", rising {self.growth * 100:g}% a year" if self.growth else ""
        return f"{self.amount:+,.0f} {schedule(self.every)}{rising}"


Flows: TypeAlias = Mapping[Any, float] | pd.Series | Recurring | Sequence[Any] | None
"""Amounts by date, a plan, or a list of those."""
