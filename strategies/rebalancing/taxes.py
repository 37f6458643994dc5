"""From an account's lots to the levy in its problem."""

from dataclasses import replace

import numpy as np

from backtester.tax.outlook import SaleTaxes
from strategies.optimize.repair import breach_price
from strategies.problem.levy import from_lots, levies
from strategies.problem.problem import Problem

LEAST_HORIZON = 1.0
"""In years, under horizon="auto". A gain stays locked in, and a harvested asset out, long after a spread is earned."""


def with_taxes(problem: Problem, taxes: SaleTaxes | None) -> Problem:
    """A wash sale gets a price that no gain in the goal outweighs. Only a limit can, whose breach is dearer still."""
    if taxes is None:
        return problem
    deterrent = max(breach_price(problem) / 100, 2.0)
    rates = np.where(taxes.washes, deterrent, taxes.rates * problem.goal.weighs_cost)
    return replace(problem, levy=from_lots(taxes.starts, taxes.sizes, rates, deterrent * taxes.blocked))


def tax_on(trades: np.ndarray, taxes: SaleTaxes) -> float:
    """As the optimizer counts it, as a fraction of wealth."""
    return float(levies(from_lots(taxes.starts, taxes.sizes, taxes.rates, np.zeros(len(trades))), trades).sum())
