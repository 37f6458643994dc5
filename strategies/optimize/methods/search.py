"""Meeting one convex limit by a search on its Lagrange multiplier."""

import math
from collections.abc import Callable

from strategies.problem.errors import SolverError
from strategies.problem.problem import Answer

_FACTORS = (4.0, 4.0, 8.0, 16.0, 64.0, 256.0, 256.0)
_NEAR_FACTORS = (1.1, 1.5, *_FACTORS)
_EXACT = 1e-12
_GOOD_ENOUGH = 2e-8


class OutOfReach(SolverError):
    """No multiplier meets the limit. `nearest` is the answer that came closest."""

    def __init__(self, name: str, nearest: Answer, detail: str = "") -> None:
        super().__init__(f"no multiplier meets the {name}")
        self.name, self.nearest, self.detail = name, nearest, detail


def tighten(
    solve: Callable[[float], Answer],
    excess: Callable[[Answer, float], float],
    guess: float,
    name: str,
    detail: Callable[[Answer], str] = lambda answer: "",
    last: dict[str, float] | None = None,
) -> Answer:
    """The answer at the least multiplier that brings `excess`, which falls as it rises, down to zero.

    `last` keeps the multiplier by `name`, and one that is there already is a better start than the `guess`.
    """
    from scipy.optimize import brentq

    tried: dict[float, tuple[float, Answer]] = {}

    def residual(logarithm: float) -> float:
        if logarithm not in tried:
            answer = solve(math.exp(logarithm))
            tried[logarithm] = excess(answer, math.exp(logarithm)), answer
        return 0.0 if abs(tried[logarithm][0]) <= _EXACT else tried[logarithm][0]

    known = None if last is None else last.pop(name, None)
    here = math.log(known or guess)
    direction = 1.0 if residual(here) > 0 else -1.0
    for factor in (_NEAR_FACTORS if known else _FACTORS) if residual(here) else ():
        before, here = here, here + direction * math.log(factor)
        if direction * residual(here) <= 0:
            brentq(residual, before, here, xtol=1e-11, maxiter=80, disp=False)
            here = min(tried, key=lambda logarithm: abs(tried[logarithm][0]))
            if abs(tried[here][0]) > _GOOD_ENOUGH:
                raise SolverError(f"the optimum jumps across the {name}")
            break
        if known and here < math.log(known / 20):  # the limit may no longer bind at all
            break
    left, answer = tried[here]
    if left > _GOOD_ENOUGH:
        raise OutOfReach(name, answer, detail(answer))
    if last is not None and abs(left) <= _GOOD_ENOUGH:
        last[name] = math.exp(here)
    return answer._replace(iterations=sum(trial.iterations for _, trial in tried.values()))
