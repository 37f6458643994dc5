"""Constraints, and the set of limits that they add up to."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from backtester.components import Component
from backtester.errors import ConfigError
from strategies.optimize.kernel.layout import ROW
from strategies.problem.limits import Box, Limit, Row, TradeBox
from strategies.problem.problem import Answer, Problem

TOLERANCE = 1e-7
"""A limit binds within this distance, and is broken beyond it."""


@dataclass(frozen=True)
class LimitInputs:
    """What a constraint may read. `traded_value(window)` is None outside a backtest."""

    assets: Sequence[str]
    wealth: float | None = None
    traded_value: Callable[[int], np.ndarray] | None = None


class Constraint(Component):
    """A rule of the mandate. One that `varies` is asked for its limits anew on each rebalance."""

    varies: ClassVar[bool] = False

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        raise NotImplementedError(f"{type(self).__name__} must define limits(inputs).")


def constraint_tuple(constraints: Constraint | Iterable[Constraint]) -> tuple[Constraint, ...]:
    given = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    if not all(isinstance(constraint, Constraint) for constraint in given):
        raise ConfigError(f"constraints must be objects such as Bounds(upper=0.1), got {constraints!r}.")
    return given


class Mandate:
    """Limits gathered into the kernel's arrays: `box`, and `matrix` with its `rows`, the first being 1'w = s.

    `fixed` holds the trade of each asset that is not the optimizer's to choose, and NaN for the rest.
    """

    def __init__(self, size: int, limits: Iterable[Limit], fixed: np.ndarray | None = None) -> None:
        self.size, self.limits = size, tuple(limits)
        self._boxes = [limit for limit in self.limits if isinstance(limit, Box)]
        self._trade_boxes = [limit for limit in self.limits if isinstance(limit, TradeBox)]
        self._rows = [limit for limit in self.limits if isinstance(limit, Row)]
        self.others = [limit for limit in self.limits if not isinstance(limit, Box | TradeBox | Row)]
        self.is_default = all(isinstance(limit, Box) and limit.default for limit in self.limits)
        self._open_box = self._gather_boxes()
        self.cash_is_fixed = bool(self._open_box[0, -1] == self._open_box[1, -1])
        self.matrix, self.rows = self._gather_rows()
        self._fix(fixed)
        found = {"a turnover cap": self.rows["turnover"].any(), "a leverage cap": self.rows["gross"].any()}
        self.features = frozenset(name for name in found if found[name]) | {limit.feature for limit in self.others}

    @classmethod
    def of(cls, constraints: Iterable[Constraint], inputs: LimitInputs) -> "Mandate":
        """Long only and fully invested, except where the constraints say otherwise."""
        size = len(inputs.assets)
        limits = [limit for constraint in constraints for limit in constraint.limits(inputs)]
        boxes = [limit for limit in limits if isinstance(limit, Box)]
        unset = np.isnan(np.fmax.reduce([np.full(size + 1, np.nan), *(box.floor for box in boxes)]))
        is_cash, nothing = np.arange(size + 1) == size, np.full(size + 1, np.nan)
        if not any(isinstance(limit, Row) and limit.gross for limit in limits):
            limits.append(Box("long only", np.where(unset & ~is_cash, 0.0, np.nan), nothing, default=True))
        if unset[-1]:
            no_cash = np.where(is_cash, 0.0, np.nan)
            limits.append(Box("fully invested", no_cash, no_cash, default=True))
        return cls(size, limits)

    def _gather_boxes(self) -> np.ndarray:
        box = np.repeat([[-np.inf], [np.inf], [-np.inf], [np.inf]], self.size + 1, axis=1)
        for limit in self._boxes:
            box[0], box[1] = np.fmax(box[0], limit.floor), np.fmin(box[1], limit.ceiling)
        for trades in self._trade_boxes:
            box[2, :-1], box[3, :-1] = np.fmax(box[2, :-1], trades.floor), np.fmin(box[3, :-1], trades.ceiling)
        return box

    def _gather_rows(self) -> tuple[np.ndarray, np.ndarray]:
        matrix, rows = np.zeros((len(self._rows) + 1, self.size + 1)), np.zeros(len(self._rows) + 1, ROW)
        matrix[0], rows["lower"][0], rows["upper"][0], rows["scales"][0] = 1.0, 1.0, 1.0, 1
        for r, row in enumerate(self._rows, 1):
            largest = max(np.abs(row.coefficients).max(), row.turnover, row.gross) or 1.0
            matrix[r, :-1], rows["scales"][r] = row.coefficients / largest, row.scales
            for name in ("lower", "upper", "turnover", "gross"):
                rows[name][r] = getattr(row, name) / largest
        return matrix, rows

    def _fix(self, fixed: np.ndarray | None) -> None:
        self.fixed, self.box, self.free = fixed, self._open_box, np.ones(self.size, dtype=bool)
        if fixed is not None:
            self.free, self.box = np.isnan(fixed), self._open_box.copy()
            taken = np.flatnonzero(~self.free)
            self.box[0, taken], self.box[1, taken] = -np.inf, np.inf
            self.box[2:, taken] = np.clip(fixed[taken], *self._open_box[2:, taken])

    def fixing(self, trades: np.ndarray) -> "Mandate":
        """With these trades imposed, as far as the limits on each trade allow, and those weights unbounded."""
        other = copy.copy(self)
        other._fix(trades)
        return other

    def only(self, limits: Iterable[Limit]) -> "Mandate":
        return Mandate(self.size, limits, self.fixed)

    def plus(self, *limits: Limit) -> "Mandate":
        return self.only((*self.limits, *limits))

    def slacks(self, problem: Problem, answer: Answer) -> list[tuple[Limit, float]]:
        """The room that each limit has left."""
        size, positions, free = 1.0 - answer.cost, problem.positions(answer), np.append(self.free, True)
        weights, traded = positions / size, np.abs(answer.trades).sum()
        found: list[tuple[Limit, float]] = [(box, _room(box, weights, free)) for box in self._boxes]
        found += [(box, _room(box, answer.trades, self.free)) for box in self._trade_boxes]
        if self._rows:
            rows = self.rows[1:]
            activity = self.matrix[1:] @ positions + rows["turnover"] * traded
            activity = (activity + rows["gross"] * np.abs(positions[:-1]).sum()) / np.where(rows["scales"], size, 1.0)
            found += zip(
                self._rows, np.minimum(activity - rows["lower"], rows["upper"] - activity).tolist(), strict=True
            )
        return found + [(limit, limit.slack(problem, answer, weights[:-1])) for limit in self.others]

    def binding(self, problem: Problem, answer: Answer) -> tuple[str, ...]:
        """The names of the user's limits that the answer sits on, the goal's own included."""
        slacks = [] if self.is_default else self.slacks(problem, answer)
        names = [limit.name for limit, slack in slacks if slack <= TOLERANCE and not getattr(limit, "default", False)]
        if problem.goal.slack(problem, answer) <= TOLERANCE:
            names.append(problem.goal.limit)
        return tuple(dict.fromkeys(names))


def _room(box: Box | TradeBox, values: np.ndarray, counted: np.ndarray) -> float:
    return float(np.fmin.reduce(np.fmin(values - box.floor, box.ceiling - values), where=counted, initial=np.inf))
