"""Student's t, without SciPy's special functions, whose import would add a fifth to the time of a command."""

import math

import numpy as np


def student_reach(freedom: int, confidence: float) -> float:
    """The t for which |T| < t has the probability `confidence`; NaN without a degree of `freedom`."""
    if freedom < 1:
        return math.nan
    # With t = √freedom · tan θ, the density of θ is in proportion to cos θ to the power freedom − 1.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    whole = math.sqrt(math.pi) / 2 * math.exp(math.lgamma(freedom / 2) - math.lgamma((freedom + 1) / 2))
    angle = 0.0
    for _ in range(30):  # Newton's method, which on a concave function never overshoots
        within = angle / 2 * float(weights @ np.cos(angle / 2 * (nodes + 1)) ** (freedom - 1))
        angle += (confidence * whole - within) / math.cos(angle) ** (freedom - 1)
    return math.sqrt(freedom) * math.tan(angle)
