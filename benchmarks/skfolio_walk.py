"""Prints skfolio's seconds a rebalance on a CSV of returns, under a measure of risk.

It runs in an environment of its own.
"""

import sys
import time
import warnings

import pandas as pd
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction

warnings.simplefilter("ignore")
returns = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)
model = MeanRisk(
    objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
    risk_measure=RiskMeasure[sys.argv[2]],
    risk_aversion={"VARIANCE": 2.5, "CVAR": 0.5 / 252**0.5}[sys.argv[2]],  # ours, for daily figures
    transaction_costs=0.001 / 252,
)
model.fit(returns.iloc[:252])
began = time.perf_counter()
for end in range(253, len(returns)):
    model.set_params(previous_weights=model.weights_).fit(returns.iloc[end - 252 : end])
print((time.perf_counter() - began) / (len(returns) - 253))
