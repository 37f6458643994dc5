"""Expected returns that start from a benchmark and lean towards a manager's views."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import align, check_number
from backtester.results.attribution import rescaled
from datafeeds.errors import listing
from strategies.estimators.base import MeanEstimator, Window
from strategies.estimators.covariance import SampleCovariance
from strategies.estimators.views import View, views_of
from strategies.problem.benchmark import Benchmark, latest_weights
from strategies.problem.covariance import Covariance

_RISKLESS = 1e-14  # an annual variance that is only rounding


@dataclass(frozen=True, eq=False)
class BlackLitterman(MeanEstimator, name="black-litterman"):
    """The returns at which `benchmark` is the best portfolio, moved towards `views` (He and Litterman 1999).

    With b the benchmark's weights today, the equilibrium is π = cash rate + risk_aversion·Σb. The estimate is
    μ = π + τΣP'(τPΣP' + Ω)⁻¹(q − Pπ), where a view has the weights p, the return q, and the variance
    (1 − c) / c·τ·p'Σp at the confidence c. So a view on one asset is of its total return, not of that above cash.
    Σ is the strategy's own. Outside a backtest it is the sample covariance, the cash rate is 0, and b is the
    benchmark's last row.

    Args:
        benchmark: weights by asset, a table of them by date, or a `Benchmark`.
        views: a list of `View`, or a mapping of such lists by date. Those count from `lag` bars after their date until
            the next date. A table will also do, with the columns asset and expected, and any of versus, confidence
            and date.
        risk_aversion: the market's. A `MeanVariance` with the same one holds the benchmark when there are no views.
        tau: the uncertainty of the equilibrium, as a multiple of Σ. Each view's variance is in proportion to it, so it
            cancels out of μ: use `confidence` to weigh the views.
    """

    benchmark: Any
    views: Any
    _: KW_ONLY
    risk_aversion: float = 2.5
    tau: float = 0.05
    needs_history = False  # the strategy's covariance asks for what it needs

    def __post_init__(self) -> None:
        Benchmark.of(self.benchmark)
        object.__setattr__(self, "views", views_of(self.views))
        check_number(self.risk_aversion, "risk_aversion", 0, above=True)
        check_number(self.tau, "tau", 0, above=True)

    def followed_benchmark(self) -> Any:
        return self.benchmark

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        return _Posterior(self, assets)

    def beside_benchmark(self) -> MeanEstimator:
        return _ViewsAlone(self)


@dataclass(frozen=True)
class _ViewsAlone(MeanEstimator):
    """What the views add. The equilibrium pays for holding the benchmark, which such a fund does already."""

    model: BlackLitterman

    def followed_benchmark(self) -> Any:
        return self.model.benchmark

    def start(self, assets: Sequence[str]) -> Callable[[Window], np.ndarray]:
        return _Posterior(self.model, assets, with_premium=False)


class _Posterior:
    """Black–Litterman during one run."""

    def __init__(self, model: BlackLitterman, assets: Sequence[str], with_premium: bool = True) -> None:
        self._model, self._assets, self._with_premium = model, assets, with_premium
        is_dated = isinstance(model.views, dict)
        self._dates = list(model.views) if is_dated else []
        self._views = [
            [(view, align(view.weights, assets, f"The view {view}", 0.0)) for view in views if view.confidence != 0]
            for views in ([(), *model.views.values()] if is_dated else [model.views])
        ]
        self._sample: Callable[[Window], Covariance] | None = None
        self._noted: set[tuple[str, str]] = set()

    def __call__(self, window: Window) -> np.ndarray:
        model, risk = self._model, self._risk(window)
        given = model.benchmark
        weights = latest_weights(given, self._assets) if window.benchmarks is None else window.benchmarks(given)
        prior = window.cash_rate + model.risk_aversion * (risk @ weights)
        base = prior if self._with_premium else np.full(len(prior), window.cash_rate)
        if not (usable := self._usable(window, risk)):
            return base
        views, picks = [view for view, _ in usable], np.array([pick for _, pick in usable])
        exposures = model.tau * np.array([risk @ pick for pick in picks])
        system = picks @ exposures.T
        scale = np.sqrt(system.diagonal())
        # With Ω the diagonal is τ·p'Σp / c. Scaled to 1, a view on bills is as exact as one on stocks.
        system = system / np.outer(scale, scale)
        confidence = np.sqrt([0.5 if view.confidence is None else view.confidence for view in views])
        system *= np.outer(confidence, confidence)
        np.fill_diagonal(system, 1.0)
        scale = scale / confidence
        surprise = (np.array([view.expected for view in views]) - picks @ prior) / scale
        tilts = np.linalg.lstsq(system, surprise, rcond=1e-12)[0]
        if (unmet := np.abs(system @ tilts - surprise) * scale > 1e-7).any():
            names = "; ".join(str(view) for view, is_unmet in zip(views, unmet, strict=True) if is_unmet)
            raise ConfigError(f"These views are certain, but contradict each other: {names}. Lower a confidence.")
        return base + (tilts / scale) @ exposures

    def _risk(self, window: Window) -> Covariance:
        if window.risk is not None:
            return window.risk
        self._sample = self._sample or SampleCovariance().start(self._assets)
        return self._sample(window)

    def _usable(self, window: Window, risk: Covariance) -> list[tuple[View, np.ndarray]]:
        """Today's views over the assets that are ready. One that has lost over half of a side is another view."""
        known = bisect_right(self._dates, end) if self._dates and not pd.isna(end := window.end()) else 0
        ready = window.active if window.ready is None else window.ready
        usable, notes = [], []
        for view, whole in self._views[known]:
            pick = whole * ready
            if len(absent := np.flatnonzero(pick != whole)):
                why = f"{view}: no price, history or membership for {listing(self._assets[i] for i in absent.tolist())}"
                if any(2 * abs(pick[side].sum()) < abs(whole[side].sum()) - 1e-12 for side in (whole > 0, whole < 0)):
                    notes.append(("view left out", why))
                    continue
                notes.append(("view rescaled", why))
                pick = rescaled(pick, whole)
            if risk.variance(pick) > _RISKLESS:
                usable.append((view, pick))
            else:
                notes.append(("view left out", f"{view}: it has no risk, so its return is not in doubt"))
        for note in notes:
            if window.warn is None:
                raise ConfigError(f"Cannot use the view {note[1]}.")
            if note not in self._noted:
                window.warn(*note)
        self._noted = set(notes)
        return usable
