"""Table 1 of Chen, Lezmi, Roncalli and Xu (2019): from a volatility of 2% to 4%, under three cost models."""

import numpy as np
import pandas as pd

from backtester import LinearCost, QuadraticCost
from strategies.optimize import mean_variance

mu = volatility = np.array([1, 2, 3, 4, 5, 7.5, 10]) / 100
sigma = np.outer(volatility, volatility) * (0.25 + 0.75 * np.eye(7))
held = mean_variance(mu, sigma, None, None, target_volatility=0.02).weights

models = {"no costs": None, "linear": LinearCost(0.01, 0.02), "quadratic": QuadraticCost(0.01, 0.02, 0.05, 0.05)}
rows = {"held": [*held, 0.0]}
for name, costs in models.items():
    found = mean_variance(mu, sigma, held, costs, target_volatility=0.04, objective="nominal")
    rows[name] = [*found.weights, found.cost]

print((100 * pd.DataFrame(rows, [*range(1, 8), "cost"]).T).round(3))
