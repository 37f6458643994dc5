"""Integer rules at real sizes: the heuristic against SCIP, and in a backtest."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backtester import LinearCost, run
from benchmarks.measure import Figure, best_time, duration, faster, panel
from strategies import Bounds, MaxHoldings, Track
from strategies.optimize import MixedInteger
from strategies.optimize.inputs import build_problem
from strategies.optimize.solver import Solver
from strategies.problem import scoring
from strategies.problem.goals import RiskAndCost, Utility
from strategies.problem.problem import Problem


def problems() -> dict[str, Problem]:
    """40 of 100 stocks from cash at 10 bp, on the last three years of returns."""
    returns = panel(100).prices.pct_change().iloc[-756:]
    given = 252 * returns.mean(), 252 * returns.cov(), None, LinearCost(0.001)
    tracking = build_problem(*given, RiskAndCost(50.0), [MaxHoldings(40)])[0]
    return {
        "tracking equal weights": replace(tracking, benchmark=np.full(100, 0.01)),
        "mean-variance with weights up to 2.6%": build_problem(
            *given, Utility(50.0), [MaxHoldings(40), Bounds(upper=0.026)]
        )[0],
    }


def forty_of_100() -> Iterator[Figure]:
    for name, problem in problems().items():
        ours = scoring.loss(problem, Solver("heuristic")(problem)[0])
        seconds, began = best_time(lambda problem=problem: Solver("heuristic")(problem)), time.perf_counter()
        theirs = scoring.loss(problem, Solver(MixedInteger(30))(problem)[0])
        yield faster(f"40 of 100, {name}", seconds, time.perf_counter() - began, 10, "SCIP")
        yield Figure("Its loss, against SCIP's from that start", f"{ours:.6f}", f"{theirs:.6f}", ours / theirs, -1.02)


def hundred_of_431() -> Iterator[Figure]:
    data = panel(431)
    fund = Track(dict.fromkeys(data.prices.columns, 1 / 431), constraints=[MaxHoldings(100)])
    began = time.perf_counter()
    count = len(run(data, fund, costs=LinearCost(0.001)).rebalances)
    each = (time.perf_counter() - began) / count
    yield Figure(f"100 of 431, each of {count} monthly rebalances", duration(each), "500 ms", each / 0.5, -1)
