"""Tiny markets, and strategies that worker processes can import."""

import os
from dataclasses import dataclass

import pandas as pd

from backtester import Strategy


def prices(start="2024-01-01", **columns):
    """Weekday prices by asset; None is no quote."""
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.bdate_range(start, periods=len(frame)))


@dataclass(frozen=True)
class Faulty(Strategy):
    fatal: bool = False

    def rebalance(self, context):
        if self.fatal:
            os._exit(1)
        raise ZeroDivisionError("on purpose")
