"""The solvers alone."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse

from backtester import LinearCost, PiecewiseLinearCost, QuadraticCost, run
from benchmarks import potaptchik
from benchmarks.measure import Figure, best_time, duration, faster, panel, peak_memory, slower
from benchmarks.peers import AVERSION, RATE, per_rebalance
from strategies import MeanVariance
from strategies.optimize import min_risk
from strategies.optimize.methods.active_set import ActiveSet
from strategies.optimize.solver import Solver
from strategies.problem.covariance import DenseCovariance
from strategies.problem.problem import Problem


def cost_shapes() -> Iterator[Figure]:
    shapes = {
        "quadratic": QuadraticCost(RATE, buy_impact=0.01),
        "piecewise-linear": PiecewiseLinearCost([0.01, 0.05], [RATE, 2 * RATE, 4 * RATE]),
    }
    for assets in (30, 100, 431):
        linear = per_rebalance(panel(assets), MeanVariance())
        for name, costs in shapes.items():
            yield slower(
                f"{assets} assets, {name} against linear costs",
                per_rebalance(panel(assets), MeanVariance(), costs),
                linear,
                1.5,
            )


def _problems(assets: int, count: int) -> list[Problem]:
    """The problems of the first rebalances of a daily backtest, after its first purchase."""
    problems = []

    class Recording(ActiveSet):
        def start(self):
            solve = super().start()
            return lambda problem: (
                problems.append(replace(problem, risk=DenseCovariance(problem.risk.matrix()))) or solve(problem)
            )

    data = panel(assets)
    run(
        data,
        MeanVariance(AVERSION, method=Recording()),
        costs=LinearCost(RATE),
        rebalance="daily",
        end=data.dates[254 + count],
    )
    return problems[1:]


def _osqp_time(problems: list[Problem]) -> float:
    """OSQP's updates and warm solves alone, at 1e-7, on the augmented QP of weights, purchases and sales."""
    import osqp

    count = len(problems[0].mu)
    eye, (columns, rows) = scipy.sparse.eye(count), np.tril_indices(count)
    budget = [np.ones((1, count)), np.full((1, count), RATE), np.full((1, count), RATE)]
    matrix = scipy.sparse.csc_matrix(
        scipy.sparse.vstack([scipy.sparse.bmat([[eye, -eye, eye], budget]), scipy.sparse.eye(3 * count)])
    )
    solver, total = None, 0.0
    for problem in problems:
        values, linear = (
            AVERSION * problem.risk.matrix()[rows, columns],
            np.append(-problem.mu, np.full(2 * count, RATE)),
        )
        lower, upper = (np.concatenate([problem.current, [1.0], np.full(3 * count, limit)]) for limit in (0.0, 1.0))
        if solver is None:
            solver, hessian = osqp.OSQP(), scipy.sparse.csc_matrix((values, (rows, columns)), (3 * count,) * 2)
            solver.setup(
                hessian, linear, matrix, lower, upper, eps_abs=1e-7, eps_rel=1e-7, polishing=True, verbose=False
            )
            solver.solve(raise_error=False)
        began = time.perf_counter()
        solver.update(Px=values, q=linear, l=lower, u=upper)
        solver.solve(raise_error=False)
        total += time.perf_counter() - began
    return total


def solve_alone() -> Iterator[Figure]:
    for assets, count in ((30, 500), (100, 300), (431, 50)):
        problems, solve = _problems(assets, count), Solver()
        ours = best_time(lambda problems=problems, solve=solve: [solve(problem) for problem in problems])
        yield faster(
            f"The solve alone, {assets} assets, warm OSQP",
            ours / len(problems),
            _osqp_time(problems) / len(problems),
            5,
        )


def methods() -> Iterator[Figure]:
    """One call of `min_risk` on 20 real assets, with a return floor that binds."""
    returns = panel(30).prices.iloc[:, :20].pct_change().tail(252)
    problem, floor = (
        (returns.mean().to_numpy() * 252, returns.cov().to_numpy() * 252, 0.05, LinearCost(RATE)),
        returns.mean().quantile(0.8) * 252,
    )
    times = {}
    for name in ("active-set", "qp", "conic", "interior-point", "admm", "mip", "sdp"):
        times[name] = best_time(lambda name=name: min_risk(*problem, min_return=floor, method=name), 2)
        if name != "active-set":
            yield slower(f"{name} against active-set, 20 assets", times[name], times["active-set"])


def interior_point() -> Iterator[Figure]:
    instances = {breakpoints: potaptchik.dense(1000, 500, breakpoints) for breakpoints in (3, 101)}
    ours = {breakpoints: best_time(instance.solve) for breakpoints, instance in instances.items()}
    yield slower("Dense, n = 1000, m = 500: 101 breakpoints against 3", ours[101], ours[3], 1.5)
    for breakpoints, instance in instances.items():
        exact, fastest, name = instance.loss(instance.solve().weights), 300.0, "(neither finished)"
        for solver in ("clarabel", "osqp"):
            seconds, weights = instance.lifted(solver, fastest)
            if weights is not None and abs(instance.loss(weights) - exact) <= 1e-7 and seconds < fastest:
                fastest, name = seconds, f"({solver})"
        yield faster(
            f"Dense, {breakpoints} breakpoints, the lifted QP",
            ours[breakpoints],
            fastest,
            5 if breakpoints == 101 else None,
            name,
        )
    seconds, peak = peak_memory(
        "from benchmarks.potaptchik import sparse\nassert sparse(10_000, 200, 101).solve().certified"
    )
    yield Figure("Sparse, n = 10,000, m = 200: peak GB", f"{peak:.2f} GB in {duration(seconds)}", "", peak, -2)
