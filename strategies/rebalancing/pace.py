"""The horizon and the discounted forecasts of each rebalance: given by the user, or chosen from the past."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from backtester.engine.context import Context
from strategies.problem.covariance import Covariance
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.rebalancing.desk import Desk, Outlook
from strategies.rebalancing.following import drifted
from strategies.rebalancing.forecaster import Forecaster
from strategies.rebalancing.formula import LONGEST, Guess, first_guess
from strategies.rebalancing.shadows import APART, Score, Search, Shadow
from strategies.rebalancing.taxes import LEAST_HORIZON

_GUESS_LASTS = 0.5  # years at most; the formula's inputs move slowly once a few changes have been seen
_GUESS_LASTS_WITHOUT_FORECASTS = 1 / 52  # then it follows the risk estimate closely


class Pace:
    """A horizon that the user fixed. Forecasts count at face value, except a signal with a stated half-life."""

    def __init__(self, forecaster: Forecaster, horizon: float) -> None:
        self.horizon = horizon
        self._forecaster = forecaster
        self._first_bar = self._rebalances = 0
        self._face_value = {"horizon": horizon, "forecast_scale": 1.0}

    def choose(self, context: Context, outlook: Outlook) -> tuple[np.ndarray, dict[str, Any]]:
        """Set today's `horizon`. Returns the forecasts to optimize with, and the figures to record."""
        if not self._forecaster.has_stated_decay:
            return outlook.mu, self._face_value
        return self._discounted(self._spacing(context), context.bars_per_year)

    def learn(self, context: Context, outlook: Outlook) -> None:
        """Called once the fund's own decision is made."""

    def _spacing(self, context: Context) -> float:
        """Bars to the next rebalance. Where the schedule does not say, the mean so far, starting from a month."""
        self._first_bar = self._first_bar if self._rebalances else context.bar
        self._rebalances += 1
        month = max(context.bars_per_year / 12, 1.0)
        return context.spacing or (month + context.bar - self._first_bar) / self._rebalances

    def _discounted(self, spacing: float, bars_per_year: float) -> tuple[np.ndarray, dict[str, Any]]:
        span = self.horizon * bars_per_year / spacing
        figures = {"horizon": self.horizon, **self._forecaster.scales(span, spacing)}
        return self._forecaster.discounted(span, spacing), figures


class AutoPace(Pace):
    """A formula's horizon, corrected by two paper portfolios; and each signal discounted by its measured decay.

    Args:
        paper_desk: makes what a paper portfolio solves its problems with.
        earns: whether the goal counts forecast returns. A floor on the return does not make it so.
    """

    def __init__(self, forecaster: Forecaster, paper_desk: Callable[[], Desk], earns: bool) -> None:
        super().__init__(forecaster, 1.0)
        self._paper_desk, self._earns, self._search = paper_desk, earns, Search()
        self._shadows: list[Shadow] = []
        self._guess, self._next_guess, self._bars = Guess(1.0), 0.0, 1.0
        self._mu = np.zeros(0)
        self._target: tuple[pd.Timestamp, int, np.ndarray] | None = None
        self._moved = self._watched = self._mix_drift = 0.0
        self._last = (0, 0, self._guess, 1.0)  # of the last paper rebalance: bar, bars of history, guess, horizon
        self._lead = (0.0, 0.0)  # of the faster paper portfolio then: in objective a year, and in position

    def choose(self, context: Context, outlook: Outlook) -> tuple[np.ndarray, dict[str, Any]]:
        spacing = self._bars = self._spacing(context)
        period = spacing / context.bars_per_year
        if self._earns:
            self._forecaster.measure(outlook.window, outlook.ready, outlook.mandate.cash_is_fixed, spacing)
        if outlook.benchmark is not None:
            self._follow(context, outlook.benchmark, outlook.risk)
        if context.bar >= self._next_guess:
            self._guess = self._formula(context, outlook, period)
            lasts = _GUESS_LASTS if self._earns else _GUESS_LASTS_WITHOUT_FORECASTS
            self._next_guess = context.bar + min(lasts * context.bars_per_year, (context.bar - self._first_bar) / 2)
        self.horizon = max(
            min(self._search.horizon(self._guess), LONGEST), period, LEAST_HORIZON * (outlook.taxes is not None)
        )
        if not self._earns:
            return outlook.mu, {"horizon": self.horizon, "forecast_scale": 1.0}
        self._mu, figures = self._discounted(spacing, context.bars_per_year)
        return self._mu, figures

    def _follow(self, context: Context, target: np.ndarray, risk: Covariance) -> None:
        """Measure how far the target moves from a portfolio that held it. A fixed mix does; an index hardly.

        It is measured against what Σ predicts for a fixed mix, so that it rises and falls with today's risk.
        """
        pull = risk @ target
        self._mix_drift = float(target**2 @ (risk.variances() - 2 * pull + target @ pull)) + 1e-12
        if self._target is not None and target.any():
            date, bar, before = self._target
            apart = target - drifted(before, context.growth_since(date))
            self._moved += float(apart @ apart) / np.count_nonzero(target)
            self._watched += self._mix_drift * (context.bar - bar) / context.bars_per_year
        self._target = context.date, context.bar, target

    def _drift(self) -> float | None:
        return self._mix_drift * self._moved / self._watched if self._watched else None

    def _formula(self, context: Context, outlook: Outlook, period: float) -> Guess:
        def change(span: float) -> float:
            seen = self._forecaster.step_variance(span, self._bars) if self._earns else 0.0
            return _first_change(context, outlook, period) if math.isnan(seen) else seen

        empty = np.zeros(len(outlook.mu))
        problem = self._paper_desk().problem(outlook, outlook.mu, 1.0, empty, 1.0, True)
        return first_guess(problem, self._shadows[0].weights if self._shadows else empty, change, period, self._drift())

    def learn(self, context: Context, outlook: Outlook) -> None:
        if not outlook.costs.rates.any():  # free trading is best done at once
            return
        is_new = not self._shadows
        if is_new:
            self._shadows = [Shadow(self._paper_desk(), context.weights, context.invested) for _ in range(2)]
        returns, (bar, seen, guess, tried) = outlook.window.returns, self._last
        try:
            slower, faster = (
                self._trade(shadow, outlook, returns[len(returns) if is_new else seen :], side * APART)
                for shadow, side in zip(self._shadows, (-1, 1), strict=True)
            )
        except (InfeasibleError, SolverError) as error:
            self._shadows = []
            context.warn("horizon not tuned", f"the paper portfolios start again from the fund's holdings: {error}")
            return
        (rate, position), self._lead = self._lead, self._compare(outlook, slower, faster)
        if not is_new:
            # Counting the better position that a trade bought keeps a cost from being seen before its benefit.
            years = (context.bar - bar) / context.bars_per_year
            gain = years * rate + self._lead[1] - position - (faster.cost - slower.cost)
            self._search.record(guess, tried, years, gain, (slower.cost, faster.cost))
        self._last = context.bar, len(returns), self._guess, self.horizon

    def _trade(self, shadow: Shadow, outlook: Outlook, moves: np.ndarray, apart: float) -> Score:
        horizon = self.horizon * math.exp(apart)
        span = horizon * outlook.window.bars_per_year / self._bars
        mu = self._forecaster.discounted(span, self._bars) if self._earns else outlook.mu
        return shadow.rebalance(outlook, moves, mu, horizon)

    def _compare(self, outlook: Outlook, slower: Score, faster: Score) -> tuple[float, float]:
        """How far the faster portfolio is ahead: a year during the coming period, and over the whole horizon."""
        rate = lasting = slower.penalty - faster.penalty
        if self._earns:
            apart = faster.weights - slower.weights
            moved = np.flatnonzero(apart)
            forecasts = np.array([self._forecaster.discounted(1.0, self._bars)[moved], self._mu[moved]])
            coming, later = np.nansum((forecasts - outlook.cash_rate) * apart[moved], axis=1).tolist()
            rate, lasting = rate + coming, lasting + later
        return rate, self.horizon * lasting


def _first_change(context: Context, outlook: Outlook, period: float) -> float:
    """The squared change to expect of forecasts that have not been seen to move yet.

    A fund that can wait assumes the worst. One that must invest today assumes that they last about a year.
    """
    known = outlook.mu[outlook.ready & ~np.isnan(outlook.mu)]
    must_invest = outlook.mandate.cash_is_fixed and not context.invested
    return 2 * float(known.var()) * (min(period, 1.0) if must_invest else 1.0) if len(known) else 0.0
