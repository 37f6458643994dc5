"""The binary decisions of a mixed-integer model: long or short or out, and buy or sell or leave."""

from typing import Any

import cvxpy as cp
import numpy as np

from backtester.errors import ConfigError
from strategies.optimize.methods.cookbook.variables import Variables
from strategies.problem.limits import Box, Limit, TradeBox

_MOST_BEFORE = 2.0  # of wealth before trading to wealth after it, so costs may take up to half


class Choices:
    def __init__(self, model: Variables) -> None:
        self._model, current = model, model.problem.current
        self._free = np.flatnonzero(model.problem.mandate.free)
        self._least_held = self._least_traded = 0.0
        self.long, self.short, self.buy, self.sell = (cp.Variable(len(current), boolean=True) for _ in range(4))
        low, high = self._reach()
        model.constraints += [
            self.long + self.short <= 1,
            self.buy + self.sell <= 1,
            model.weights <= cp.multiply(high, self.long),
            model.weights >= cp.multiply(low, self.short),
            model.bought <= cp.multiply(high + _MOST_BEFORE * np.maximum(-current, 0), self.buy),
            model.sold <= cp.multiply(_MOST_BEFORE * np.maximum(current, 0) - low, self.sell),
            self.short <= (low < 0),
        ]
        if model.problem.goal.scaled:
            model.constraints.append(cp.Constant(0) + model.before <= _MOST_BEFORE)

    def _reach(self) -> tuple[np.ndarray, np.ndarray]:
        """How far below and above zero each weight can go."""
        problem = self._model.problem
        box, rows, start = problem.mandate.box, problem.mandate.rows, np.append(problem.current, problem.cash)
        gross = np.append(
            np.full(
                len(problem.current), rows["upper"][(rows["gross"] > 0) & (rows["price"] == np.inf)].min(initial=np.inf)
            ),
            np.inf,
        )
        low = np.max([np.minimum(box[0], 0), _MOST_BEFORE * np.minimum(start + box[2], 0), -gross], axis=0)
        high = np.min([np.maximum(box[1], 0), _MOST_BEFORE * np.maximum(start + box[3], 0), gross], axis=0)
        high = np.minimum(high, 1 - low.sum())
        low = np.maximum(low, min(1 - high.sum(), 0))
        if not np.isfinite([low[:-1], high[:-1]]).all():
            raise ConfigError("Integer rules and fixed fees need finite Bounds or a GrossLeverage.")
        return low[:-1], high[:-1]

    def fees(self, rates: np.ndarray) -> Any:
        """Fees times `before`. The four inequalities make `charged` its product with a binary."""
        made, before = cp.hstack([self.buy, self.sell]), self._model.before
        charged = cp.Variable(made.size)
        self._model.constraints += [
            charged >= made,
            charged <= _MOST_BEFORE * made,
            charged >= before - _MOST_BEFORE * (1 - made),
            charged <= before - (1 - made),
        ]
        return rates.ravel() @ charged

    def hold_at_least(self, least: float) -> list[Any]:
        self._least_held, model, free = max(self._least_held, least), self._model, self._free
        low, high = self._reach()
        return [
            model.weights[free] >= least * model.after - cp.multiply(least - low, 1 - self.long)[free],
            model.weights[free] <= cp.multiply(least + high, 1 - self.short)[free] - least * model.after,
        ]

    def trade_at_least(self, least: float) -> list[Any]:
        self._least_traded, model, free = max(self._least_traded, least), self._model, self._free
        sides = ((model.bought, self.buy), (model.sold, self.sell))
        return [size[free] >= least * (model.before - _MOST_BEFORE * (1 - made[free])) for size, made in sides]

    def of(self, trades: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        """Each binary variable, with the values that these trades give it."""
        weights = self._model.problem.current + trades
        return [(self.long, weights > 0), (self.short, weights < 0), (self.buy, trades > 0), (self.sell, trades < 0)]

    def as_limits(self) -> list[Limit]:
        """The decisions that were found, as bounds for a continuous solve."""
        floor, ceiling = _sides(self.long, self.short, self._least_held)
        held = Box("the holdings chosen", np.append(floor, np.nan), np.append(ceiling, np.nan))
        floor, ceiling = _sides(self.buy, self.sell, self._least_traded)
        free = self._model.problem.mandate.free
        return [held, TradeBox("the trades chosen", np.where(free, floor, np.nan), np.where(free, ceiling, np.nan))]


def _sides(up: Any, down: Any, least: float) -> tuple[np.ndarray, np.ndarray]:
    above, below = up.value > 0.5, down.value > 0.5
    return np.select([above, below], [least, -np.inf], 0.0), np.select([above, below], [np.inf, -least], 0.0)
