"""Measures of risk: what `risk_aversion` multiplies."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from backtester.components import Component
from backtester.errors import ConfigError
from backtester.parameters import check_number


class RiskMeasure(Component):
    """A measure of a portfolio's risk over the horizon."""

    features: ClassVar[frozenset[str]] = frozenset()
    """What it asks of a method, in words."""
    growth: ClassVar[float] = 0.5
    """The power of the horizon with which it grows."""


@dataclass(frozen=True)
class Variance(RiskMeasure, name="variance"):
    """Half the variance over the horizon, horizon·w'Σw / 2 (Markowitz 1952). It is the default."""

    growth = 1.0


@dataclass(frozen=True)
class StandardDeviation(RiskMeasure, name="deviation"):
    """The volatility over the horizon, √(horizon·w'Σw), for `risk=`.

    It is in the same units as return, so a sensible `risk_aversion` is a Sharpe ratio, usually below 1.
    """

    features = frozenset({"a standard-deviation penalty"})


@dataclass(frozen=True)
class TailMeasure(RiskMeasure):
    """A measure of the losses in the worst 1 − `level` of some scenarios of returns."""

    level: float = 0.95

    def __post_init__(self) -> None:
        check_number(self.level, "level", 0, 0.9999, above=True)

    def value(self, losses: np.ndarray) -> float:
        """The measure of `losses`, one for each of the equally likely scenarios, as fractions of wealth."""
        raise NotImplementedError


@dataclass(frozen=True)
class CVaR(TailMeasure, name="cvar"):
    """Conditional value at risk, for `risk=`: the mean loss in the worst scenarios (Rockafellar and Uryasev 2000).

    It is min over v of v + mean(max(loss − v, 0)) / (1 − level).

    Args:
        level: the share of scenarios that are not in the tail; 0.95 averages the worst 5%.
    """

    features = frozenset({"CVaR"})

    def value(self, losses: np.ndarray) -> float:
        worst = np.sort(losses)[::-1]
        tail = (1 - self.level) * len(worst)
        return float(worst @ np.clip(tail - np.arange(len(worst)), 0, 1)) / tail


@dataclass(frozen=True)
class EVaR(TailMeasure, name="evar"):
    """Entropic value at risk, for `risk=`: a bound on CVaR that weighs the worst losses more (Ahmadi-Javid 2012).

    It is min over z > 0 of z·log(mean(exp(loss / z)) / (1 − level)).

    Args:
        level: the confidence, as a fraction.
    """

    features = frozenset({"EVaR"})

    def value(self, losses: np.ndarray) -> float:
        from scipy.optimize import minimize_scalar
        from scipy.special import logsumexp

        entropy = np.log((1 - self.level) * len(losses))
        best = minimize_scalar(
            lambda power: np.exp(power) * (logsumexp(losses / np.exp(power)) - entropy),
            bounds=(-25, 10),
            options={"xatol": 1e-9},
        )
        return min(float(best.fun), float(losses.max()))


def risk_measure(risk: object) -> RiskMeasure:
    """The measure itself, with None for the variance."""
    if risk is None:
        return Variance()
    if not isinstance(risk, RiskMeasure):
        raise ConfigError(f"risk must be a measure such as CVaR(0.95), got {risk!r}.")
    return risk
