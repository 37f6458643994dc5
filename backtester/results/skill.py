"""Whether a strategy's forecasts were any good: of returns, and of its own risk."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.compiled import compiled
from backtester.results.student import student_reach

COLUMNS = ("years", "mean_forecast", "mean_return", "forecast_variance", "return_variance", "covariance")
"""A period's length; then, across the assets, moments of the annual forecasts and of the returns that followed."""
CONFIDENCE = 0.95
FEWEST_PERIODS = 8


class Slope(NamedTuple):
    """Realized return for each unit of forecast return, its standard error, and the error's degrees of freedom."""

    estimate: float
    error: float
    freedom: int

    def interval(self) -> tuple[float, float]:
        """The 95% interval; NaN if there are too few periods."""
        reach = self.error * student_reach(self.freedom, CONFIDENCE)
        return self.estimate - reach, self.estimate + reach


@dataclass(frozen=True, eq=False)
class Review:
    """A run's forecasts of returns, set against what followed.

    `periods` has a row for the time from each rebalance to the next, dated at its end. `figures` holds the forecasts'
    `halflife` in bars, the `lasting_share` of their variance that never fades, and the `suggested_horizon` in years.
    """

    periods: pd.DataFrame
    figures: Mapping[str, float] = field(default_factory=dict)

    @property
    def ranks_assets(self) -> bool:
        """Whether the forecasts differ between assets. If not, they are judged on timing the market."""
        return bool(self.periods["forecast_variance"].any())

    def correlations(self) -> pd.Series:
        """Each period's correlation across assets between forecast and realized returns."""
        spread = np.sqrt(self.periods["forecast_variance"] * self.periods["return_variance"])
        return (self.periods["covariance"] / spread.where(spread > 0)).dropna()

    @property
    def information_coefficient(self) -> float:
        """The mean of the correlations, or for a forecast that only times the market, its correlation over time."""
        if self.ranks_assets:
            return float(self.correlations().mean())
        forecast, realized, years = _timing(self.periods.to_numpy())
        spread = math.sqrt((forecast**2 @ years) * np.sum(realized**2 / years))
        return float(forecast @ realized) / spread if spread else math.nan

    @property
    def slope(self) -> Slope:
        """Of realized on forecast returns: 1 if they came true on average, 0 if they said nothing."""
        table = self.periods.to_numpy()
        return ranking_slope(table) if self.ranks_assets else timing_slope(table)


@compiled
def score_periods(
    forecasts: np.ndarray, returns: np.ndarray, bounds: np.ndarray, bars_per_year: float, table: np.ndarray
) -> None:
    """Fill a row of `COLUMNS` for each forecast, from the rows of `returns` between its two `bounds`."""
    for row in range(len(forecasts)):
        count = forecast = realized = forecast_squares = realized_squares = products = 0.0
        for i in range(forecasts.shape[1]):
            x, y = forecasts[row, i], 0.0
            if not np.isnan(x):
                for bar in range(bounds[row], bounds[row + 1]):
                    y += 0.0 if np.isnan(returns[bar, i]) else returns[bar, i]
                count, forecast, realized, products = count + 1, forecast + x, realized + y, products + x * y
                forecast_squares, realized_squares = forecast_squares + x * x, realized_squares + y * y
        forecast, realized = forecast / count, realized / count
        variance = forecast_squares / count - forecast**2
        differ = variance > 1e-12 * forecast**2
        table[row, 0] = (bounds[row + 1] - bounds[row]) / bars_per_year if count else 0.0
        table[row, 1], table[row, 2] = forecast, realized
        table[row, 3], table[row, 4] = variance if differ else 0.0, max(realized_squares / count - realized**2, 0.0)
        table[row, 5] = products / count - forecast * realized if differ else 0.0


def ranking_slope(table: np.ndarray) -> Slope:
    """For the differences between assets, from rows of `COLUMNS`."""
    return _slope(table[:, 5], table[:, 3] * table[:, 0])


def timing_slope(table: np.ndarray) -> Slope:
    """For the changes in the mean forecast over time, from rows of `COLUMNS`."""
    forecast, realized, years = _timing(table)
    return _slope(forecast * realized, forecast**2 * years)


def _timing(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    years, forecast, realized = table[:, :3].T
    total = years.sum() or 1.0
    moves = forecast - forecast @ years / total
    return np.where(np.abs(moves) > 1e-12, moves, 0.0), realized - years * realized.sum() / total, years


def _slope(products: np.ndarray, squares: np.ndarray) -> Slope:
    """Least squares over all periods, each of which is one observation however many assets it has.

    That allows for any correlation between assets (Driscoll and Kraay 1998). Forecasts that overlap tie one period
    to the next, so the error is taken from the slow swings of the residuals: the equal-weighted cosine estimator of
    Lazarus, Lewis, Stock and Watson (2018).
    """
    count, total = len(products), float(squares.sum())
    if total <= 0:
        return Slope(math.nan, math.nan, 1)
    estimate = float(products.sum()) / total
    if count < FEWEST_PERIODS:
        return Slope(estimate, math.nan, 1)
    freedom, residuals = round(0.4 * count ** (2 / 3)), products - estimate * squares
    turn = np.exp(-0.5j * np.pi * np.arange(1, freedom + 1) / count)
    cosines = (np.fft.rfft(residuals, 2 * count)[1 : freedom + 1] * turn).real
    return Slope(estimate, math.sqrt(2 * float(cosines @ cosines) / freedom) / total, freedom)


def risk_bias(predicted: pd.Series, returns: pd.Series, bars_per_year: float) -> float:
    """Realized over predicted volatility. Each annual prediction holds from the bar after its date to the next."""
    predicted = predicted.dropna()
    latest = predicted.index.searchsorted(returns.index) - 1
    variances, realized = predicted.to_numpy(dtype=float)[latest[latest >= 0]] ** 2, returns.to_numpy()[latest >= 0]
    if len(realized) < 2 or variances.mean() <= 1e-20:
        return math.nan
    return math.sqrt(realized.var(ddof=1) * bars_per_year / variances.mean())
