"""What the integer rules let each asset do: be long, short or out, and be bought, sold or left.

A pattern holds the number of one option for each asset, or OPEN where none is chosen yet. Any pattern is a convex
problem, and one without an OPEN meets the rules.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from backtester.costs.curve import MINIMUM
from strategies.problem import limits
from strategies.problem.problem import Problem

OPEN = -1
DISCRETE = frozenset({limits.INTEGER_RULES, "fixed fees", MINIMUM})
_SOME_TRADE = 1e-8  # keeps a trade that pays a fee off zero, where the cost jumps
_SIDES = (0.0, 1.0, -1.0)
_FURTHEST = 1e6


class Options:
    """Arrays of options by assets. `low` and `high` bound the weight under each, if it is `possible`."""

    def __init__(self, problem: Problem) -> None:
        mandate, current, others = problem.mandate, problem.current, problem.mandate.others
        self.problem, self.assets, free = problem, np.arange(mandate.size), mandate.free
        self.most = min((rule.count for rule in others if isinstance(rule, limits.HoldingsCap)), default=mandate.size)
        position = max((rule.least for rule in others if isinstance(rule, limits.SmallestPosition)), default=0.0)
        trade = max((rule.least for rule in others if isinstance(rule, limits.SmallestTrade)), default=0.0)
        self._fees = problem.costs.rate(0.0)
        trade = max(trade, _SOME_TRADE * self._fees.any())
        sides = product(_SIDES if position or self.most < mandate.size else [np.nan], _SIDES if trade else [np.nan])
        self.held, self.traded = np.array(list(sides)).T
        self._weights, self._trades = _bounds(self.held, position * free), _bounds(self.traded, trade * free)
        self.fee = np.outer(self.traded > 0, self._fees[0]) + np.outer(self.traded < 0, self._fees[1])
        self.counts = self.held != 0
        floor, ceiling = (
            np.maximum(mandate.box[0, :-1], self._weights[0]),
            np.minimum(mandate.box[1, :-1], self._weights[1]),
        )
        least, most = np.maximum(mandate.box[2, :-1], self._trades[0]), np.minimum(mandate.box[3, :-1], self._trades[1])
        self.low, self.high = np.maximum(floor, current + least), np.minimum(ceiling, current + most)
        # Costs shrink the wealth that bounds are measured on, so a weight just short of one may still meet it.
        near = (np.minimum(floor, 0.9 * floor) <= current + most) & (
            np.maximum(ceiling, 0.9 * ceiling) >= current + least
        )
        is_nothing = (np.abs(self.held) == 1)[:, None] & (self.low == 0) & (self.high == 0)
        self.possible = (floor <= ceiling) & (least <= most) & near & ~is_nothing
        self.high = np.maximum(self.high, self.low)
        self._plain = mandate.only(limit for limit in mandate.limits if limit.feature != limits.INTEGER_RULES)
        self._spread_fees = self._fees / np.clip(problem.room(), _SOME_TRADE, _FURTHEST) * free

    def distance(self, weights: np.ndarray) -> np.ndarray:
        """How far each weight is from each option."""
        away = np.abs(np.clip(weights, self.low, self.high) - weights)
        return np.where(self.possible, away, np.inf)

    def exit(self) -> np.ndarray:
        """For each asset the option of holding none of it, or OPEN if it has none."""
        out = self.possible & ~self.counts[:, None]
        return np.where(out.any(axis=0), out.argmax(axis=0), OPEN)

    def implied(self, pattern: np.ndarray) -> np.ndarray | None:
        """With the choices that follow from those made, or None if they already break the rules."""
        ways, out = self.possible.sum(axis=0), self.exit()
        pattern = np.where((pattern == OPEN) & (ways == 1), self.possible.argmax(axis=0), pattern)
        kept = np.count_nonzero(np.where(pattern == OPEN, out == OPEN, self.counts[pattern]))
        if kept > self.most or not ways.all():
            return None
        return np.where(pattern == OPEN, out, pattern) if kept == self.most else pattern

    def convex(self, pattern: np.ndarray) -> Problem:
        """The problem with these choices as bounds. An open asset's fee is spread over the most that it can trade."""
        is_open, costs = pattern == OPEN, self.problem.costs
        floor, ceiling, least, most = (
            np.where(is_open, np.nan, bound[pattern, self.assets]) for bound in (*self._weights, *self._trades)
        )
        chosen = (
            limits.Box("the holdings chosen", np.append(floor, np.nan), np.append(ceiling, np.nan)),
            limits.TradeBox("the trades chosen", least, most),
        )
        if is_open.any() and self._fees.any():
            rates = np.where((costs.exponents == 0)[:, None, None] & is_open, 0.0, costs.rates)
            costs = replace(
                costs,
                rates=np.concatenate([rates, [self._spread_fees * is_open]]),
                exponents=np.append(costs.exponents, 1.0),
                thresholds=np.vstack([costs.thresholds, np.zeros(len(pattern))]),
            )
        return replace(self.problem, costs=costs, mandate=self._plain.plus(*chosen))


def _bounds(sides: np.ndarray, least: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a value on each side of zero and at `least` that far from it. A side of NaN leaves it free."""
    side = sides[:, None]
    return np.select([side > 0, side == 0], [least, 0.0], -np.inf), np.select(
        [side < 0, side == 0], [-least, 0.0], np.inf
    )
