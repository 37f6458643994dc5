"""Where a mandate bends to the circumstances: a target that holds cash or shorts, and money that comes or goes."""

from dataclasses import replace

import numpy as np

from strategies.problem.limits import Box, CostCap, Limit, Row, SmallestTrade, TradeBox
from strategies.problem.mandate import Mandate
from strategies.problem.problem import Problem

_ROUNDING = 1e-6
_RESIDUE = 1e-3  # of wealth; the cash that whole lots and unspent fees leave is no share to keep
_ROOM = 1.5  # a fund may drift to this many times what its target borrows


def like_target(mandate: Mandate, target: np.ndarray) -> Mandate:
    """Long only and fully invested are defaults for a target that is. Limits that the user set stay."""
    cash = 1.0 - float(target.sum())
    if abs(cash) <= _ROUNDING and target.min() >= 0:
        return mandate

    def widened(limit: Limit) -> Limit:
        if not (isinstance(limit, Box) and limit.is_default):
            return limit
        floor, ceiling = limit.floor.copy(), limit.ceiling.copy()
        floor[:-1][target < 0] = np.nan
        if abs(cash) > _ROUNDING and not np.isnan(floor[-1]):
            floor[-1], ceiling[-1] = min(_ROOM * cash, 0.0), np.nan
        return replace(limit, floor=floor, ceiling=ceiling)

    return mandate.only(map(widened, mandate.limits))


def with_room_for(flow: float, problem: Problem) -> Problem:
    """The caps on turnover and cost, raised by what it takes to invest or pay out `flow`, a fraction of wealth."""
    gross = float(np.abs(problem.current).sum())
    spread = flow * problem.current / gross if gross else np.zeros(len(problem.current))

    def raised(limit: Limit) -> Limit:
        if isinstance(limit, CostCap):
            return replace(limit, most=limit.most + problem.costs(spread))
        return replace(limit, upper=limit.upper + limit.turnover * abs(flow)) if isinstance(limit, Row) else limit

    return replace(problem, mandate=problem.mandate.only(map(raised, problem.mandate.limits)))


def for_funding(problem: Problem, cash: float) -> Problem:
    """The problem of bringing the cash to the share `cash` by purchases alone, or by sales alone.

    The flow sets how much is traded, so only caps on single trades apply. Cash comes as near as its limits allow.
    """
    mandate, is_deposit = problem.mandate, problem.cash > cash
    nothing, unset = np.zeros(mandate.size), np.full(mandate.size, np.nan)
    one_way = TradeBox("a flow is only invested or paid out", *((nothing, unset) if is_deposit else (unset, nothing)))
    kept = [limit for limit in mandate.limits if not (limit.on_trading or isinstance(limit, SmallestTrade))]
    low, high = mandate.box[:2, -1]
    if low - _RESIDUE <= cash <= high + _RESIDUE:
        cash = float(np.clip(cash, low, high))
    within = float(np.clip(np.clip(cash, low, high), min(cash, problem.cash), max(cash, problem.cash)))
    level = np.append(unset, 0.0 if abs(within) < 1e-12 else within)
    return replace(problem, mandate=mandate.only([*kept, one_way, Box("the fund's share of cash", level, level, True)]))
