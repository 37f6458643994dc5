"""Reaching any goal and curved limit with a solver of just one problem: a blend of variance, return and cost.

A volatility target, a return floor, a cost cap and a tracking limit are each met by a search on the weight that
the blend gives to one of its terms, which is that limit's Lagrange multiplier.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from strategies.optimize.methods.search import OutOfReach, tighten
from strategies.problem import goals, limits, scoring
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.measures import Variance
from strategies.problem.problem import Answer, Problem

_NO_TILT = np.zeros(0)
_MOST_CUTS = 200


class Blend(NamedTuple):
    """Minimize θ/2·variance − γ·return + charge·cost − tilt'weights. A tilt may be empty, or have cash last."""

    theta: float
    gamma: float
    charge: float
    tilt: np.ndarray = _NO_TILT


BlendSolver: TypeAlias = Callable[[Blend], Answer]


class Hints(NamedTuple):
    """What one problem leaves for the next, by the name of a limit: its multiplier, and the cuts that bound."""

    multipliers: dict[str, float]
    cuts: dict[str, list[np.ndarray]]


def pursue(problem: Problem, solver_for: Callable[[Problem], BlendSolver], hints: Hints | None = None) -> Answer:
    """Reach the goal within the limits. A limit that is many rows in one is added a broken row at a time."""
    original = problem
    if hints is not None and hints.cuts:
        problem = _with_earlier_cuts(problem, hints)
    for _ in range(_MOST_CUTS):
        solve, others = solver_for(problem), problem.mandate.others
        if others:  # a search within another has the last word, so the firmest limits come first
            for limit in sorted(others, key=lambda limit: (-limit.price, -limit.rank)):
                solve = _within(limit, problem, solve, None if hints is None or len(others) > 1 else hints.multipliers)
        if problem.benchmark is not None:
            solve = _against(problem.risk @ problem.benchmark, solve)
        try:
            answer = _reach_goal(problem, solve)
        except OutOfReach as error:
            if problem.goal_price == np.inf or not error.name or error.name != problem.goal.limit:
                raise _explain(original, error) from None
            answer = error.nearest
        if not others:
            return answer
        if not (cuts := _cuts(problem, weights := (problem.current + answer.trades) / (1.0 - answer.cost))):
            for row in () if hints is None else problem.mandate.linear[len(original.mandate.linear) :]:
                if hints is not None and row.coefficients @ weights > row.upper - scoring.TOLERANCE:
                    hints.cuts.setdefault(row.name, []).append(row.coefficients)
            return answer
        problem = replace(problem, mandate=problem.mandate.plus(*cuts))
    raise SolverError(f"{_MOST_CUTS} cuts did not settle the {cuts[0].name}")


def _with_earlier_cuts(problem: Problem, hints: Hints) -> Problem:
    """The positions that were the largest last time are likely to be so again. The hints are used up."""
    rows = [
        limits.Row(cap.name, chosen, upper=cap.most)
        for cap in problem.mandate.others
        if isinstance(cap, limits.LargestCap) and cap.price == np.inf
        for chosen in hints.cuts.get(cap.name, ())
        if len(chosen) == len(problem.mu) and chosen.sum() == cap.count
    ]
    hints.cuts.clear()
    return replace(problem, mandate=problem.mandate.plus(*rows)) if rows else problem


def _against(pull: np.ndarray, solve: BlendSolver) -> BlendSolver:
    """The variance against a benchmark is the variance, less a tilt of Σ·benchmark, which is `pull`."""
    return lambda blend: solve(blend._replace(tilt=_added(blend.tilt, blend.theta * pull)))


def _reach_goal(problem: Problem, solve: BlendSolver) -> Answer:
    match goal := problem.goal:
        case goals.Utility():
            return _priced(problem, solve, float(goal.risk_aversion), goal.charge)
        case goals.VolatilityCeiling():
            spread = problem.horizon * float(np.ptp(problem.returns)) + 1e-3
            return tighten(
                lambda theta: solve(Blend(theta, problem.horizon, 1.0)),
                lambda answer, _: -scoring.goal_slack(problem, answer),
                0.2 * spread / goal.target**2,
                goal.limit,
                lambda answer: f"the least volatility is {problem.volatility(answer):.2%}",
            )
        case goals.RiskAndCost():
            return _risk_and_cost(problem, goal, solve)
        case goals.LeastRisk():
            floor = goal.min_return or 0.0
            return _reach_floor(problem, lambda price: solve(Blend(1.0, price, price * floor)), 1.0)
    raise NotImplementedError(f"{type(goal).__name__} is no known goal.")


def _priced(problem: Problem, solve: BlendSolver, aversion: float, charge: float) -> Answer:
    """Return against `aversion` times the variance or the standard deviation."""
    if isinstance(problem.goal.measure, Variance) or not aversion:
        return solve(Blend(aversion * problem.horizon, problem.horizon, charge))
    price = aversion * problem.horizon**0.5  # the gradient of price·σ is that of θ/2·σ² where θ·σ = price
    return tighten(
        lambda theta: solve(Blend(theta, problem.horizon, charge)),
        lambda answer, theta: 1.0 - theta * problem.volatility(answer) / price,
        price / 0.15,
        "",
    )


def _risk_and_cost(problem: Problem, goal: goals.RiskAndCost, solve: BlendSolver) -> Answer:
    # A blend's return is net of borrow fees. The tilt takes the forecasts out again, and leaves the fees.
    tilt, floor = -problem.horizon * problem.returns, goal.min_return or 0.0

    def at(price: float) -> Answer:
        def tilted(blend: Blend) -> Answer:
            return solve(blend._replace(gamma=blend.gamma + price, tilt=tilt))

        return _priced(problem, tilted, float(goal.risk_aversion), 1.0 + price * floor)

    return _reach_floor(problem, at, goal.risk_aversion * problem.horizon + 1e-3)


def _reach_floor(problem: Problem, solve: Callable[[float], Answer], theta: float) -> Answer:
    """`solve` takes the price of return, beside which `theta` is about the price of variance."""
    if scoring.goal_slack(problem, free := solve(0.0)) >= 0:
        return free
    return tighten(
        solve,
        lambda answer, _: -scoring.goal_slack(problem, answer),
        theta * (float(problem.risk.variances().mean()) + 1e-9) / (float(np.ptp(problem.returns)) + 1e-6),
        problem.goal.limit,
        lambda answer: f"the highest return is about {problem.expected_return(answer):.3%}",
    )


def _within(limit: limits.Limit, problem: Problem, solve: BlendSolver, last: dict[str, float] | None) -> BlendSolver:
    """A solver that also meets this limit, if a search on its multiplier can."""
    match limit:
        case limits.CostCap():
            search = partial(_capping_cost, limit, problem, solve)
        case limits.TrackingCap():
            search = partial(
                _tracking,
                limit,
                problem.risk @ limit.benchmark,
                problem,
                solve,
                last if limit.price == np.inf else None,
            )
        case _:
            return solve

    def as_near_as_possible(blend: Blend) -> Answer:
        try:
            return search(blend)
        except OutOfReach as error:
            if error.name != limit.name:
                raise
            return error.nearest

    return search if limit.price == np.inf else as_near_as_possible


def _capping_cost(cap: limits.CostCap, problem: Problem, solve: BlendSolver, blend: Blend) -> Answer:
    if (free := solve(blend)).cost <= cap.most:
        return free
    return tighten(
        lambda extra: solve(blend._replace(charge=blend.charge + extra)),
        lambda answer, _: answer.cost - cap.most,
        blend.gamma + blend.theta * float(problem.risk.variances().mean()) + 1e-6 + _dearest(problem),
        cap.name,
        lambda answer: f"the least cost is {answer.cost:.3%}",
    )


def _tracking(
    cap: limits.TrackingCap,
    pull: np.ndarray,
    problem: Problem,
    solve: BlendSolver,
    last: dict[str, float] | None,
    blend: Blend,
) -> Answer:
    """The tracking variance is the variance, less a tilt of Σ·benchmark, which is `pull`."""

    def error(answer: Answer) -> float:
        return scoring.tracking_error(problem, answer, cap.benchmark)

    search = partial(
        tighten,
        lambda extra: solve(blend._replace(theta=blend.theta + extra, tilt=_added(blend.tilt, extra * pull))),
        lambda answer, _: error(answer) - cap.most,
        blend.theta + 10 * blend.gamma + 1e-6 + _dearest(problem),
        cap.name,
        lambda answer: f"the least tracking error is {error(answer):.2%}",
        last,
    )
    if last is not None and cap.name in last:  # the answer without the limit is far away, and slow to come back from
        answer = search()
        if cap.name in last:
            return answer
    return free if error(free := solve(blend)) <= cap.most else search()


def _dearest(problem: Problem) -> float:
    """The highest price on a row that gives way. A multiplier must be of that size to outweigh it."""
    prices = problem.mandate.rows["price"]
    return float(prices[prices < np.inf].max(initial=0.0))


def _added(tilt: np.ndarray, more: np.ndarray) -> np.ndarray:
    total = np.zeros(max(len(tilt), len(more)))
    total[: len(tilt)] = tilt
    total[: len(more)] += more
    return total


def _cuts(problem: Problem, weights: np.ndarray) -> list[limits.Row]:
    """For each cap on the largest positions that `weights` break, a cap on the sum of just those."""
    rows = []
    for cap in problem.mandate.others:
        if isinstance(cap, limits.LargestCap):
            largest = np.zeros(len(weights))
            largest[np.argsort(weights)[-cap.count :]] = 1.0
            made = (row.coefficients for row in problem.mandate.linear if row.name == cap.name and cap.price < np.inf)
            if largest @ weights > cap.most + 1e-10 and not any(np.array_equal(row, largest) for row in made):
                rows.append(limits.Row(cap.name, largest, upper=cap.most, price=cap.price))
    return rows


def _explain(problem: Problem, error: OutOfReach) -> Exception:
    if not (error.name and error.nearest.certified):
        return SolverError("the search for a multiplier ended without an answer")
    others = [name for name in scoring.binding(problem, error.nearest) if name != error.name]
    beside = f" together with {', '.join(others)}" if others else ""
    return InfeasibleError(f"The {error.name} cannot be met{beside}: {error.detail}.", [error.name, *others])
