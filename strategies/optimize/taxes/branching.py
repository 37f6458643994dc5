"""Solving a problem whose levy is not convex.

The relaxed problem bounds the optimum, and its answer suggests a side for each asset. With those sides the problem is
convex, and its answer is a real portfolio. While the two are apart and the effort allows, the asset that the relaxation
flatters most is tried on each side in turn.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from strategies.optimize.methods.active_set import ActiveSet
from strategies.optimize.methods.heuristic.options import DISCRETE
from strategies.optimize.repair import Found
from strategies.optimize.solver import Solver
from strategies.optimize.taxes.envelope import relax
from strategies.optimize.taxes.splitting import guess_trades
from strategies.problem import goals, scoring
from strategies.problem.errors import InfeasibleError, SolverError, UnboundedError
from strategies.problem.levy import RIGHT, SLOPE, levies
from strategies.problem.limits import INTEGER_RULES
from strategies.problem.measures import Variance
from strategies.problem.problem import Answer, Problem

CLOSED_GAP = 1e-6
_FEW_ASSETS = 15
_SMALL_GAP = 2e-5  # with more assets than that, a fifth of a basis point is not worth another solve
_SOLVES_FOR_FEW, _WORK = 600, 1000  # the second is solves times assets
_OWN_RISK = 0.95  # of what could be taken out of Σ; the rest keeps the problem strictly convex
_MOST_BOUGHT = 10.0


class Node(NamedTuple):
    """A relaxed problem's `bound`, with its trades and how far it flatters each asset."""

    bound: float
    number: int
    spans: np.ndarray
    trades: np.ndarray
    flattery: np.ndarray


class TaxSearch:
    """Solves one problem after another with `solve`, which takes any convex levy."""

    def __init__(self, solve: Solver) -> None:
        self._solve, self._relaxed = solve, Solver()

    def __call__(self, problem: Problem, explain: bool = True) -> Found:
        """As a solver's call. The answer's extras have its `gap`: the most that the best objective can be below it."""
        if not len(problem.levy):
            return self._solve(problem, explain)
        search = _Search(problem, self._relaxed)
        if search.is_convex:
            found = self._solve(replace(problem, levy=search.root), explain)
            return found[0]._replace(extras={"gap": 0.0, **found[0].extras}), found[1], found[2]
        answer: Answer | None
        try:
            anchors, bound, answer = search.run()
        except UnboundedError:
            raise
        except (InfeasibleError, SolverError):  # the limits conflict, which only the caller's solver may mend
            trades = self._solve(replace(problem, levy=search.root), explain)[0].trades
            anchors, bound, answer = _anchors(problem.levy, trades), math.nan, None
        if answer is not None and self._solve.is_automatic and search.is_compiled:
            found = answer, "active-set", ""
        else:
            found = self._solve(search.anchored(problem, anchors), explain)
        gap = max(scoring.loss(problem, found[0]) - bound, 0.0) if math.isfinite(bound) else math.nan
        return found[0]._replace(certified=gap <= CLOSED_GAP, extras={"gap": gap}), found[1], found[2]


class _Search:
    """Branch and bound on one problem, without its integer rules and fixed fees."""

    def __init__(self, problem: Problem, solve: Callable[[Problem, bool], Found]) -> None:
        self._levy, self._solve, self._numbers, size = problem.levy, solve, count(), len(problem.mu)
        self._problem = _continuous(problem)
        self._reach, self._flat = _reach(problem), np.zeros(size)
        self._whole = np.tile(np.array([0, self._levy.shape[1] - 1]), (size, 1))
        self.root, has_humps = relax(self._levy, self._whole, self._reach, self._flat)
        self.is_convex, self._solves = not has_humps, 0
        self.is_compiled = not ActiveSet().unhandled(problem.features)

    def anchored(self, problem: Problem, anchors: np.ndarray) -> Problem:
        """The convex problem whose levy is the true one around the pieces `anchors`, and no lower elsewhere."""
        return replace(problem, levy=relax(self._levy, np.column_stack([anchors, anchors]), self._reach, self._flat)[0])

    def run(self) -> tuple[np.ndarray, float, Answer]:
        """The best anchors found, a bound on the least loss, and the answer under those anchors."""
        problem, size = self._problem, len(self._flat)
        is_quick = not ActiveSet().unhandled(problem.features)
        self._own = _own_risk(problem) if is_quick else self._flat
        allowed, enough = (_SOLVES_FOR_FEW, CLOSED_GAP) if size <= _FEW_ASSETS else (_WORK // size, _SMALL_GAP)
        allowed //= 1 if is_quick and self._own.any() else 4 if is_quick else 60
        waiting, tried = [self._node(self._whole)], set[bytes]()
        least, closed, best = math.inf, math.inf, None
        while waiting:
            node = waiting[0]
            for anchors, near in self._candidates(node, is_first=not tried):
                if node.bound < least - enough and anchors.tobytes() not in tried:
                    tried.add(anchors.tobytes())
                    answer = self._optimum(replace(self.anchored(problem, anchors), near=near))
                    if (loss := scoring.loss(problem, answer)) < least:
                        least, best = loss, (anchors, answer)
            if node.bound >= least - enough or self._solves >= allowed:
                break
            children = self._split(heapq.heappop(waiting))
            closed = closed if children else min(closed, node.bound)
            for spans in children:
                child = self._node(spans)
                heapq.heappush(waiting, child._replace(bound=max(child.bound, node.bound)))
        assert best is not None
        return best[0], min(closed, waiting[0].bound if waiting else math.inf), best[1]

    def _candidates(self, node: Node, is_first: bool) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Anchors to try, each with trades to start from. Among many assets the relaxation alone chooses badly."""
        problem = self._problem
        if is_first and len(node.trades) > _FEW_ASSETS and _prices_variance(problem) and node.flattery.max() > 1e-14:
            guess = guess_trades(problem, node.trades, self._reach)
            yield _anchors(self._levy, guess), guess
            if not (problem.mandate.linear or problem.mandate.others):
                return
        yield _anchors(self._levy, node.trades), None

    def _optimum(self, problem: Problem) -> Answer:
        self._solves += 1
        return self._solve(problem, False)[0]

    def _node(self, spans: np.ndarray) -> Node:
        relaxed = relax(self._levy, spans, self._reach, self._own)[0]
        problem = replace(self._problem, levy=relaxed)
        answer = self._optimum(problem)
        flattery = levies(self._levy, answer.trades) - levies(relaxed, answer.trades)
        bound = scoring.loss(problem, answer) if answer.certified else -math.inf
        return Node(bound, next(self._numbers), spans, answer.trades, flattery)

    def _split(self, node: Node) -> list[np.ndarray]:
        """The spans on either side of the hump nearest to the trade of the most flattered asset."""
        for asset in np.argsort(-node.flattery)[: np.count_nonzero(node.flattery > 1e-14)].tolist():
            (first, last), pieces = node.spans[asset], self._levy[asset]
            humps = first + np.flatnonzero(np.diff(pieces[first : last + 1, SLOPE]) < 0)
            if len(humps):
                hump = humps[np.abs(pieces[humps, RIGHT] - node.trades[asset]).argmin()]
                below, above = node.spans.copy(), node.spans.copy()
                below[asset, 1], above[asset, 0] = hump, hump + 1
                return [below, above]
        return []


def _continuous(problem: Problem) -> Problem:
    if not problem.features & DISCRETE:
        return problem
    mandate = problem.mandate.only(limit for limit in problem.mandate.limits if limit.feature != INTEGER_RULES)
    costs = replace(problem.costs, rates=problem.costs.rates * (problem.costs.exponents > 0)[:, None, None])
    return replace(problem, mandate=mandate, costs=costs)


def _reach(problem: Problem) -> np.ndarray:
    """The least and the largest trade in each asset. A limit that may give way does not count."""
    box, sale = problem.mandate.box[:, :-1], -np.maximum(problem.current, 0.0)
    if problem.mandate.has_soft:
        return np.column_stack([sale, np.full(len(sale), _MOST_BOUGHT)])
    return np.column_stack([np.maximum(sale, box[2]), np.minimum(problem.room()[0], np.minimum(box[3], _MOST_BOUGHT))])


def _prices_variance(problem: Problem) -> bool:
    goal = problem.goal
    return isinstance(goal, goals.PricedRisk) and isinstance(goal.measure, Variance) and goal.risk_aversion > 0


def _own_risk(problem: Problem) -> np.ndarray:
    """The curvature that each asset's risk gives the objective whatever the others do."""
    if not (isinstance(problem.goal, goals.PricedRisk) and _prices_variance(problem)):
        return np.zeros(len(problem.mu))
    return _OWN_RISK * problem.goal.risk_aversion * problem.horizon * problem.risk.own_variances()


def _anchors(levy: np.ndarray, trades: np.ndarray) -> np.ndarray:
    """The piece of the levy that each trade lies on. No trade counts as a purchase."""
    return np.count_nonzero(levy[:, :, RIGHT] <= trades[:, None], axis=1)
