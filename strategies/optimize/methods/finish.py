"""From a numerical solver's near answer to an exact one: no dust, the budget closed, every limit checked."""

import numpy as np

from backtester.costs.settlement import TOLERANCE as BUDGET_TOLERANCE
from backtester.costs.settlement import settle_target
from strategies.problem import scoring
from strategies.problem.errors import SolverError
from strategies.problem.levy import RIGHT
from strategies.problem.problem import Answer, Problem
from strategies.problem.scoring import TOLERANCE

_SNAPS = (1e-6, 3e-8, 1e-10)


def finish(problem: Problem, positions: np.ndarray, certified: bool, iterations: int) -> Answer:
    """`positions` are the new weights with cash last, and must meet the budget to a solver's precision."""
    for snap in _SNAPS:
        trades, cash = _close_budget(problem, positions, snap)
        answer = problem.answer(trades, cash, certified, iterations)
        if not (faults := broken(problem, answer)):
            return answer
    raise SolverError(f"its answer breaks {', '.join(faults)}")


def broken(problem: Problem, answer: Answer) -> list[str]:
    if not abs(problem.positions(answer).sum() + answer.cost - 1) <= BUDGET_TOLERANCE or answer.cost >= 1:
        return ["the budget"]
    names = [
        limit.name for limit, slack in scoring.slacks(problem, answer) if slack < -TOLERANCE and limit.price == np.inf
    ]
    if (answer.trades != problem.mandate.box[2, :-1])[~problem.mandate.free].any():
        names.append("the assets that cannot trade")
    misses_goal = problem.goal_price == np.inf and scoring.goal_slack(problem, answer) < -TOLERANCE
    return [*names, problem.goal.limit] if misses_goal else names


def at_true_cost(problem: Problem, positions: np.ndarray) -> np.ndarray:
    """The positions in the same proportions, at the size that their true cost leaves."""
    proportions, movable = positions[:-1] / positions.sum(), np.ones(len(problem.current), dtype=bool)
    trades, cash = settle_target(problem.costs.arrays, problem.current, problem.cash, proportions, movable)
    return np.append(problem.current + trades, cash)


def _close_budget(problem: Problem, positions: np.ndarray, snap: float) -> tuple[np.ndarray, float]:
    """Put what is near a kink or a bound on it; the other trades take up what that leaves of the budget."""
    start, box = np.append(problem.current, problem.cash), problem.mandate.box
    trades, size = positions - start, float(positions.sum())
    tiers = np.pad(problem.costs.thresholds, ((0, 0), (0, 1)))
    kinks = np.vstack([-start, box[2:], np.zeros(len(start)), tiers, -tiers])
    if len(problem.levy):
        kinks = np.vstack([kinks, np.pad(problem.levy[:, :, RIGHT].T, ((0, 0), (0, 1)))])
    for _ in range(60):
        with np.errstate(invalid="ignore"):
            low, high = np.maximum(box[0] * size - start, box[2]), np.minimum(box[1] * size - start, box[3])
        trades = np.clip(trades, low, high)
        stops = np.clip(np.vstack([kinks, low, high]), low - 1e-14, high + 1e-14)
        stops = np.where(stops == np.vstack([kinks, low, high]), stops, np.inf)
        nearest = stops[np.abs(stops - trades).argmin(axis=0), np.arange(len(trades))]
        room = np.abs(nearest - trades)
        # A bound moves with the size, so what has been snapped once stays snapped.
        trades, room = np.where(room <= snap, nearest, trades), np.where(room <= snap, 0.0, np.minimum(room, 1.0))
        before, size = size, 1.0 - problem.costs(trades[:-1])
        gap = size - float((start + trades).sum())
        if abs(gap) <= 1e-14 and abs(size - before) <= 1e-14:
            break
        if room.any():
            trades = trades + gap * room / room.sum()
    return trades[:-1], float(start[-1] + trades[-1])
