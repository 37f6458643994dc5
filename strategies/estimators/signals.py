"""Several forecasts that add up, each fading at its own speed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import check_number
from datafeeds.errors import listing, suggest
from strategies.estimators.base import MeanEstimator, Signal, Window
from strategies.estimators.given import mean_estimator


@dataclass(frozen=True)
class Signals(MeanEstimator, name="signals"):
    """The sum of several forecasts of annual returns, each discounted by its own decay.

    A position takes time to build and to unwind, so a signal that fades in days is worth less than one of the same
    size that lasts for months (Gârleanu and Pedersen 2013). Under `horizon="auto"` each signal's decay is measured
    as the run goes. A signal that lacks an asset adds nothing to it.

    Args:
        forecasts: by name, a table of forecasts by date and asset, or a mean estimator.
        halflife: by name, the bars in which a signal loses half its size, in place of measuring it. Such a signal
            fades to zero, and is discounted under a fixed horizon too.
    """

    forecasts: Mapping[str, Any]
    halflife: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.forecasts, Mapping) or not self.forecasts:
            raise ConfigError('Signals needs forecasts by name, such as {"fast": table, "slow": "bayes-stein"}.')
        estimators = {}
        for name, forecast in self.forecasts.items():
            try:
                estimators[str(name)] = mean_estimator(forecast)
            except ConfigError as error:
                raise ConfigError(f"The signal {name}: {error}") from None
        object.__setattr__(self, "forecasts", estimators)
        if not isinstance(self.halflife, Mapping | None):
            raise ConfigError(f"halflife must map the names of signals to bars, got {self.halflife!r}.")
        for name, bars in (self.halflife or {}).items():
            if name not in estimators:
                known = f"The signals are {listing(estimators)}.{suggest(name, estimators)}"
                raise ConfigError(f"halflife names {name!r}, which is not a signal. {known}")
            if bars is not None and bars != np.inf:
                check_number(bars, f"The half-life of {name}, in bars,", 0, above=True)

    @property
    def needs_history(self) -> bool:  # type: ignore[override]
        return any(estimator.needs_history for estimator in self.forecasts.values())

    @property
    def learns(self) -> bool:
        return any(estimator.learns for estimator in self.forecasts.values())

    def followed_benchmark(self) -> Any:
        benchmarks = (estimator.followed_benchmark() for estimator in self.forecasts.values())
        return next((benchmark for benchmark in benchmarks if benchmark is not None), None)

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return {
            f"{kind} of {name}": dates
            for name, estimator in self.forecasts.items()
            for kind, dates in estimator.dated_inputs().items()
        }

    def signals_by_decay(self) -> dict[str, Signal]:
        stated = self.halflife or {}
        return {
            f"{name}_{part}" if part else name: Signal(signal.mean, stated.get(name) or signal.halflife)
            for name, estimator in self.forecasts.items()
            for part, signal in estimator.signals_by_decay().items()
        }

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        parts = [estimator.start(assets) for estimator in self.forecasts.values()]
        return lambda window: Signal.total([part(window) for part in parts])
