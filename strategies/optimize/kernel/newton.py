"""The Newton step on the bordered system of the free variables and the held rows."""

from typing import Any

import numba
import numpy as np

from backtester.compiled import allocating, compiled
from strategies.optimize.kernel.algebra import add_multiple, eliminate, entry
from strategies.optimize.kernel.bordered import solve_working_set
from strategies.optimize.kernel.layout import HELD, SMALL_SYSTEM, Memory
from strategies.optimize.kernel.pieces import coefficient, curvature, derivative
from strategies.problem.covariance import Risk

# A flat direction (singular Σ, linear costs) gets a long step, which the next kink or bound cuts short.
_RIDGE = 1e-12
# With the Hessian this much smaller than the rows, pivoting eliminates the rows first and keeps them exact.
_HESSIAN_WEIGHT = 1e-4


@compiled
def price(matrix: np.ndarray, memory: Memory) -> float:
    """List the working set and update the gradient; returns the largest derivative by a free variable."""
    scalars, variables, gradient = memory.scalars[0], memory.variables, memory.gradient
    for i in range(len(variables)):
        gradient[i] = scalars.theta * memory.exposure[i] - scalars.unit * variables[i].reward
    held, turnover, gross, total = 0, 0.0, 0.0, 0.0
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        if row.state == HELD:
            memory.held[held] = r
            held += 1
        if row.multiplier:
            add_multiple(gradient, row.multiplier, matrix[r])
            turnover, gross = turnover + row.multiplier * row.turnover, gross + row.multiplier * row.gross
            total += abs(row.multiplier)
    scalars.held, scalars.turnover, scalars.gross = held, turnover, gross
    scalars.tolerance = (1e-11 * scalars.scale + 1e-14 * (total + abs(scalars.kappa))) * scalars.leeway
    free, worst = 0, 0.0
    for i in range(len(variables)):
        if variables[i].free:
            variables[i].residual = derivative(variables[i], scalars, gradient[i])
            worst = max(worst, abs(variables[i].residual))
            memory.free[free] = i
            free += 1
    scalars.free = free
    return worst


@compiled
def newton_step(risk: Risk, matrix: np.ndarray, memory: Memory, restore: bool) -> bool:
    """Fill `step`: free variables, then held rows' multipliers. `restore` also brings those rows to their limits."""
    scalars, step = memory.scalars[0], memory.step
    free, held = scalars.free, scalars.held
    scalars.iterations += 1
    if held > free:
        return False
    for k in range(free):
        step[k] = -memory.variables[memory.free[k]].residual
    for k in range(held):
        row = memory.rows[memory.held[k]]
        step[free + k] = (row.high if row.side > 0.0 else row.low) - row.activity if restore else 0.0
    if not (_solve_small(risk, matrix, memory) if free + held <= SMALL_SYSTEM else _solve_large(risk, matrix, memory)):
        return False
    for k in range(free + held):
        if not np.isfinite(step[k]):
            return False
        if k < free and held == free and not restore:
            step[k] = 0.0
    return True


@compiled
def _diagonal(variable: Any, scalars: Any) -> float:
    return curvature(variable, scalars.kappa) + _RIDGE * scalars.scale + scalars.unit * variable.bend


@compiled
def _solve_small(risk: Risk, matrix: np.ndarray, memory: Memory) -> bool:
    scalars, system, step = memory.scalars[0], memory.scratch, memory.step
    free, size = scalars.free, scalars.free + scalars.held
    width, weight = size + 1, _HESSIAN_WEIGHT / scalars.scale
    for a in range(free):
        i = memory.free[a]
        for b in range(a + 1):
            value = entry(risk, i, memory.free[b]) if i < scalars.assets else 0.0
            system[a * width + b] = system[b * width + a] = weight * scalars.theta * value
        system[a * width + a] += weight * _diagonal(memory.variables[i], scalars)
        system[a * width + size] = weight * step[a]
    for a in range(free, size):
        r = memory.held[a - free]
        for b in range(free):
            i = memory.free[b]
            value = coefficient(matrix, memory.rows[r], r, memory.variables[i], i)
            system[a * width + b] = system[b * width + a] = value
        for b in range(free, size):
            system[a * width + b] = 0.0
        system[a * width + size] = step[a]
    solved = eliminate(system, size, step)
    for a in range(free, size):
        step[a] /= weight
    return solved


@allocating
def _solve_large(risk: Risk, matrix: np.ndarray, memory: Memory) -> bool:
    scalars = memory.scalars[0]
    free, step = memory.free[: scalars.free], memory.step[: scalars.free + scalars.held]
    diagonal, border = np.empty(scalars.free), np.empty((scalars.held, scalars.free))
    for b in range(scalars.free):
        diagonal[b] = _diagonal(memory.variables[free[b]], scalars)
    for a in range(scalars.held):
        r = memory.held[a]
        for b in range(scalars.free):
            border[a, b] = coefficient(matrix, memory.rows[r], r, memory.variables[free[b]], free[b])
    theta, weight = scalars.theta, _HESSIAN_WEIGHT / scalars.scale
    with numba.objmode(solved="boolean"):
        solved = solve_working_set(risk, theta, free, diagonal, border, step, weight)
    return solved  # noqa: RET504  (numba needs the name)
