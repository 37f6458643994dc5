"""Costs with each kink rounded over ±ε (Potaptchik, Tunçel and Wolkowicz, section 3).

A piecewise-linear cost is a sum of ramps max(u, 0), so one smoothed ramp serves every breakpoint.
"""

import numpy as np

from backtester.compiled import allocating, compiled
from backtester.costs.settlement import Curve


@compiled
def ramp(u: float, width: float, cubic: bool) -> tuple[float, float, float]:
    """Value, slope and curvature. The quadratic spline is once differentiable, the cubic one twice."""
    if u <= -width:
        return 0.0, 0.0, 0.0
    if u >= width:
        return u, 1.0, 0.0
    if not cubic:
        return (u + width) ** 2 / (4.0 * width), (u + width) / (2.0 * width), 0.5 / width
    near = (width - abs(u)) / width
    return max(u, 0.0) + near**3 * width / 6.0, near**2 / 2.0 if u < 0.0 else 1.0 - near**2 / 2.0, near / width


@compiled
def smoothed(curve: Curve, asset: int, trade: float, width: float, cubic: bool) -> tuple[float, float, float]:
    rates, exponents, thresholds = curve
    value = slope = curvature = 0.0
    for term in range(len(exponents)):
        for side in range(2):
            sign = 1.0 - 2.0 * side
            size = sign * trade - thresholds[term, asset]
            if size > -width:
                rate = rates[term, side, asset]
                if exponents[term] == 1.0:
                    parts = ramp(size, width, cubic)
                else:
                    parts = (size * size, 2.0 * size, 2.0) if size > 0.0 else (0.0, 0.0, 0.0)
                value, slope, curvature = (
                    value + rate * parts[0],
                    slope + sign * rate * parts[1],
                    curvature + rate * parts[2],
                )
    return value, slope, curvature


@allocating
def land(
    curve: Curve, trades: np.ndarray, slopes: np.ndarray, stiffness: np.ndarray, width: float, cubic: bool
) -> tuple[float, np.ndarray]:
    """Move each predicted pair (trade, slope) onto the cost's graph; returns the cost and the curvatures.

    A Newton step can jump across a narrow spline. Moving along stiffness·trade + slope = constant catches
    the trade in the spline unless its force is enough to carry it through.
    """
    total, curvatures = 0.0, np.zeros(len(trades))
    for i in range(len(trades)):
        level, trade, low, high = stiffness[i] * trades[i] + slopes[i], trades[i], -np.inf, np.inf
        for _ in range(80):
            value, slope, curvature = smoothed(curve, i, trade, width, cubic)
            excess = stiffness[i] * trade + slope - level
            if excess > 0.0:
                low, high = max(low, trade - excess / stiffness[i]), trade
            else:
                low, high = trade, min(high, trade - excess / stiffness[i])
            step = excess / (stiffness[i] + curvature)
            if abs(step) <= 1e-7 * width:
                break
            trade = trade - step if low < trade - step < high else 0.5 * (low + high)
        trades[i], slopes[i], curvatures[i] = trade, slope, curvature
        total += value
    return total, curvatures
