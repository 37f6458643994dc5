"""How an optimization can fail."""

from collections.abc import Sequence

from backtester.errors import BacktestError


class InfeasibleError(BacktestError):
    """No portfolio meets all the limits. `message` explains it, and `limits` names those in conflict."""

    def __init__(self, message: str, limits: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.limits = tuple(limits)


class SolverError(BacktestError):
    """A solver did not reach an answer that passes the checks."""


class UnboundedError(SolverError):
    def __init__(self, message: str = "The objective has no maximum: bound the weights or the leverage.") -> None:
        super().__init__(message)
