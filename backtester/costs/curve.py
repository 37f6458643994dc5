"""A cost model as arrays: over a whole run (CostSchedule), and on one date (CostCurve)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backtester.costs import settlement
from backtester.costs.base import CostInputs, CostModel
from backtester.errors import ConfigError

MINIMUM = "a minimum commission"


@dataclass(frozen=True, eq=False)
class CostCurve:
    """Today's costs as fractions of wealth. `rates` is terms by side (buy, sell) by asset.

    `thresholds` is terms by asset.
    """

    rates: np.ndarray
    exponents: np.ndarray
    thresholds: np.ndarray
    carry: np.ndarray
    priced: np.ndarray | None = None
    """Which assets have a known cost; None when all do."""
    has_minimum: bool = False
    """Whether a fee pays for the first part of a trade."""

    @cached_property
    def arrays(self) -> settlement.Curve:
        return self.rates, self.exponents, self.thresholds

    @cached_property
    def features(self) -> frozenset[str]:
        """What the curve asks of a solver, in words."""
        used = self.rates.any(axis=(1, 2))
        names = {0.0: "fixed fees", 1.5: "power-law costs", 2.0: "quadratic costs"}
        found = {names[exponent] for exponent in self.exponents[used] if exponent in names}
        if self.has_minimum and "fixed fees" in found:
            found.add(MINIMUM)
        if self.thresholds[used & (self.exponents == 1)].any():
            found.add("piecewise-linear costs")
        if self.carry.any():
            found.add("borrow fees")
        return frozenset(found)

    def rate(self, exponent: float) -> np.ndarray:
        """The buy and sell rates of one exponent that apply from the first unit traded."""
        chosen = self.exponents == exponent
        return (self.rates[chosen] * ((self.thresholds[chosen, None] == 0) | (exponent == 0))).sum(axis=0)

    def __call__(self, trades: np.ndarray) -> float:
        """The cost of trades, both as fractions of wealth."""
        return settlement.total_cost(self.arrays, np.array(trades, dtype=float))


class CostSchedule:
    """A cost model aligned with the assets and dates of a run."""

    def __init__(self, model: CostModel, inputs: CostInputs) -> None:
        self._terms = model.terms(inputs)
        self.carry = np.array(model.carry(inputs), dtype=float)
        self.parts = tuple(dict.fromkeys(term.part for term in self._terms))
        self.part_of_term = np.array([self.parts.index(term.part) for term in self._terms], dtype=np.int64)
        self._exponents = np.array([term.exponent for term in self._terms], dtype=float)
        self._size = len(inputs.assets)
        self._thresholds = np.outer([float(term.threshold) for term in self._terms], np.ones(self._size))
        self._amounts = {row: term.amount for row, term in enumerate(self._terms) if term.amount is not None}
        self._varies = bool(self._amounts) or any(
            term.wealth_power or np.ndim(term.buy) + np.ndim(term.sell) > 2 for term in self._terms
        )
        self._latest: tuple[tuple[int, float | None], CostCurve] | None = None

    def at(self, bar: int, wealth: float | None) -> CostCurve:
        if self._latest is None or (self._varies and self._latest[0] != (bar, wealth)):
            self._latest = (bar, wealth), self._curve(bar, wealth)
        return self._latest[1]

    def _curve(self, bar: int, wealth: float | None) -> CostCurve:
        rates = np.empty((len(self._terms), 2, self._size))
        for row, term in zip(rates, self._terms, strict=True):
            row[0] = term.buy[bar] if np.ndim(term.buy) == 2 else term.buy
            row[1] = term.sell[bar] if np.ndim(term.sell) == 2 else term.sell
            if wealth is None and (term.wealth_power or term.amount is not None):
                raise ConfigError(f"The {term.part} cost depends on the fund's size: pass wealth.")
            if term.wealth_power and wealth:
                row *= wealth**term.wealth_power
        thresholds = self._thresholds.copy() if self._amounts else self._thresholds
        for index, amount in self._amounts.items():
            thresholds[index] += np.asarray(amount[bar] if np.ndim(amount) == 2 else amount) / (wealth or 1.0)  # type: ignore[index]
        priced = np.asarray(np.isfinite(rates).all(axis=(0, 1)))
        rates[:, :, ~priced] = 0.0
        known = None if priced.all() else priced
        return CostCurve(rates, self._exponents, thresholds, self.carry, known, bool(self._amounts))
