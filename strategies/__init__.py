"""Strategies, and the constraints of a mandate."""

from backtester.engine.strategy import EqualWeight
from strategies.constraints import (
    ActiveBounds,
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
    Soft,
)
from strategies.optimizing import MeanVariance, MinRisk, TargetVolatility
from strategies.problem.benchmark import Benchmark
from strategies.risk_parity import RiskParity
from strategies.simple import FixedWeights, ReplayWeights
from strategies.tracking import Track

__all__ = [
    "ActiveBounds",
    "Benchmark",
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
    "RiskParity",
    "Soft",
    "TargetVolatility",
    "Track",
]
