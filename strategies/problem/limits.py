"""What constraints become: named limits over arrays. Limits on weights apply to the weights after costs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from backtester.costs.curve import CostCurve
from strategies.optimize.methods.search import tighten
from strategies.problem.problem import Answer, Blend, BlendSolver, Problem

if TYPE_CHECKING:
    from strategies.optimize.methods.cookbook.model import ConicModel

INTEGER_RULES = "integer rules"


@dataclass(frozen=True, eq=False)
class Limit:
    """A limit that is neither a bound nor a row states its own slack and conic form."""

    name: str
    feature: ClassVar[str] = ""

    @property
    def on_trading(self) -> bool:
        """Whether it caps the trading as a whole, which a fund's first purchase cannot respect."""
        return False

    @property
    def static(self) -> bool:
        """Whether it can be checked without holdings, costs or estimates."""
        return not self.on_trading

    def slack(self, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
        """The room left, negative if the limit is broken. `weights` are after costs, without cash."""
        raise NotImplementedError

    def conic(self, model: "ConicModel") -> list[Any]:
        raise NotImplementedError

    def enforce(self, problem: Problem, solve: BlendSolver) -> BlendSolver:
        """A solver that also meets this limit, if a search on its multiplier can."""
        return solve

    def affordable(self, sales: np.ndarray, costs: CostCurve) -> float:
        """The share of these sales that, with their proceeds reinvested, takes up half of the limit."""
        return 1.0

    def cut(self, weights: np.ndarray) -> "Row | None":
        """A linear limit that this one implies and that `weights` break."""
        return None


@dataclass(frozen=True, eq=False)
class Box(Limit):
    """Bounds on each weight, cash last. NaN leaves a bound to the default."""

    floor: np.ndarray
    ceiling: np.ndarray
    default: bool = False


@dataclass(frozen=True, eq=False)
class TradeBox(Limit):
    """Bounds on each asset's trade."""

    floor: np.ndarray
    ceiling: np.ndarray
    static = False


@dataclass(frozen=True, eq=False)
class Row(Limit):
    """lower ≤ coefficients·weights + turnover·Σ|trades| + gross·Σ|weights| ≤ upper.

    The row is measured on wealth after costs if it `scales`, else on wealth before trading.
    """

    coefficients: np.ndarray
    lower: float = -np.inf
    upper: float = np.inf
    turnover: float = 0.0
    gross: float = 0.0
    scales: bool = True

    @property
    def on_trading(self) -> bool:
        return bool(self.turnover)

    def affordable(self, sales: np.ndarray, costs: CostCurve) -> float:
        return self.upper / (4 * self.turnover * float(np.abs(sales).sum())) if self.turnover else 1.0


@dataclass(frozen=True, eq=False)
class CostCap(Limit):
    most: float
    feature = "a cost cap"
    on_trading = True

    def slack(self, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
        return self.most - answer.cost

    def conic(self, model: "ConicModel") -> list[Any]:
        return [model.paid <= self.most * model.before]

    def affordable(self, sales: np.ndarray, costs: CostCurve) -> float:
        return self.most / (4 * cost) if (cost := costs(sales)) else 1.0

    def enforce(self, problem: Problem, solve: BlendSolver) -> BlendSolver:
        def capped(blend: Blend) -> Answer:
            free = solve(blend)
            if free.cost <= self.most:
                return free
            return tighten(
                lambda extra: solve(blend._replace(charge=blend.charge + extra)),
                lambda answer, _: answer.cost - self.most,
                blend.gamma + blend.theta * float(problem.risk.variances().mean()) + 1e-6,
                self.name,
                lambda answer: f"the least cost is {answer.cost:.3%}",
            )

        return capped


@dataclass(frozen=True, eq=False)
class TrackingCap(Limit):
    benchmark: np.ndarray
    most: float
    feature = "a tracking-error limit"
    static = False

    def _error(self, problem: Problem, answer: Answer) -> float:
        return problem.risk.variance((problem.current + answer.trades) / (1 - answer.cost) - self.benchmark) ** 0.5

    def slack(self, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
        return self.most - self._error(problem, answer)

    def conic(self, model: "ConicModel") -> list[Any]:
        import cvxpy as cp

        active = model.weights - model.after * self.benchmark
        return [cp.norm(model.problem.risk.root @ active) <= self.most * model.after]

    def enforce(self, problem: Problem, solve: BlendSolver) -> BlendSolver:
        pull = problem.risk @ self.benchmark

        def tracking(blend: Blend) -> Answer:
            free = solve(blend)
            if self._error(problem, free) <= self.most:
                return free
            return tighten(
                lambda extra: solve(blend._replace(theta=blend.theta + extra, tilt=_added(blend.tilt, extra * pull))),
                lambda answer, _: self._error(problem, answer) - self.most,
                blend.theta + 10 * blend.gamma + 1e-6,
                self.name,
                lambda answer: f"the least tracking error is {self._error(problem, answer):.2%}",
            )

        return tracking


def _added(tilt: np.ndarray, more: np.ndarray) -> np.ndarray:
    """A tilt may be empty, or have an entry for cash."""
    total = np.zeros(max(len(tilt), len(more)))
    total[: len(tilt)] = tilt
    total[: len(more)] += more
    return total


@dataclass(frozen=True, eq=False)
class LargestCap(Limit):
    count: int
    most: float
    feature = "a cap on the largest positions"

    def slack(self, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
        return self.most - float(np.sort(weights)[-self.count :].sum())

    def conic(self, model: "ConicModel") -> list[Any]:
        import cvxpy as cp

        return [cp.sum_largest(model.weights, self.count) <= self.most * model.after]

    def cut(self, weights: np.ndarray) -> Row | None:
        largest = np.zeros(len(weights))
        largest[np.argsort(weights)[-self.count :]] = 1.0
        return Row(self.name, largest, upper=self.most) if largest @ weights > self.most + 1e-10 else None


@dataclass(frozen=True, eq=False)
class HoldingsCap(Limit):
    count: int
    feature = INTEGER_RULES

    def slack(self, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
        return float(self.count - np.count_nonzero(weights))

    def conic(self, model: "ConicModel") -> list[Any]:
        return [(model.choices.long + model.choices.short).sum() <= self.count]


@dataclass(frozen=True, eq=False)
class SmallestPosition(Limit):
    least: float
    feature = INTEGER_RULES

    def slack(self, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
        return float(np.abs(weights[(weights != 0) & problem.mandate.free]).min(initial=np.inf)) - self.least

    def conic(self, model: "ConicModel") -> list[Any]:
        return model.choices.hold_at_least(self.least)


@dataclass(frozen=True, eq=False)
class SmallestTrade(Limit):
    least: float
    feature = INTEGER_RULES
    static = False

    def slack(self, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
        made = answer.trades[(answer.trades != 0) & problem.mandate.free]
        return float(np.abs(made).min(initial=np.inf)) - self.least

    def conic(self, model: "ConicModel") -> list[Any]:
        return model.choices.trade_at_least(self.least)
