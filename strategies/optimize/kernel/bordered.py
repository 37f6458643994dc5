"""Large systems [[θΣ + diag(h), A'], [A, −diag(e)]], solved without giving up the structure of Σ."""

import numpy as np
import scipy  # its parts load on first use

from strategies.problem.covariance import Cholesky, Covariance, Risk, from_arrays

_LARGEST_AS_DENSE = 500


class BorderedSystem:
    """Factors the top left block, then the Schur complement. Variables past `assets` (cash) have no risk."""

    def __init__(
        self,
        risk: Covariance,
        assets: np.ndarray,
        theta: float,
        diagonal: np.ndarray,
        border: np.ndarray,
        slack: np.ndarray,
    ) -> None:
        self._count, self._border = len(assets), border
        self._risky = risk.inverse(assets, theta, diagonal[: self._count])
        self._riskless = diagonal[self._count :, None]
        if isinstance(self._risky, Cholesky):  # half the work of a full solve
            risky, riskless = border.T[: self._count], border.T[self._count :]
            half = np.vstack([self._risky.half(risky), riskless / np.sqrt(self._riskless)])
            schur = half.T @ half
        else:
            schur = border @ self._inverse(border.T)
        schur[np.diag_indices_from(schur)] += slack + 1e-15 * schur.diagonal()
        self._schur = Cholesky(schur)

    def _inverse(self, right: np.ndarray) -> np.ndarray:
        return np.vstack([self._risky(right[: self._count]), right[self._count :] / self._riskless])

    def solve(self, top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For columns of right sides."""
        multipliers = self._schur(self._border @ self._inverse(top) - bottom)
        return self._inverse(top - self._border.T @ multipliers), multipliers


def solve_working_set(
    arrays: Risk,
    theta: float,
    free: np.ndarray,
    diagonal: np.ndarray,
    border: np.ndarray,
    step: np.ndarray,
    weight: float,
) -> bool:
    """The kernel's Newton system. `step` holds the right side, and gets the solution. False if singular."""
    risk = from_arrays(arrays)
    total = max(len(arrays.dense), len(arrays.diagonal), len(arrays.starts) - 1)
    assets, count = free[free < total], len(free)
    if len(arrays.dense) or count <= _LARGEST_AS_DENSE:
        system = np.zeros((len(step), len(step)), order="F")
        system[: len(assets), : len(assets)] = risk.block(assets).T * (theta * weight)
        system[np.arange(count), np.arange(count)] += diagonal * weight
        system[count:, :count], system[:count, count:] = border, border.T
        step[:count] *= weight
        _, _, step[:], failed = scipy.linalg.lapack.dgesv(system, step, overwrite_a=True)
        step[count:] /= weight
        return not failed
    try:
        # A larger ridge keeps the Schur complement accurate; refinement then takes it out again.
        factors = BorderedSystem(risk, assets, theta, diagonal + 1e-12 / weight, border, np.zeros(len(border)))
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    moves, multipliers, spread = np.zeros(count), np.zeros(len(border)), np.zeros(total)
    for _ in range(3):
        top = step[:count] - diagonal * moves - border.T @ multipliers
        spread[assets] = moves[: len(assets)]
        top[: len(assets)] -= theta * (risk @ spread)[assets]
        more, change = factors.solve(top[:, None], (step[count:] - border @ moves)[:, None])
        moves, multipliers = moves + more[:, 0], multipliers + change[:, 0]
    step[:count], step[count:] = moves, multipliers
    return True
