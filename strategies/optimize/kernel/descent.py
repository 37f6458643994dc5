"""The primal active-set loop: step to the next kink, bound or row; release what is most wrongly held.

A row that the start violates is not held but penalized, until a step brings it to its limit.
"""

import numpy as np

from backtester.compiled import compiled
from strategies.optimize.kernel.algebra import add_product
from strategies.optimize.kernel.layout import (
    HELD,
    INFEASIBLE,
    SINGULAR,
    SLACK,
    SOLVED,
    STALLED,
    UNBOUNDED,
    VIOLATED,
    Memory,
    Pieces,
)
from strategies.optimize.kernel.newton import newton_step, price
from strategies.optimize.kernel.pieces import coefficient, enter_piece, one_sided, pin
from strategies.problem.covariance import Risk

_NOTHING = -1
_LARGEST_WEIGHT = 1e7
_LARGEST_PENALTY = 1e8
# A component this far below the step's largest is rounding, and pinning it would make the rows dependent.
_PIVOT = 1e-11


@compiled
def descend(risk: Risk, pieces: Pieces, matrix: np.ndarray, memory: Memory) -> int:
    scalars, batch, smooth = memory.scalars[0], 1, False
    for _ in range(
        300 + (20 + 2 * len(pieces[0][1]) + 2 * pieces[1].shape[1]) * len(memory.variables) + 20 * len(memory.rows)
    ):
        if price(matrix, memory) <= scalars.tolerance:
            batch, smooth = 2 * batch if smooth else max(batch // 2, 1), True
            if _release(pieces, memory, batch):
                continue
            if not _any_violated(memory):
                return SOLVED
            if not _raise_penalty(memory):
                return INFEASIBLE
        elif not newton_step(risk, matrix, memory, False):
            return SINGULAR
        elif _withdraw(pieces, memory):
            smooth = False
        else:
            length, blocker = _room(matrix, memory)
            if not _move(risk, pieces, memory, length, blocker):
                return UNBOUNDED
            smooth = smooth and blocker == _NOTHING
    return STALLED


@compiled
def wrongness(memory: Memory) -> tuple[float, float, int]:
    """The steepest descent open to a pinned variable, that open to a held row, and that row."""
    scalars, steepest = memory.scalars[0], 0.0
    for i in range(len(memory.variables)):
        variable = memory.variables[i]
        if not variable.free:
            up = one_sided(variable, scalars, memory.gradient[i], 1.0) if variable.trade < variable.high else 0.0
            down = one_sided(variable, scalars, memory.gradient[i], -1.0) if variable.trade > variable.low else 0.0
            variable.residual = min(up, 0.0) if -up > down else max(down, 0.0)
            steepest = max(steepest, abs(variable.residual))
    wrong, worst = 0.0, _NOTHING
    for k in range(scalars.held):
        row = memory.rows[memory.held[k]]
        pull = row.side * row.multiplier
        if row.lower < row.upper and max(-pull, pull - row.price) > wrong:
            wrong, worst = max(-pull, pull - row.price), memory.held[k]
    return steepest, wrong, worst


@compiled
def _release(pieces: Pieces, memory: Memory, batch: int) -> bool:
    """Let go of one row, or of up to `batch` variables. False at the optimum."""
    variables, tolerance = memory.variables, memory.scalars[0].tolerance
    steepest, wrong, r = wrongness(memory)
    if wrong > max(steepest, tolerance):
        row = memory.rows[r]
        too_dear = row.side * row.multiplier > 0.0  # holding it costs more than its price
        row.state, row.multiplier = VIOLATED if too_dear else SLACK, row.side * row.price if too_dear else 0.0
        return True
    for _ in range(batch if steepest > tolerance else 0):
        best, largest = _NOTHING, tolerance
        for i in range(len(variables)):
            if abs(variables[i].residual) > largest and not variables[i].free:
                best, largest = i, abs(variables[i].residual)
        if best == _NOTHING:
            break
        direction = 1 if variables[best].residual < 0.0 else -1
        enter_piece(pieces, variables[best], best, float(direction))
        variables[best].free, variables[best].fresh = 1, direction
    return steepest > tolerance


@compiled
def _withdraw(pieces: Pieces, memory: Memory) -> bool:
    """Pin again those just released that the step would move the wrong way, as long as one goes right."""
    right = wrong = False
    for k in range(memory.scalars[0].free):
        progress = memory.variables[memory.free[k]].fresh * memory.step[k]
        right, wrong = right or progress > 0.0, wrong or progress < 0.0
    for k in range(memory.scalars[0].free if right and wrong else 0):
        i = memory.free[k]
        if memory.variables[i].fresh * memory.step[k] < 0.0:
            pin(pieces, memory.variables[i], i)
    return right and wrong


@compiled
def _room(matrix: np.ndarray, memory: Memory) -> tuple[float, int]:
    """How much of the step can be taken, and what stops it: a free variable's position, or those plus a row."""
    free, step, largest = memory.scalars[0].free, memory.step, 0.0
    for k in range(free):
        largest = max(largest, abs(step[k]))
    length, blocker, speed = 1.0, _NOTHING, 0.0
    for k in range(free + len(memory.rows)):
        if k < free:
            variable, rate = memory.variables[memory.free[k]], step[k]
            distance = variable.right - variable.trade if rate > 0.0 else variable.trade - variable.left
        else:
            rate, distance = _row_approach(matrix, memory, k - free)
        if abs(rate) > _PIVOT * largest:
            reach = max(distance, 0.0) / abs(rate)
            if reach < length or (reach == length and abs(rate) > speed):
                length, blocker, speed = reach, k, abs(rate)
    return length, blocker


@compiled
def _row_approach(matrix: np.ndarray, memory: Memory, r: int) -> tuple[float, float]:
    """A row's change along the step, and the distance to the limit that it is heading for."""
    row, rate = memory.rows[r], 0.0
    for k in range(memory.scalars[0].free):
        i = memory.free[k]
        rate += coefficient(matrix, row, r, memory.variables[i], i) * memory.step[k]
    row.rate = rate
    if row.state == SLACK:
        return rate, row.high - row.activity if rate > 0.0 else row.activity - row.low
    if row.state == VIOLATED and row.side * rate < 0.0:
        return rate, row.activity - row.high if row.side > 0.0 else row.low - row.activity
    return rate, np.inf


@compiled
def _move(risk: Risk, pieces: Pieces, memory: Memory, length: float, blocker: int) -> bool:
    free, step = memory.scalars[0].free, memory.step
    add_product(risk, memory.exposure, memory.free[:free], step, length)
    for k in range(free):
        variable = memory.variables[memory.free[k]]
        variable.trade = min(max(variable.trade + length * step[k], variable.left), variable.right)
        variable.fresh = 0
        if k == blocker:
            variable.trade = variable.right if step[k] > 0.0 else variable.left
            pin(pieces, variable, memory.free[k])
        if abs(variable.trade) > _LARGEST_WEIGHT:
            return False
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        row.activity += length * row.rate
        if free + r == blocker:
            if row.state == SLACK:
                row.side = 1.0 if row.rate > 0.0 else -1.0
            row.state, row.multiplier = HELD, 0.0
    for k in range(memory.scalars[0].held if blocker == _NOTHING else 0):
        memory.rows[memory.held[k]].multiplier += step[free + k]
    return True


@compiled
def _any_violated(memory: Memory) -> bool:
    found = False
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        if row.state == VIOLATED and row.price == np.inf:
            if row.low - 1e-13 <= row.activity <= row.high + 1e-13:
                continue  # met exactly by bounds alone, so any multiplier of this sign is valid
            found = True
    return found


@compiled
def _raise_penalty(memory: Memory) -> bool:
    scalars = memory.scalars[0]
    if scalars.penalty >= _LARGEST_PENALTY * scalars.scale:
        return False
    scalars.penalty *= 100.0
    for r in range(len(memory.rows)):
        if memory.rows[r].state == VIOLATED and memory.rows[r].price == np.inf:
            memory.rows[r].multiplier = memory.rows[r].side * scalars.penalty
    return True
