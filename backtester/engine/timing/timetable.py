"""When the strategy is asked."""

import numpy as np
import pandas as pd

from backtester.engine.timing.schedules import Schedule


class Timetable:
    """A schedule during one run, from the bar `first` to the bar `last`, which is only valued."""

    def __init__(self, rule: Schedule, dates: pd.DatetimeIndex, first: int, last: int) -> None:
        self.watches_drift = rule.watches_drift
        self._rule, self._last, self._asked = rule, last, -1
        self._due = {first, *rule.bars(dates, first).tolist()}
        calendar = rule.calendar()
        self._checked = None if calendar is None else set(calendar.bars(dates, first).tolist())
        self._anchor: np.ndarray | None = None

    def is_due(self, bar: int) -> bool:
        return bar in self._due

    def looks_at(self, bar: int) -> bool:
        """Whether a drift band is checked on this bar."""
        return self._checked is None or bar in self._checked

    def has_drifted(self, weights: np.ndarray) -> bool:
        """Whether the weights have left the band around those of the last rebalance."""
        return self._anchor is None or self._rule.is_outside(weights, self._anchor)

    def anchor(self, weights: np.ndarray) -> None:
        """Centre the band on these weights."""
        self._anchor = weights

    def admit(self, bar: int) -> bool:
        """Whether to ask now: at most once a bar, and never on the last."""
        asked, self._asked = self._asked, bar
        return bar != asked and bar != self._last
