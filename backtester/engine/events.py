"""Typed events. Within a bar they happen in the order of their `priority`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from backtester.engine.orders import AnyOrder


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happens during a run. Subclass it for events of your own.

    Within a bar, the lowest `priority` goes first. The default falls between cash flows and the rebalance.

    Args:
        date: it happens on the first bar on or after this date.
    """

    date: pd.Timestamp
    priority: ClassVar[int] = 35


@dataclass(frozen=True, slots=True)
class Market(Event):
    """Holdings have moved to today's close, and interest and fees have accrued.

    Args:
        date: it happens on the first bar on or after this date.
    """

    priority = 10


@dataclass(frozen=True, slots=True)
class Delisting(Event):
    """A held asset has gone without a quote for too long and is turned into cash.

    Args:
        date: it happens on the first bar on or after this date.
        asset: its name.
    """

    asset: str
    priority = 20


@dataclass(frozen=True, slots=True)
class CashFlow(Event):
    """Money enters or leaves the fund.

    Args:
        date: it happens on the first bar on or after this date.
        amount: a deposit (positive) or a withdrawal (negative), in currency.
    """

    amount: float
    priority = 30


@dataclass(frozen=True, slots=True)
class Rebalance(Event):
    """The strategy is asked for an order. Schedule one for a rebalance outside the run's schedule.

    Args:
        date: it happens on the first bar on or after this date.
    """

    priority = 40


@dataclass(frozen=True, slots=True)
class Order(Event):
    """An order goes to the ledger.

    Args:
        date: it happens on the first bar on or after this date.
        order: `TargetWeights` or `Trades`.
        reason: why it is made, for the records.
    """

    order: AnyOrder
    reason: str = "rebalance"
    priority = 50


@dataclass(frozen=True, slots=True)
class Fill(Event):
    """An order was executed.

    Args:
        date: the date of the bar.
        trades: purchases (positive) and sales (negative) in currency, in the order of the assets.
        costs: what each of them cost, in currency.
        wealth: what is left, in currency.
    """

    trades: np.ndarray
    costs: np.ndarray
    wealth: float
    priority = 60


@dataclass(frozen=True, slots=True)
class Funding(Event):
    """Cash that a flow added or took, and that no order dealt with, is spread over the holdings."""

    priority = 70


@dataclass(frozen=True, slots=True)
class Close(Event):
    """The bar is over and its row is in the ledger.

    Args:
        date: it happens on the first bar on or after this date.
    """

    priority = 90
