"""ADMM for quadratic costs (Chen et al. 2019, section 3 and appendix).

x = (w, Δ) holds the positions, and the purchases and sales. The x-update is the augmented QP without the
budget. The y-update projects v on the budget 1'w + c'Δ + δ'Δ² = 1: with its multiplier λ, w = v − λ and
Δ = (v − λc) / (1 + 2λδ). u is the scaled dual and φ the penalty.
"""

from dataclasses import dataclass

import numpy as np

from strategies.optimize.methods.base import BY_SEARCH, BlendMethod, Solve
from strategies.optimize.methods.blends import Blend, BlendSolver, pursue
from strategies.optimize.methods.chen.augmented import AugmentedProgram, executable, gradient_scale, raw_answer, rewards
from strategies.problem.errors import SolverError
from strategies.problem.problem import Answer, Problem

_PENALTY = 0.3  # φ, in units of the gradient's scale
_DAMPING = 0.1  # of the charge that stands in for the scaled objective
_ROUNDS = 5000
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Admm(BlendMethod, name="admm"):
    """The alternating direction method of multipliers, for linear and quadratic costs."""

    handles = BY_SEARCH | {"a turnover cap", "quadratic costs"}

    def start(self) -> Solve:
        program = AugmentedProgram()

        def solver_for(problem: Problem) -> BlendSolver:
            return _Iteration(problem, program).solve

        return lambda problem: executable(problem, pursue(problem, solver_for))


class _Iteration:
    def __init__(self, problem: Problem, program: AugmentedProgram) -> None:
        self._problem, self._program = problem, program
        self._linear, self._impact = problem.costs.rate(1.0).ravel(), problem.costs.rate(2.0).ravel()
        self._y = np.concatenate([problem.current, [problem.cash], np.zeros(len(self._linear))])
        self._u = np.zeros(len(self._y))

    def solve(self, blend: Blend) -> Answer:
        problem, y, u = self._problem, self._y, self._u
        count, scale, reward = len(problem.mu) + 1, gradient_scale(problem, blend), rewards(problem, blend)
        x, price, charge = y, max(blend.charge, 0.0), blend.charge
        diagonal = np.concatenate([np.zeros(count), 2 * price * self._impact]) + _PENALTY * scale
        self._program.load(problem, blend, np.append(diagonal, [0.0, 0.0]), budget=False)
        for iteration in range(1, _ROUNDS + 1):
            size, wanted = _as_nominal(problem, blend, reward, x[:count])
            charge += _DAMPING * (wanted - charge)
            linear = np.concatenate([-size * reward, price * self._linear]) / scale - _PENALTY * (y - u)
            variables, _ = self._program.solve(np.append(linear, [0.0, (price - charge) / scale]))
            x, previous = variables[:-2], y
            y = project_on_budget(x + u, count, self._linear, self._impact)
            u = u + x - y
            if problem.goal.scaled:  # a wash trade never helps, but where it does no harm it would linger
                y[count:] -= np.tile(np.maximum(y[count:].reshape(2, -1).min(axis=0), 0.0), 2)
            if max(np.abs(x - y).max(), np.abs(y - previous).max()) <= _TOLERANCE:
                self._y, self._u = y, u
                return raw_answer(problem, variables, iteration)
        raise SolverError(f"ADMM did not converge in {_ROUNDS} iterations")


def _as_nominal(problem: Problem, blend: Blend, reward: np.ndarray, positions: np.ndarray) -> tuple[float, float]:
    """The factor on the reward, and the charge, of the nominal objective with the same gradient here."""
    if not problem.goal.scaled:
        return 1.0, blend.charge
    # Iterates stray from the budget; taken at face value, their size would feed back on itself.
    size = max(1.0 - problem.costs(positions[:-1] - problem.current), 0.5)
    positions = positions * size / max(float(positions.sum()), 0.5)
    return size, blend.charge + blend.theta * problem.risk.variance(positions[:-1]) / size - float(reward @ positions)


def project_on_budget(v: np.ndarray, count: int, linear: np.ndarray, impact: np.ndarray) -> np.ndarray:
    """The nearest point on the budget. The first `count` entries are positions."""
    uniform = not np.ptp(impact.reshape(2, -1), axis=1).any()
    multiplier = (quintic_root if uniform else monotone_root)(v, count, linear, impact)
    return np.append(v[:count] - multiplier, (v[count:] - multiplier * linear) / (1 + 2 * multiplier * impact))


def quintic_root(v: np.ndarray, count: int, linear: np.ndarray, impact: np.ndarray) -> float:
    """λ for one δ a side: the budget times (1 + 2λδ⁺)²(1 + 2λδ⁻)² is a polynomial of degree five."""
    numerator, denominator = np.array([-count, v[:count].sum() - 1]), np.ones(1)
    for sizes, rates, (delta, *_) in zip(*(array.reshape(2, -1) for array in (v[count:], linear, impact)), strict=True):
        square, squared_rates = np.array([4 * delta**2, 4 * delta, 1]), rates @ rates
        cost = np.array([-delta * squared_rates, -squared_rates, rates @ sizes + delta * sizes @ sizes])
        numerator = np.polyadd(np.convolve(numerator, square), np.convolve(cost, denominator))
        denominator = np.convolve(denominator, square)
    # Exactly one real root lies beyond the poles, and it is the largest.
    roots = np.roots(numerator)
    root = roots.real[np.abs(roots.imag) <= 1e-12].max()
    return float(root - np.polyval(numerator, root) / np.polyval(np.polyder(numerator), root))


def monotone_root(v: np.ndarray, count: int, linear: np.ndarray, impact: np.ndarray) -> float:
    """λ for any δ. The budget's excess falls as λ rises from the pole at −1 / (2·max δ)."""
    from scipy.optimize import brentq

    def excess(multiplier: float) -> float:
        sizes = (v[count:] - multiplier * linear) / (1 + 2 * multiplier * impact)
        return float(v[:count].sum() - count * multiplier + sizes @ (linear + impact * sizes) - 1)

    reach = abs(excess(0.0)) / count + 1e-12
    low = max(-reach, (1e-9 - 1) / (2 * impact.max() + 1e-300))
    if excess(low) < 0:
        raise SolverError("the projection on the budget is not unique")
    return float(brentq(excess, low, reach, xtol=1e-18, rtol=1e-14))
