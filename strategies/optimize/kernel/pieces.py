"""One variable at a time: the smooth piece it moves on, and its derivatives there or on a kink."""

from typing import Any

import numpy as np

from backtester.compiled import compiled
from strategies.optimize.kernel.layout import Pieces
from strategies.problem.levy import BEND, RIGHT, SLOPE, piece_at


@compiled
def sign_towards(value: float, direction: float) -> float:
    return 1.0 if value > 0.0 else -1.0 if value < 0.0 else direction


@compiled
def enter_piece(pieces: Pieces, variable: Any, index: int, direction: float) -> None:
    """Describe the piece that lies in `direction` from the variable's position."""
    (rates, exponents, thresholds), levy = pieces
    side = sign_towards(variable.trade, direction)
    size, inner, outer = abs(variable.trade), 0.0 if variable.kinked else -np.inf, np.inf
    slope = quadratic = power = 0.0
    for term in range(len(exponents) if variable.asset else 0):
        rate, threshold = rates[term, 0 if side > 0.0 else 1, index], thresholds[term, index]
        if exponents[term] == 2.0:
            quadratic += 2.0 * rate
        elif exponents[term] == 1.5:
            power += 1.5 * rate
        elif exponents[term] == 1.0 and rate > 0.0:
            if size > threshold or (size == threshold and direction == side):
                slope, inner = slope + side * rate, max(inner, threshold)
            else:
                outer = min(outer, threshold)
    left, right = (inner, outer) if side > 0.0 else (-outer, -inner)
    sign = sign_towards(variable.current + variable.trade, direction)
    if variable.signed:
        left, right = (max(left, -variable.current), right) if sign > 0.0 else (left, min(right, -variable.current))
    variable.levy = variable.bend = 0.0
    if index < len(levy):
        k = piece_at(levy, index, variable.trade, direction)
        left, right = max(left, levy[index, k - 1, RIGHT]) if k else left, min(right, levy[index, k, RIGHT])
        variable.levy, variable.bend = levy[index, k, SLOPE], levy[index, k, BEND]
    variable.left, variable.right = max(left, variable.low), min(right, variable.high)
    variable.slope, variable.quadratic, variable.power = slope, quadratic, power
    variable.side, variable.sign = side, sign


@compiled
def marginal_cost(variable: Any) -> float:
    marginal = variable.slope + variable.quadratic * variable.trade
    return marginal + variable.side * variable.power * np.sqrt(abs(variable.trade)) if variable.power else marginal


@compiled
def pin(pieces: Pieces, variable: Any, index: int) -> None:
    enter_piece(pieces, variable, index, 1.0)
    variable.up, variable.levy_up = marginal_cost(variable), variable.levy + variable.bend * variable.trade
    enter_piece(pieces, variable, index, -1.0)
    variable.down, variable.levy_down = marginal_cost(variable), variable.levy + variable.bend * variable.trade
    variable.free = variable.fresh = 0


@compiled
def _kinked_part(variable: Any, scalars: Any, marginal: float, side: float, sign: float) -> float:
    rows = variable.asset * (scalars.turnover * side + scalars.gross * sign)
    return scalars.kappa * marginal + rows - (scalars.unit * variable.carry if sign < 0.0 else 0.0)


@compiled
def derivative(variable: Any, scalars: Any, gradient: float) -> float:
    """The Lagrangian's derivative by a free variable."""
    gradient += scalars.unit * (variable.levy + variable.bend * variable.trade)
    return gradient + _kinked_part(variable, scalars, marginal_cost(variable), variable.side, variable.sign)


@compiled
def one_sided(variable: Any, scalars: Any, gradient: float, direction: float) -> float:
    """The Lagrangian's derivative by a pinned variable, on one side of it."""
    side = sign_towards(variable.trade, direction)
    sign = sign_towards(variable.current + variable.trade, direction)
    gradient += scalars.unit * (variable.levy_up if direction > 0.0 else variable.levy_down)
    return gradient + _kinked_part(variable, scalars, variable.up if direction > 0.0 else variable.down, side, sign)


@compiled
def curvature(variable: Any, kappa: float) -> float:
    """That of κ·C, or none if κ < 0. A power law's is infinite at no trade, so its secant stands in."""
    if kappa <= 0.0:
        return 0.0
    if not variable.power:
        return kappa * variable.quadratic
    power = kappa * variable.power
    now = power * np.sqrt(abs(variable.trade))
    wanted = max(now - variable.side * variable.residual, 0.0)
    return kappa * variable.quadratic + power * power / max(now + wanted, 1e-7 * power)


@compiled
def coefficient(matrix: np.ndarray, row: Any, r: int, variable: Any, index: int) -> float:
    """A row's derivative by a free variable."""
    return matrix[r, index] + variable.asset * (row.turnover * variable.side + row.gross * variable.sign)
