"""The net efficient frontier (Chen et al. 2019, section 3.2)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtester.costs.base import CostModel, cost_model
from backtester.errors import ConfigError
from backtester.formats import percent
from backtester.parameters import check_count
from datafeeds import display
from strategies.constraints.base import Constraint, constraint_tuple
from strategies.optimize.inputs import build_problem
from strategies.optimize.methods.base import Method
from strategies.optimize.repair import Repairing
from strategies.optimize.solver import Solver
from strategies.problem.goals import LeastRisk, Utility, VolatilityCeiling
from strategies.problem.problem import Answer, Problem


@dataclass(frozen=True, eq=False)
class Frontier:
    """Frames indexed by cost model and point, from the least risk to the highest return net of cost.

    Args:
        points: the figures. `volatility` and `gross_return` are those of the weights after costs, and `net_return` is
            `gross_return` − `cost`.
        weights, trades: by asset, as fractions of wealth before trading.
        basis: where μ and Σ came from, for the report.
        notes: what else the report's reader should know.
    """

    points: pd.DataFrame
    weights: pd.DataFrame
    trades: pd.DataFrame
    basis: str = ""
    notes: tuple[str, ...] = ()

    def net_return(self, rebalances: float = 1) -> pd.Series:
        """The return if the same cost is paid `rebalances` times a year."""
        return self.points["gross_return"] - rebalances * self.points["cost"]

    def _repr_html_(self) -> str:
        groups = self.points.groupby(level=0, sort=False)
        ends = pd.concat({"least risk": groups.first(), "highest return": groups.last()}).swaplevel()
        ends = ends.loc[list(groups.groups)].pipe(lambda table: table.set_axis(table.index.map(", ".join)))
        headings = {
            "volatility": "Volatility",
            "gross_return": "Before costs",
            "cost": "Cost",
            "net_return": "Net return",
        }
        table = display.table_html(ends, {name: (heading, percent) for name, heading in headings.items()})
        return display.summary_html("The ends of each efficient frontier", table, warnings=self.notes)


def efficient_frontier(
    mu: Any,
    sigma: Any,
    current: Any,
    costs: CostModel | Iterable[CostModel | None] | Mapping[str, CostModel | None] | None,
    *,
    points: int = 40,
    objective: str = "scaled",
    constraints: Iterable[Constraint] = (),
    method: str | Method = "auto",
    cash_rate: float = 0.0,
    wealth: float | None = None,
) -> Frontier:
    """The frontier net of the cost of reaching it from the weights held (Chen et al. 2019, section 3.2).

    Args:
        mu, sigma, current: as in `mean_variance`.
        costs: a cost model, a list, or a mapping by name, with a frontier for each. None is free trading.
        points: the portfolios on each frontier, at evenly spaced volatilities.
        objective, constraints, method, cash_rate, wealth: as in `mean_variance`.
    """
    check_count(points, "points", 2)
    models = costs if isinstance(costs, Mapping) else _by_label(costs)
    rows, weights, trades, rules = {}, [], [], constraint_tuple(constraints)
    for name, model in models.items():
        goal = Utility(0.0, objective=objective)
        problem, labels = build_problem(mu, sigma, current, model, goal, rules, wealth=wealth, cash_rate=cash_rate)
        for point, (answer, used, fallback) in enumerate(_trace(problem, points, Repairing(method))):
            rows[name, point] = {**_figures(problem, answer), "method": used, "fallback": fallback}
            weights.append(problem.current + answer.trades)
            trades.append(answer.trades)
    index = pd.MultiIndex.from_tuples(list(rows), names=["costs", "point"])
    return Frontier(
        pd.DataFrame(list(rows.values()), index), *(pd.DataFrame(table, index, labels) for table in (weights, trades))
    )


def _by_label(costs: CostModel | Iterable[CostModel | None] | None) -> dict[str, CostModel]:
    """A sweep numbers models that look alike. Here the caller looks rows up by label, so those are refused."""
    models = [cost_model(model) for model in (costs if isinstance(costs, Iterable) else [costs])]
    labelled = {str(model): model for model in models}
    if not models or len(labelled) < len(models):
        raise ConfigError("Give at least one cost model, and name those that look alike with a mapping.")
    return labelled


def _trace(problem: Problem, points: int, solve: Solver) -> Iterator[tuple[Answer, str, str]]:
    safest, best = solve(replace(problem, goal=LeastRisk())), solve(problem)
    low, high = problem.volatility(safest[0]), problem.volatility(best[0])
    yield safest
    for target in np.linspace(low, high, points)[1:-1] if high > low + 1e-6 else ():
        yield solve(replace(problem, goal=VolatilityCeiling(target, objective=problem.goal.objective)))
    yield best


def _figures(problem: Problem, answer: Answer) -> dict[str, Any]:
    gross = problem.expected_return(answer) / (1 - answer.cost)
    return {
        "volatility": answer.volatility,
        "gross_return": gross,
        "cost": answer.cost,
        "net_return": gross - answer.cost,
        "bought": int((answer.trades > 0).sum()),
        "sold": int((answer.trades < 0).sum()),
        "left": int((answer.trades == 0).sum()),
        "certified": bool(answer.certified),
    }
