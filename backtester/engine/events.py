"""Typed events. Within a bar they happen in the order of their `priority`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from backtester.engine.orders import AnyOrder


@dataclass(frozen=True, slots=True)
class Event:
    """Happens on the first bar on or after `date`. Subclass it for events of your own."""

    date: pd.Timestamp
    priority: ClassVar[int] = 35


@dataclass(frozen=True, slots=True)
class Market(Event):
    """Holdings have moved to today's close, and interest and fees have accrued."""

    priority = 10


@dataclass(frozen=True, slots=True)
class Delisting(Event):
    """A held asset has gone without a quote for too long and is turned into cash."""

    asset: str
    priority = 20


@dataclass(frozen=True, slots=True)
class CashFlow(Event):
    """A deposit (positive) or a withdrawal (negative), in currency."""

    amount: float
    priority = 30


@dataclass(frozen=True, slots=True)
class Rebalance(Event):
    """The strategy is asked for an order."""

    priority = 40


@dataclass(frozen=True, slots=True)
class Order(Event):
    """An order goes to the ledger."""

    order: AnyOrder
    reason: str = "rebalance"
    priority = 50


@dataclass(frozen=True, slots=True)
class Fill(Event):
    """An order was executed: `trades` and `costs` in currency by asset, and the `wealth` left."""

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
    """The bar is over and its row is in the ledger."""

    priority = 90
