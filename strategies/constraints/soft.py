"""Limits that may give way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from backtester.errors import ConfigError
from backtester.parameters import check_number
from strategies.constraints.base import Constraint, LimitInputs
from strategies.problem.limits import Limit


@dataclass(frozen=True)
class Soft(Constraint, name="soft"):
    """A constraint that holds whenever it can, and gives way as little as possible when limits conflict.

    Args:
        constraint: any other constraint.
        priority: of several soft constraints, the one with the lower number gives way first. All of them give way
            before any that is not soft.
    """

    constraint: Constraint
    priority: float = 1

    def __post_init__(self) -> None:
        if not isinstance(self.constraint, Constraint) or isinstance(self.constraint, Soft):
            raise ConfigError(f"Soft takes one other constraint, such as Bounds(upper=0.1); got {self.constraint!r}.")
        check_number(self.priority, "priority")

    @property
    def varies(self) -> bool:
        return self.constraint.varies

    def followed_benchmark(self) -> Any:
        return self.constraint.followed_benchmark()

    def grouping(self) -> Mapping[str, str] | None:
        return self.constraint.grouping()

    def limits(self, inputs: LimitInputs) -> list[Limit]:
        return [replace(limit, rank=float(self.priority)) for limit in self.constraint.limits(inputs)]
