"""Integer rules and fixed fees: SCIP picks what to hold and trade, and a continuous solve makes it exact."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from backtester.errors import ConfigError
from backtester.parameters import check_number
from strategies.optimize.methods.active_set import ActiveSet
from strategies.optimize.methods.base import Method, Solve
from strategies.optimize.methods.conflicts import conflict
from strategies.optimize.methods.cookbook.conic import Conic, solve_conic
from strategies.optimize.methods.cookbook.scip import solve_with_scip
from strategies.optimize.methods.finish import broken
from strategies.optimize.methods.heuristic.method import solve_heuristically
from strategies.optimize.methods.heuristic.options import DISCRETE
from strategies.problem import scoring
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.limits import INTEGER_RULES, Box
from strategies.problem.problem import Answer, Problem

_CLOSED_GAP = 1e-6
_ROUNDING = 1e-13
_WIDE = 10.0


def has_scip() -> bool:
    """Whether the `mip` extra is installed."""
    return find_spec("pyscipopt") is not None


@dataclass(frozen=True)
class MixedInteger(Method, name="mip"):
    """The method for integer rules and fixed fees, on SCIP. Pass it as `method=`. It needs the `mip` extra.

    SCIP starts from the portfolio of the method "heuristic", so the answer is never worse than that one.

    Args:
        time_limit: seconds for each solve. After them the best portfolio so far is used, and its gap is recorded.
    """

    time_limit: float = 30.0
    handles = (Conic.handles - {"EVaR"}) | DISCRETE

    def __post_init__(self) -> None:
        check_number(self.time_limit, "time_limit", 0, 1e7, above=True)

    def start(self) -> Solve:
        if not has_scip():
            raise ConfigError(
                "The method mip needs SCIP: pip install 'costaware-backtester[mip]', or use the method heuristic."
            )
        return self._solve

    def _solve(self, problem: Problem) -> Answer:
        first = None
        if problem.features & DISCRETE:
            with suppress(InfeasibleError, SolverError):  # SCIP has the last word on that
                first = solve_heuristically(problem)
        if first is None:
            return self._search(problem, None)
        try:
            found = self._search(problem, first)
        except (InfeasibleError, SolverError):  # out of time or of precision, since there is a portfolio
            return first
        ours, theirs = scoring.loss(problem, first), scoring.loss(problem, found)
        bound = max(ours - first.extras["gap"], theirs - found.extras["gap"])
        return (first if ours < theirs - _ROUNDING else found)._replace(
            certified=found.certified or first.certified,
            iterations=found.iterations,
            extras={"gap": max(min(ours, theirs) - bound, 0.0)},
        )

    def _search(self, problem: Problem, first: Answer | None) -> Answer:
        from strategies.optimize.methods.cookbook.model import ConicModel

        def feasible(trial: Problem, goal_limit: bool) -> bool:
            wide = np.full(len(trial.mu) + 1, _WIDE)  # the binaries need bounds, whichever limits are left out
            model = ConicModel(replace(trial, mandate=trial.mandate.plus(Box("", -wide, wide))), integer=True)
            return self._branch(model.program(optimize=False, goal_limit=goal_limit)) is not None

        model = ConicModel(problem, integer=True)
        choices = model.choices
        program = model.program()
        scip = self._branch(program, choices.of(first.trades) if first else ())
        if scip is None:
            raise conflict(problem, feasible)
        continuous = [limit for limit in problem.mandate.limits if limit.feature != INTEGER_RULES]
        answer = _polish(replace(problem, mandate=problem.mandate.only(continuous + choices.as_limits())))
        if faults := broken(problem, answer):
            raise SolverError(f"its answer breaks {', '.join(faults)}")
        bound = program.value - (scip.getPrimalbound() - scip.getDualbound())
        gap = max(scoring.loss(problem, answer) - bound, 0.0)
        certified = scip.getStatus() in ("optimal", "gaplimit") and gap <= _CLOSED_GAP * max(1.0, abs(bound))
        return answer._replace(certified=certified, iterations=scip.getNNodes(), extras={"gap": gap})

    def _branch(self, program: Any, start: Sequence[tuple[Any, np.ndarray]] = ()) -> Any:
        """SCIP's model after the solve, or None if it is infeasible."""
        import cvxpy as cp

        # Without a limit on the gap it can branch until its time is up, over what is only rounding.
        settings = {"limits/time": self.time_limit, "limits/absgap": 1e-8, "numerics/feastol": 1e-8}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                solve_with_scip(program, settings, start)
            except cp.SolverError:
                raise SolverError(f"SCIP found no portfolio in {self.time_limit:g} s: raise time_limit") from None
        return program.solver_stats.extra_stats["model"] if program.status in cp.settings.SOLUTION_PRESENT else None


def _polish(problem: Problem) -> Answer:
    if not ActiveSet().unhandled(problem.features - DISCRETE):
        try:
            return ActiveSet().start()(problem)
        except SolverError:
            pass  # the conic solver reaches the same optimum
    return solve_conic(problem)
