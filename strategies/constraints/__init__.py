"""The rules of a mandate, a file for each family. They compose, and those on weights apply after costs."""

from strategies.constraints.active import ActiveBounds, MaxTrackingError
from strategies.constraints.base import Constraint, LimitInputs, between
from strategies.constraints.groups import GroupLimits, LinearLimit
from strategies.constraints.integer import MaxHoldings, MinPosition, MinTrade
from strategies.constraints.risk import MaxConcentration
from strategies.constraints.soft import Soft
from strategies.constraints.trading import MaxCost, MaxParticipation, MaxTurnover
from strategies.constraints.weights import Bounds, CashRange, GrossLeverage

__all__ = [
    "ActiveBounds",
    "Bounds",
    "CashRange",
    "Constraint",
    "GrossLeverage",
    "GroupLimits",
    "LimitInputs",
    "LinearLimit",
    "MaxConcentration",
    "MaxCost",
    "MaxHoldings",
    "MaxParticipation",
    "MaxTrackingError",
    "MaxTurnover",
    "MinPosition",
    "MinTrade",
    "Soft",
    "between",
]
