"""Which limits an answer breaks, in the terms in which the user set them."""

from typing import NamedTuple

import numpy as np

from strategies.problem import goals, limits, scoring
from strategies.problem.problem import Answer, Problem


class Breach(NamedTuple):
    """A broken limit. Of a bound on many assets, `value` is that of the asset which is furthest beyond it."""

    limit: str
    value: float
    bound: float


def breaches(problem: Problem, answer: Answer) -> list[Breach]:
    found = [
        Breach(limit.name, *_measured(limit, slack, problem, answer))
        for limit, slack in scoring.slacks(problem, answer)
        if slack < -scoring.TOLERANCE
    ]
    if (slack := scoring.goal_slack(problem, answer)) < -scoring.TOLERANCE:
        match goal := problem.goal:
            case goals.VolatilityCeiling():
                found.append(Breach(goal.limit, goal.target - slack, goal.target))
            case goals.LeastRisk(min_return=floor) if floor is not None:
                found.append(Breach(goal.limit, floor + slack, floor))
    return found


def _measured(limit: limits.Limit, slack: float, problem: Problem, answer: Answer) -> tuple[float, float]:
    positions, free = problem.positions(answer), problem.mandate.free
    match limit:
        case limits.Box():
            value, bound, worst = _furthest(positions / (1 - answer.cost), limit, np.append(free, True))
            centre = 0.0 if limit.centre is None else float(limit.centre[worst])
            return value - centre, bound - centre
        case limits.TradeBox():
            return _furthest(answer.trades, limit, free)[:2]
        case limits.Row():
            value = (
                limit.coefficients @ positions[: len(limit.coefficients)] + limit.gross * np.abs(positions[:-1]).sum()
            )
            value = (value + limit.turnover * np.abs(answer.trades).sum()) / (1 - answer.cost * limit.scales)
            return float(value) - limit.centre, (limit.upper if value > limit.upper else limit.lower) - limit.centre
        case limits.CostCap() | limits.TrackingCap() | limits.LargestCap():
            return limit.most - slack, limit.most
        case limits.HoldingsCap():
            return limit.count - slack, limit.count
        case limits.SmallestPosition() | limits.SmallestTrade():
            return limit.least + slack, limit.least
    raise NotImplementedError(f"{type(limit).__name__} is no known kind of limit.")


def _furthest(values: np.ndarray, box: limits.Box | limits.TradeBox, counted: np.ndarray) -> tuple[float, float, int]:
    worst = int(np.nanargmax(np.where(counted, np.fmax(box.floor - values, values - box.ceiling), np.nan)))
    bound = box.ceiling[worst] if values[worst] > box.ceiling[worst] else box.floor[worst]
    return float(values[worst]), float(bound), worst
