"""Monte Carlo optimization selection (López de Prado 2019; MOSEK Portfolio Optimization Cookbook)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import check_count, check_number
from strategies.estimators.given import covariance_estimator, mean_estimator
from strategies.optimize.inputs import build_problem
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.goals import LeastRisk


def mcos(
    mu: Any,
    sigma: Any,
    optimizers: Mapping[str, Callable[[Any, Any], Any]],
    *,
    mean: Any = "sample",
    covariance: Any = "sample",
    observations: int = 252,
    simulations: int = 100,
    bars_per_year: float = 252,
    seed: int = 0,
) -> pd.DataFrame:
    """Monte Carlo optimization selection (López de Prado 2019): how far estimation error moves the weights.

    Each simulation draws normal returns, estimates from them, and sets the weights against those for the true inputs.
    The frame has a row for each optimizer, the steadiest first: `error` (the standard deviation of a weight's error,
    averaged over assets), `rmse`, `misplaced` (the mean share of wealth in the wrong assets) and `failures`
    (simulations without a solution, which are left out).

    Args:
        mu, sigma: the true annual expected returns and covariance.
        optimizers: by name, functions that take μ and Σ and return a Solution or weights.
        mean, covariance: the estimators, or their names.
        observations: the bars of returns in each simulation.
        simulations: how many are made.
        bars_per_year: the number of bars in a year.
        seed: the same seed gives the same draws.
    """
    check_count(observations, "observations", 2)
    check_count(simulations, "simulations", 2)
    check_number(bars_per_year, "bars_per_year", 0, above=True)
    if not isinstance(optimizers, Mapping) or not optimizers:
        raise ConfigError("optimizers must map names to functions of mu and sigma.")
    estimators = mean_estimator(mean), covariance_estimator(covariance)
    truth, labels = build_problem(mu, sigma, None, None, LeastRisk(), ())
    ideal = {name: _weights(optimize(mu, sigma), labels) for name, optimize in optimizers.items()}
    errors: dict[str, list[np.ndarray]] = {name: [] for name in optimizers}
    random, root = np.random.default_rng(seed), truth.risk.root
    for _ in range(simulations):
        draws = (
            truth.mu / bars_per_year + random.standard_normal((observations, root.shape[0])) @ root / bars_per_year**0.5
        )
        returns = draws if labels is None else pd.DataFrame(draws, columns=labels)
        estimates = [estimator.estimate(returns, bars_per_year) for estimator in estimators]
        for name, optimize in optimizers.items():
            try:
                errors[name].append(_weights(optimize(*estimates), labels) - ideal[name])
            except (InfeasibleError, SolverError):
                continue
    rows = {name: _figures(np.array(found), simulations) for name, found in errors.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("optimizer").sort_values("error")


def _weights(found: Any, labels: pd.Index | None) -> np.ndarray:
    weights = getattr(found, "weights", found)
    return np.asarray(
        weights[labels] if labels is not None and isinstance(weights, pd.Series) else weights, dtype=float
    )


def _figures(errors: np.ndarray, simulations: int) -> dict[str, float]:
    if len(errors) < 2:
        return {"error": np.nan, "rmse": np.nan, "misplaced": np.nan, "failures": simulations - len(errors)}
    return {
        "error": errors.std(axis=0, ddof=1).mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "misplaced": np.abs(errors).sum(axis=1).mean() / 2,
        "failures": simulations - len(errors),
    }
