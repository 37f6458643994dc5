"""What is optimized. A goal gives its value, its conic form, and the search over blends that reaches it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from backtester.parameters import check_choice, check_number
from strategies.optimize.methods.search import tighten
from strategies.problem.measures import RiskMeasure, Variance
from strategies.problem.problem import Answer, Blend, BlendSolver, Problem

if TYPE_CHECKING:
    from strategies.optimize.methods.cookbook.model import ConicModel

NOMINAL, TRADE_OFF = "the nominal objective", "a trade-off between risk and return"


@dataclass(frozen=True, kw_only=True)
class Goal:
    objective: str = "scaled"
    measure: RiskMeasure = field(default_factory=Variance)
    earns: ClassVar[bool] = True
    """Whether expected returns are part of what is optimized."""
    weighs_cost: ClassVar[bool] = True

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

    def penalty(self, problem: Problem, answer: Answer) -> float:
        """The part of the loss that is the price of risk, over the horizon."""
        return 0.0

    def aversion(self, problem: Problem, volatility: float) -> float:
        """Roughly the risk aversion at which mean-variance would hold the same, among assets of this volatility."""
        return 0.0

    def with_yearly_risk(self, horizon: float) -> "Goal":
        """The goal that weighs risk against return over `horizon` years as this one does over one year."""
        return self

    def _risk(self, problem: Problem, answer: Answer) -> float:
        return self.measure.value(problem, (problem.current + answer.trades) / problem.unit(answer))


def _net_return(problem: Problem, answer: Answer, charge: float = 1.0) -> float:
    return (problem.horizon * problem.expected_return(answer) - charge * answer.cost) / problem.unit(answer)


@dataclass(frozen=True)
class _PricedRisk(Goal):
    """A goal whose loss has `risk_aversion` times the risk in it."""

    risk_aversion: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.risk_aversion, "risk_aversion", 0, 1e12)

    def penalty(self, problem: Problem, answer: Answer) -> float:
        return self.risk_aversion * self._risk(problem, answer)

    def aversion(self, problem: Problem, volatility: float) -> float:
        return self.risk_aversion * self.measure.curvature(volatility)

    def with_yearly_risk(self, horizon: float) -> Goal:
        power = 1 - self.measure.growth
        return replace(self, risk_aversion=self.risk_aversion * horizon**power) if power else self


@dataclass(frozen=True)
class Utility(_PricedRisk):
    """Return, less `charge` times the cost, less `risk_aversion` times the risk."""

    charge: float = 1.0

    def loss(self, problem: Problem, answer: Answer) -> float:
        return self.penalty(problem, answer) - _net_return(problem, answer, self.charge)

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

    def aversion(self, problem: Problem, volatility: float) -> float:
        return 0.2 * (float(np.ptp(problem.mu[problem.mandate.free])) + 1e-3) / self.target**2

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
    earns = weighs_cost = False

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
        return self._reach_floor(problem, lambda price: solve(Blend(1.0, price, price * (self.min_return or 0.0))), 1.0)

    def _reach_floor(self, problem: Problem, solve: Callable[[float], Answer], theta: float) -> Answer:
        """`solve` takes the price of return, beside which `theta` is about the price of variance."""
        if self.slack(problem, free := solve(0.0)) >= 0:
            return free
        return tighten(
            solve,
            lambda answer, _: -self.slack(problem, answer),
            theta * (float(problem.risk.variances().mean()) + 1e-9) / (float(np.ptp(problem.returns)) + 1e-6),
            self.limit,
            lambda answer: f"the highest return is about {problem.expected_return(answer):.3%}",
        )


@dataclass(frozen=True)
class RiskAndCost(LeastRisk, _PricedRisk):
    """The least sum of cost, borrow fees and `risk_aversion` times the risk, with μ'w at least `min_return`."""

    weighs_cost = True

    @cached_property
    def features(self) -> frozenset[str]:
        return self.measure.features | {TRADE_OFF}

    def loss(self, problem: Problem, answer: Answer) -> float:
        fees = -float(problem.costs.carry @ np.minimum(problem.positions(answer), 0.0))
        return self.penalty(problem, answer) + (answer.cost + problem.horizon * fees) / problem.unit(answer)

    def conic(self, model: "ConicModel") -> tuple[Any, list[Any]]:
        risk, defining = self.measure.conic(model.problem, model.weights)
        return self.risk_aversion * risk + model.spent + model.problem.horizon * model.fees, defining

    def pursue(self, problem: Problem, solve: BlendSolver) -> Answer:
        # A blend's return is net of borrow fees. The tilt takes the forecasts out again, and leaves the fees.
        tilt, floor = -problem.horizon * problem.returns, self.min_return or 0.0

        def at(price: float) -> Answer:
            def priced(blend: Blend) -> Answer:
                return solve(blend._replace(gamma=blend.gamma + price, tilt=tilt))

            return self.measure.penalize(problem, priced, float(self.risk_aversion), 1.0 + price * floor)

        return self._reach_floor(problem, at, self.risk_aversion * problem.horizon + 1e-3)
