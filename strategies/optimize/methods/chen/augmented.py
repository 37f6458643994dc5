"""The augmented QP of Chen et al. (2019, section 2), on OSQP.

The variables are the positions (cash last), purchases, sales, and wealth before and after trading, all
scaled as in `model`. Zeros are stored, so the sparsity pattern depends only on the problem's dimensions.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy  # its parts load on first use

from strategies.optimize.methods.blends import Blend
from strategies.optimize.methods.finish import at_true_cost, finish
from strategies.problem import scoring
from strategies.problem.errors import SolverError
from strategies.problem.problem import Answer, Problem

_WASH = 1e-7


class AugmentedProgram:
    """Keeps OSQP's factorization and its last solution for as long as the pattern stays the same."""

    def __init__(self) -> None:
        self.osqp: Any = None
        self._pattern = b""

    def load(self, problem: Problem, blend: Blend, diagonal: np.ndarray, *, budget: bool) -> None:
        """Set the constraints, and θΣ + `diagonal` as the Hessian. Without `budget`, wealth before trading is 1."""
        import osqp

        matrix, lower, upper = _constraints(problem, budget)
        count, size = len(problem.mu), matrix.shape[1]
        rows, columns = np.triu_indices(count)
        values = np.append(blend.theta * problem.risk.matrix()[rows, columns], diagonal)
        places = np.append(rows, np.arange(size)), np.append(columns, np.arange(size))
        hessian = scipy.sparse.csc_matrix((values / gradient_scale(problem, blend), places), (size, size))
        pattern = matrix.indptr.tobytes() + matrix.indices.tobytes()
        if pattern == self._pattern:
            self.osqp.update(Px=hessian.data, Ax=matrix.data, l=lower, u=upper)
            return
        self.osqp, self._pattern = osqp.OSQP(), pattern
        accuracy = {"eps_abs": 1e-9, "eps_rel": 1e-9, "eps_prim_inf": 1e-9, "eps_dual_inf": 1e-9, "polishing": budget}
        self.osqp.setup(hessian, np.zeros(size), matrix, lower, upper, verbose=False, max_iter=200_000, **accuracy)

    def solve(self, linear: np.ndarray) -> tuple[np.ndarray, int]:
        """`linear` must already be divided by the gradient's scale."""
        self.osqp.update(q=linear)
        found = self.osqp.solve(raise_error=False)
        if found.info.status == "interrupted" or _interrupt_flag(self.osqp.ext.__file__)():
            self._pattern = b""
            raise KeyboardInterrupt  # OSQP takes over Ctrl-C while it runs
        if found.info.status != "solved":
            self._pattern = b""  # a failed iterate must not be the next start
            raise SolverError(f"OSQP stopped: {found.info.status}")
        return found.x.copy(), found.info.iter


@cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """OSQP's status misses a Ctrl-C after its last iteration, as it polishes. Some builds export the flag itself."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)


def gradient_scale(problem: Problem, blend: Blend) -> float:
    risk, gain = blend.theta * problem.risk.variances().mean(), blend.gamma * np.abs(problem.returns).max()
    return float(max(risk, gain, 1e-2 * abs(blend.charge))) or 1.0


def rewards(problem: Problem, blend: Blend) -> np.ndarray:
    """The reward on each position."""
    reward = blend.gamma * problem.returns
    reward[: len(blend.tilt)] += blend.tilt
    return reward


def _constraints(problem: Problem, budget: bool) -> tuple[Any, np.ndarray, np.ndarray]:
    count, box, limits = len(problem.mu), problem.mandate.box, problem.mandate.rows
    positions, sides = np.arange(count + 1), np.arange(count + 1, 3 * count + 1)
    before, after = np.array([3 * count + 1]), np.array([3 * count + 2])
    entries: list[list[np.ndarray]] = []
    bounds: list[tuple[np.ndarray, np.ndarray]] = []

    def add(height: int, low: Any, high: Any, *terms: tuple[np.ndarray, Any]) -> None:
        """`height` rows. A term is columns and values, each of which broadcasts against the rows."""
        first = sum(len(done) for done, _ in bounds)
        for columns, values in terms:
            cells = np.broadcast_arrays(np.arange(first, first + height)[:, None], columns, values)
            entries.append([cell.ravel() for cell in cells])
        bounds.append((np.full(height, low), np.full(height, high)))

    def between(lower: np.ndarray, upper: np.ndarray, unit: np.ndarray, *terms: tuple[np.ndarray, Any]) -> None:
        equal = lower == upper
        for limit, low, high in (
            (lower, 0.0, np.where(equal, 0.0, np.inf)),
            (np.where(equal, np.inf, upper), -np.inf, 0.0),
        ):
            used = np.isfinite(limit)
            own = unit, -np.where(used, limit, 0.0)[:, None]
            add(len(limit), np.where(used, low, -np.inf), np.where(used, high, np.inf), own, *terms)

    trades = (sides[:count, None], 1.0), (sides[count:, None], -1.0)
    add(count, 0.0, 0.0, (positions[:-1, None], -1.0), (before, problem.current[:, None]), *trades)
    between(np.zeros(2 * count), problem.room().ravel(), before, (sides[:, None], 1.0))
    between(box[0], box[1], after, (positions[:, None], 1.0))
    if np.isfinite(box[2:]).any():
        between(box[2, :-1], box[3, :-1], before, *trades)
    unit = np.where(limits["scales"], after, before)[:, None]
    activity = [(positions, problem.mandate.matrix)] + [(sides, limits["turnover"][:, None])] * bool(
        limits["turnover"].any()
    )
    between(limits["lower"], limits["upper"], unit, *activity)
    add(1, 1.0, 1.0, (after if budget and problem.goal.scaled else before, 1.0))
    if budget:
        add(1, 0.0, 0.0, (after, 1.0), (before, -1.0), (sides, problem.costs.rate(1.0).ravel()))
    rows, columns, values = (np.concatenate(cells) for cells in zip(*entries, strict=True))
    lower, upper = (np.concatenate(side) for side in zip(*bounds, strict=True))
    return scipy.sparse.csc_matrix((values, (rows, columns)), (len(lower), 3 * count + 3)), lower, upper


def raw_answer(problem: Problem, variables: np.ndarray, iterations: int) -> Answer:
    """The QP's own view: its cost is all the wealth that it gave up, wash trades included."""
    count = len(problem.mu)
    positions = variables[: count + 1] / variables[-2]
    trades, spent = positions[:-1] - problem.current, 1.0 - float(positions.sum())
    honest = spent - problem.costs(trades) <= _WASH
    washed = variables[count + 1 : -2].reshape(2, count).min(axis=0) / variables[-2]
    variance = problem.risk.variance(positions[:-1])
    return Answer(trades, float(positions[-1]), spent, variance, honest, iterations, {"washed": washed})


def executable(problem: Problem, raw: Answer) -> Answer:
    """The answer without wash trades, or an error if the QP's optimum depends on them."""
    positions = problem.positions(raw)
    if raw.certified:
        return finish(problem, positions, True, raw.iterations)
    if raw.cost < 1 - _WASH:
        netted = finish(problem, at_true_cost(problem, positions), True, raw.iterations)
        if scoring.loss(problem, netted) <= scoring.loss(problem, raw) + 1e-9:
            return netted
    washed = raw.extras["washed"]
    raise SolverError(
        f"its optimum is a wash trade, buying and selling {washed.max():.1%} of wealth in asset {washed.argmax() + 1}"
    )
