"""The outcome of one decision."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtester.compiled import compiled
from backtester.costs.settlement import Curve
from strategies.problem import scoring
from strategies.problem.problem import Answer, Problem


@dataclass(frozen=True, eq=False)
class Solution:
    """Weights, trades, cash and cost are fractions of wealth before trading: sum(weights) + cash + cost = 1."""

    weights: Any
    """A Series if the inputs had labels, else an array. So are `trades`."""
    trades: Any
    cash: float
    cost: float
    expected_return: float
    """μ'w, with the return on cash and less borrow fees, before trading costs."""
    volatility: float
    """Of the weights after costs, w / (1 − cost)."""
    certified: bool
    """Whether this is provably the global optimum."""
    method: str
    iterations: int
    on_breakpoint: float
    """The share of assets left on a kink of the cost: untraded, or traded to the end of a tier."""
    binding: tuple[str, ...] = ()
    fallback: str = ""
    """Why the method that was tried first did not answer."""
    gap: float | None = None
    """`mip` and `sdp`: the most by which the objective can be from the optimum."""
    lower_bound: float | None = None
    """`sdp`: the relaxation's bound on the variance of the weights after costs."""
    subproblems: int | None = None
    """`sdp`: how many patterns of purchases and sales were solved."""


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
        **answer.extras,
    )


@compiled
def breakpoint_share(curve: Curve, trades: np.ndarray, free: np.ndarray) -> float:
    on = count = 0
    for i in range(len(trades)):
        if free[i]:
            found = trades[i] == 0.0
            for threshold in curve[2]:
                found = found or abs(trades[i]) == threshold
            on, count = on + found, count + 1
    return on / count if count else np.nan
