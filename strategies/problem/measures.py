"""Measures of risk. The conic forms follow the MOSEK Portfolio Optimization Cookbook."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from backtester.components import Component
from backtester.errors import ConfigError
from backtester.parameters import check_number
from strategies.optimize.methods.search import tighten
from strategies.problem.problem import Answer, Blend, BlendSolver, Problem


class RiskMeasure(Component):
    """What `risk_aversion` multiplies, over the horizon."""

    features: ClassVar[frozenset[str]] = frozenset()
    needs_scenarios: ClassVar[bool] = False
    growth: ClassVar[float] = 0.5
    """The power of the horizon with which it grows."""

    def curvature(self, volatility: float) -> float:
        """Roughly what multiple of half the variance it moves with, for a portfolio of this annual volatility."""
        return (2.0 if self.needs_scenarios else 1.0) / max(volatility, 1e-6)

    def value(self, problem: Problem, weights: np.ndarray) -> float:
        raise NotImplementedError

    def conic(self, problem: Problem, weights: Any) -> tuple[Any, list[Any]]:
        """The value as a cvxpy expression, and the constraints that define it."""
        raise NotImplementedError

    def penalize(self, problem: Problem, solve: BlendSolver, aversion: float, charge: float) -> Answer:
        """Trade this measure against return by way of blends, where they can."""
        raise NotImplementedError


@dataclass(frozen=True)
class Variance(RiskMeasure, name="variance"):
    """Half the variance."""

    growth = 1.0

    def curvature(self, volatility: float) -> float:
        return 1.0

    def value(self, problem: Problem, weights: np.ndarray) -> float:
        return problem.horizon * problem.risk.variance(weights) / 2

    def conic(self, problem: Problem, weights: Any) -> tuple[Any, list[Any]]:
        return problem.horizon / 2 * problem.risk.quadratic_form(weights), []

    def penalize(self, problem: Problem, solve: BlendSolver, aversion: float, charge: float) -> Answer:
        return solve(Blend(aversion * problem.horizon, problem.horizon, charge))


@dataclass(frozen=True)
class StandardDeviation(RiskMeasure, name="deviation"):
    features = frozenset({"a standard-deviation penalty"})

    def value(self, problem: Problem, weights: np.ndarray) -> float:
        return (problem.horizon * problem.risk.variance(weights)) ** 0.5

    def conic(self, problem: Problem, weights: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        return problem.horizon**0.5 * cp.norm(problem.risk.root @ weights), []

    def penalize(self, problem: Problem, solve: BlendSolver, aversion: float, charge: float) -> Answer:
        # The gradient of k·σ is that of θ/2·σ² where θ·σ = k.
        price = aversion * problem.horizon**0.5
        if not price:
            return solve(Blend(0.0, problem.horizon, charge))
        return tighten(
            lambda theta: solve(Blend(theta, problem.horizon, charge)),
            lambda answer, theta: 1.0 - theta * problem.volatility(answer) / price,
            price / 0.15,
            "",
        )


@dataclass(frozen=True)
class _TailMeasure(RiskMeasure):
    level: float = 0.95
    needs_scenarios = True

    def __post_init__(self) -> None:
        check_number(self.level, "level", 0, 0.9999, above=True)

    def _losses(self, problem: Problem, weights: Any) -> Any:
        if problem.scenarios is None:
            raise ConfigError(f"{type(self).__name__} needs scenarios: returns, one row a scenario.")
        return -problem.scenarios @ weights


@dataclass(frozen=True)
class CVaR(_TailMeasure, name="cvar"):
    """The mean loss in the worst 1 − `level` of the scenarios (Rockafellar and Uryasev 2000)."""

    features = frozenset({"CVaR"})

    def value(self, problem: Problem, weights: np.ndarray) -> float:
        worst = np.sort(self._losses(problem, weights))[::-1]
        tail = (1 - self.level) * len(worst)
        return float(worst @ np.clip(tail - np.arange(len(worst)), 0, 1)) / tail

    def conic(self, problem: Problem, weights: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        losses, threshold = self._losses(problem, weights), cp.Variable()
        return threshold + cp.sum(cp.pos(losses - threshold)) / ((1 - self.level) * losses.size), []


@dataclass(frozen=True)
class EVaR(_TailMeasure, name="evar"):
    """min over z > 0 of z·log(mean(exp(loss / z)) / (1 − level)) (Ahmadi-Javid 2012)."""

    features = frozenset({"EVaR"})

    def value(self, problem: Problem, weights: np.ndarray) -> float:
        from scipy.optimize import minimize_scalar
        from scipy.special import logsumexp

        losses = self._losses(problem, weights)
        entropy = np.log((1 - self.level) * len(losses))
        best = minimize_scalar(
            lambda power: np.exp(power) * (logsumexp(losses / np.exp(power)) - entropy),
            bounds=(-25, 10),
            options={"xatol": 1e-9},
        )
        return min(float(best.fun), float(losses.max()))

    def conic(self, problem: Problem, weights: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        losses = self._losses(problem, weights)
        level, spread, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(losses.size)
        cones = cp.ExpCone(losses - level, spread * np.ones(losses.size), terms)
        return level, [cones, cp.sum(terms) <= spread * (1 - self.level) * losses.size]


def risk_measure(risk: object) -> RiskMeasure:
    if risk is None:
        return Variance()
    if not isinstance(risk, RiskMeasure):
        raise ConfigError(f"risk must be a measure such as CVaR(0.95), got {risk!r}.")
    return risk
