"""Checking and aligning the arguments of a single decision."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtester.costs.base import CostInputs, CostModel, cost_model
from backtester.costs.curve import CostSchedule
from backtester.errors import ConfigError
from backtester.parameters import check_number
from strategies.constraints.base import Constraint, LimitInputs, constraint_tuple, limits_of
from strategies.problem.checks import covariance_of, table_of, vector
from strategies.problem.goals import Goal
from strategies.problem.mandate import Mandate
from strategies.problem.measures import TailMeasure
from strategies.problem.problem import Problem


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
    if scenarios is not None and not isinstance(goal.measure, TailMeasure):
        raise ConfigError("scenarios are only used with risk=CVaR(...) or risk=EVaR(...).")
    held = vector(0.0 if current is None else current, assets, "current", 0.0)
    if abs(held.sum()) > 10:
        raise ConfigError(f"current must be fractions of wealth, but they sum to {held.sum():g}.")
    cash = 1.0 - float(held.sum())
    curve = CostSchedule(cost_model(costs), CostInputs(assets)).at(0, wealth)
    mandate = Mandate.of(len(assets), limits_of(constraint_tuple(constraints), LimitInputs(assets, wealth)))
    problem = Problem(
        mu=vector(mu, assets, "mu"),
        risk=covariance_of(sigma, assets),
        current=held,
        cash=0.0 if abs(cash) < 1e-14 else cash,
        costs=curve,
        mandate=mandate if curve.priced is None else mandate.fixing(np.where(curve.priced, np.nan, 0.0)),
        goal=goal,
        cash_return=float(cash_rate),
        scenarios=None if scenarios is None else table_of(scenarios, assets, "scenarios"),
    )
    return problem, labels


def _labels(*arguments: Any) -> pd.Index | None:
    for argument in arguments:
        if isinstance(argument, pd.Series | pd.DataFrame):
            return argument.index
        if isinstance(argument, Mapping):
            return pd.Index(list(argument))
    return None
