"""How good an answer is, and whether it keeps the limits. This defines the problem, whichever method solves it."""

import numpy as np

from strategies.problem import goals, limits
from strategies.problem.levy import levies
from strategies.problem.limits import Box, Limit, TradeBox
from strategies.problem.measures import TailMeasure, Variance
from strategies.problem.problem import Answer, Problem

TOLERANCE = 1e-7
"""A limit binds within this distance, and is broken beyond it."""


def loss(problem: Problem, answer: Answer) -> float:
    """The value that is minimized: the goal's, any levy, and the price of breaking any limit that has one."""
    value = _goal_loss(problem, answer)
    if len(problem.levy):
        value += float(levies(problem.levy, answer.trades).sum()) / problem.unit(answer)
    if limits.ELASTIC in problem.mandate.features:
        value += sum(
            limit.price * -slack for limit, slack in slacks(problem, answer) if slack < 0 and limit.price < np.inf
        )
    if problem.goal_price < np.inf:
        value += problem.goal_price * max(-goal_slack(problem, answer), 0.0)
    return value


def _goal_loss(problem: Problem, answer: Answer) -> float:
    match problem.goal:
        case goals.Utility(charge=charge):
            return penalty(problem, answer) - _net_return(problem, answer, charge)
        case goals.VolatilityCeiling():
            return -_net_return(problem, answer, 1.0)
        case goals.RiskAndCost():
            fees = -float(problem.costs.carry @ np.minimum(problem.positions(answer), 0.0))
            return penalty(problem, answer) + (answer.cost + problem.horizon * fees) / problem.unit(answer)
    return risk(problem, answer)


def penalty(problem: Problem, answer: Answer) -> float:
    """The part of the loss that is the price of risk."""
    goal = problem.goal
    return goal.risk_aversion * risk(problem, answer) if isinstance(goal, goals.PricedRisk) else 0.0


def risk(problem: Problem, answer: Answer) -> float:
    """In the goal's measure, over the horizon."""
    weights, measure = problem.at_risk((problem.current + answer.trades) / problem.unit(answer)), problem.goal.measure
    if isinstance(measure, TailMeasure):
        return measure.value(problem.losses(weights))
    variance = problem.horizon * problem.risk.variance(weights)
    return variance / 2 if isinstance(measure, Variance) else variance**0.5


def _net_return(problem: Problem, answer: Answer, charge: float) -> float:
    return (problem.horizon * problem.expected_return(answer) - charge * answer.cost) / problem.unit(answer)


def goal_slack(problem: Problem, answer: Answer) -> float:
    """The room left under the limit that is part of the goal."""
    match problem.goal:
        case goals.VolatilityCeiling(target=target):
            return target - problem.volatility(answer)
        case goals.LeastRisk(min_return=floor) if floor is not None:
            return problem.expected_return(answer) - floor
    return np.inf


def slacks(problem: Problem, answer: Answer) -> list[tuple[Limit, float]]:
    """The room that each limit of the mandate has left, negative if it is broken."""
    mandate, size, positions = problem.mandate, 1.0 - answer.cost, problem.positions(answer)
    weights, free = positions / size, np.append(mandate.free, True)
    found: list[tuple[Limit, float]] = [(box, _room(box, weights, free)) for box in mandate.boxes]
    found += [(box, _room(box, answer.trades, mandate.free)) for box in mandate.trade_boxes]
    if mandate.linear:
        rows = mandate.rows[1:]
        activity = mandate.matrix[1:] @ positions + rows["turnover"] * np.abs(answer.trades).sum()
        activity = (activity + rows["gross"] * np.abs(positions[:-1]).sum()) / np.where(rows["scales"], size, 1.0)
        room = np.minimum(activity - rows["lower"], rows["upper"] - activity)
        found += zip(mandate.linear, room.tolist(), strict=True)
    return found + [(limit, _slack(limit, problem, answer, weights[:-1])) for limit in mandate.others]


def binding(problem: Problem, answer: Answer) -> tuple[str, ...]:
    """The names of the user's limits that the answer sits on, the goal's own included."""
    room = [] if problem.mandate.is_default else slacks(problem, answer)
    names = [limit.name for limit, slack in room if slack <= TOLERANCE and not limit.is_default]
    if goal_slack(problem, answer) <= TOLERANCE:
        names.append(problem.goal.limit)
    return tuple(dict.fromkeys(names))


def tracking_error(problem: Problem, answer: Answer, benchmark: np.ndarray) -> float:
    """The annual volatility of the weights after costs, less the benchmark's."""
    return problem.risk.variance((problem.current + answer.trades) / (1 - answer.cost) - benchmark) ** 0.5


def _room(box: Box | TradeBox, values: np.ndarray, counted: np.ndarray) -> float:
    return float(np.fmin.reduce(np.fmin(values - box.floor, box.ceiling - values), where=counted, initial=np.inf))


def _slack(limit: Limit, problem: Problem, answer: Answer, weights: np.ndarray) -> float:
    """Of a limit that is neither a bound nor a row. `weights` are after costs, without cash."""
    free = problem.mandate.free
    match limit:
        case limits.CostCap():
            return limit.most - answer.cost
        case limits.TrackingCap():
            return limit.most - tracking_error(problem, answer, limit.benchmark)
        case limits.LargestCap():
            return limit.most - float(np.sort(weights)[-limit.count :].sum())
        case limits.HoldingsCap():
            return float(limit.count - np.count_nonzero(weights))
        case limits.SmallestPosition():
            return float(np.abs(weights[(weights != 0) & free]).min(initial=np.inf)) - limit.least
        case limits.SmallestTrade():
            return float(np.abs(answer.trades[(answer.trades != 0) & free]).min(initial=np.inf)) - limit.least
    raise NotImplementedError(f"{type(limit).__name__} is no known kind of limit.")
