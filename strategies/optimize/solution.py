"""The outcome of one decision."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtester.compiled import compiled
from backtester.costs.settlement import Curve
from strategies.problem import scoring
from strategies.problem.breaches import Breach, breaches
from strategies.problem.problem import Answer, Problem


@dataclass(frozen=True, eq=False)
class Solution:
    """The outcome of one decision. Amounts are fractions of wealth before trading: sum(weights) + cash + cost = 1.

    Args:
        weights: the new positions w. A Series if the inputs had labels, else an array.
        trades: w less the current weights, in the same form.
        cash: the cash left.
        cost: what the trades cost.
        expected_return: μ'w, with the return on cash and less borrow fees, before trading costs.
        volatility: that of the weights after costs, w / (1 − cost).
        certified: whether this is provably the global optimum.
        method: the name of the method that answered.
        iterations: how many steps it took.
        on_breakpoint: the share of assets left on a kink of the cost: untraded, or traded to the end of a tier.
        binding: the names of the limits that bind.
        fallback: why the method that was tried first did not answer; empty if it did.
        gap: for `mip`, `heuristic` and `sdp`, the most by which the objective can be from the optimum.
        lower_bound: for `sdp`, the relaxation's bound on the variance of the weights after costs.
        subproblems: for `sdp`, how many patterns of purchases and sales were solved.
        breaches: the `Soft` limits that gave way, each with its `limit`, `value` and `bound`.
    """

    weights: Any
    trades: Any
    cash: float
    cost: float
    expected_return: float
    volatility: float
    certified: bool
    method: str
    iterations: int
    on_breakpoint: float
    binding: tuple[str, ...] = ()
    fallback: str = ""
    gap: float | None = None
    lower_bound: float | None = None
    subproblems: int | None = None
    breaches: tuple[Breach, ...] = ()


def solution(problem: Problem, labels: pd.Index | None, answer: Answer, method: str, fallback: str) -> Solution:
    weights, trades = (
        values if labels is None else pd.Series(values, index=labels)
        for values in (problem.current + answer.trades, answer.trades)
    )
    return Solution(
        weights=weights,
        trades=trades,
        cash=answer.cash,
        cost=answer.cost,
        expected_return=problem.expected_return(answer),
        volatility=answer.volatility,
        certified=bool(answer.certified),
        method=method,
        iterations=int(answer.iterations),
        on_breakpoint=breakpoint_share(problem.costs.arrays, answer.trades, problem.mandate.free),
        binding=scoring.binding(problem, answer),
        fallback=fallback,
        breaches=tuple(breaches(problem, answer)) if answer.is_repair else (),
        **answer.extras,
    )


@compiled
def breakpoint_share(curve: Curve, trades: np.ndarray, free: np.ndarray) -> float:
    on = count = 0
    for i in range(len(trades)):
        if free[i]:
            found = trades[i] == 0.0
            for term in range(len(curve[1])):
                found = found or abs(trades[i]) == curve[2][term, i]
            on, count = on + found, count + 1
    return on / count if count else np.nan
