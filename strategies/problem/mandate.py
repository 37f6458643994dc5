"""The set of limits that a decision must keep."""

import copy
from collections.abc import Iterable

import numpy as np

from strategies.problem.limits import ELASTIC, Box, Limit, Row, TradeBox

ROW = np.dtype(
    [("lower", "f8"), ("upper", "f8"), ("turnover", "f8"), ("gross", "f8"), ("price", "f8"), ("scales", "i8")]
)
"""The numbers of a `Row`, other than its coefficients."""


class Mandate:
    """Limits gathered into arrays.

    `box` has the floors and ceilings of the weights, then those of the trades, with cash last. `matrix` and `rows`
    hold the `linear` limits, after a first row which says that the weights sum to what the costs leave.
    `fixed` holds the trade of each asset that is not the optimizer's to choose, and NaN for the rest.
    """

    def __init__(self, size: int, limits: Iterable[Limit], fixed: np.ndarray | None = None) -> None:
        self.size, self.limits = size, tuple(limits)
        self.boxes = [limit for limit in self.limits if isinstance(limit, Box)]
        self.trade_boxes = [limit for limit in self.limits if isinstance(limit, TradeBox)]
        self.linear = [limit for limit in self.limits if isinstance(limit, Row)]
        self.others = [limit for limit in self.limits if not isinstance(limit, Box | TradeBox | Row)]
        self.is_default = all(limit.is_default for limit in self.limits)
        self.has_soft = any(limit.rank < np.inf for limit in self.limits)
        self._open_box = self._gather_boxes()
        self.cash_is_fixed = bool(self._open_box[0, -1] == self._open_box[1, -1])
        self.matrix, self.rows = self._gather_rows()
        self._fix(fixed)
        found = {"a turnover cap": self.rows["turnover"].any(), "a leverage cap": self.rows["gross"].any()}
        found[ELASTIC] = np.bool_(any(limit.price < np.inf for limit in self.limits))
        self.features = frozenset(name for name in found if found[name]) | {limit.feature for limit in self.others}

    @classmethod
    def of(cls, size: int, given: Iterable[Limit]) -> "Mandate":
        """Long only and fully invested, except where the given limits say otherwise."""
        limits = list(given)
        boxes = [limit for limit in limits if isinstance(limit, Box) and limit.centre is None]
        floors = np.fmax.reduce([np.full(size + 1, np.nan), *(box.floor for box in boxes)])
        firm = np.fmax.reduce([np.full(size + 1, np.nan), *(box.floor for box in boxes if box.rank == np.inf)])
        unset = np.isnan(floors)
        is_cash, nothing = np.arange(size + 1) == size, np.full(size + 1, np.nan)
        if not any(isinstance(limit, Row) and limit.gross for limit in limits):
            limits.append(Box("long only", np.where(unset & ~is_cash, 0.0, np.nan), nothing, default=True))
        if unset[-1]:
            no_cash = np.where(is_cash, 0.0, np.nan)
            limits.append(Box("fully invested", no_cash, no_cash, default=True))
        if (only_soft := np.isnan(firm) & (floors >= 0)).any():  # where it gives way, that is no leave to go short
            limits.append(Box("no shorting or borrowing", np.where(only_soft, 0.0, np.nan), nothing, default=True))
        return cls(size, limits)

    def _gather_boxes(self) -> np.ndarray:
        box = np.repeat([[-np.inf], [np.inf], [-np.inf], [np.inf]], self.size + 1, axis=1)
        for limit in self.boxes:
            box[0], box[1] = np.fmax(box[0], limit.floor), np.fmin(box[1], limit.ceiling)
        for trades in self.trade_boxes:
            box[2, :-1], box[3, :-1] = np.fmax(box[2, :-1], trades.floor), np.fmin(box[3, :-1], trades.ceiling)
        return box

    def _gather_rows(self) -> tuple[np.ndarray, np.ndarray]:
        matrix, rows = np.zeros((len(self.linear) + 1, self.size + 1)), np.zeros(len(self.linear) + 1, ROW)
        matrix[0], rows["lower"][0], rows["upper"][0], rows["scales"][0] = 1.0, 1.0, 1.0, 1
        rows["price"][0] = np.inf
        for r, row in enumerate(self.linear, 1):
            largest = max(np.abs(row.coefficients).max(), row.turnover, row.gross) or 1.0
            matrix[r, : len(row.coefficients)], rows["scales"][r] = row.coefficients / largest, row.scales
            rows["price"][r] = row.price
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
