"""Two paper portfolios, one trading slower than the fund and one faster, and what their results say.

Each is scored by the strategy's own objective, taken at its word: forecast return, less the price of risk, less
costs. No realized return is a score, so the comparison has little noise, and it holds under any limits and costs.
"""

import math
from typing import NamedTuple

import numpy as np

from backtester.compiled import compiled
from strategies.problem import scoring
from strategies.problem.errors import SolverError
from strategies.rebalancing.desk import Desk, Outlook
from strategies.rebalancing.formula import Guess

APART = 0.35
"""The logarithm of the ratio between the fund's horizon and each paper portfolio's."""
_MEMORY = 5.0  # years in which old evidence loses half its weight
_WIDEST = math.log(30)
_SKEPTICISM = 4.0  # the formula counts for as much as this many horizons of evidence


class Score(NamedTuple):
    """What a paper rebalance cost, and the new portfolio's weights and yearly penalty for risk and borrowing."""

    cost: float
    weights: np.ndarray
    penalty: float


class Shadow:
    """A portfolio that exists only on paper. Its holdings are fractions of its wealth."""

    def __init__(self, desk: Desk, weights: np.ndarray, invested: bool) -> None:
        self._desk, self.weights = desk, weights.copy()
        self._invested = invested

    def rebalance(self, outlook: Outlook, moves: np.ndarray, mu: np.ndarray, horizon: float) -> Score:
        """Drift with the returns in `moves`, then trade. Raises what a solver does."""
        cash = _drift(self.weights, moves, outlook.members, outlook.movable)
        if math.isnan(cash):
            raise SolverError("a paper portfolio lost all its wealth")
        problem = self._desk.problem(outlook, mu, horizon, self.weights, cash, self._invested)
        answer = self._desk.solve(problem)[0]
        self.weights = (self.weights + answer.trades) / (1 - answer.cost)
        self._invested = self._invested or bool(answer.trades.any())
        penalty = scoring.penalty(problem, answer) / horizon + _carry(outlook.costs.carry, self.weights)
        return Score(answer.cost, self.weights, penalty)


class Search:
    """Finds the factor on the formula's horizon at which trading faster gains just what it costs.

    Each period gives the slope of the objective in the logarithm of the horizon. Its curvature is about as large
    as the slope of the cost, so their ratio is a Newton step; the steps of all periods are averaged (Robbins and
    Monro 1951).
    """

    def __init__(self) -> None:
        self._aim = self._curvature = 0.0

    def record(self, guess: Guess, tried: float, years: float, gain: float, costs: tuple[float, float]) -> None:
        """Over `years` around the horizon `tried`, the faster portfolio did better by `gain`, after its `costs`."""
        slower, faster = costs
        # A quiet spell, in which neither trades, must not turn their small differences into large steps.
        least = 0.1 * (faster + slower + guess.stake * years)
        curvature, kept = max((faster - slower) / (2 * APART), 0.0) + least, 0.5 ** (years / _MEMORY)
        self._curvature = kept * self._curvature + curvature
        self._aim = kept * self._aim + curvature * math.log(tried / guess.horizon) + gain / (2 * APART)

    def horizon(self, guess: Guess) -> float:
        """The formula's horizon, corrected by the evidence so far."""
        weight = self._curvature + _SKEPTICISM * guess.stake * min(guess.horizon, 0.25)
        step = self._aim / weight if weight > 1e-12 else 0.0
        return guess.horizon * math.exp(min(max(step, -_WIDEST), _WIDEST))


@compiled
def _drift(weights: np.ndarray, moves: np.ndarray, members: np.ndarray, movable: np.ndarray) -> float:
    """Move the weights in place, and return the cash; NaN if nothing is left. What has gone for good becomes cash."""
    wealth = 1.0
    for i in range(len(weights)):
        if weights[i] != 0.0:
            wealth -= weights[i]
            for bar in range(len(moves)):
                weights[i] *= 1.0 if np.isnan(moves[bar, i]) else 1.0 + moves[bar, i]
            wealth += weights[i]
    cash = 1.0
    for i in range(len(weights)):
        weights[i] = weights[i] / wealth if members[i] or movable[i] else 0.0
        cash -= weights[i]
    return np.nan if wealth <= 0.0 else cash if abs(cash) > 1e-13 else 0.0


@compiled
def _carry(rates: np.ndarray, weights: np.ndarray) -> float:
    """Borrow and financing fees a year."""
    fees, cash = 0.0, 1.0
    for i in range(len(weights)):
        fees, cash = fees + rates[i] * max(-weights[i], 0.0), cash - weights[i]
    return fees + rates[-1] * max(-cash, 0.0)
