"""Checking users' vectors, tables and covariances, and putting them in the order of the assets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy  # its parts load on first use

from backtester.errors import ConfigError
from backtester.parameters import align, check_known
from datafeeds.errors import listing
from strategies.problem.covariance import (
    Covariance,
    DenseCovariance,
    FactorCovariance,
    SparseCovariance,
    sparse_factors,
)

_ROUNDING = 1e-8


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


def table_of(table: Any, assets: Sequence[str], name: str) -> np.ndarray:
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
        return FactorCovariance(table_of(loadings, assets, "loadings").T, specific)
    if scipy.sparse.issparse(sigma):
        return _sparse(sigma, len(assets))
    if isinstance(sigma, pd.DataFrame):
        sigma = pd.DataFrame(table_of(sigma, assets, "sigma").T, columns=sigma.index)
    values = table_of(sigma, assets, "sigma")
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
