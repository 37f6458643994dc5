"""Products with Σ in each of its forms, and small dense systems."""

import numpy as np

from backtester.compiled import compiled, vectorized
from strategies.problem.covariance import Risk


@vectorized
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@vectorized
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def entry(risk: Risk, i: int, j: int) -> float:
    if len(risk.dense):
        return risk.dense[i, j]
    if len(risk.diagonal):
        total = risk.diagonal[i] if i == j else 0.0
        for factor in range(len(risk.loadings)):
            total += risk.loadings[factor, i] * risk.loadings[factor, j]
        return total
    for position in range(risk.starts[i], risk.starts[i + 1]):
        if risk.columns[position] == j:
            return risk.values[position]
    return 0.0


@compiled
def add_product(risk: Risk, exposure: np.ndarray, indices: np.ndarray, amounts: np.ndarray, length: float) -> None:
    """exposure += length·Σ·v, where v has `amounts` at `indices`. Indices past the assets have no risk."""
    assets = max(len(risk.dense), len(risk.diagonal), len(risk.starts) - 1)
    for k in range(len(indices)):
        i, amount = indices[k], length * amounts[k]
        if i >= assets or amount == 0.0:
            continue
        if len(risk.dense):
            add_multiple(exposure, amount, risk.dense[i])
        elif len(risk.diagonal):
            exposure[i] += amount * risk.diagonal[i]
        else:
            for position in range(risk.starts[i], risk.starts[i + 1]):
                exposure[risk.columns[position]] += amount * risk.values[position]
    for factor in range(len(risk.loadings)):
        total = 0.0
        for k in range(len(indices)):
            if indices[k] < assets:
                total += risk.loadings[factor, indices[k]] * amounts[k]
        add_multiple(exposure, length * total, risk.loadings[factor])


@compiled
def eliminate(system: np.ndarray, size: int, solution: np.ndarray) -> bool:
    """Gaussian elimination with row pivoting. `system` is `size` rows end to end, each with its right side."""
    width = size + 1
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(system[i * width + k]) > abs(system[best * width + k]):
                best = i
        if system[best * width + k] == 0.0:
            return False
        pivot, other = system[k * width + k : (k + 1) * width], system[best * width + k : (best + 1) * width]
        for j in range(width - k if best != k else 0):
            pivot[j], other[j] = other[j], pivot[j]
        for i in range(k + 1, size):
            if system[i * width + k] != 0.0:
                add_multiple(system[i * width + k + 1 :], -system[i * width + k] / pivot[0], pivot[1:])
    for k in range(size - 1, -1, -1):
        known = dot(system[k * width + k + 1 : k * width + size], solution[k + 1 :])
        solution[k] = (system[k * width + size] - known) / system[k * width + k]
    return True
