"""The kernel's problem and its memory.

With w = current + trade (cash last), at a fixed size s and a fixed price of cost κ, the kernel solves

    min  θ/2·w'Σw − unit·(q'w − carry(w) − levy(trade)) + κ·C(trade)
    s.t. 1'w = s,   bounds and rows on w / s,   bounds and rows on the trades,

which is convex and piecewise smooth in each variable (Potaptchik, Tunçel and Wolkowicz, section 5). q is the
reward γμ + tilt. `unit` is s under the scaled objective and 1 under the nominal one. `budget` then moves
s and κ until s + C = 1 holds and κ is the budget's multiplier.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from backtester.costs.settlement import Curve

Pieces: TypeAlias = tuple[Curve, np.ndarray]
"""What has kinks: the costs, and the levy."""
SOLVED, INFEASIBLE, UNBOUNDED, SINGULAR, STALLED, INACCURATE = range(6)
COLD, WARM, GIVEN = range(3)
SLACK, HELD, VIOLATED = range(3)
SMALL_SYSTEM = 96
"""Up to this size a system is solved in place; beyond it, LAPACK is worth the call."""


def _record(floats: str, integers: str) -> np.dtype:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])


# low, high: the trade's bounds at today's s.  left, right: the ends of a free variable's smooth piece, on
# which marginal cost = slope + quadratic·trade + side·power·√|trade|.  side, sign: of the trade and of the
# weight there.  up, down: a pinned variable's marginal costs.  residual: the derivative along the way it
# is free to go or wants to.  kinked, signed: whether no trade, and no position, are kinks.  levy, bend: the
# marginal levy on the piece is levy + bend·trade.  levy_up, levy_down: a pinned variable's marginal levies.
VARIABLE = _record(
    "current reward carry floor ceiling trade_floor trade_ceiling low high trade left right slope quadratic power "
    "side sign up down residual asset levy bend levy_up levy_down",
    "free fresh kinked signed",
)
# activity = coefficients·w + turnover·Σ|trade| + gross·Σ|w|, kept between lower and upper (times s if it
# scales).  side: which of the two it is held at or violates.  rate: its change along the step.  price: the most
# that its multiplier can be; if that is finite the row may end violated, which makes it an exact penalty.
ROW = _record("lower upper turnover gross price low high activity multiplier rate side", "scales state")
# scale: the size of the gradient.  penalty: the multiplier of a violated row.  turnover, gross: the sums of
# the rows' multipliers on |trade| and on |w|.
SCALARS = _record(
    "theta unit size kappa scale penalty tolerance leeway turnover gross", "free held iterations assets costly"
)


class Memory(NamedTuple):
    """The state of a solve, which the next can start from. `free` and `held` list the working set."""

    variables: np.ndarray
    rows: np.ndarray
    scalars: np.ndarray
    exposure: np.ndarray
    gradient: np.ndarray
    step: np.ndarray
    free: np.ndarray
    held: np.ndarray
    scratch: np.ndarray


def allocate(assets: int, rows: int) -> Memory:
    size = assets + 1
    return Memory(
        np.zeros(size, VARIABLE),
        np.zeros(rows, ROW),
        np.zeros(1, SCALARS),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size + rows),
        np.zeros(size, np.int64),
        np.zeros(rows, np.int64),
        np.empty(SMALL_SYSTEM * (SMALL_SYSTEM + 1)),
    )
