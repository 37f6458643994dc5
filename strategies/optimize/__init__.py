"""Cost-aware optimizers for a single rebalancing decision. They know nothing of dates."""

from strategies.optimize.api import max_return, mean_variance, min_risk
from strategies.optimize.frontier import Frontier, efficient_frontier
from strategies.optimize.mcos import mcos
from strategies.optimize.methods.braun.sdp import Semidefinite
from strategies.optimize.methods.mip import MixedInteger
from strategies.optimize.methods.potaptchik.interior import InteriorPoint
from strategies.optimize.solution import Solution
from strategies.problem.covariance import FactorCovariance
from strategies.problem.errors import InfeasibleError, SolverError
from strategies.problem.measures import CVaR, EVaR, StandardDeviation

__all__ = [
    "CVaR",
    "EVaR",
    "FactorCovariance",
    "Frontier",
    "InfeasibleError",
    "InteriorPoint",
    "MixedInteger",
    "Semidefinite",
    "Solution",
    "SolverError",
    "StandardDeviation",
    "efficient_frontier",
    "max_return",
    "mcos",
    "mean_variance",
    "min_risk",
]
