"""A guess at the best trades among many assets, by ADMM on the true levy (Moehle, Gindi, Boyd and Kochenderfer 2023).

It alternates between the least risk under the budget, and each asset's own best trade given a pull towards that. The
pull starts weak, so that assets change sides freely, and grows until they settle. Only bounds and linear costs are
seen, so the guess serves to choose sides and to start the kernel, which then solves the whole problem.
"""

import numpy as np
import scipy  # its parts load on first use

from backtester.compiled import allocating
from strategies.problem.goals import PricedRisk
from strategies.problem.levy import CONSTANT, RIGHT, SLOPE
from strategies.problem.problem import Problem

_PULLS = (0.5, 1.5)  # times the curvature that a typical asset's own risk gives
_ROUNDS = 25


def guess_trades(problem: Problem, start: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """From the relaxed problem's trades `start`, whose sum it keeps. The goal must put a price on variance."""
    goal, size = problem.goal, len(start)
    assert isinstance(goal, PricedRisk)
    hessian = problem.risk.matrix() * (goal.risk_aversion * problem.horizon)
    gradient = hessian @ problem.at_risk(problem.current) - problem.horizon * goal.earns * problem.mu
    common = hessian.sum(axis=1)
    own = float(np.median(hessian.diagonal() - common**2 / max(common.sum(), 1e-300))) + 1e-9
    trades, force, rates = start, np.zeros(size), problem.costs.rate(1.0)
    for pull in own * np.array(_PULLS):
        factor = scipy.linalg.lapack.dpotrf((hessian + pull * np.eye(size)).T, lower=True, overwrite_a=True)[0]
        spread = scipy.linalg.lapack.dpotrs(factor, np.ones(size), lower=True)[0]
        for _ in range(_ROUNDS):
            smooth = scipy.linalg.lapack.dpotrs(factor, pull * trades - force - gradient, lower=True)[0]
            smooth += spread * (start.sum() - smooth.sum()) / spread.sum()
            trades = _nearest(problem.levy, rates, reach, smooth + force / pull, pull)
            force += pull * (smooth - trades)
    return trades


@allocating
def _nearest(levy: np.ndarray, rates: np.ndarray, reach: np.ndarray, aims: np.ndarray, pull: float) -> np.ndarray:
    """For each asset, the trade with the least levy + cost + pull·(trade − aim)²/2."""
    trades = np.zeros(len(aims))
    for i in range(len(aims)):
        least, left = np.inf, reach[i, 0]
        for k in range(levy.shape[1]):
            right = min(levy[i, k, RIGHT], reach[i, 1])
            if right >= left:
                slope = levy[i, k, SLOPE] + (rates[0, i] if levy[i, k, RIGHT] > 0.0 else -rates[1, i])
                trade = min(max(aims[i] - slope / pull, left), right)
                value = levy[i, k, CONSTANT] + slope * trade + pull / 2 * (trade - aims[i]) ** 2
                trades[i], least, left = trade if value < least else trades[i], min(value, least), right
    return trades
