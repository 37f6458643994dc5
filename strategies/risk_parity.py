"""Weights under which each asset bears a given share of the risk."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtester.engine.context import Context
from backtester.engine.orders import TargetWeights
from backtester.engine.strategy import Decision, Strategy
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align, check_count, check_per_asset
from datafeeds.errors import listing
from strategies.estimators.base import Window
from strategies.estimators.correlations import ShrunkCorrelation
from strategies.estimators.given import covariance_estimator
from strategies.estimators.slow import with_slow_assets
from strategies.problem.covariance import Covariance

_RISKLESS = 1e-12  # an annual variance: a volatility of a hundredth of a basis point
_MOST_STEPS = 200


@dataclass(frozen=True)
class RiskParity(Strategy, name="risk-parity"):
    """Long-only, fully invested weights w whose risk contributions wᵢ·(Σw)ᵢ are in proportion to the budgets.

    It names weights and ignores costs; `Track(RiskParity())` weighs them. An asset without any risk cannot bear a
    share of it, and is left out with a notice.

    Args:
        budgets: shares of the risk by asset, in any unit. An asset left out gets none, and is not held. By default,
            equal shares.
        lookback: bars of returns in each estimate. An asset joins once it has that many.
        covariance: an estimator from `strategies.estimators`, its name, or an annual covariance of your own. The
            default keeps each asset's variance, which the weights depend on most.
    """

    budgets: PerAsset | None = None
    _: KW_ONLY
    lookback: int = 252
    covariance: Any = ShrunkCorrelation()  # noqa: RUF009  (frozen)

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", covariance_estimator(self.covariance))
        check_count(self.lookback, "lookback", 2 if self.covariance.needs_history else 0)
        if self.budgets is not None:
            check_per_asset(self.budgets, "The risk budget", 0)
            if not pd.Series(self.budgets, dtype=float).any():
                raise ConfigError("At least one risk budget must be above 0.")

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return dict(self.covariance.dated_inputs())

    def first_bar(self, dates: pd.DatetimeIndex, lag: int) -> int:
        return max((int(dates.searchsorted(known[0])) + lag for known in self.dated_inputs().values()), default=0)

    def start(self, assets: tuple[str, ...]) -> Callable[[Context], Decision]:
        budgets = align(1.0 if self.budgets is None else self.budgets, assets, "budgets", 0.0)
        estimate, wanted, left_out = self.covariance.start(assets), budgets > 0, np.zeros(len(assets), dtype=bool)

        def decide(context: Context) -> Decision:
            if not (ready := context.eligible(self.lookback) & wanted).any():
                context.warn("rebalance held", "No asset with a risk budget has enough history.")
                return None
            history = context.returns, self.lookback, ready, context.bars_per_year, lambda: context.history_end
            risk = estimate(window := Window(*history, context.lag))
            if self.covariance.needs_history and (slow := context.slow) is not None:
                risk = with_slow_assets(risk, window, slow)
            risky = ready & (risk.variances() > _RISKLESS)
            # Without budgets of its own, an asset that is not there yet has no share to miss.
            missed = (ready if self.budgets is None else wanted) & ~risky
            for asset in np.flatnonzero(missed & ~left_out).tolist():
                why = "it has no risk" if ready[asset] else "it lacks a price, history or membership"
                context.warn("budget left out", f"{why}, so the others share its budget", assets[asset])
            left_out[:] = missed
            if not risky.any() or (weights := budgeted_weights(risk, budgets * risky)) is None:
                names = listing(assets[asset] for asset in np.flatnonzero(ready).tolist())
                context.warn("rebalance held", f"A long-only mix of {names} has no risk, so none meets the budgets.")
                return None
            return TargetWeights(weights, {"predicted_volatility": risk.variance(weights) ** 0.5})

        return decide


def budgeted_weights(risk: Covariance, budgets: np.ndarray) -> np.ndarray | None:
    """The weights that meet `budgets`; None if there are none, because some long-only mix is riskless.

    They are a multiple of the y that minimizes y'Σy / 2 − budgets'log y, found by Newton's method. The logarithm keeps
    the Hessian positive definite when Σ is singular, and a factor model stays in factor form.
    """
    held = np.flatnonzero(budgets)
    shares, weights = budgets[held] / budgets.sum(), np.zeros(len(budgets))

    def times(y: np.ndarray) -> np.ndarray:
        weights[held] = y
        return (risk @ weights)[held]

    def value(y: np.ndarray) -> float:
        return float(y @ times(y) / 2 - shares @ np.log(y))

    y = np.sqrt(shares / risk.variances()[held])  # exact without correlations
    y /= np.sqrt(max(y @ times(y), 1e-4))
    for _ in range(_MOST_STEPS):
        slope = times(y) - shares / y
        try:
            step = -risk.inverse(held, 1.0, shares / y**2)(slope[:, None])[:, 0]
        except np.linalg.LinAlgError:
            return None
        change = float(np.abs(step / y).max())
        length = 0.9 / max(float(-(step / y).min()), 0.9)
        before = value(y) if change > 0.1 else 0.0
        while length * change > 0.1 and value(y + length * step) > before + 1e-4 * length * (slope @ step):
            length /= 2
        y = y + length * step
        if change < 1e-7:
            break
    return weights / weights.sum() if np.abs(y * times(y) - shares).max() < 1e-7 else None
