"""The one call from Python into the kernel."""

import numpy as np

from backtester.compiled import allocating, compiled
from strategies.optimize.kernel.algebra import entry
from strategies.optimize.kernel.budget import check_optimality, close_budget, totals
from strategies.optimize.kernel.layout import COLD, GIVEN, SLACK, SOLVED, WARM, Memory, Pieces
from strategies.optimize.kernel.pieces import enter_piece, pin
from strategies.optimize.kernel.restart import refresh_exposure
from strategies.problem.covariance import Risk


@compiled
def _load_objective(
    risk: Risk, memory: Memory, mu: np.ndarray, tilt: np.ndarray, carry: np.ndarray, blend: tuple[float, ...]
) -> None:
    theta, gamma, charge, cash_return = blend
    scalars, scale = memory.scalars[0], 1e-3 * abs(charge)
    scalars.theta, scalars.assets, scalars.iterations = theta, len(mu), 0
    for i in range(len(memory.variables)):
        variable = memory.variables[i]
        variable.asset, variable.carry = i < len(mu), gamma * carry[i]
        variable.reward = gamma * (mu[i] if i < len(mu) else cash_return) + (tilt[i] if i < len(tilt) else 0.0)
        scale = max(scale, abs(variable.reward), theta * entry(risk, i, i) if i < len(mu) else 0.0)
    for r in range(len(memory.rows)):
        scale = max(scale, memory.rows[r].price if memory.rows[r].price < np.inf else 0.0)
    scalars.scale = scale if scale else 1.0


@compiled
def _load_start(
    pieces: Pieces, memory: Memory, current: np.ndarray, cash: float, carry: np.ndarray, box: np.ndarray, given: bool
) -> None:
    scalars, capped, levered = memory.scalars[0], False, False
    for r in range(len(memory.rows)):
        row = memory.rows[r]
        capped, levered = capped or row.turnover > 0.0, levered or row.gross > 0.0
        if not given:
            row.state, row.multiplier = SLACK, 0.0
    scalars.costly = 0
    for i in range(len(memory.variables)):
        variable, costly = memory.variables[i], False
        for term in range(len(pieces[0][1]) if variable.asset else 0):
            costly = costly or pieces[0][0][term, 0, i] > 0.0 or pieces[0][0][term, 1, i] > 0.0
        scalars.costly |= costly
        variable.current = current[i] if variable.asset else cash
        variable.floor, variable.ceiling = box[0, i], box[1, i]
        variable.trade_floor, variable.trade_ceiling = box[2, i], box[3, i]
        variable.low, variable.high = -np.inf, np.inf
        variable.kinked = costly or (capped and variable.asset > 0.0)
        variable.signed = carry[i] > 0.0 or (levered and variable.asset > 0.0)
        if given and variable.free:
            enter_piece(pieces, variable, i, 1.0)
        else:
            variable.trade = variable.trade if given else 0.0
            pin(pieces, variable, i)


@allocating
def solve(
    risk: Risk,
    pieces: Pieces,
    carry: np.ndarray,
    box: np.ndarray,
    matrix: np.ndarray,
    memory: Memory,
    mu: np.ndarray,
    tilt: np.ndarray,
    current: np.ndarray,
    cash: float,
    blend: tuple[float, ...],
    scaled: bool,
    start: int,
    least: float,
) -> tuple[int, np.ndarray, float, float, float, bool, int]:
    """Status, trades, cash left, cost, variance, whether the optimum is certified, and Newton steps.

    `blend` is θ, γ, the charge per unit of cost, and the return on cash. `box` holds the bounds on weights
    and on trades. `start` is COLD (no trade), WARM (the last solve of this problem) or GIVEN (set in `memory`).
    """
    scalars, charge = memory.scalars[0], blend[2]
    _load_objective(risk, memory, mu, tilt, carry, blend)
    if start != WARM:
        _load_start(pieces, memory, current, cash, carry, box, start == GIVEN)
        refresh_exposure(risk, memory)
    if start == COLD:
        scalars.size = 1.0
    if start != GIVEN:
        _, variance, reward = totals(pieces, memory)
        scalars.kappa = charge if scaled else max(charge + reward - scalars.theta * variance, 0.1 * charge)
    status, multiplier = close_budget(risk, pieces, matrix, memory, charge, scaled, least)
    if status == SOLVED:
        status = check_optimality(risk, matrix, memory)
    cost, variance, _ = totals(pieces, memory)
    trades = np.empty(len(mu))
    for i in range(len(mu)):
        trades[i] = memory.variables[i].trade
    certified = multiplier >= -100.0 * scalars.tolerance or not scalars.costly
    return status, trades, cash + memory.variables[len(mu)].trade, cost, variance, certified, scalars.iterations
