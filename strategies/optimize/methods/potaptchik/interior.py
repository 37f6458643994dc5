"""Potaptchik, Tunçel and Wolkowicz: an interior point of the smoothed problem, purified, then the crossover."""

from dataclasses import dataclass

import numpy as np

from backtester.parameters import check_choice
from strategies.optimize.kernel.layout import GIVEN, HELD, SLACK, Memory
from strategies.optimize.methods.active_set import Kernel
from strategies.optimize.methods.base import BY_SEARCH, SPARSE, BlendMethod, Solve
from strategies.optimize.methods.blends import Blend, BlendSolver, pursue
from strategies.optimize.methods.potaptchik.barrier import Barrier
from strategies.problem.problem import Answer, Problem


@dataclass(frozen=True)
class InteriorPoint(BlendMethod, name="interior-point"):
    """The method of Potaptchik, Tunçel and Wolkowicz, for problems in which most assets move and many limits bind.

    It smooths the kinks of the cost, follows a barrier, and crosses over to the exact optimum. Pass it as `method=`.

    Args:
        spline: what smooths each kink, "quadratic" or "cubic".
    """

    spline: str = "quadratic"
    handles = BY_SEARCH | SPARSE | {"quadratic costs", "piecewise-linear costs"}

    def __post_init__(self) -> None:
        check_choice(self.spline, "spline", ("quadratic", "cubic"))

    def start(self) -> Solve:
        kernel = Kernel()

        def solver_for(problem: Problem) -> BlendSolver:
            cross_over = kernel.open(problem)

            def solve(blend: Blend) -> Answer:
                point = Barrier(problem, blend, self.spline == "cubic")
                with np.errstate(all="ignore"):
                    point.run()
                if np.isfinite(point.positions).all():
                    purify(point, kernel.memory)
                    kernel.start = GIVEN
                answer = cross_over(blend)
                return answer._replace(iterations=point.iterations + answer.iterations)

            return solve

        return lambda problem: pursue(problem, solver_for)


def purify(point: Barrier, memory: Memory) -> None:
    """Put each variable that is inside a spline on its breakpoint, and each that is at a bound on that."""
    count, costs, variables = len(point.start), point.problem.costs, memory.variables
    size, trades = min(point.size, 1.0), point.positions - point.start
    tiers = np.where((costs.exponents == 1)[:, None, None] & (costs.rates > 0), costs.thresholds[:, None], np.inf)
    kinks = np.vstack([tiers[:, 0], -tiers[:, 1], np.full(count - 1, np.inf)])
    nearest = np.append(kinks[np.abs(kinks - trades[:-1]).argmin(axis=0), np.arange(count - 1)], np.inf)
    pinned = np.abs(nearest - trades) <= point.width
    trades[pinned] = nearest[pinned]
    tight = point.slacks * point.scale < point.duals
    bound = tight & (point.index < count)
    held = point.index[bound]
    trades[held], pinned[held] = (point.a * size + point.b)[bound] - point.start[held], True
    box = point.problem.mandate.box
    for limit in box[2:]:  # current + limit − current is not quite the limit
        trades = np.where(np.abs(trades - limit) <= 1e-14, limit, trades)
    variables["trade"], variables["free"], variables["fresh"] = trades, ~pinned, 0
    active = point.gather(tight.astype(float))[count:] > 0
    multipliers = point.gather(point.sign * point.duals)[count:] * active
    memory.rows["state"], memory.rows["multiplier"] = np.where(active, HELD, SLACK), multipliers
    memory.rows["side"] = np.where(multipliers < 0, -1.0, 1.0)
    memory.scalars["size"], memory.scalars["kappa"] = size, point.kappa
