"""A problem's limits in the form in which rounding to whole lots keeps them."""

from dataclasses import replace
from functools import partial

import numpy as np

from backtester.engine.rounding.limits import BOUND, CASH, COST, GROSS, TURNOVER, OrderLimits
from backtester.tax.outlook import SaleTaxes
from strategies.problem import goals, limits
from strategies.problem.breaches import Breach, breaches
from strategies.problem.problem import Answer, Problem

_IDLE = 0.002  # of wealth; less is not worth another solve
_FAR = 1e3


def order_limits(problem: Problem, answer: Answer, taxes: SaleTaxes | None) -> OrderLimits:
    """The limits that `answer` keeps, and no further from those that it breaks. Nor may rounding make a wash sale."""
    mandate, size = problem.mandate, problem.mandate.size
    box, rows = mandate.box, np.zeros((0, size + 5))
    if taxes is not None:
        box = box.copy()
        box[2, :-1], box[3, :-1][taxes.blocked] = np.maximum(box[2, :-1], -taxes.most_sold()), 0.0
    if mandate.is_default and not problem.goal.limit:
        return OrderLimits(box, rows)
    box, rows = _with_least_sizes(box, problem, answer), np.vstack([rows, *_rows(problem)])
    totals = np.abs(answer.trades).sum(), np.abs(problem.current + answer.trades).sum(), answer.cost
    rows[:, BOUND] = np.maximum(rows[:, BOUND], rows[:, :BOUND] @ np.append(problem.positions(answer), totals))
    if answer.is_repair and any(limit.on_trading for limit in mandate.limits):
        # The caps on trading come first, so rounding may mend less than the answer does.
        box[0, :-1], box[1, :-1] = np.minimum(box[0, :-1], problem.current), np.maximum(box[1, :-1], problem.current)
        before = np.append(problem.current, (problem.cash, 0.0, np.abs(problem.current).sum(), 0.0))
        rows[:, BOUND] = np.maximum(rows[:, BOUND], rows[:, :BOUND] @ before)
    known = {breach.limit for breach in breaches(problem, answer)} if answer.is_repair else set()
    # Whole lots always leave some cash, so a fixed share of it is a floor for them.
    known |= {box.name for box in mandate.boxes if box.floor[-1] == box.ceiling[-1]}
    return OrderLimits(box, rows, partial(_review, problem, known, answer.cost))


def within_whole_lots(problem: Problem, answer: Answer, lots: np.ndarray) -> Problem | None:
    """The problem with its ceilings lowered to whole `lots`, if the assets traded could not take up the rest.

    The optimizer then says where that money goes, which would otherwise lie idle.
    """
    ceilings, size = problem.mandate.box[1, :-1], 1 - answer.cost
    if problem.mandate.is_default or answer.is_repair or not np.isfinite(ceilings[answer.trades != 0]).all():
        return None
    most = np.floor((np.minimum(ceilings, _FAR) * size - problem.current) / lots + 1e-9) * lots
    room = np.where(answer.trades > 0, most, np.minimum(most, 0.0)) - answer.trades
    if -room[(answer.trades != 0) & (problem.current + answer.trades != 0)].sum() <= _IDLE:
        return None
    lowered = np.where(np.isfinite(ceilings), np.maximum(problem.current + most, 0.0) / size, np.nan)
    unset = np.full(len(lots) + 1, np.nan)
    return replace(problem, mandate=problem.mandate.plus(limits.Box("whole lots", unset, np.append(lowered, np.nan))))


def _row(size: int, coefficients: np.ndarray | float, bound: float, scales: bool = True) -> np.ndarray:
    """coefficients·weights ≤ bound. On the wealth after costs, that is coefficients·positions + bound·cost ≤ bound."""
    row = np.zeros(size + 5)
    row[: np.size(coefficients)], row[COST], row[BOUND] = coefficients, bound * scales, bound
    return row


def _rows(problem: Problem) -> list[np.ndarray]:
    mandate, size, found = problem.mandate, problem.mandate.size, []
    for coefficients, limit in zip(mandate.matrix[1:], mandate.rows[1:], strict=True):
        if limit["upper"] < np.inf:
            found.append(_row(size, coefficients, limit["upper"], limit["scales"]))
            found[-1][[TURNOVER, GROSS]] = limit["turnover"], limit["gross"]
        if limit["lower"] > -np.inf:
            found.append(_row(size, -coefficients, -limit["lower"], limit["scales"]))
    if mandate.box[0, -1] < mandate.box[1, -1] < np.inf:
        found.append(_row(size, 0.0, mandate.box[1, -1]))
        found[-1][CASH] = 1.0
    for cap in mandate.others:
        if isinstance(cap, limits.CostCap):
            found.append(_row(size, 0.0, cap.most))
            found[-1][COST] = 1.0
    return found


def _with_least_sizes(box: np.ndarray, problem: Problem, answer: Answer) -> np.ndarray:
    box = box.copy()
    for rule in problem.mandate.others:
        if isinstance(rule, limits.SmallestPosition | limits.SmallestTrade):
            is_trade = isinstance(rule, limits.SmallestTrade)
            floor, ceiling = box[2:, :-1] if is_trade else box[:2, :-1]
            values = answer.trades + (0.0 if is_trade else problem.current)
            floor[values > 0] = np.maximum(floor[values > 0], rule.least)
            ceiling[values < 0] = np.minimum(ceiling[values < 0], -rule.least)
    return box


def _review(
    problem: Problem, known: set[str], cost: float, trades: np.ndarray, cash: float
) -> tuple[list[Breach], np.ndarray]:
    """What a rounded order newly breaks. A curved limit gives its tangent there, moved in by the size of the miss."""
    answer, size = problem.answer(trades, cash, False, 0), len(trades)
    broken = [breach for breach in breaches(problem, answer) if breach.limit not in known]
    weights, further = (problem.current + trades) / (1 - answer.cost), [np.zeros((0, size + 5))]

    def within(centre: np.ndarray | float, breach: Breach) -> np.ndarray:
        slope = problem.risk @ (weights - centre) / breach.value
        return _row(size, slope, float(np.sum(slope * centre)) + 2 * breach.bound - breach.value)

    if broken and answer.cost > cost:  # a higher cost lifts every weight, traded or not
        further.append(_row(size, 0.0, cost))
        further[-1][COST] = 1.0
    for breach in broken:
        match next((limit for limit in problem.mandate.others if limit.name == breach.limit), problem.goal):
            case limits.TrackingCap(benchmark=centre):
                further.append(within(centre, breach))
            case limits.LargestCap(count=count):
                further.append(_row(size, weights >= np.sort(weights)[-count], breach.bound))
            case goals.VolatilityCeiling() if breach.limit == problem.goal.limit:
                further.append(within(0.0 if problem.benchmark is None else problem.benchmark, breach))
            case goals.LeastRisk() if breach.limit == problem.goal.limit:
                further.append(_row(size, -problem.returns, -breach.bound, scales=False))
    return broken, np.vstack(further)
