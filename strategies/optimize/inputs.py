"""Checking and aligning the arguments of a single decision."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from backtester.costs.base import CostInputs, CostModel, cost_model
from backtester.costs.curve import CostSchedule
from backtester.errors import ConfigError
from backtester.parameters import align, check_known, check_number
from datafeeds.errors import listing
from strategies.problem.covariance import (
    Covariance,
    DenseCovariance,
    FactorCovariance,
    SparseCovariance,
    sparse_factors,
)
from strategies.problem.goals import Goal
from strategies.problem.mandate import Constraint, LimitInputs, Mandate, constraint_tuple
from strategies.problem.problem import Problem

_ROUNDING = 1e-8


def build_problem(
    mu: Any,
    sigma: Any,
    current: Any,
    costs: CostModel | None,
    goal: Goal,
    constraints: Iterable[Constraint],
    *,
    wealth: float | None = None,
    cash_rate: float = 0.0,
    scenarios: Any = None,
) -> tuple[Problem, pd.Index | None]:
    """The problem, and the assets' labels if any argument has them."""
    labels = _labels(mu, getattr(sigma, "loadings", sigma), current)
    if labels is None and (np.ndim(mu) != 1 or not len(mu)):
        raise ConfigError(f"mu must hold one expected return per asset, got shape {np.shape(mu)}.")
    assets = [str(label) for label in (range(len(mu)) if labels is None else labels)]
    if len(set(assets)) < len(assets):
        raise ConfigError("An asset's label appears twice.")
    check_number(cash_rate, "cash_rate", -0.5, 1)
    if wealth is not None:
        check_number(wealth, "wealth", 0, above=True)
    if scenarios is not None and not goal.measure.needs_scenarios:
        raise ConfigError("scenarios are only used with risk=CVaR(...) or risk=EVaR(...).")
    held = vector(0.0 if current is None else current, assets, "current", 0.0)
    if abs(held.sum()) > 10:
        raise ConfigError(f"current must be fractions of wealth, but they sum to {held.sum():g}.")
    cash = 1.0 - float(held.sum())
    curve = CostSchedule(cost_model(costs), CostInputs(assets)).at(0, wealth)
    mandate = Mandate.of(constraint_tuple(constraints), LimitInputs(assets, wealth))
    problem = Problem(
        mu=vector(mu, assets, "mu"),
        risk=covariance_of(sigma, assets),
        current=held,
        cash=0.0 if abs(cash) < 1e-14 else cash,
        costs=curve,
        mandate=mandate if curve.priced is None else mandate.fixing(np.where(curve.priced, np.nan, 0.0)),
        goal=goal,
        cash_return=float(cash_rate),
        scenarios=None if scenarios is None else _table(scenarios, assets, "scenarios"),
    )
    return problem, labels


def _labels(*arguments: Any) -> pd.Index | None:
    for argument in arguments:
        if isinstance(argument, pd.Series | pd.DataFrame):
            return argument.index
        if isinstance(argument, Mapping):
            return pd.Index(list(argument))
    return None


def vector(values: Any, assets: Sequence[str], name: str, default: float | None = None) -> np.ndarray:
    try:
        numbers = align(values, assets, name, default)
    except ConfigError:
        raise
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must hold numbers.") from None
    if not np.isfinite(numbers).all():
        raise ConfigError(f"{name} has no finite number for {listing(np.array(assets)[~np.isfinite(numbers)])}.")
    return numbers


def _table(table: Any, assets: Sequence[str], name: str) -> np.ndarray:
    """A finite matrix with a column per asset."""
    if isinstance(table, pd.DataFrame):
        table = table.rename(columns=str)
        check_known(list(table.columns), assets, name)
        if absent := [asset for asset in assets if asset not in table]:
            raise ConfigError(f"{name} has no values for {listing(absent)}.")
        table = table[list(assets)]
    try:
        values = np.array(table, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be a table of numbers.") from None
    if values.ndim != 2 or values.shape[1] != len(assets) or not len(values):
        raise ConfigError(f"{name} has shape {values.shape}, but there are {len(assets)} assets.")
    if not np.isfinite(values).all():
        raise ConfigError(
            f"{name} has a value that is not finite, for {assets[np.argwhere(~np.isfinite(values))[0, 1]]}."
        )
    return values


def covariance_of(sigma: Any, assets: Sequence[str]) -> Covariance:
    """A checked Σ in the order of `assets`, in the form that it was given in."""
    if isinstance(sigma, FactorCovariance):
        loadings = sigma.loadings.T if isinstance(sigma.loadings, pd.DataFrame) else np.transpose(sigma.loadings)
        specific = vector(sigma.specific, assets, "The specific variance")
        if (specific < 0).any():
            raise ConfigError("A specific variance is negative.")
        return FactorCovariance(_table(loadings, assets, "loadings").T, specific)
    if scipy.sparse.issparse(sigma):
        return _sparse(sigma, len(assets))
    if isinstance(sigma, pd.DataFrame):
        sigma = pd.DataFrame(_table(sigma, assets, "sigma").T, columns=sigma.index)
    values = _table(sigma, assets, "sigma")
    _check_symmetric(values, len(assets))
    values = (values + values.T) / 2
    try:
        np.linalg.cholesky(values + (_ROUNDING * np.abs(values).max() + 1e-300) * np.eye(len(assets)))
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(values)[0]
        raise ConfigError(f"sigma is not a covariance matrix: it has the negative eigenvalue {least:.3g}.") from None
    return DenseCovariance(values)


def _check_symmetric(values: Any, size: int) -> None:
    if values.shape != (size, size):
        raise ConfigError(f"sigma has shape {values.shape}, but there are {size} assets.")
    if not abs(values - values.T).max() <= _ROUNDING * abs(values).max():
        raise ConfigError("sigma must be symmetric and finite.")


def _sparse(sigma: Any, size: int) -> SparseCovariance:
    risk = SparseCovariance(sigma)
    _check_symmetric(risk.values, size)
    shifted = risk.values + (_ROUNDING * abs(risk.values).max() + 1e-300) * scipy.sparse.eye(size)
    if (sparse_factors(shifted).U.diagonal() < 0).any():
        raise ConfigError("sigma is not a covariance matrix: it has a negative eigenvalue.")
    return risk
