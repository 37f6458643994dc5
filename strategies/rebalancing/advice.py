"""Saying so when it is the covariance estimator that puts a volatility target out of reach."""

from dataclasses import replace

from backtester.engine.context import Context
from strategies.estimators.base import CovarianceEstimator, Window
from strategies.estimators.correlations import ShrunkCorrelation
from strategies.estimators.covariance import LedoitWolf
from strategies.optimize.methods.base import Method
from strategies.optimize.repair import Repairing
from strategies.optimize.solver import Solver
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.goals import VolatilityCeiling
from strategies.problem.problem import Problem


class ShrinkageAdvice:
    """Ledoit–Wolf lends a T-bill some of the stocks' variance. This tries the day's problem without that."""

    def __init__(self, covariance: CovarianceEstimator, method: str | Method, assets: tuple[str, ...]) -> None:
        self._applies, self._method, self._assets = isinstance(covariance, LedoitWolf), method, assets

    def after_repair(self, context: Context, problem: Problem, window: Window) -> None:
        """Record the advice if no repair would have been needed, whichever limit gave way to the target."""
        if advice := self._once(problem, window, Solver):
            context.warn("variances shrunk", advice)

    def after_error(self, problem: Problem, window: Window, error: Exception) -> None:
        """Add the advice to the message of `error`."""
        if isinstance(error, InfeasibleError) and (advice := self._once(problem, window, Repairing)):
            error.args = (f"{error} {advice}",)

    def _once(self, problem: Problem, window: Window, solver: type[Solver]) -> str:
        if not (self._applies and isinstance(problem.goal, VolatilityCeiling)):
            return ""
        try:
            risk = ShrunkCorrelation().start(self._assets)(window)
            solver(self._method)(replace(problem, risk=risk), explain=False)
        except (InfeasibleError, SolverError):
            return ""
        self._applies = False
        return (
            "Ledoit-Wolf pulls every variance towards their mean, which overstates the risk of calm assets. The "
            'target is within reach under covariance="shrunk-correlation", which keeps each variance.'
        )
