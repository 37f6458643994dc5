"""From any point and working set to a valid start: after s has moved, and to purify an interior point."""

import numpy as np

from backtester.compiled import compiled
from strategies.optimize.kernel.algebra import add_product, dot
from strategies.optimize.kernel.layout import HELD, SLACK, VIOLATED, Memory, Pieces
from strategies.optimize.kernel.newton import newton_step, price
from strategies.optimize.kernel.pieces import enter_piece, pin
from strategies.problem.covariance import Risk

_ROUNDING = 2e-14
_REPAIRS = 8


@compiled
def refresh_exposure(risk: Risk, memory: Memory) -> None:
    """Σw from scratch."""
    count = 0
    for i in range(len(memory.variables)):
        memory.exposure[i] = 0.0
        memory.free[count], memory.step[count] = i, memory.variables[i].current + memory.variables[i].trade
        count += memory.step[count] != 0.0
    add_product(risk, memory.exposure, memory.free[:count], memory.step, 1.0)


@compiled
def measure_rows(matrix: np.ndarray, memory: Memory) -> float:
    """Each row's activity and limits from scratch; returns the furthest that a held row is from its limit."""
    scalars, weights, traded, gross = memory.scalars[0], memory.gradient, 0.0, 0.0
    for i in range(len(weights)):
        variable = memory.variables[i]
        weights[i] = variable.current + variable.trade
        traded, gross = traded + variable.asset * abs(variable.trade), gross + variable.asset * abs(weights[i])
    scalars.leeway, furthest = max(gross, 1.0), 0.0
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        row.activity = dot(matrix[r], weights) + row.turnover * traded + row.gross * gross
        size = scalars.size if row.scales else 1.0
        row.low, row.high = row.lower * size, row.upper * size
        if row.state == HELD:
            furthest = max(furthest, abs(row.activity - (row.high if row.side > 0.0 else row.low)))
    return furthest / scalars.leeway


@compiled
def _follow_bounds(risk: Risk, pieces: Pieces, memory: Memory) -> bool:
    """Set the bounds for today's s, and move what they push or hold. False if two bounds cross."""
    size, count, apart = memory.scalars[0].size, 0, True
    for i in range(len(memory.variables)):
        variable = memory.variables[i]
        low = max(variable.floor * size - variable.current, variable.trade_floor)
        high = min(variable.ceiling * size - variable.current, variable.trade_ceiling)
        if low > high:
            apart = apart and low - high <= 1e-13
            low = high = min(max(high, variable.trade_floor), variable.trade_ceiling)
        if low == variable.low and high == variable.high:
            continue
        before = wanted = variable.trade
        if not variable.free:
            wanted = low if before == variable.low else high if before == variable.high else before
        direction = 1.0 if before < variable.right else -1.0
        variable.low, variable.high, variable.trade = low, high, min(max(wanted, low), high)
        if variable.trade != before:
            memory.free[count], memory.step[count] = i, variable.trade - before
            count += 1
        if variable.free and variable.trade == before:
            enter_piece(pieces, variable, i, direction)
        elif variable.trade != before:
            pin(pieces, variable, i)
    add_product(risk, memory.exposure, memory.free[:count], memory.step, 1.0)
    return apart


@compiled
def _step_and_clip(risk: Risk, pieces: Pieces, memory: Memory) -> None:
    scalars, clipped = memory.scalars[0], False
    for k in range(scalars.free):
        variable = memory.variables[memory.free[k]]
        before, wanted = variable.trade, variable.trade + memory.step[k]
        variable.trade = min(max(wanted, variable.left), variable.right)
        memory.step[k] = variable.trade - before
        if variable.trade != wanted:
            pin(pieces, variable, memory.free[k])
            clipped = True
    add_product(risk, memory.exposure, memory.free[: scalars.free], memory.step, 1.0)
    for k in range(0 if clipped else scalars.held):
        memory.rows[memory.held[k]].multiplier += memory.step[scalars.free + k]


@compiled
def _is_moderate(memory: Memory) -> bool:
    """A long step means a flat direction or dependent rows, which only the descent handles."""
    scalars = memory.scalars[0]
    for k in range(scalars.free + scalars.held):
        if abs(memory.step[k]) > (scalars.leeway if k < scalars.free else 1e6 * scalars.scale):
            return False
    return True


@compiled
def resume(risk: Risk, pieces: Pieces, matrix: np.ndarray, memory: Memory, keep: bool) -> bool:
    """Bring the held rows back to their limits if `keep` and a few steps can; else hold none."""
    scalars = memory.scalars[0]
    apart = _follow_bounds(risk, pieces, memory)
    for attempt in range(_REPAIRS + 1):
        if measure_rows(matrix, memory) <= _ROUNDING or not keep:
            break
        price(matrix, memory)
        keep = attempt < _REPAIRS and newton_step(risk, matrix, memory, True) and _is_moderate(memory)
        if keep:
            _step_and_clip(risk, pieces, memory)
    scalars.penalty, rounding = 100.0 * (scalars.scale + abs(scalars.kappa)), _ROUNDING * scalars.leeway
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        if row.state != HELD or not keep:
            row.side = 1.0 if row.activity > row.high + rounding else -1.0 if row.activity < row.low - rounding else 0.0
            row.state, row.multiplier = VIOLATED if row.side else SLACK, row.side * min(scalars.penalty, row.price)
    return apart
