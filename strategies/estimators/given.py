"""Users' own forecasts. A dated one is used once its date is within the history that a strategy may see."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import align, check_per_asset, check_spelling, to_date
from datafeeds.frames import reject, tidy
from strategies.estimators.base import CovarianceEstimator, MeanEstimator, Window, widen
from strategies.problem.checks import covariance_of
from strategies.problem.covariance import Covariance, FactorCovariance

_LARGEST_FORECAST = 5.0


@dataclass(frozen=True)
class GivenMean(MeanEstimator):
    """Annual expected returns by asset, or a table of them by date. Each forecast holds until the asset's next."""

    forecasts: Any
    needs_history = False

    def __post_init__(self) -> None:
        if isinstance(self.forecasts, pd.DataFrame):
            table = tidy(tidy(self.forecasts, "mean").dropna(how="all"), "mean")
            reject(
                table, np.abs(table.to_numpy()) > _LARGEST_FORECAST, "mean", "is not an annual fraction (0.05 for 5%)"
            )
            object.__setattr__(self, "forecasts", table)
        else:
            check_per_asset(self.forecasts, "mean", -_LARGEST_FORECAST, _LARGEST_FORECAST)

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return {"forecasts": self.forecasts.index} if isinstance(self.forecasts, pd.DataFrame) else {}

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        if not isinstance(self.forecasts, pd.DataFrame):
            mu = align(self.forecasts, assets, "mean", extra=True)
            return lambda window: mu
        check_spelling(list(self.forecasts.columns), assets, "mean")
        known = np.vstack([np.full(len(assets), np.nan), self.forecasts.reindex(columns=list(assets)).ffill()])
        return lambda window: known[self.forecasts.index.searchsorted(window.end(), side="right")].copy()


@dataclass(frozen=True)
class GivenCovariance(CovarianceEstimator):
    """An annual covariance, or one by date: a mapping, or a frame indexed by date and asset as pandas gives it."""

    forecasts: Any
    needs_history = False

    def __post_init__(self) -> None:
        dated = self.forecasts
        if isinstance(dated, pd.DataFrame) and dated.index.nlevels == 2:
            blocks = ((date, block.droplevel(0)) for date, block in dated.groupby(level=0))
            dated = {date: block for date, block in blocks if block.notna().any(axis=None)}
        if isinstance(dated, Mapping):
            if not dated:
                raise ConfigError("covariance has no dates.")
            by_date = {to_date(date, "A covariance's date"): sigma for date, sigma in dated.items()}
            object.__setattr__(self, "forecasts", {date: by_date[date] for date in sorted(by_date)})

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return {"covariances": pd.DatetimeIndex(list(self.forecasts))} if isinstance(self.forecasts, Mapping) else {}

    def start(self, assets: Sequence[str]) -> Callable[[Window], Covariance]:
        dated = self.forecasts if isinstance(self.forecasts, Mapping) else {pd.Timestamp.min: self.forecasts}
        dates = list(dated)

        @lru_cache(maxsize=1)
        def checked(position: int, active: bytes) -> Covariance:
            sigma, mask = dated[dates[position]], np.frombuffer(active, dtype=bool)
            if not isinstance(sigma, pd.DataFrame):
                return covariance_of(sigma, assets)
            sigma, names = sigma.rename(index=str, columns=str), np.array(assets)[mask].tolist()
            check_spelling(list(sigma.columns), assets, "covariance")
            return widen(covariance_of(sigma.loc[sigma.index.isin(names), sigma.columns.isin(names)], names), mask)

        def estimate(window: Window) -> Covariance:
            return checked(max(bisect_right(dates, window.end()) - 1, 0), window.active.tobytes())

        return estimate


def mean_estimator(mean: Any) -> MeanEstimator:
    """An estimator from its name, or from forecasts."""
    return _estimator(mean, "mean", MeanEstimator, GivenMean, Mapping | pd.Series | pd.DataFrame | np.ndarray)


def covariance_estimator(covariance: Any) -> CovarianceEstimator:
    forms = Mapping | pd.DataFrame | np.ndarray | FactorCovariance
    return _estimator(covariance, "covariance", CovarianceEstimator, GivenCovariance, forms)


def _fields(kind: type) -> tuple[Any, ...]:
    return fields(kind) if is_dataclass(kind) else ()


def _estimator(value: Any, name: str, base: Any, given: Any, forms: Any) -> Any:
    names = list(base.registry)
    if isinstance(value, str) and value in names:
        if any(field.default is field.default_factory for field in _fields(base.registry[value])):
            raise ConfigError(f"{name}={value!r} needs arguments: pass {base.registry[value].__name__}(...).")
        return base.registry[value]()
    if isinstance(value, forms):
        return given(value)
    if not isinstance(value, base):
        raise ConfigError(
            f"{name} must be an estimator, a table of forecasts, or one of {', '.join(names)}; got {value!r}."
        )
    return value
