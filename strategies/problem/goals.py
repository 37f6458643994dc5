"""What is optimized. `scoring.loss` defines each goal exactly; the methods find its optimum."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

from backtester.parameters import check_choice, check_number
from strategies.problem.measures import RiskMeasure, StandardDeviation, Variance, risk_measure

NOMINAL, TRADE_OFF = "the nominal objective", "a trade-off between risk and return"


@dataclass(frozen=True, kw_only=True)
class Goal:
    """Risk, in its `measure`, and return are taken on the wealth after costs ("scaled") or before ("nominal")."""

    objective: str = "scaled"
    measure: RiskMeasure = field(default_factory=Variance)
    earns: ClassVar[bool] = True
    """Whether expected returns are part of what is optimized."""
    weighs_cost: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice(self.objective, "objective", ("scaled", "nominal"))

    @cached_property
    def scaled(self) -> bool:
        return self.objective == "scaled"

    @cached_property
    def features(self) -> frozenset[str]:
        """What it asks of a method, in words."""
        if not self.weighs_cost:
            return self.measure.features
        return self.measure.features | ({TRADE_OFF} if self.scaled else {TRADE_OFF, NOMINAL})

    @property
    def limit(self) -> str:
        """The name of the limit that is part of the goal, if there is one."""
        return ""

    def with_yearly_risk(self, horizon: float) -> "Goal":
        """The goal that weighs risk against return over `horizon` years as this one does over one year."""
        return self


@dataclass(frozen=True)
class PricedRisk(Goal):
    """A goal whose loss has `risk_aversion` times the risk in it."""

    risk_aversion: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.risk_aversion, "risk_aversion", 0, 1e12)

    def with_yearly_risk(self, horizon: float) -> Goal:
        power = 1 - self.measure.growth
        return replace(self, risk_aversion=self.risk_aversion * horizon**power) if power else self


@dataclass(frozen=True)
class Utility(PricedRisk):
    """Return, less `charge` times the cost, less `risk_aversion` times the risk."""

    charge: float = 1.0


@dataclass(frozen=True)
class VolatilityCeiling(Goal):
    """The most return net of cost at no more than the `target` volatility."""

    target: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self.target, "target_volatility", 0, above=True)

    @property
    def limit(self) -> str:
        return f"volatility target of {self.target * 100:g}%"


@dataclass(frozen=True)
class LeastRisk(Goal):
    """The least risk on the wealth that is left, with μ'w at least `min_return` (Braun 2001, section 5.4)."""

    min_return: float | None = None
    earns = weighs_cost = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_return is not None:
            check_number(self.min_return, "min_return")

    @property
    def limit(self) -> str:
        return "" if self.min_return is None else f"return floor of {self.min_return * 100:g}%"


@dataclass(frozen=True)
class RiskAndCost(LeastRisk, PricedRisk):
    """The least sum of cost, borrow fees and `risk_aversion` times the risk, with μ'w at least `min_return`."""

    weighs_cost = True


def least_risk(min_return: float | None, risk: RiskMeasure | None) -> LeastRisk:
    """The least standard deviation is the least variance, which more methods can find."""
    measure = risk_measure(risk)
    return LeastRisk(min_return, measure=Variance() if measure == StandardDeviation() else measure)
