"""Which optimizer does estimation error move least, and does de-noising help?"""

import pandas as pd

from backtester import LinearCost
from datafeeds import sample_market
from strategies.optimize import mcos, mean_variance, min_risk

returns = sample_market().prices.pct_change().dropna()
optimizers = {
    "mean-variance": lambda mu, sigma: mean_variance(mu, sigma, 0.05, None, risk_aversion=5),
    "mean-variance, 2% costs": lambda mu, sigma: mean_variance(mu, sigma, 0.05, LinearCost(0.02), risk_aversion=5),
    "minimum risk": lambda mu, sigma: min_risk(mu, sigma, 0.05, None),
}
truth = 252 * returns.mean(), 252 * returns.cov()
tables = {name: mcos(*truth, optimizers, covariance=name, observations=126) for name in ("sample", "denoised")}
print(pd.concat(tables).round(4))
