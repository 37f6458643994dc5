"""The estimator interfaces."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from backtester.components import Component
from backtester.errors import ConfigError
from strategies.problem.checks import covariance_of, vector
from strategies.problem.covariance import Covariance, DenseCovariance, FactorCovariance


class Window(NamedTuple):
    """The last `lookback` rows of `returns`, in which NaN counts as 0. Only the `active` assets matter.

    The trade is made `lag` bars after the last row, on `date`. In a backtest a mean estimator also gets the
    strategy's own `risk`, the annual `cash_rate`, and `benchmarks`, which gives any benchmark's weights today. It
    gets the assets that are `ready` to be bought, too, and `warn(kind, message)`, which records a notice.
    """

    returns: np.ndarray
    lookback: int
    active: np.ndarray
    bars_per_year: float
    end: Callable[[], pd.Timestamp]
    lag: int = 0
    risk: Covariance | None = None
    benchmarks: Callable[[Any], np.ndarray] | None = None
    cash_rate: float = 0.0
    date: pd.Timestamp | None = None
    ready: np.ndarray | None = None
    warn: Callable[[str, str], None] | None = None

    def values(self) -> np.ndarray:
        """The window of the active assets."""
        values = self.returns[len(self.returns) - self.lookback :][:, self.active]
        return np.where(np.isnan(values), 0.0, values)


class Signal(NamedTuple):
    """A part of a forecast that fades at one speed: `halflife` bars, or None if that is to be measured."""

    mean: "MeanEstimator"
    halflife: float | None = None

    @staticmethod
    def total(forecasts: list[np.ndarray]) -> np.ndarray:
        """The sum of several signals' forecasts: NaN only for an asset that none of them covers."""
        table = np.array(forecasts)
        missing = np.isnan(table)
        return np.where(missing.all(axis=0), np.nan, np.where(missing, 0.0, table).sum(axis=0))


class MeanEstimator(Component):
    """Annual expected returns. Override `estimate`, or `start` to keep state between rebalances."""

    needs_history: ClassVar[bool] = True

    @property
    def learns(self) -> bool:
        """Whether an estimate depends on the run's earlier estimates, and not on its window alone."""
        return False

    def followed_benchmark(self) -> Any:
        """The benchmark that it starts from, if there is one."""
        return None

    def beside_benchmark(self) -> "MeanEstimator":
        """The forecast for a fund whose risk is measured against a benchmark."""
        return self

    def signals_by_decay(self) -> dict[str, Signal]:
        """The parts that add up to this forecast, by name."""
        return {"": Signal(self)}

    def estimate(self, returns: Any, bars_per_year: float) -> Any:
        """Annual expected returns, one for each asset. A frame gives a Series.

        An estimator that `learns` is first walked through the table's second half, on windows of half its length.

        Args:
            returns: simple returns as fractions, bars by assets, without gaps.
            bars_per_year: the number of bars in a year.
        """
        window, estimate = _whole(self, MeanEstimator, returns, bars_per_year), self.start(_assets(returns))
        if self.learns:
            window = window._replace(lookback=max(window.lookback // 2, 2))
            for stop in range(window.lookback, len(window.returns)):
                estimate(window._replace(returns=window.returns[:stop], end=partial(_date_of, returns, stop - 1)))
        mu = estimate(window)
        return pd.Series(mu, index=returns.columns) if isinstance(returns, pd.DataFrame) else mu

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        """The function of a `Window` that one run calls on each rebalance. It gives μ for `assets`, NaN if unknown."""

        def estimate(window: Window) -> np.ndarray:
            mu, names = np.zeros(len(assets)), np.array(assets)[window.active].tolist()
            returns = pd.DataFrame(window.values(), columns=names)
            mu[window.active] = vector(self.estimate(returns, window.bars_per_year), names, str(self))
            return mu

        return estimate


class CovarianceEstimator(Component):
    """The annual covariance. Override `estimate`, or `start` to keep state between rebalances."""

    needs_history: ClassVar[bool] = True

    def estimate(self, returns: Any, bars_per_year: float) -> Any:
        """The annual covariance: a matrix, labelled if the returns are, or a FactorCovariance.

        Args:
            returns: simple returns as fractions, bars by assets, without gaps.
            bars_per_year: the number of bars in a year.
        """
        window = _whole(self, CovarianceEstimator, returns, bars_per_year)
        risk = self.start(_assets(returns))(window)
        if not isinstance(returns, pd.DataFrame):
            return risk if isinstance(risk, FactorCovariance) else risk.matrix()
        if isinstance(risk, FactorCovariance):
            return FactorCovariance(
                pd.DataFrame(risk.loadings, returns.columns), pd.Series(risk.specific, returns.columns)
            )
        return pd.DataFrame(risk.matrix(), returns.columns, returns.columns)

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        """The function of a `Window` that one run calls on each rebalance. It gives the annual Σ of `assets`."""

        def estimate(window: Window) -> Covariance:
            names = np.array(assets)[window.active].tolist()
            sigma = self.estimate(pd.DataFrame(window.values(), columns=names), window.bars_per_year)
            return widen(covariance_of(sigma, names), window.active)

        return estimate


def widen(risk: Covariance, active: np.ndarray) -> Covariance:
    """From the active assets to all, the others without risk."""
    if active.all():
        return risk
    if isinstance(risk, FactorCovariance):
        loadings, specific = np.zeros((len(active), risk.loadings.shape[1])), np.zeros(len(active))
        loadings[active], specific[active] = risk.loadings, risk.specific
        return FactorCovariance(loadings, specific)
    values = np.zeros((len(active), len(active)))
    values[np.ix_(active, active)] = risk.matrix()
    return DenseCovariance(values)


def _assets(returns: Any) -> list[str]:
    return [str(label) for label in getattr(returns, "columns", range(np.shape(returns)[1]))]


def _whole(estimator: Any, base: Any, returns: Any, bars_per_year: float) -> Window:
    if type(estimator).start is base.start:
        raise NotImplementedError(f"{type(estimator).__name__} must define estimate(returns, bars_per_year).")
    values = np.array(returns, dtype=float, order="C")
    if values.ndim != 2 or len(values) < 2 or not np.isfinite(values).all():
        raise ConfigError("returns must be a table of at least two bars by assets, without gaps.")
    values.flags.writeable = False
    active = np.ones(values.shape[1], dtype=bool)
    return Window(values, len(values), active, float(bars_per_year), partial(_date_of, returns, -1))


def _date_of(returns: Any, row: int) -> pd.Timestamp:
    """Returns without dates count as later than any forecast."""
    dates = getattr(returns, "index", None)
    return dates[row] if isinstance(dates, pd.DatetimeIndex) else pd.Timestamp("2200-01-01")
