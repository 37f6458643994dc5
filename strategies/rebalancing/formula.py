"""The best horizon for one typical asset, from formulas. It is where the paper portfolios start their search.

A position that is x from its cost-free target loses g·x² / 2 a year, and that target wanders with variance σ² a year.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backtester.costs.curve import CostCurve
from strategies.problem import goals
from strategies.problem.measures import TailMeasure, Variance
from strategies.problem.problem import Problem

LONGEST = 10.0
"""In years. Beyond it the horizon hardly matters: such a trade is made whatever it costs."""


class Guess(NamedTuple):
    """A horizon in years, and about what trading at it costs a year: the scale of what a better one could gain."""

    horizon: float
    stake: float = 0.0


def first_guess(
    problem: Problem,
    held: np.ndarray,
    forecast_change: Callable[[float], float],
    period: float,
    drift: float | None = None,
) -> Guess:
    """The formulas' horizon for rebalances `period` years apart.

    Args:
        held: typical weights, whose drift also calls for trades.
        forecast_change: the mean squared change in an asset's forecast between rebalances, once it is discounted
            over a given number of them.
        drift: how far a weight moves from its benchmark's by itself, as a variance a year, if that was measured.
    """
    free, box = problem.mandate.free, problem.mandate.box[:, :-1]
    if not free.any() or not problem.costs.rates.any():
        return Guess(period)
    variance = _own_variance(problem, free)
    curvature = _aversion(problem, math.sqrt(variance)) * variance
    if curvature <= 0:  # nothing is lost by being off target
        return Guess(max(1.0, period))
    gross, costs = float(np.abs(held).sum()), _TypicalCost(problem.costs, free)
    if drift is None:
        drift = (float(held @ held) / gross if gross else 1 / int(free.sum())) ** 2 * variance
    horizon = period
    for _ in range(6):  # the discount, and the size of trade at which a curved cost is fitted, follow from the horizon
        wander = max(forecast_change(horizon / period) / period / curvature**2 + drift, 1e-12)
        fee, linear, quadratic = costs.fitted(math.sqrt(wander * period**2 / horizon))
        parts = (
            _under_fees(fee, curvature, wander),
            _under_linear_costs(linear, curvature, wander, period),
            _under_quadratic_costs(quadratic, curvature, period),
        )
        horizon = max(min(period + sum(max(part - period, 0.0) for part in parts), LONGEST), period)
    unbound = np.count_nonzero(free & (held > box[0] + 1e-4) & (held < box[1] - 1e-4))
    return Guess(horizon, max(int(unbound), 1) * curvature * wander * horizon / 3)


def _aversion(problem: Problem, volatility: float) -> float:
    """Roughly the risk aversion at which mean-variance would hold the same, among assets of this volatility."""
    match goal := problem.goal:
        case goals.VolatilityCeiling():
            return 0.2 * (float(np.ptp(problem.mu[problem.mandate.free])) + 1e-3) / goal.target**2
        case goals.PricedRisk(measure=Variance()):
            return goal.risk_aversion
        case goals.PricedRisk():  # a tail's mean is about two standard deviations out
            return goal.risk_aversion * (
                (2.0 if isinstance(goal.measure, TailMeasure) else 1.0) / max(volatility, 1e-6)
            )
    return 0.0


def _under_quadratic_costs(impact: float, curvature: float, period: float) -> float:
    """The horizon that trades at the rate of Gârleanu and Pedersen (2013, proposition 2), without impatience."""
    return period / 2 + math.sqrt(period**2 / 4 + 2 * impact * period / curvature)


def _under_linear_costs(rate: float, curvature: float, wander: float, period: float) -> float:
    """The no-trade band has half-width δ = (3·rate·σ² / 2g)^(1/3) (Janeček and Shreve 2004), and H = rate / (g·δ).

    Between rebalances the target overshoots the band by 0.5826·σ·√period, which lengthens the horizon.
    """
    horizon = (rate / curvature) ** (2 / 3) / (1.5 * wander) ** (1 / 3)
    return horizon + 0.5826 * math.sqrt(horizon * period / 1.5) + period / 2


def _under_fees(fee: float, curvature: float, wander: float) -> float:
    """A fee is best paid at δ = (12·fee·σ² / g)^(1/4) from the target, where H·g·δ² / 2 must equal it."""
    return math.sqrt(fee / (3 * curvature * wander))


def _own_variance(problem: Problem, free: np.ndarray) -> float:
    """The part of a typical asset's variance that buying it against the others does not hedge."""
    count, mean = int(free.sum()), float(problem.risk.variances()[free].mean())
    if count == 1:
        return mean
    return max(mean - problem.risk.variance(free / count), 0.0) * count / (count - 1)


class _TypicalCost:
    """One asset's cost curve. Its rates are means of square roots, so that one illiquid asset does not set them."""

    def __init__(self, costs: CostCurve, free: np.ndarray) -> None:
        rates, is_fee = np.sqrt(costs.rates[:, :, free]).mean(axis=(1, 2)) ** 2, costs.exponents == 0
        self._fee = float(rates[is_fee].sum())
        self._terms = np.column_stack([rates, costs.thresholds[:, free].mean(axis=1), costs.exponents])[
            ~is_fee
        ].tolist()

    def fitted(self, size: float) -> tuple[float, float, float]:
        """As fee + linear·d + quadratic·d², exact for a trade of `size` and for one of twice that."""
        once, twice = (
            sum(rate * max(trade - threshold, 0.0) ** exponent for rate, threshold, exponent in self._terms)
            for trade in (size, 2 * size)
        )
        quadratic = max(twice - 2 * once, 0.0) / (2 * size**2)
        return self._fee, max(once / size - quadratic * size, 0.0), quadratic
