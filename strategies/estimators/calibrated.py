"""A forecast that is believed only as far as it has come true."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtester.results.skill import COLUMNS, Slope, ranking_slope, score_periods, timing_slope
from strategies.estimators.base import MeanEstimator, Signal, Window
from strategies.estimators.given import mean_estimator
from strategies.estimators.mean import BayesStein


@dataclass(frozen=True)
class Calibrated(MeanEstimator, name="calibrated"):
    """Shrinks `mean` by the skill that it has shown out of sample so far in the run.

    Each forecast is scored on the returns from its rebalance to the next. With b the slope of realized on forecast
    returns and e its standard error, the differences between assets are multiplied by b·(1 − (2e / b)⁴) / (1 + e²),
    kept between 0 and 1. So a slope within two errors of zero counts for nothing, and so does one from under eight
    rebalances. The swings of the mean forecast over time are treated alike, and its long-run level is kept.

    Args:
        mean: a mean estimator, its name, or a table of forecasts. Each of `Signals` is calibrated on its own.
    """

    mean: Any = BayesStein()  # noqa: RUF009  (frozen)

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", mean_estimator(self.mean))

    @property
    def needs_history(self) -> bool:  # type: ignore[override]
        return bool(self.mean.needs_history)

    @property
    def learns(self) -> bool:
        return True

    def followed_benchmark(self) -> Any:
        return self.mean.followed_benchmark()

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return dict(self.mean.dated_inputs())

    def signals_by_decay(self) -> dict[str, Signal]:
        return {
            name: Signal(Calibrated(signal.mean), signal.halflife)
            for name, signal in self.mean.signals_by_decay().items()
        }

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        records = [_Record(signal.mean.start(assets)) for signal in self.mean.signals_by_decay().values()]
        return records[0] if len(records) == 1 else lambda window: Signal.total([each(window) for each in records])


class _Record:
    """One forecast's track record during one run."""

    def __init__(self, estimate: Callable[[Window], np.ndarray]) -> None:
        self._estimate = estimate
        self._waiting: deque[tuple[int, np.ndarray]] = deque()  # the first return that a forecast can earn, and it
        self._table, self._scored, self._next_fit = np.empty((64, len(COLUMNS))), 0, 0.0
        self._ranking = self._timing = self._levels = self._count = 0.0

    def __call__(self, window: Window) -> np.ndarray:
        mu = np.where(window.active, self._estimate(window), np.nan)
        self._waiting.append((len(window.returns) + window.lag, mu))
        self._score(window)
        known = mu[~np.isnan(mu)]
        if not len(known):
            return mu
        level = float(known.sum()) / len(known)
        self._levels, self._count = self._levels + level, self._count + 1
        usual = self._levels / self._count
        return usual + self._timing * (level - usual) + self._ranking * (mu - level)

    def _score(self, window: Window) -> None:
        """Score each forecast whose period has passed into the history."""
        while len(self._waiting) > 1 and self._waiting[1][0] <= len(window.returns):
            begin, mu = self._waiting.popleft()
            if self._scored == len(self._table):
                self._table = np.vstack([self._table, np.empty_like(self._table)])
            row, bounds = self._table[self._scored : self._scored + 1], np.array([begin, self._waiting[0][0]])
            score_periods(mu[None], window.returns, bounds, window.bars_per_year, row)
            self._scored += int(row[0, 0] > 0)
        if self._scored > self._next_fit:  # fitted anew when the record has grown by 1%, which keeps long runs quick
            table, self._next_fit = self._table[: self._scored], 1.01 * self._scored
            self._ranking, self._timing = _belief(ranking_slope(table)), _belief(timing_slope(table))


def _belief(slope: Slope) -> float:
    if math.isnan(slope.error) or slope.estimate <= 2 * slope.error:
        return 0.0
    return min(slope.estimate * (1 - (2 * slope.error / slope.estimate) ** 4) / (1 + slope.error**2), 1.0)
