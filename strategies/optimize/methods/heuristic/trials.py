"""Solving one pattern after another, each from the last, and keeping the best that meets every rule."""

import math
from typing import NamedTuple

import numpy as np

from strategies.optimize.kernel.layout import GIVEN, HELD, WARM
from strategies.optimize.methods.active_set import ActiveSet, Kernel, NoFeasiblePoint, carry_over
from strategies.optimize.methods.blends import BlendSolver, pursue
from strategies.optimize.methods.cookbook.conic import solve_conic
from strategies.optimize.methods.finish import broken
from strategies.optimize.methods.heuristic.options import DISCRETE, OPEN, Options
from strategies.problem import scoring
from strategies.problem.errors import InfeasibleError, SolverError, UnboundedError
from strategies.problem.problem import Answer, Problem

CLOSED_GAP = 1e-9


class Prices(NamedTuple):
    """The Lagrangian at an answer. `theta`, `cost`, `turnover` and `gross` price half the variance and those three.

    `gradient` is that of its smooth part, and `rows` has the coefficients of the linear limits that bind.
    """

    gradient: np.ndarray
    rows: np.ndarray
    theta: float = 1.0
    cost: float = 1.0
    turnover: float = 0.0
    gross: float = 0.0


class Trial(NamedTuple):
    """A pattern's optimum."""

    pattern: np.ndarray
    answer: Answer
    weights: np.ndarray
    loss: float
    prices: Prices


class _WarmKernel(Kernel):
    def open(self, problem: Problem) -> BlendSolver:
        before = self.memory if self.start == WARM else None
        solve = super().open(problem)
        if before is not None and len(before.rows) == len(self.memory.rows):
            carry_over(before, self.memory)
            self.start = GIVEN
        return solve

    def prices(self, weights: np.ndarray) -> Prices:
        scalars, rows, matrix = self.memory.scalars[0], self.memory.rows, self.problem.mandate.matrix[:, :-1]
        gradient = scalars["theta"] * (self.problem.risk @ weights) + rows["multiplier"] @ matrix
        gradient -= scalars["unit"] * self.memory.variables["reward"][:-1]
        figures = (max(float(scalars[name]), 0.0) for name in ("theta", "kappa", "turnover", "gross"))
        return Prices(gradient, matrix[rows["state"] == HELD], *figures)


class Trials:
    """`best` is the best portfolio so far, and `count` the number of convex problems that it has taken."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.options = problem, Options(problem)
        self.is_compiled = not ActiveSet().unhandled(problem.features - DISCRETE)
        self.best: Trial | None = None
        self.count, self.bound, self._kernel = 0, -math.inf, _WarmKernel()

    def relax(self) -> Trial | None:
        """The optimum without the rules, which sets `bound`. Raises if the other limits conflict."""
        if (pattern := self.options.implied(np.full(self.problem.mandate.size, OPEN))) is None:
            return None
        convex = self.options.convex(pattern)
        found = self(pattern) or self._record(pattern, convex, solve_conic(convex), False)
        self.bound = found.loss
        if not found.answer.certified:  # a local optimum bounds nothing, but the one with a relaxed budget does
            from strategies.optimize.methods.cookbook.model import ConicModel

            try:
                self.bound = min(self.bound, ConicModel(convex).solve())
            except SolverError:
                self.bound = -math.inf
        return found

    def __call__(self, pattern: np.ndarray) -> Trial | None:
        """The optimum under these choices, or None if none was found."""
        self.count += 1
        convex = self.options.convex(pattern)
        if self.is_compiled:
            try:
                return self._record(pattern, convex, pursue(convex, self._kernel.open), True)
            except (NoFeasiblePoint, InfeasibleError):
                return None
            except UnboundedError:
                raise
            except SolverError:
                if self.best is not None:  # the slow solver is only worth its time while there is no portfolio
                    return None
        try:
            return self._record(pattern, convex, solve_conic(convex), False)
        except UnboundedError:
            raise
        except (InfeasibleError, SolverError):
            return None

    def improves(self, loss: float) -> bool:
        """Whether a portfolio with this loss would beat the best by more than rounding."""
        return self.best is None or loss < self.best.loss - CLOSED_GAP * abs(self.best.loss) - 1e-14

    def _record(self, pattern: np.ndarray, convex: Problem, answer: Answer, by_kernel: bool) -> Trial:
        weights = convex.current + answer.trades
        if by_kernel:
            prices = self._kernel.prices(weights)
        else:  # without multipliers, the nearest changes are tried first
            prices = Prices(np.zeros(len(weights)), np.ones((1, len(weights))))
        trial = Trial(pattern, answer, weights, scoring.loss(convex, answer), prices)
        if (pattern != OPEN).all() and self.improves(trial.loss):
            exact = self.problem.answer(answer.trades, answer.cash, False, 0)
            if not broken(self.problem, exact):
                self.best = trial._replace(answer=exact, loss=scoring.loss(self.problem, exact))
        return trial
