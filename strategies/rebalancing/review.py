"""After a run: how its forecasts compared with what followed, and what horizon its costs called for."""

import math

import numpy as np
import pandas as pd

from backtester.results.skill import COLUMNS, Review, score_periods
from strategies.problem.problem import Problem
from strategies.rebalancing.decay import Decay
from strategies.rebalancing.formula import first_guess


class Journal:
    """The forecasts of one run, at face value."""

    def __init__(self) -> None:
        self._entries: list[tuple[int, np.ndarray, np.ndarray]] = []

    def add(self, bar: int, mu: np.ndarray, ready: np.ndarray) -> None:
        self._entries.append((bar, mu.copy(), ready))

    def review(self, dates: pd.DatetimeIndex, returns: np.ndarray, bars_per_year: float, last: Problem) -> Review:
        """`dates` and `returns` run to the last bar, and `last` is the problem of the last rebalance."""
        bars, values, ready = (np.array(column) for column in zip(*self._entries, strict=True))
        values[~ready] = np.nan
        bounds, table = np.append(bars, len(dates) - 1), np.empty((len(bars), len(COLUMNS)))
        score_periods(values, returns, bounds + 1, bars_per_year, table)
        scored = (table[:, 0] > 0) & bool(last.goal.earns or last.goal.limit)  # else the forecasts played no part
        periods = pd.DataFrame(table[scored], dates[bounds[1:][scored]], list(COLUMNS))
        if len(bars) < 3:
            return Review(periods)
        decay, spacing = Decay(values.shape[1]), float(bars[-1] - bars[0]) / (len(bars) - 1)
        period = spacing / bars_per_year
        decay.observe(values, bool(periods["forecast_variance"].any()))
        step = decay.step_variance if last.goal.earns and not math.isnan(decay.step_variance) else 0.0
        guess = first_guess(last, last.current, lambda span: step * decay.share(span, spacing) ** 2, period)
        figures = {
            "halflife": decay.halflife() * spacing,
            "lasting_share": decay.lasting_variance / ((decay.lasting_variance + decay.variance) or math.inf),
        }
        if last.costs.rates.any() and last.goal.weighs_cost and (last.goal.earns or last.benchmark is None):
            figures["suggested_horizon"] = guess.horizon
        return Review(periods, figures)
