"""Test problems after Potaptchik, Tunçel and Wolkowicz (section 6), and their lifted QP."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from backtester import PiecewiseLinearCost
from strategies import Bounds, LinearLimit
from strategies.optimize import Solution, mean_variance


@dataclass
class Instance:
    """From cash, with free weights under rows·w ≤ limits, and marginal costs that rise evenly in `steps`."""

    mu: np.ndarray
    sigma: Any
    rows: Any
    limits: np.ndarray
    sizes: np.ndarray
    rates: np.ndarray

    def solve(self, method: str = "interior-point") -> Solution:
        costs = PiecewiseLinearCost(self.sizes.tolist(), self.rates.tolist())
        rules = [Bounds(lower=-np.inf), LinearLimit(self.rows, upper=self.limits)]
        return mean_variance(
            self.mu, self.sigma, None, costs, risk_aversion=1.0, objective="nominal", constraints=rules, method=method
        )

    def loss(self, weights: np.ndarray) -> float:
        return float(weights @ (self.sigma @ weights) / 2 - self.mu @ weights + 1 - weights.sum())

    def lifted(self, solver: str, seconds: float) -> tuple[float, np.ndarray | None]:
        """The solver's own time and its weights, with a variable for each tier of each side of each asset."""
        count, tiers = len(self.mu), len(self.rates)
        extra, eye = 2 * tiers * count, scipy.sparse.eye(count)
        pieces = scipy.sparse.kron(np.repeat([[-1.0, 1.0]], tiers, axis=1), eye)
        scaled_rows = scipy.sparse.csr_array(self.rows - np.outer(self.limits, np.ones(count)))
        budget = np.ones((1, count)), np.repeat(np.tile(self.rates, 2), count)[None]
        equations = scipy.sparse.bmat([[eye, pieces], budget])
        widths = np.repeat(np.tile(np.diff(self.sizes, prepend=0.0, append=np.inf), 2), count)
        rest = scipy.sparse.block_diag([scaled_rows, scipy.sparse.eye(extra)])
        matrix = scipy.sparse.csc_matrix(scipy.sparse.vstack([equations, rest]))
        upper = np.concatenate([np.zeros(count), [1.0], np.zeros(len(self.limits)), widths])
        lower = np.concatenate([np.zeros(count), [1.0], np.full(len(self.limits), -np.inf), np.zeros(extra)])
        hessian = scipy.sparse.block_diag([scipy.sparse.triu(self.sigma), scipy.sparse.csc_matrix((extra, extra))])
        linear = np.append(-self.mu - 1, np.zeros(extra))
        solve, began = {"osqp": _osqp, "clarabel": _clarabel}[solver], time.perf_counter()
        found = solve(scipy.sparse.csc_matrix(hessian), linear, matrix, lower, upper, seconds)
        return time.perf_counter() - began, None if found is None else found[:count]


def _osqp(hessian: Any, linear: Any, matrix: Any, lower: Any, upper: Any, seconds: float) -> np.ndarray | None:
    import osqp

    solver, accuracy = osqp.OSQP(), {"eps_abs": 1e-8, "eps_rel": 1e-8, "polishing": True}
    solver.setup(hessian, linear, matrix, lower, upper, verbose=False, time_limit=seconds, max_iter=10**6, **accuracy)
    found = solver.solve(raise_error=False)
    return found.x if found.info.status == "solved" else None


def _clarabel(hessian: Any, linear: Any, matrix: Any, lower: Any, upper: Any, seconds: float) -> np.ndarray | None:
    import clarabel

    equal, rows = lower == upper, matrix.tocsr()
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    stacked = scipy.sparse.vstack([rows[equal], rows[above], -rows[below]]).tocsc()
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    limits = np.concatenate([upper[equal], upper[above], -lower[below]])
    found = clarabel.DefaultSolver(hessian, linear, stacked, limits, cones, settings).solve()
    return np.array(found.x) if str(found.status) == "Solved" else None


def _tiers(breakpoints: int, steepest: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """`breakpoints` in all, no trade among them, evenly spaced within ±reach; slopes evenly within ±steepest."""
    side = (breakpoints - 1) // 2
    return np.linspace(0, reach, side + 2)[1:-1], np.linspace(-steepest, steepest, breakpoints + 1)[side + 1 :]


def dense(assets: int, rows: int, breakpoints: int, seed: int = 0) -> Instance:
    random = np.random.default_rng(seed)
    root = random.uniform(-0.5, 0.5, (assets, assets))
    mu, matrix = random.uniform(0, 0.3, assets), random.uniform(-0.5, 0.5, (rows, assets))
    return Instance(mu, root.T @ root, matrix, random.uniform(0, 1, rows), *_tiers(breakpoints, 0.5, 0.2))


def sparse(assets: int, rows: int, breakpoints: int, seed: int = 0) -> Instance:
    """Σ in blocks of 50, and rows with one entry in a hundred."""
    random = np.random.default_rng(seed)
    roots = random.uniform(-0.5, 0.5, (assets // 50, 50, 50))
    sigma = scipy.sparse.block_diag([root.T @ root * 100 + 20 * np.eye(50) for root in roots], format="csr")
    matrix = random.uniform(-0.5, 0.5, (rows, assets)) * (random.random((rows, assets)) < 0.01)
    return Instance(
        random.uniform(0, 0.3, assets), sigma, matrix, random.uniform(0, 0.1, rows), *_tiers(breakpoints, 0.05, 0.01)
    )
