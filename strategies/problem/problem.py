"""One rebalancing decision, as every method receives and answers it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from backtester.costs.curve import CostCurve
from backtester.errors import ConfigError
from strategies.problem.covariance import Covariance
from strategies.problem.goals import Goal
from strategies.problem.levy import NO_LEVY, TAXES
from strategies.problem.mandate import Mandate


class Answer(NamedTuple):
    """Trades, the cash left, their cost and the variance of the new weights, on wealth before trading."""

    trades: np.ndarray
    cash: float
    cost: float
    variance: float
    certified: bool
    iterations: int
    extras: Mapping[str, Any] = MappingProxyType({})
    """Further fields of the Solution."""
    is_repair: bool = False
    """Whether the limits conflicted, so that some may be broken."""

    @property
    def volatility(self) -> float:
        """Of the weights after costs."""
        return math.sqrt(self.variance) / (1.0 - self.cost)


@dataclass(slots=True)
class Problem:
    """Move from the weights `current` and `cash` to the best that `mandate` allows, paying `costs` out of wealth.

    `mu`, `risk` and `cash_return` are annual, and a trade has `horizon` years to earn its cost back. `scenarios` are
    returns over that horizon, for a tail measure of risk. With a `benchmark`, risk is that of the weights less its
    weights. A finite `goal_price` lets the limit that is part of the goal be broken, as `Limit.price` does. A
    `levy` counts in the objective but not in the budget. Methods take only a convex one.
    """

    mu: np.ndarray
    risk: Covariance
    current: np.ndarray
    cash: float
    costs: CostCurve
    mandate: Mandate
    goal: Goal
    cash_return: float = 0.0
    horizon: float = 1.0
    scenarios: np.ndarray | None = None
    benchmark: np.ndarray | None = None
    goal_price: float = math.inf
    levy: np.ndarray = field(default_factory=lambda: NO_LEVY)
    near: np.ndarray | None = None
    """Trades that are thought to be close to the best under a levy, from which a method may start."""

    @property
    def features(self) -> frozenset[str]:
        """What the problem asks of a method, in words."""
        taxes = [TAXES] * bool(len(self.levy))
        return self.goal.features.union(self.mandate.features, self.costs.features, self.risk.feature, taxes)

    @property
    def returns(self) -> np.ndarray:
        """Expected returns, with that of cash last."""
        return np.append(self.mu, self.cash_return)

    def room(self) -> np.ndarray:
        """The most that can be bought, and sold, of each asset."""
        box = self.mandate.box
        shortest, box = np.minimum(box[0], 0.0), box[:, :-1]
        buy = np.minimum(np.clip(box[1], 0.0, 1 - shortest.sum()) - self.current, box[3])
        return np.maximum([buy, np.minimum(self.current - shortest[:-1], -box[2])], 0.0)

    def positions(self, answer: Answer) -> np.ndarray:
        """The new weights, with cash last."""
        return np.append(self.current + answer.trades, answer.cash)

    def expected_return(self, answer: Answer) -> float:
        """On wealth before trading, after borrow fees and before trading costs."""
        positions = self.positions(answer)
        return float(self.returns @ positions + self.costs.carry @ np.minimum(positions, 0.0))

    def losses(self, weights: Any) -> Any:
        """The loss of these weights, numbers or a model's variables, in each scenario."""
        if self.scenarios is None:
            raise ConfigError(f"{type(self.goal.measure).__name__} needs scenarios: returns, one row a scenario.")
        return -self.scenarios @ weights

    def unit(self, answer: Answer) -> float:
        """The wealth on which the objective measures risk and return."""
        return 1.0 - answer.cost if self.goal.scaled else 1.0

    def volatility(self, answer: Answer) -> float:
        """As the goal measures it: on its wealth, and against the benchmark if there is one."""
        if self.benchmark is None:
            return answer.variance**0.5 / self.unit(answer)
        return self.risk.variance(self.at_risk((self.current + answer.trades) / self.unit(answer))) ** 0.5

    def at_risk(self, weights: Any) -> Any:
        """The part of these weights, numbers or a model's variables, whose risk the goal counts."""
        return weights if self.benchmark is None else weights - self.benchmark

    def answer(self, trades: np.ndarray, cash: float, certified: bool, iterations: int) -> Answer:
        """These trades, with their cost and variance worked out."""
        return Answer(
            trades, cash, self.costs(trades), self.risk.variance(self.current + trades), certified, iterations
        )
