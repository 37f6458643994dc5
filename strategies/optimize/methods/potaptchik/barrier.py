"""The primal-dual iteration on the smoothed problem, with Mehrotra's predictor and corrector.

The unknowns are the positions w, the size s and the price of cost κ, as in `kernel.layout`. Each bound and
each side of a row is one inequality sign·(v[index] − a·s − b) ≤ 0 over the activities v = (w, matrix·w).
Its slack and multiplier are eliminated, which leaves the bordered system in w and the rows.
"""

from typing import NamedTuple

import numpy as np

from strategies.optimize.kernel.bordered import BorderedSystem
from strategies.optimize.methods.blends import Blend
from strategies.optimize.methods.chen.augmented import gradient_scale, rewards
from strategies.optimize.methods.potaptchik.splines import land
from strategies.problem.problem import Problem

_ROUNDS = 80
_SLAB = 1e-11  # an equation is two inequalities this far apart
_FINAL_GAP = 1e-13
_FINAL_WIDTH = 1e-9
_WIDTH_PER_GAP = 100.0  # the splines narrow as the barrier fades


class Step(NamedTuple):
    positions: np.ndarray
    slacks: np.ndarray
    duals: np.ndarray
    size: float
    kappa: float


class Barrier:
    def __init__(self, problem: Problem, blend: Blend, cubic: bool) -> None:
        self.problem, self.blend, self.cubic = problem, blend, cubic
        self.scale, self.reward = gradient_scale(problem, blend), rewards(problem, blend)
        self.start = np.append(problem.current, problem.cash)
        self._list_inequalities()
        self.positions, self.size, self.kappa = self.start.copy(), 1.0, max(blend.charge, 0.0)
        self.slacks = np.maximum(-self.excess(), 1.0 / np.sqrt(len(self.start)))
        self.duals = 0.1 * self.scale / np.sqrt(len(self.start)) / self.slacks
        self.slopes, self.iterations = np.zeros(len(self.start)), 0
        # A spline overstates the cost of not trading; too wide a one would leave no budget at all.
        self.width = 1.0 / max(np.sqrt(len(self.start)), 2.0 * problem.costs.rate(1.0).sum())
        self._land(np.full(len(self.start), 1e3 * self.scale))

    def _list_inequalities(self) -> None:
        box, rows, count = self.problem.mandate.box, self.problem.mandate.rows, len(self.start)
        places = np.concatenate([np.arange(count), np.arange(count + len(rows))])
        scales = np.concatenate([np.zeros(count), np.ones(count), rows["scales"]])
        lower = np.concatenate([self.start + box[2], box[0], rows["lower"]])
        upper = np.concatenate([self.start + box[3], box[1], rows["upper"]])
        limits = np.append(lower, upper)
        used = np.isfinite(limits)
        self.index, self.sign = np.tile(places, 2)[used], np.repeat([-1.0, 1.0], len(places))[used]
        self.a = limits[used] * np.tile(scales, 2)[used]
        self.b = limits[used] - self.a

    def excess(self) -> np.ndarray:
        activities = np.append(self.positions, self.problem.mandate.matrix @ self.positions)
        return self.sign * (activities[self.index] - self.a * self.size - self.b) - _SLAB

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Sums over the inequalities of each activity."""
        return np.bincount(self.index, values, len(self.start) + len(self.problem.mandate.matrix))

    def _land(self, stiffness: np.ndarray) -> None:
        trades, price = self.positions[:-1] - self.start[:-1], max(self.kappa, 1e-9 * self.scale)
        self.cost, curvatures = land(
            self.problem.costs.arrays, trades, self.slopes[:-1], stiffness[:-1] / price, self.width, self.cubic
        )
        self.positions[:-1], self.curvatures = self.start[:-1] + trades, np.append(curvatures, 0.0)

    def run(self) -> None:
        """Go as far as the iteration can; the crossover takes over from wherever that is."""
        for self.iterations in range(1, _ROUNDS + 1):
            try:
                newton = _Newton(self)
            except (np.linalg.LinAlgError, RuntimeError):
                return
            products = self.slacks * self.duals
            gap, affine = products.mean(), newton.step(-products)
            length = self._length(affine)
            reached = (self.slacks + length * affine.slacks) @ (self.duals + length * affine.duals) / len(products)
            target = max(np.clip((reached / gap) ** 3, 0.03, 0.8) * gap, 0.1 * _FINAL_GAP * self.scale)
            step = newton.step(target - products - length**2 * affine.slacks * affine.duals)
            if not np.isfinite(step.positions).all():
                return
            settled = self._take(step, newton.stiffness)
            if gap <= _FINAL_GAP * self.scale and settled and self.width <= _FINAL_WIDTH:
                return

    def _length(self, step: Step) -> float:
        fastest = max((-step.slacks / self.slacks).max(), (-step.duals / self.duals).max(), -2 * step.size / self.size)
        return 1.0 / max(fastest / 0.995, 1.0)

    def _take(self, step: Step, stiffness: np.ndarray) -> bool:
        """Step and narrow the splines; True if the step stayed on the pieces that it was computed for."""
        length = self._length(step)
        self.positions += length * step.positions
        self.slopes += length * self.curvatures * step.positions
        self.slacks += length * step.slacks
        self.duals += length * step.duals
        self.size, self.kappa = self.size + length * step.size, self.kappa + length * step.kappa
        predicted = self.positions.copy()
        gap = self.slacks @ self.duals / len(self.slacks)
        self.width = max(min(self.width, max(_WIDTH_PER_GAP * gap / self.scale, 0.2 * self.width)), _FINAL_WIDTH)
        self._land(stiffness)
        return bool(length > 0.9 and np.abs(self.positions - predicted).max() <= 10 * self.width)


class _Newton:
    """One factorization, and the steps that it gives for different complementarity targets."""

    def __init__(self, at: Barrier) -> None:
        problem, theta, count = at.problem, at.blend.theta, len(at.start)
        self._at, self._ratio, self._infeasible = at, at.duals / at.slacks, at.excess() + at.slacks
        self._weight, price, scaled = at.gather(self._ratio), max(at.kappa, 0.0), float(problem.goal.scaled)
        own = self._weight[:count] + 1e-10 * at.scale
        diagonal, matrix = own + price * at.curvatures, problem.mandate.matrix
        self._system = BorderedSystem(
            problem.risk, np.arange(count - 1), theta, diagonal, matrix, 1 / self._weight[count:]
        )
        self.stiffness = self._stiffness(own, np.append(theta * problem.risk.variances(), 0.0))
        exposure, forces = theta * np.append(problem.risk @ at.positions[:-1], 0.0), at.gather(at.sign * at.duals)
        self._gradient = (
            exposure - at.size**scaled * at.reward + price * at.slopes + forces[:count] + forces[count:] @ matrix
        )
        # κ's equation, from stationarity in s: its value, and its derivatives by w and by s.
        risk = exposure @ at.positions / at.size
        self._mispricing = (
            at.kappa - at.blend.charge - (at.sign * at.a) @ at.duals - scaled * (risk - at.reward @ at.positions)
        )
        self._by_positions = scaled * (at.reward - 2 * exposure / at.size)
        by_size = self._response(scaled * at.reward, -self._ratio * at.sign * at.a)
        by_kappa = self._response(-at.slopes * (at.kappa > 0), np.zeros(len(at.a)))
        self._columns = by_size, by_kappa
        self._corner = np.column_stack([self._effect(by_size), self._effect(by_kappa)])
        self._corner += [[1.0, 0.0], [scaled * risk / at.size, 1.0]]

    def _stiffness(self, own: np.ndarray, risk: np.ndarray) -> np.ndarray:
        """How hard each position is to move while the others give way. One probe measures how much they do."""
        loose = (self._at.curvatures == 0) & (own < risk)
        probe = loose * np.sqrt(risk) * np.random.default_rng(0).choice([-1.0, 1.0], len(risk))
        give = probe @ self._response(probe, np.zeros(len(self._ratio)))[0]
        return own + risk * (np.clip(0.7 * loose.sum() / give, 0.03, 1.0) if give > 0 else 1.0)

    def _response(self, force: np.ndarray, push: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The changes in positions and duals, where each dual changes by push + ratio·sign·(its activity's change)."""
        at, count = self._at, len(force)
        pushed = at.gather(at.sign * push)
        top, bottom = force - pushed[:count], -pushed[count:] / self._weight[count:]
        moves, multipliers = (part[:, 0] for part in self._system.solve(top[:, None], bottom[:, None]))
        activities = np.append(moves, multipliers / self._weight[count:] + bottom)
        return moves, push + self._ratio * at.sign * activities[at.index]

    def _effect(self, response: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """On the budget, and on κ's equation."""
        at, (moves, duals) = self._at, response
        return np.array([at.slopes @ moves, self._by_positions @ moves - (at.sign * at.a) @ duals])

    def step(self, wanted: np.ndarray) -> Step:
        """The step that changes each slack × dual by `wanted`."""
        at = self._at
        moves, duals = self._response(-self._gradient, (wanted + at.duals * self._infeasible) / at.slacks)
        errors = self._effect((moves, duals)) + np.array([at.size + at.cost - 1, self._mispricing])
        changes = np.linalg.lstsq(self._corner, -errors, rcond=None)[0]
        for change, column in zip(changes, self._columns, strict=True):
            moves, duals = moves + change * column[0], duals + change * column[1]
        return Step(moves, (wanted - at.slacks * duals) / at.duals, duals, *changes)
