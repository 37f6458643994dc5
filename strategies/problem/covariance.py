"""Σ as the solvers take it: dense, in factor form, or sparse. None is converted to another."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy  # its parts load on first use


class Risk(NamedTuple):
    """Σ in one of three forms, the others empty: dense, loadings'loadings + diagonal, or sparse rows."""

    dense: np.ndarray
    loadings: np.ndarray
    diagonal: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


Solve: TypeAlias = Callable[[np.ndarray], np.ndarray]
_EMPTY = Risk(
    np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
)
_NOT_DENSE = _EMPTY[1:]


class Covariance(ABC):
    feature: frozenset[str] = frozenset()
    arrays: Risk

    @abstractmethod
    def __matmul__(self, weights: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def variances(self) -> np.ndarray:
        """Each asset's variance: the diagonal of Σ."""

    @abstractmethod
    def block(self, assets: np.ndarray) -> np.ndarray:
        """The dense covariance of the assets at the positions `assets`."""

    @abstractmethod
    def inverse(self, assets: np.ndarray, theta: float, diagonal: np.ndarray) -> Solve:
        """Solves with theta·Σ + diag(diagonal) over the positions `assets`, for columns of right sides."""

    def matrix(self) -> np.ndarray:
        """Σ as a dense array."""
        return self.block(np.arange(len(self.variances())))

    def variance(self, weights: np.ndarray) -> float:
        """The variance w'Σw of a portfolio's `weights`."""
        return max(float(weights @ (self @ weights)), 0.0)

    def own_variances(self) -> np.ndarray:
        """A diagonal that can be taken out of Σ and leave it positive semidefinite. All zeros if Σ is singular.

        It is in proportion to what is left of each variance once all other assets have hedged it.
        """
        matrix, found = self.matrix(), np.zeros(len(variances := self.variances()))
        risky = np.flatnonzero(variances > 0)
        matrix = matrix if len(risky) == len(found) else matrix[np.ix_(risky, risky)]
        factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True)
        if failed or not len(risky):
            return found
        scale = np.linalg.norm(scipy.linalg.lapack.dtrtri(factor, lower=True)[0], axis=0)
        least = scipy.linalg.eigvalsh(matrix * scale * scale[:, None], subset_by_index=(0, 0), check_finite=False)[0]
        found[risky] = max(least, 0.0) / scale**2
        return found

    @cached_property
    def root(self) -> Any:
        """R with Σ = R'R."""
        values, vectors = np.linalg.eigh(self.matrix())
        kept = values >= min(1e-14 * values[-1], values[-1])
        return (vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0.0))).T

    def for_solvers(self) -> Any:
        """Σ as outside solvers take it: dense, unless it is sparse already."""
        return self.matrix()


class DenseCovariance(Covariance):
    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.arrays = Risk(values, *_NOT_DENSE)

    def rewritten(self) -> "DenseCovariance":
        """Itself, after an estimator has written new values in place."""
        vars(self).pop("root", None)
        return self

    def __matmul__(self, weights: np.ndarray) -> np.ndarray:
        return self.values @ weights

    def variances(self) -> np.ndarray:
        return self.values.diagonal()

    def block(self, assets: np.ndarray) -> np.ndarray:
        return self.values.copy() if len(assets) == len(self.values) else self.values[np.ix_(assets, assets)]

    def inverse(self, assets: np.ndarray, theta: float, diagonal: np.ndarray) -> Solve:
        block = self.block(assets)
        block *= theta
        block[np.diag_indices_from(block)] += diagonal
        return Cholesky(block)


class Cholesky:
    """Solves with a positive definite matrix, which it overwrites."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.lower = scipy.linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)[0]

    def __call__(self, right: np.ndarray) -> np.ndarray:
        return scipy.linalg.cho_solve((self.lower, True), right, check_finite=False)

    def half(self, right: np.ndarray) -> np.ndarray:
        return scipy.linalg.solve_triangular(self.lower, right, lower=True, check_finite=False)


@dataclass(frozen=True, eq=False)
class FactorCovariance(Covariance):
    """A covariance in factor form, Σ = loadings · loadings' + diag(specific). Both may be labelled pandas objects.

    Args:
        loadings: assets by uncorrelated factors of unit variance. For factors with the annual covariance F, pass
            exposures @ cholesky(F).
        specific: each asset's own annual variance.
    """

    loadings: Any
    specific: Any

    @cached_property
    def arrays(self) -> Risk:  # type: ignore[override]
        """Σ as the compiled kernel takes it."""
        return _EMPTY._replace(loadings=np.ascontiguousarray(self.loadings.T), diagonal=self.specific)

    def __matmul__(self, weights: np.ndarray) -> np.ndarray:
        return self.loadings @ (self.loadings.T @ weights) + self.specific * weights

    def variances(self) -> np.ndarray:
        return np.square(self.loadings).sum(axis=1) + self.specific

    def own_variances(self) -> np.ndarray:
        return np.asarray(self.specific)

    def block(self, assets: np.ndarray) -> np.ndarray:
        loadings = np.asarray(self.loadings)[assets]
        return loadings @ loadings.T + np.diag(np.asarray(self.specific)[assets])

    def inverse(self, assets: np.ndarray, theta: float, diagonal: np.ndarray) -> Solve:
        loadings, own = self.loadings[assets] * np.sqrt(theta), (theta * self.specific[assets] + diagonal)[:, None]
        shrunk = loadings / own
        core = np.eye(loadings.shape[1]) + loadings.T @ shrunk  # Woodbury
        return lambda right: right / own - shrunk @ np.linalg.solve(core, shrunk.T @ right)

    @cached_property
    def root(self) -> Any:
        return scipy.sparse.vstack(
            [scipy.sparse.csr_array(self.loadings.T), scipy.sparse.diags(np.sqrt(self.specific))]
        )


class SparseCovariance(Covariance):
    feature = frozenset({"a sparse covariance"})

    def __init__(self, values: Any) -> None:
        self.values = scipy.sparse.csr_array(values, dtype=float)
        self.values.sum_duplicates()
        starts, columns = self.values.indptr.astype(np.int64), self.values.indices.astype(np.int64)
        self.arrays = _EMPTY._replace(starts=starts, columns=columns, values=self.values.data)

    def __matmul__(self, weights: np.ndarray) -> np.ndarray:
        return self.values @ weights

    def variances(self) -> np.ndarray:
        return self.values.diagonal()

    def block(self, assets: np.ndarray) -> np.ndarray:
        return self.values[assets][:, assets].toarray()

    def inverse(self, assets: np.ndarray, theta: float, diagonal: np.ndarray) -> Solve:
        return sparse_factors(theta * self.values[assets][:, assets] + scipy.sparse.diags(diagonal)).solve

    def for_solvers(self) -> Any:
        return scipy.sparse.csc_matrix(self.values)


def sparse_factors(matrix: Any) -> Any:
    """LU without pivoting, which for a positive definite matrix is Cholesky's factorization."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    return splu(scipy.sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def from_arrays(risk: Risk) -> Covariance:
    if len(risk.dense):
        return DenseCovariance(risk.dense)
    if len(risk.diagonal):
        return FactorCovariance(risk.loadings.T, risk.diagonal)
    return SparseCovariance(
        scipy.sparse.csr_array((risk.values, risk.columns, risk.starts), (len(risk.starts) - 1,) * 2)
    )


def riskless(size: int) -> Covariance:
    """No risk at all, for questions about the limits alone."""
    return FactorCovariance(np.zeros((size, 1)), np.zeros(size))
