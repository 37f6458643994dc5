"""The interface of a method, and the words in which it says what it can do."""

from collections.abc import Callable
from typing import ClassVar, TypeAlias

from backtester.components import Component
from strategies.problem.goals import NOMINAL, TRADE_OFF
from strategies.problem.limits import CostCap, LargestCap, TrackingCap
from strategies.problem.problem import Answer, Problem

Solve: TypeAlias = Callable[[Problem], Answer]
BY_SEARCH = frozenset(
    {TRADE_OFF, NOMINAL, "a standard-deviation penalty", CostCap.feature, TrackingCap.feature, LargestCap.feature}
)
"""What `blends.pursue` adds to any solver of blends."""
CONVEX_COSTS = frozenset({"quadratic costs", "piecewise-linear costs", "power-law costs", "borrow fees"})
KINKED_ROWS = frozenset({"a turnover cap", "a leverage cap"})
SPARSE = frozenset({"a sparse covariance"})


class Method(Component):
    """A way to solve problems. `handles` names the features of a problem that it can take."""

    handles: ClassVar[frozenset[str]]

    def unhandled(self, features: frozenset[str]) -> list[str]:
        """Those of a problem's `features` that it cannot solve, in words; empty if it can solve them all."""
        return sorted(features - self.handles)

    def start(self) -> Solve:
        """A solver with state of its own, so that each solve can start from the last."""
        raise NotImplementedError


class BlendMethod(Method):
    """A method that solves blends, and reaches goals and curved limits by searches over them."""

    def unhandled(self, features: frozenset[str]) -> list[str]:
        both = {NOMINAL, TrackingCap.feature} <= features
        return super().unhandled(features) + [f"{TrackingCap.feature} under {NOMINAL}"] * both
