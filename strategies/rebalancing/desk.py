"""From what is known on a date to one portfolio's optimization problem."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from backtester.compiled import compiled
from backtester.costs.curve import CostCurve
from backtester.tax.outlook import SaleTaxes
from datafeeds.errors import listing
from strategies.estimators.base import Window
from strategies.optimize.solver import Solver
from strategies.problem.covariance import Covariance
from strategies.problem.goals import Goal
from strategies.problem.limits import INTEGER_RULES
from strategies.problem.mandate import Mandate
from strategies.problem.measures import TailMeasure
from strategies.problem.problem import Problem


class Outlook(NamedTuple):
    """What a rebalance knows, whatever is held. `members` may be held, `ready` have history, `movable` can trade.

    A closed asset is movable: its trade waits for its market to open.
    """

    window: Window
    mu: np.ndarray
    risk: Covariance
    costs: CostCurve
    cash_rate: float
    mandate: Mandate
    members: np.ndarray
    ready: np.ndarray
    movable: np.ndarray
    benchmark: np.ndarray | None
    """What the goal measures risk against."""
    followed: np.ndarray | None
    """That, or else the first benchmark that a limit or the forecast is set around."""
    taxes: SaleTaxes | None = None


class Desk:
    """Sets up and solves the rebalances of one portfolio.

    Args:
        yearly_risk: measure risk over a year, so that the horizon weighs cost and nothing else.
        on_paper: leave integer rules out. They are slow, and hardly move the best horizon.
    """

    def __init__(
        self, assets: Sequence[str], goal: Goal, solve: Solver, yearly_risk: bool, on_paper: bool = False
    ) -> None:
        self.solve = solve
        self._assets, self._goal, self._yearly_risk, self._on_paper = assets, goal, yearly_risk, on_paper
        self._fixed = np.empty(len(assets))

    def problem(
        self,
        outlook: Outlook,
        mu: np.ndarray,
        horizon: float,
        current: np.ndarray,
        cash: float,
        invested: bool,
        warn: Callable[[str, str], None] = lambda kind, message: None,
    ) -> Problem:
        """The problem of a portfolio with the weights `current`.

        Until it is `invested`, caps on trading do not apply. `warn` hears of each limit that had to bend.
        """
        mandate, goal = outlook.mandate, self._goal.with_yearly_risk(horizon) if self._yearly_risk else self._goal
        if self._on_paper and INTEGER_RULES in mandate.features:
            mandate = mandate.only(limit for limit in mandate.limits if limit.feature != INTEGER_RULES)
        if not invested and (waived := [limit.name for limit in mandate.limits if limit.on_trading]):
            warn("limit waived", f"the first purchase from cash is exempt from {', '.join(waived)}")
            mandate = mandate.only(limit for limit in mandate.limits if not limit.on_trading)
        if _fix_trades(outlook.members, outlook.ready, outlook.movable, mu, current, self._fixed):
            mandate, mu = mandate.fixing(self._paced(mandate, outlook.costs, warn)), np.where(np.isnan(mu), 0.0, mu)
        scenarios = _scenarios(outlook.window, horizon) if isinstance(goal.measure, TailMeasure) else None
        return Problem(
            mu,
            outlook.risk,
            current,
            cash,
            outlook.costs,
            mandate,
            goal,
            outlook.cash_rate,
            horizon,
            scenarios,
            outlook.benchmark,
        )

    def _paced(self, mandate: Mandate, costs: CostCurve, warn: Callable[[str, str], None]) -> np.ndarray:
        """Forced sales, spread over several rebalances if a cap on trading could not take them at once."""
        sales = np.where(np.isnan(self._fixed), 0.0, self._fixed)
        share = min(limit.affordable(sales, costs) for limit in mandate.limits) if sales.any() else 1.0
        if share < 1:
            names = listing(self._assets[asset] for asset in np.flatnonzero(sales).tolist())
            warn("sale spread out", f"the cap on trading lets only part of {names} be sold")
        return self._fixed * min(share, 1.0)


def _scenarios(window: Window, horizon: float) -> np.ndarray:
    """The window's returns without their mean, which μ supplies, stretched to the horizon like a volatility."""
    returns = np.nan_to_num(window.returns[-window.lookback :])
    return (returns - returns.mean(axis=0)) * math.sqrt(window.bars_per_year * horizon)


@compiled
def _fix_trades(
    members: np.ndarray, ready: np.ndarray, movable: np.ndarray, mu: np.ndarray, current: np.ndarray, fixed: np.ndarray
) -> bool:
    """What has left the universe is sold. What cannot trade, or has no estimate yet, stays as it is."""
    found = False
    for i in range(len(fixed)):
        free = movable[i] and ready[i] and not np.isnan(mu[i])
        fixed[i] = np.nan if free else -current[i] if movable[i] and not members[i] else 0.0
        found = found or not free
    return found
