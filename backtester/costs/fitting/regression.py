"""slippage = spread + impact · size, by weighted least squares."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.errors import ConfigError

_FEWEST_DAYS = 8
_FEWEST_OF_A_KIND = 10


class Line(NamedTuple):
    """The spread and the impact: their `estimates`, standard `errors`, and the best pair that is `not_negative`.

    A 95% interval is `reach` errors wide on each side.
    """

    estimates: np.ndarray
    errors: np.ndarray
    reach: float
    not_negative: np.ndarray
    weights: np.ndarray


def fit_line(orders: pd.DataFrame) -> Line:
    """An order's noise is the market's move while it was worked, so it is weighted by the inverse of the variance.

    Orders of one day share that day's move. So the errors come from leaving out a day at a time, which also holds
    if the weights are wrong (MacKinnon, Nielsen and Webb 2023).
    """
    from scipy.optimize import nnls
    from scipy.special import stdtrit

    design, slippage = np.column_stack([np.ones(len(orders)), orders["size"]]), orders["slippage"].to_numpy()
    if orders["size"].std() <= 1e-9 * orders["size"].mean():
        raise ConfigError("All orders are of one size against the market, so spread and impact cannot be told apart.")
    weights, kinds = orders["volatility"].to_numpy() ** -2.0, orders["has_arrival"].to_numpy()
    if min(kinds.sum(), (~kinds).sum()) >= _FEWEST_OF_A_KIND:  # a previous close is noisier than an arrival price
        misses = (slippage - design @ _solve(*_moments(design, slippage, weights, np.zeros(len(orders), int)))[0]) ** 2
        weights = weights / (pd.Series(misses * weights).groupby(kinds).transform("mean").to_numpy() + 1e-12)
    days = pd.factorize(orders["date"])[0]
    squares, products = _moments(
        design, slippage, weights, days if days.max() >= _FEWEST_DAYS else np.arange(len(days))
    )
    estimates = _solve(squares.sum(axis=0)[None], products.sum(axis=0)[None])[0]
    without, count = _solve(squares.sum(axis=0) - squares, products.sum(axis=0) - products), len(squares)
    errors = np.sqrt((count - 1) / count * ((without - estimates) ** 2).sum(axis=0))
    root = np.sqrt(weights / weights.mean())
    usable = estimates if estimates.min() >= 0 else nnls(design * root[:, None], slippage * root)[0]
    return Line(
        estimates, errors, float(stdtrit(min(count - 1, len(orders) - 2), 0.975)), usable, weights / weights.mean()
    )


def _moments(
    design: np.ndarray, values: np.ndarray, weights: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """X'WX and X'Wy of each group."""
    squares, products = np.zeros((groups.max() + 1, 2, 2)), np.zeros((groups.max() + 1, 2))
    np.add.at(squares, groups, weights[:, None, None] * design[:, :, None] * design[:, None, :])
    np.add.at(products, groups, (weights * values)[:, None] * design)
    return squares, products


def _solve(squares: np.ndarray, products: np.ndarray) -> np.ndarray:
    return (np.linalg.pinv(squares) @ products[:, :, None])[:, :, 0]
