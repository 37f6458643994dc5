"""Braun's (2001) method for minimum risk: a semidefinite bound, buy-or-sell decisions, and enumeration.

z = (t, u, v) holds 1 / (wealth left), purchases and sales, so that the weights are x = t·current + u − v.
Z stands for zz'. Never buying and selling one asset is Z[u_i, v_i] = 0.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from backtester.errors import ConfigError
from backtester.parameters import check_choice, check_number
from strategies.optimize.methods.active_set import ActiveSet
from strategies.optimize.methods.base import Method, Solve
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.goals import LeastRisk
from strategies.problem.limits import CostCap, TradeBox
from strategies.problem.problem import Answer, Problem

MOST_ASSETS = 25
MOST_SUBPROBLEMS = 4096
_DEGENERATE = 1e-8
_CLOSED_GAP = 2e-8


@dataclass(frozen=True)
class Semidefinite(Method, name="sdp"):
    """Braun's (2001) method for least risk under linear costs, with up to 25 assets. Pass it as `method=`.

    A semidefinite relaxation bounds the risk and estimates each purchase and sale. The assets whose side that leaves
    undecided are enumerated.

    Args:
        degeneracy: the response to a decided trade that ends at zero. "conservative" reopens it. "aggressive" also
            settles the undecided assets that the best portfolio trades heavily (section 6.5).
        lower, upper: a side is decided if its estimate is at least the fraction `upper` of its bound, while the other
            side's is at most `lower` of its own.
    """

    degeneracy: str = "conservative"
    lower: float = 0.1
    upper: float = 0.9
    handles = frozenset({CostCap.feature, "a turnover cap"})

    def __post_init__(self) -> None:
        check_choice(self.degeneracy, "degeneracy", ("conservative", "aggressive"))
        check_number(self.lower, "lower", 0, 1)
        check_number(self.upper, "upper", self.lower, 1, above=True)

    def start(self) -> Solve:
        return self._solve

    def _solve(self, problem: Problem) -> Answer:
        if len(problem.mu) > MOST_ASSETS:
            raise ConfigError(
                f"sdp takes at most {MOST_ASSETS} assets, not {len(problem.mu)}: its enumeration would not finish. "
                "active-set solves the same problem exactly."
            )
        bound, estimate = relaxation(problem)
        return self.enumerate(problem, bound, estimate)

    def enumerate(self, problem: Problem, bound: float, estimate: np.ndarray) -> Answer:
        """The best of the subproblems of `problem` that an `estimate` of purchases and sales leaves open.

        The search stops once it meets `bound`, the relaxation's least variance.
        """
        room = problem.room()
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.nan_to_num(estimate / room, posinf=0.0, neginf=0.0)
        forced = np.select([room[1] <= 0, room[0] <= 0], [1, -1], 0)
        clear = (share >= self.upper) & (share[::-1] <= self.lower)
        decided = np.where(forced, forced, np.select(list(clear), [1, -1], 0))
        tree, reopened = _Tree(problem, bound, estimate[0] - estimate[1]), forced != 0
        while not tree.search(decided):
            trades = np.zeros(len(decided)) if tree.best is None else tree.best.trades
            degenerate = (decided != 0) & ~reopened & (np.abs(trades) <= _DEGENERATE)
            if not degenerate.any():
                break
            if self.degeneracy == "aggressive":
                heavy = (decided == 0) & (np.abs(trades) >= self.upper * np.where(trades > 0, *room))
                decided = np.where(heavy, np.sign(trades), decided)
            decided, reopened = np.where(degenerate, 0, decided), reopened | degenerate
        if tree.best is None:
            raise SolverError("no pattern of purchases and sales is feasible")
        extras = {"lower_bound": bound, "gap": max(tree.value - bound, 0.0), "subproblems": len(tree.tried)}
        return tree.best._replace(certified=tree.value - bound <= 10 * _CLOSED_GAP, extras=extras)


class _Tree:
    """Subproblems, each with one side open per asset, tried from the most likely pattern outwards."""

    def __init__(self, problem: Problem, bound: float, estimate: np.ndarray) -> None:
        self._problem, self._bound, self._estimate, self._solve = problem, bound, estimate, ActiveSet().start()
        self.tried: set[bytes] = set()
        self.best: Answer | None = None
        self.value = math.inf

    def search(self, decided: np.ndarray) -> bool:
        """True once there is no point, or no room, in going on."""
        undecided = sorted(np.flatnonzero(decided == 0), key=lambda asset: -abs(self._estimate[asset]))
        likely = np.where(decided, decided > 0, self._estimate >= 0)
        for flips in itertools.product((False, True), repeat=len(undecided)):
            buys = likely.copy()
            buys[undecided] ^= np.array(flips, dtype=bool)
            if buys.tobytes() not in self.tried:
                self._try(buys)
            if self.value - self._bound <= _CLOSED_GAP or len(self.tried) >= MOST_SUBPROBLEMS:
                return True
        return False

    def _try(self, buys: np.ndarray) -> None:
        self.tried.add(buys.tobytes())
        sides = TradeBox("the sides chosen", np.where(buys, 0.0, -np.inf), np.where(buys, np.inf, 0.0))
        with suppress(InfeasibleError, SolverError):
            answer = self._solve(replace(self._problem, mandate=self._problem.mandate.plus(sides)))
            if (value := self._problem.volatility(answer) ** 2) < self.value:
                self.best, self.value = answer, value


def _linear_forms(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions as forms in z, a form that is 1, and the forms that the limits keep at or above zero."""
    count, box, rows = len(problem.mu), problem.mandate.box, problem.mandate.rows
    z = np.eye(2 * count + 1)
    t, trades, cost = z[0], z[1 : count + 1] - z[count + 1 :], problem.costs.rate(1.0).ravel() @ z[1:]
    one = t - cost
    positions = np.vstack([np.outer(problem.current, t) + trades, problem.cash * t - trades.sum(axis=0) - cost])
    activity = problem.mandate.matrix @ positions + np.outer(rows["turnover"], z[1:].sum(axis=0))
    ranges = (positions, box[:2], one), (trades, box[2:, :-1], t)
    forms = [cap.most * t - cost for cap in problem.mandate.others if isinstance(cap, CostCap)]
    for values, (low, high), unit in (
        *ranges,
        (activity, (rows["lower"], rows["upper"]), np.where(rows["scales"][:, None], one, t)),
    ):
        units = np.broadcast_to(unit, values.shape)
        for sign, limit in ((1, low), (-1, high)):
            used = np.isfinite(limit)
            forms += list(sign * (values[used] - limit[used, None] * units[used]))
    if isinstance(problem.goal, LeastRisk) and (floor := problem.goal.min_return) is not None:
        forms.append(problem.returns @ positions - floor * t)
    return positions, one, np.array(forms)


def relaxation(problem: Problem) -> tuple[float, np.ndarray]:
    """A lower bound on x'Σx, and purchases and sales from the leading eigenvector of Z."""
    import cvxpy as cp

    from strategies.optimize.methods.cookbook.model import solve_continuous

    count, box = len(problem.mu), problem.mandate.box
    positions, one, forms = _linear_forms(problem)
    # Symmetric lifting multiplies each equation by z, so Z lives on the equations' null space.
    closed = np.append(False, box[[3, 2], :-1].ravel() == 0)
    closed[count + 1 :] |= (problem.current == 0) & (box[0, :-1] >= 0)
    basis = np.eye(len(one))[:, ~closed]
    if box[0, -1] == box[1, -1] == 0:
        no_cash = positions[-1] @ basis
        pivot = int(np.abs(no_cash).argmax())
        basis = np.delete(basis - np.outer(basis[:, pivot], no_cash / no_cash[pivot]), pivot, axis=1)
    forms = forms[np.abs(forms @ basis).max(axis=1) > 1e-12]
    core = cp.Variable((basis.shape[1],) * 2, PSD=True)
    lifted, z = basis @ core @ basis.T, basis @ (core @ (basis.T @ one))
    both = np.flatnonzero(~closed[1 : count + 1] & ~closed[count + 1 :]) + 1
    constraints = [one @ z == 1, forms @ z >= 0, z[np.flatnonzero(~closed)] >= 0]
    constraints += [lifted[both, both + count] == 0] if len(both) else []
    weights = positions[:-1] @ basis
    program = cp.Problem(
        cp.Minimize(cp.sum(cp.multiply(weights.T @ problem.risk.matrix() @ weights, core))), constraints
    )
    if solve_continuous(program, (1e-10, 1e-8, 1e-7)) not in cp.settings.SOLUTION_PRESENT:
        raise SolverError("the relaxation is infeasible")
    values, vectors = np.linalg.eigh(lifted.value)
    leading = vectors[:, -1] * math.sqrt(values[-1])
    return float(program.value), np.maximum(leading[1:] / leading[0], 0.0).reshape(2, count)
