"""Turning a limit that must hold into ones that may be broken at a price for each unit of the breach."""

from dataclasses import replace

import numpy as np

from strategies.problem import limits
from strategies.problem.limits import Box, Limit, Row, TradeBox
from strategies.problem.problem import Problem

_ROUNDING = 1e-12
_STEPS = (0.25, 0.5, 0.75)
_STEP_PRICE = 0.02


def elastic(limit: Limit, problem: Problem, positions: np.ndarray, price: float) -> list[Limit]:
    """The limit with a `price` on its breach. `positions` are the weights without a trade, cash last.

    A soft limit may give way anywhere. Of any other bound or row, what `positions` meet stays firm: a repair does not
    create one breach in order to mend another.
    """
    is_soft = limit.rank < np.inf
    match limit:
        case Box():
            return _elastic_bounds(limit, problem, positions, price, is_soft)
        case TradeBox():
            bounds = ((-1, limit.floor), (1, limit.ceiling))
            assets = np.flatnonzero(problem.mandate.free)
            return [
                _on_one(limit.name, len(positions), i, side, problem.current[i] + bound[i], price, scales=False)
                for side, bound in bounds
                for i in assets[np.isfinite(bound[assets])]
            ]
        case Row():
            value = (
                limit.coefficients @ positions[: len(limit.coefficients)] + limit.gross * np.abs(positions[:-1]).sum()
            )
            sides = (
                (replace(limit, upper=np.inf), limit.lower - value),
                (replace(limit, lower=-np.inf), value - limit.upper),
            )
            if not is_soft and max(excess for _, excess in sides) <= _ROUNDING:
                return [limit]
            return [
                replace(row, price=price) if is_soft or excess > _ROUNDING else row
                for row, excess in sides
                if np.isfinite(excess)
            ]
    return [limit if limit.feature == limits.INTEGER_RULES else replace(limit, price=price)]


def _elastic_bounds(box: Box, problem: Problem, positions: np.ndarray, price: float, is_soft: bool) -> list[Limit]:
    free, size, rows = np.append(problem.mandate.free, True), len(positions), []
    floor, ceiling = box.floor.copy(), box.ceiling.copy()
    for side, bound in ((-1, floor), (1, ceiling)):
        excess = np.where(free & np.isfinite(bound), side * (positions - bound), -np.inf)
        for i in np.flatnonzero(np.isfinite(excess) if is_soft else excess > _ROUNDING).tolist():
            rows.append(_on_one(box.name, size, i, side, bound[i], price))
            # Among repairs that mend as much, these small further prices pick the one that cuts the worst breaches.
            for further in (step * excess.max() for step in _STEPS):
                if _ROUNDING < further < excess[i]:
                    rows.append(_on_one(box.name, size, i, side, bound[i] + side * further, price * _STEP_PRICE))
            # A floor that gives way does not allow borrowing, or a new short position.
            keeps_zero = side < 0 and bound[i] >= 0 and (i == size - 1 or positions[i] >= 0)
            bound[i] = 0.0 if keeps_zero and not is_soft else np.nan
    return [replace(box, floor=floor, ceiling=ceiling), *rows]


def _on_one(name: str, size: int, index: int, side: int, bound: float, price: float, scales: bool = True) -> Row:
    """A bound on one position, as a row: a ceiling if `side` is 1, and a floor if it is -1."""
    coefficients = np.zeros(size)
    coefficients[index] = 1.0
    lower, upper = (-np.inf, bound) if side > 0 else (bound, np.inf)
    return Row(name, coefficients, lower, upper, scales=scales, price=price)


def towards_integer_rule(limit: Limit, problem: Problem, price: float) -> list[Limit]:
    """Plain limits that lead towards a rule on the positions which the limits on trading put out of reach."""
    current, free = problem.current, problem.mandate.free
    size, unset = len(current) + 1, np.full(len(current) + 1, np.nan)
    sizes, signs = np.abs(current), np.sign(current).astype(int)
    if isinstance(limit, limits.HoldingsCap):
        held = np.flatnonzero(current)
        smallest = held[np.argsort(np.where(free[held], sizes[held], np.inf), kind="stable")]
        closing, growing = smallest[: max(len(held) - limit.count, 0)], np.zeros(0, dtype=int)
        least = 0.0
    elif isinstance(limit, limits.SmallestPosition):
        least, small = limit.least, free & (sizes > 0) & (sizes < limit.least)
        closing, growing = np.flatnonzero(small & (sizes < least / 2)), np.flatnonzero(free & (sizes >= least / 2))
    else:
        return [limit]
    nothing_new = np.append(np.where(current == 0, 0.0, np.nan), np.nan) if current.any() else unset
    # The smaller a position, the less it takes to close it, so the more each unit sold is worth.
    worth = np.linspace(2.0, 1.0, len(closing))
    return [
        Box(limit.name, nothing_new, nothing_new),
        *(_on_one(limit.name, size, i, signs[i], 0.0, price * more) for i, more in zip(closing, worth, strict=True)),
        *(_on_one(limit.name, size, i, -signs[i], signs[i] * least, price) for i in growing),
    ]
