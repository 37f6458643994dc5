"""The non-linear budget: Broyden's method on the size s and the price of cost κ, around the descent.

Stationarity in s gives κ = charge + D (nominal) or κ = charge + D + θ·w'Σw/s − q'w (scaled), where D sums
multiplier × limit over everything that scales with s. With κ ≥ 0 the Lagrangian is convex, which makes the
fixed point the global optimum (for the nominal objective, κ is γ + λ).
"""

from typing import Any, TypeAlias

import numpy as np

from backtester.compiled import compiled
from backtester.costs.settlement import asset_cost
from strategies.optimize.kernel.descent import descend, wrongness
from strategies.optimize.kernel.layout import (
    INACCURATE,
    INFEASIBLE,
    SINGULAR,
    SOLVED,
    STALLED,
    VIOLATED,
    Memory,
    Pieces,
)
from strategies.optimize.kernel.newton import price
from strategies.optimize.kernel.pieces import one_sided
from strategies.optimize.kernel.restart import measure_rows, refresh_exposure, resume
from strategies.problem.covariance import Risk
from strategies.problem.levy import levy_on

Inverse: TypeAlias = tuple[float, float, float, float]
_ROUNDS = 80
_BUDGET_TOLERANCE = 1e-13


@compiled
def totals(pieces: Pieces, memory: Memory) -> tuple[float, float, float]:
    """Cost, variance and reward. A free variable within rounding of a kink is put on it."""
    cost = variance = reward = 0.0
    for i in range(len(memory.variables)):
        variable = memory.variables[i]
        if variable.free:
            near = variable.left if variable.trade - variable.left < variable.right - variable.trade else variable.right
            if abs(variable.trade - near) < 1e-14:
                variable.trade = near
        if variable.trade and variable.asset:
            cost += asset_cost(pieces[0], i, variable.trade)[0]
        if i < len(pieces[1]):
            reward -= levy_on(pieces[1], i, variable.trade)
        weight = variable.current + variable.trade
        variance += weight * memory.exposure[i]
        reward += weight * variable.reward + min(weight, 0.0) * variable.carry
    return cost, max(variance, 0.0), reward


@compiled
def _gives_way(row: Any) -> bool:
    return row.state == VIOLATED and row.price < np.inf


@compiled
def _price_of_size(memory: Memory) -> float:
    scalars, total = memory.scalars[0], 0.0
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        if row.scales and row.multiplier:
            limit = row.upper if row.side > 0.0 else row.lower
            total += row.multiplier * (row.activity / scalars.size if _gives_way(row) else limit)
    for i in range(len(memory.variables)):
        variable = memory.variables[i]
        if variable.free:
            continue
        if variable.ceiling and variable.trade == variable.high < variable.trade_ceiling:
            total += variable.ceiling * max(-one_sided(variable, scalars, memory.gradient[i], 1.0), 0.0)
        if variable.floor and variable.trade == variable.low > variable.trade_floor:
            total -= variable.floor * max(one_sided(variable, scalars, memory.gradient[i], -1.0), 0.0)
    return total


@compiled
def _broyden(inverse: Inverse, moved: tuple[float, float], changed: tuple[float, float]) -> Inverse:
    """Update the inverse Jacobian of x − g(x), given how x `moved` and how that residual `changed`."""
    a, b, c, d = inverse
    first, second = a * changed[0] + b * changed[1], c * changed[0] + d * changed[1]
    product = moved[0] * first + moved[1] * second
    if product <= 1e-3 * (moved[0] ** 2 + moved[1] ** 2):
        return inverse
    left, right = (moved[0] - first) / product, (moved[1] - second) / product
    across, down = moved[0] * a + moved[1] * c, moved[0] * b + moved[1] * d
    return a + left * across, b + left * down, c + right * across, d + right * down


@compiled
def _solve_at_size(risk: Risk, pieces: Pieces, matrix: np.ndarray, memory: Memory) -> int:
    status = SINGULAR
    for attempt in range(3):
        apart = resume(risk, pieces, matrix, memory, attempt == 0)
        status = descend(risk, pieces, matrix, memory)
        if status != SINGULAR:
            return status if apart or status != SOLVED else INFEASIBLE
    return status


@compiled
def close_budget(
    risk: Risk, pieces: Pieces, matrix: np.ndarray, memory: Memory, charge: float, scaled: bool, least: float
) -> tuple[int, float]:
    """The status, and the budget's multiplier. The κ in use never falls below `least`."""
    scalars, inverse = memory.scalars[0], (1.0, 0.0, 0.0, 1.0)
    moved, last, failures, reach = (0.0, 0.0), (np.inf, np.inf), 0, 1.0
    norm = max(abs(scalars.kappa), scalars.scale)
    for _ in range(_ROUNDS):
        size, kappa = scalars.size, scalars.kappa
        scalars.unit = size if scaled else 1.0
        status = _solve_at_size(risk, pieces, matrix, memory)
        cost, variance, reward = totals(pieces, memory)
        if status == INFEASIBLE and failures < 4 and abs(size + cost - 1.0) > _BUDGET_TOLERANCE:
            # Limits scale with s, so those that conflict at this guess may not at the true size.
            scalars.size, failures, last = max(1.0 - cost, 0.5 * size), failures + 1, (np.inf, np.inf)
            continue
        if status != SOLVED:
            return status, 0.0
        wanted = charge + _price_of_size(memory) + (scalars.theta * variance / size - reward if scaled else 0.0)
        wanted = wanted if scalars.costly else kappa
        residual = size + cost - 1.0, (kappa - max(wanted, least)) / norm
        if abs(residual[0]) <= _BUDGET_TOLERANCE and abs(residual[1]) * norm <= 10.0 * scalars.tolerance:
            return SOLVED, wanted
        if np.isfinite(last[0]):
            inverse = _broyden(inverse, moved, (residual[0] - last[0], residual[1] - last[1]))
            if abs(residual[0]) + abs(residual[1]) > abs(last[0]) + abs(last[1]):
                reach = max(0.5 * (abs(moved[0]) + abs(moved[1])), 1e-12)
            else:
                reach *= 2.0
        shrink = inverse[0] * residual[0] + inverse[1] * residual[1]
        cheapen = inverse[2] * residual[0] + inverse[3] * residual[1]
        damping = min(1.0, reach / (abs(shrink) + abs(cheapen)))
        scalars.size = min(max(size - damping * shrink, 0.5 * size), 1.0) if cost else 1.0
        scalars.kappa = max(kappa - damping * cheapen * norm, least if wanted <= 0.0 else 0.25 * min(kappa, wanted))
        moved, last = (scalars.size - size, (scalars.kappa - kappa) / norm), residual
    return STALLED, 0.0


@compiled
def check_optimality(risk: Risk, matrix: np.ndarray, memory: Memory) -> int:
    """The KKT conditions, from products computed afresh."""
    scalars = memory.scalars[0]
    refresh_exposure(risk, memory)
    error = measure_rows(matrix, memory)
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        if not _gives_way(row):
            error = max(error, (row.activity - row.high) / scalars.leeway, (row.low - row.activity) / scalars.leeway)
    stationarity = price(matrix, memory)
    steepest, wrong, _ = wrongness(memory)
    accurate = error <= 5e-13 and max(stationarity, steepest, wrong) <= 100.0 * scalars.tolerance
    return SOLVED if accurate else INACCURATE
