"""When limits conflict: trade as far towards them as the limits on trading allow, the most important first.

Limits are taken rank by rank: those that are not soft, then the soft ones from the highest priority down. Each rank
is given a price on its breaches, far above anything that the goal could gain, and the problem is solved. That finds
the least sum of breaches, and the best portfolio among those that reach it. A rank that is met in full becomes firm
for the later ones, and one that is not gets a higher price.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from strategies.optimize.methods.base import Method
from strategies.optimize.methods.heuristic.method import Heuristic
from strategies.optimize.methods.mip import MixedInteger
from strategies.optimize.solver import Solver
from strategies.problem import goals, scoring
from strategies.problem.elastic import elastic, towards_integer_rule
from strategies.problem.errors import InfeasibleError
from strategies.problem.limits import INTEGER_RULES, HoldingsCap, Limit, SmallestTrade, TradeBox
from strategies.problem.problem import Answer, Problem

_PRICE = 1e4  # times the largest slope of the goal
_NEXT_RANK = 300.0
_MORE_HOLDINGS = 3

Found = tuple[Answer, str, str]


class Repairing(Solver):
    """A solver under which soft limits give way. With `repair`, so do the others, except those on trading."""

    def __init__(self, method: str | Method = "auto", repair: bool = False) -> None:
        super().__init__(method)
        self._repair = repair
        self._elastic = Solver(
            method if isinstance(method, MixedInteger | Heuristic) or method == "heuristic" else "auto"
        )

    def __call__(self, problem: Problem, explain: bool = True) -> Found:
        if not (self._repair or problem.mandate.has_soft):
            return super().__call__(problem, explain)
        try:
            return super().__call__(problem, explain=False)
        except InfeasibleError:
            answer, method, fallback = self._rank_by_rank(problem)
        return answer._replace(is_repair=True), method, fallback

    def _rank_by_rank(self, problem: Problem) -> Found:
        price, positions = breach_price(problem), _without_a_trade(problem)
        firm, ranks = _ranked(problem.mandate.limits, self._repair)
        staged, broken = replace(problem, goal_price=price if self._repair else math.inf), list[Limit]()
        found: Found | None = None
        if self._repair and (problem.goal.limit or any(map(_is_curved, ranks[0]))):
            # Bounds and rows go first. Else a fund in cash would meet a limit on risk by staying there.
            plain = [limit for limit in ranks[0] if not _is_curved(limit)]
            priced = [part for limit in plain for part in elastic(limit, problem, positions, price)]
            trial, _ = self._attempt(replace(problem, goal=goals.RiskAndCost(1.0)), firm, priced, price)
            if _meets(plain, problem, trial[0]):
                firm, ranks[0] = firm + plain, [limit for limit in ranks[0] if _is_curved(limit)]
        for rank in ranks:
            priced = [part for limit in rank for part in elastic(limit, problem, positions, price)]
            trial, priced = self._attempt(staged, [*firm, *broken], priced, price)
            if found is not None and scoring.goal_slack(problem, trial[0]) < _least_slack(problem, found[0]):
                continue  # a search for the goal's own limit cannot outweigh this rank, so the rank gives way whole
            if _meets(rank, problem, trial[0]):
                firm += rank
            else:
                broken += priced
            # The small prices that only break ties stay below the next rank's.
            found, broken = trial, [_dearer(limit) if limit.price >= price else limit for limit in broken]
            staged = replace(staged, goal_price=staged.goal_price * _NEXT_RANK)
        assert found is not None
        return found

    def _attempt(
        self, problem: Problem, settled: list[Limit], priced: list[Limit], price: float
    ) -> tuple[Found, list[Limit]]:
        """The answer, and the limits that stood in for this rank. Its integer rules are kept whole if they can be."""

        def under(rank: list[Limit]) -> tuple[Found, list[Limit]]:
            return self._elastic(replace(problem, mandate=problem.mandate.only([*settled, *rank]))), rank

        try:
            return under(priced)
        except InfeasibleError:
            if not any(limit.feature == INTEGER_RULES for limit in priced):
                raise
        for wider in _with_more_holdings(priced, problem):
            with suppress(InfeasibleError):
                return under(wider)
        priced = [
            part
            for limit in priced
            if not isinstance(limit, SmallestTrade)  # a soft one, which is dropped
            for part in towards_integer_rule(limit, problem, price)
        ]
        return under(priced)


def _with_more_holdings(priced: list[Limit], problem: Problem) -> Iterator[list[Limit]]:
    """Where bounds, and no cap on trading, put a number of holdings out of reach: the limits with the next best."""
    mandate = problem.mandate
    if not any(limit.on_trading for limit in mandate.limits):
        most_held = np.cumsum(np.sort(mandate.box[1, :-1])[::-1])
        needed = 1 + int(np.searchsorted(most_held, 1 - mandate.box[1, -1] - 1e-9))
        for cap in (limit for limit in priced if isinstance(limit, HoldingsCap)):
            least = max(needed, cap.count + 1)
            for count in range(least, min(least + _MORE_HOLDINGS, mandate.size + 1)):
                yield [replace(cap, count=count) if limit is cap else limit for limit in priced]


def _ranked(limits: Sequence[Limit], repair: bool) -> tuple[list[Limit], list[list[Limit]]]:
    """The limits that never give way, and the others by rank, the most important first."""
    hard = [limit for limit in limits if limit.rank == math.inf]
    firm = [limit for limit in hard if not repair or _holds_regardless(limit)]
    soft = sorted({limit.rank for limit in limits} - {math.inf}, reverse=True)
    rest = [limit for limit in hard if limit not in firm]
    return firm, [rest, *([limit for limit in limits if limit.rank == rank] for rank in soft)]


def _is_curved(limit: Limit) -> bool:
    return limit.feature not in ("", INTEGER_RULES)


def _meets(limits: list[Limit], problem: Problem, answer: Answer) -> bool:
    room = scoring.slacks(replace(problem, mandate=problem.mandate.only(limits)), answer)
    return all(slack >= -scoring.TOLERANCE for _, slack in room)


def _dearer(limit: Limit) -> Limit:
    return replace(limit, price=limit.price * _NEXT_RANK)


def _holds_regardless(limit: Limit) -> bool:
    """Not trading meets every limit on trading, so none of them need ever give way."""
    return limit.on_trading or isinstance(limit, TradeBox | SmallestTrade)


def _least_slack(problem: Problem, answer: Answer) -> float:
    return min(scoring.goal_slack(problem, answer), 0.0) - 10 * scoring.TOLERANCE


def breach_price(problem: Problem) -> float:
    """For each unit by which a limit of the first rank is broken."""
    goal, variance = problem.goal, float(problem.risk.variances().max())
    aversion = goal.risk_aversion if isinstance(goal, goals.PricedRisk) else 1.0
    slope = float(np.abs(problem.returns).max()) + aversion * variance
    return _PRICE * max(problem.horizon * slope if goal.weighs_cost else variance, 1e-3)


def _without_a_trade(problem: Problem) -> np.ndarray:
    """The weights, cash last, after only the trades that are imposed."""
    imposed = np.where(problem.mandate.free, 0.0, problem.mandate.box[2, :-1])
    cost = problem.costs(imposed)
    return np.append(problem.current + imposed, problem.cash - imposed.sum() - cost) / (1 - cost)
