"""Single rebalancing decisions."""

from collections.abc import Iterable
from typing import Any

from backtester.costs.base import CostModel
from backtester.errors import ConfigError
from strategies.constraints.base import Constraint
from strategies.optimize.inputs import build_problem
from strategies.optimize.methods.base import Method
from strategies.optimize.repair import Repairing
from strategies.optimize.solution import Solution, solution
from strategies.optimize.strict import exact_volatility
from strategies.problem.goals import Goal, Utility, VolatilityCeiling, least_risk
from strategies.problem.measures import RiskMeasure, risk_measure


def mean_variance(
    mu: Any,
    sigma: Any,
    current: Any,
    costs: CostModel | None,
    *,
    risk_aversion: float | None = None,
    target_volatility: float | None = None,
    objective: str = "scaled",
    constraints: Iterable[Constraint] = (),
    method: str | Method = "auto",
    strict: bool = False,
    risk: RiskMeasure | None = None,
    scenarios: Any = None,
    cash_rate: float = 0.0,
    wealth: float | None = None,
) -> Solution:
    """One decision: maximize μ'w − cost − (risk_aversion / 2)·w'Σw, or μ'w − cost up to `target_volatility`.

    Costs are paid out of wealth, so that sum(w) + cash + cost = 1 (Chen et al. 2019). Labelled arguments are matched by
    label.

    Args:
        mu: annual expected returns, one for each asset, as fractions.
        sigma: their annual covariance: a matrix, a SciPy sparse matrix or a FactorCovariance.
        current: the weights held; what they leave of 1 is cash. None starts from cash.
        costs: a cost model, or None for free trading.
        risk_aversion: the price of risk. Give either this or `target_volatility`.
        target_volatility: the most annual volatility, as a fraction.
        objective: "scaled" measures risk and return on the wealth left after costs, "nominal" on that before.
        constraints: limits such as `Bounds(upper=0.1)`. By default the portfolio is long only and fully invested.
        method: "active-set", "qp", "admm", "interior-point", "conic", "sdp", "mip", "heuristic", or an object such as
            `MixedInteger(time_limit=5)`. "auto" picks one that handles the problem.
        strict: hit `target_volatility` exactly, even where less risk would earn more.
        risk: another measure for `risk_aversion` to multiply, in place of half the variance.
        scenarios: equally likely returns, scenarios by assets, which CVaR and EVaR need.
        cash_rate: what cash earns, as an annual fraction.
        wealth: the fund's size in currency, for costs and limits that depend on it.
    """
    if (risk_aversion is None) == (target_volatility is None):
        raise ConfigError("Give either risk_aversion or target_volatility.")
    goal: Goal
    if target_volatility is not None:
        if risk is not None:
            raise ConfigError("risk goes with risk_aversion; a volatility target has its own measure.")
        goal = VolatilityCeiling(target_volatility, objective=objective)
    elif strict:
        raise ConfigError("strict goes with target_volatility.")
    else:
        goal = Utility(risk_aversion, objective=objective, measure=risk_measure(risk))  # type: ignore[arg-type]
    problem, labels = build_problem(
        mu, sigma, current, costs, goal, constraints, wealth=wealth, cash_rate=cash_rate, scenarios=scenarios
    )
    solve = Repairing(method)
    found = exact_volatility(problem, target_volatility, solve) if strict and target_volatility else solve(problem)
    return solution(problem, labels, *found)


def min_risk(
    mu: Any,
    sigma: Any,
    current: Any,
    costs: CostModel | None,
    *,
    min_return: float | None = None,
    constraints: Iterable[Constraint] = (),
    method: str | Method = "auto",
    risk: RiskMeasure | None = None,
    scenarios: Any = None,
    cash_rate: float = 0.0,
    wealth: float | None = None,
) -> Solution:
    """One decision: the least risk on the wealth left after costs, x'Σx with x = w / (1 − cost) (Braun 2001).

    Args:
        mu, sigma, current, costs: as in `mean_variance`.
        min_return: the least annual μ'w, as a fraction. By default there is no floor.
        risk: a measure such as `CVaR(0.95)`, in place of the variance.
        constraints, method, scenarios, cash_rate, wealth: as in `mean_variance`.
    """
    goal = least_risk(min_return, risk)
    problem, labels = build_problem(
        mu, sigma, current, costs, goal, constraints, wealth=wealth, cash_rate=cash_rate, scenarios=scenarios
    )
    return solution(problem, labels, *Repairing(method)(problem))


def max_return(
    mu: Any,
    sigma: Any,
    current: Any,
    costs: CostModel | None,
    *,
    constraints: Iterable[Constraint] = (),
    method: str | Method = "auto",
    cash_rate: float = 0.0,
    wealth: float | None = None,
) -> Solution:
    """The highest μ'w that the budget allows: the top of the frontier that `min_risk` traces.

    Args:
        mu, sigma, current, costs, constraints, method, cash_rate, wealth: as in `mean_variance`.
    """
    goal = Utility(0.0, 0.0, objective="nominal")
    problem, labels = build_problem(mu, sigma, current, costs, goal, constraints, wealth=wealth, cash_rate=cash_rate)
    return solution(problem, labels, *Repairing(method)(problem))
