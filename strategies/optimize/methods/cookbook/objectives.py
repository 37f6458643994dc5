"""Goals and measures of risk as cvxpy expressions. Each mirrors its definition in `problem.scoring`."""

from typing import Any

import cvxpy as cp
import numpy as np

from strategies.optimize.methods.cookbook.variables import Variables
from strategies.problem import goals, measures
from strategies.problem.covariance import FactorCovariance
from strategies.problem.errors import SolverError
from strategies.problem.levy import BEND, CONSTANT, RIGHT, SLOPE


def objective(model: Variables) -> tuple[Any, list[Any]]:
    """The loss, and the constraints that define it."""
    loss, defining = _goal(model)
    levy = model.problem.levy
    if not len(levy):
        return loss, defining
    if levy[:, :, BEND].any():
        raise SolverError("it cannot take a levy that bends")
    # A convex levy is the largest of its lines.
    assets, pieces = np.nonzero(np.pad(levy[:, :-1, RIGHT] < np.inf, ((0, 0), (1, 0)), constant_values=True))
    lines, charged = levy[assets, pieces], cp.Variable(len(levy))
    above = charged[assets] >= cp.multiply(lines[:, SLOPE], model.trades[assets]) + lines[:, CONSTANT] * model.before
    return loss + cp.sum(charged), [*defining, above]


def _goal(model: Variables) -> tuple[Any, list[Any]]:
    goal, horizon = model.problem.goal, model.problem.horizon
    if isinstance(goal, goals.VolatilityCeiling):
        return model.spent - horizon * model.expected_return, []
    risk, defining = _risk(model)
    match goal:
        case goals.Utility():
            return goal.risk_aversion * risk - (horizon * model.expected_return - goal.charge * model.spent), defining
        case goals.RiskAndCost():
            return goal.risk_aversion * risk + model.spent + horizon * model.fees, defining
    return risk, defining


def goal_limits(model: Variables) -> list[Any]:
    """The limit that is part of the goal, if there is one."""
    problem = model.problem
    match problem.goal:
        case goals.VolatilityCeiling(target=target):
            return model.at_most(
                cp.norm(problem.risk.root @ problem.at_risk(model.weights)), target, problem.goal_price
            )
        case goals.LeastRisk(min_return=floor) if floor is not None:
            return model.at_most(floor * model.before, model.expected_return, problem.goal_price)
    return []


def _risk(model: Variables) -> tuple[Any, list[Any]]:
    problem, weights = model.problem, model.problem.at_risk(model.weights)
    match problem.goal.measure:
        case measures.StandardDeviation():
            return problem.horizon**0.5 * cp.norm(problem.risk.root @ weights), []
        case measures.CVaR(level=level):
            losses, threshold = problem.losses(weights), cp.Variable()
            return threshold + cp.sum(cp.pos(losses - threshold)) / ((1 - level) * losses.size), []
        case measures.EVaR(level=level):
            losses = problem.losses(weights)
            value, spread, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(losses.size)
            cones = cp.ExpCone(losses - value, spread * np.ones(losses.size), terms)
            return value, [cones, cp.sum(terms) <= spread * (1 - level) * losses.size]
    if isinstance(problem.risk, FactorCovariance):
        return problem.horizon / 2 * cp.sum_squares(problem.risk.root @ weights), []
    return problem.horizon / 2 * cp.quad_form(weights, cp.psd_wrap(problem.risk.for_solvers())), []
