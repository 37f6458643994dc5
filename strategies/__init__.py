"""Strategies, and the constraints of a mandate."""

from backtester.engine.strategy import EqualWeight
from strategies.constraints import (
    Bounds,
    CashRange,
    GrossLeverage,
    GroupLimits,
    LinearLimit,
    MaxConcentration,
    MaxCost,
    MaxHoldings,
    MaxParticipation,
    MaxTrackingError,
    MaxTurnover,
    MinPosition,
    MinTrade,
)
from strategies.optimizing import MeanVariance, MinRisk, TargetVolatility
from strategies.simple import FixedWeights, ReplayWeights

__all__ = [
    "Bounds",
    "CashRange",
    "EqualWeight",
    "FixedWeights",
    "GrossLeverage",
    "GroupLimits",
    "LinearLimit",
    "MaxConcentration",
    "MaxCost",
    "MaxHoldings",
    "MaxParticipation",
    "MaxTrackingError",
    "MaxTurnover",
    "MeanVariance",
    "MinPosition",
    "MinRisk",
    "MinTrade",
    "ReplayWeights",
    "TargetVolatility",
]
