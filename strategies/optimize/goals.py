"""What is optimized. A goal gives its value, its conic form, and the search over blends that reaches it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from backtester.parameters import check_choice, check_number
from strategies.optimize.measures import RiskMeasure, Variance
from strategies.optimize.problem import Answer, Blend, BlendSolver, Problem
from strategies.optimize.search import tighten

if TYPE_CHECKING:
    from strategies.optimize.methods.model import ConicModel

NOMINAL, TRADE_OFF = "the nominal objective", "a trade-off between risk and return"


@dataclass(frozen=True, kw_only=True)
class Goal:
    objective: str = "scaled"
    measure: RiskMeasure = field(default_factory=Variance)

    def __post_init__(self) -> None:
        check_choice(self.objective, "objective", ("scaled", "nominal"))

    @cached_property
    def scaled(self) -> bool:
        return self.objective == "scaled"

    @cached_property
    def features(self) -> frozenset[str]:
        return self.measure.features | ({TRADE_OFF} if self.scaled else {TRADE_OFF, NOMINAL})

    @property
    def limit(self) -> str:
        """The name of the limit that is part of the goal, if there is one."""
        return ""

    def slack(self, problem: Problem, answer: Answer) -> float:
        return np.inf

    def conic_limits(self, model: "ConicModel") -> list[Any]:
        return []

    def loss(self, problem: Problem, answer: Answer) -> float:
        """The value that is minimized."""
        raise NotImplementedError

    def conic(self, model: "ConicModel") -> tuple[Any, list[Any]]:
        """The loss as a cvxpy expression, and the constraints that define it."""
        raise NotImplementedError

    def pursue(self, problem: Problem, solve: BlendSolver) -> Answer:
        raise NotImplementedError

    def _risk(self, problem: Problem, answer: Answer) -> float:
        return self.measure.value(problem, (problem.current + answer.trades) / problem.unit(answer))


def _net_return(problem: Problem, answer: Answer, charge: float = 1.0) -> float:
    return (problem.horizon * problem.expected_return(answer) - charge * answer.cost) / problem.unit(answer)


@dataclass(frozen=True)
class Utility(Goal):
    """Return, less `charge` times the cost, less `risk_aversion` times the risk."""

    risk_aversion: float
    charge: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.risk_aversion, "risk_aversion", 0, 1e12)

    def loss(self, problem: Problem, answer: Answer) -> float:
        return self.risk_aversion * self._risk(problem, answer) - _net_return(problem, answer, self.charge)

    def conic(self, model: "ConicModel") -> tuple[Any, list[Any]]:
        risk, defining = self.measure.conic(model.problem, model.weights)
        gain = model.problem.horizon * model.expected_return - self.charge * model.spent
        return self.risk_aversion * risk - gain, defining

    def pursue(self, problem: Problem, solve: BlendSolver) -> Answer:
        return self.measure.penalize(problem, solve, float(self.risk_aversion), self.charge)


@dataclass(frozen=True)
class VolatilityCeiling(Goal):
    """The most return net of cost at no more than the `target` volatility."""

    target: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.target, "target_volatility", 0, above=True)

    @property
    def limit(self) -> str:
        return f"volatility target of {self.target * 100:g}%"

    def slack(self, problem: Problem, answer: Answer) -> float:
        return self.target - problem.volatility(answer)

    def conic_limits(self, model: "ConicModel") -> list[Any]:
        import cvxpy as cp

        return [cp.norm(model.problem.risk.root @ model.weights) <= self.target]

    def loss(self, problem: Problem, answer: Answer) -> float:
        return -_net_return(problem, answer)

    def conic(self, model: "ConicModel") -> tuple[Any, list[Any]]:
        return model.spent - model.problem.horizon * model.expected_return, []

    def pursue(self, problem: Problem, solve: BlendSolver) -> Answer:
        spread = problem.horizon * float(np.ptp(problem.returns)) + 1e-3
        return tighten(
            lambda theta: solve(Blend(theta, problem.horizon, 1.0)),
            lambda answer, _: -self.slack(problem, answer),
            0.2 * spread / self.target**2,
            self.limit,
            lambda answer: f"the least volatility is {problem.volatility(answer):.2%}",
        )


@dataclass(frozen=True)
class LeastRisk(Goal):
    """The least risk on the wealth that is left, with μ'w at least `min_return` (Braun 2001, section 5.4)."""

    min_return: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_return is not None:
            check_number(self.min_return, "min_return")

    @cached_property
    def features(self) -> frozenset[str]:
        return self.measure.features

    @property
    def limit(self) -> str:
        return "" if self.min_return is None else f"return floor of {self.min_return * 100:g}%"

    def slack(self, problem: Problem, answer: Answer) -> float:
        return np.inf if self.min_return is None else problem.expected_return(answer) - self.min_return

    def conic_limits(self, model: "ConicModel") -> list[Any]:
        return [] if self.min_return is None else [model.expected_return >= self.min_return * model.before]

    def loss(self, problem: Problem, answer: Answer) -> float:
        return self._risk(problem, answer)

    def conic(self, model: "ConicModel") -> tuple[Any, list[Any]]:
        return self.measure.conic(model.problem, model.weights)

    def pursue(self, problem: Problem, solve: BlendSolver) -> Answer:
        free, floor = solve(Blend(1.0, 0.0, 0.0)), self.min_return or 0.0
        if self.slack(problem, free) >= 0:
            return free
        return tighten(
            lambda price: solve(Blend(1.0, price, price * floor)),
            lambda answer, _: -self.slack(problem, answer),
            (float(problem.risk.variances().mean()) + 1e-9) / (float(np.ptp(problem.returns)) + 1e-6),
            self.limit,
            lambda answer: f"the highest return is about {problem.expected_return(answer):.3%}",
        )
