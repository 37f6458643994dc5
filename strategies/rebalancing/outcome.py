"""From an optimizer's answer to an order, and what the result records about it."""

from typing import Any

import numpy as np

from backtester.engine.context import Context
from backtester.engine.orders import Trades
from strategies.optimize.solution import breakpoint_share
from strategies.problem import scoring
from strategies.problem.breaches import breaches
from strategies.problem.errors import InfeasibleError
from strategies.problem.problem import Answer, Problem
from strategies.rebalancing.desk import Outlook
from strategies.rebalancing.taxes import tax_on

_NOTABLE_GAP = 1e-3


def order_from(
    context: Context,
    problem: Problem,
    found: tuple[Answer, str, str],
    speed: dict[str, Any],
    outlook: Outlook,
) -> Trades:
    """`found` is what a solver returns, and `speed` the pace's figures."""
    (answer, method, fallback), followed = found, outlook.followed
    if fallback:
        context.warn("solver fallback", f"{method} answered after {fallback}")
    if answer.is_repair and (names := _record_breaches(context, problem, answer)):
        context.warn("limits breached", f"the limits conflict, so it traded as far as it could towards {names}")
    elif not answer.certified and method == "heuristic":
        gap = f"the objective is within {answer.extras['gap']:.2g} of the best possible"
        context.warn("chosen by heuristic", f"every limit is met, and {gap}; the rebalances list each gap")
    elif outlook.taxes is not None and answer.extras["gap"] >= 0:
        if (most := answer.extras["gap"]) > _NOTABLE_GAP:
            context.warn(
                "harvest not proved best", f"the objective is within {most:.2%} of wealth of the best possible"
            )
    elif not answer.certified:
        context.warn("optimum not certified", "the trades meet the budget and the limits, but may not be the best")
    details = {
        "method": method,
        "certified": answer.certified,
        "iterations": answer.iterations,
        "predicted_volatility": answer.volatility,
        "on_breakpoint": breakpoint_share(problem.costs.arrays, answer.trades, problem.mandate.free),
    }
    if not problem.mandate.is_default or problem.goal.limit:
        details["binding"] = "\n".join(scoring.binding(problem, answer))
    if followed is not None:
        details["predicted_tracking_error"] = scoring.tracking_error(problem, answer, followed)
    if outlook.taxes is not None:
        details["expected_tax"] = tax_on(answer.trades, outlook.taxes) * context.wealth
        least = 1e-12 if context.lot_values is None else context.lot_values / 2  # less is rounded away
        washed = (answer.trades < -outlook.taxes.most_sold() - least) | (
            outlook.taxes.blocked & (answer.trades > least)
        )
        for asset in np.flatnonzero(washed).tolist():
            context.warn("wash sale risked", "a limit or a cash flow left no other way", context.assets[asset])
    if answer.extras:
        details.update(answer.extras)
    if problem.goal.weighs_cost:
        details.update(speed)
    return Trades(answer.trades, answer.cash, details)


def record_hold(context: Context, problem: Problem | None, error: Exception) -> None:
    """No order follows. Say why, and which limits the portfolio breaks as it stands."""
    context.warn("rebalance held" if isinstance(error, InfeasibleError) else "solve failed", str(error))
    if problem is not None:
        _record_breaches(context, problem, problem.answer(np.zeros(len(problem.mu)), problem.cash, False, 0))


def _record_breaches(context: Context, problem: Problem, answer: Answer) -> str:
    found = breaches(problem, answer)
    for breach in found:
        context.breach(*breach)
    return "; ".join(breach.limit for breach in found[:4]) + (f" and {len(found) - 4} more" if len(found) > 4 else "")
