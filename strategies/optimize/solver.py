"""Choosing a method for a problem, and falling back on the record."""

from backtester.costs.curve import MINIMUM
from backtester.errors import ConfigError
from backtester.parameters import check_choice
from datafeeds.errors import listing
from strategies.optimize import methods  # noqa: F401  (registers the methods)
from strategies.optimize.methods.active_set import NoFeasiblePoint
from strategies.optimize.methods.base import SPARSE, Method, Solve
from strategies.optimize.methods.mip import has_scip
from strategies.problem.errors import InfeasibleError, SolverError, UnboundedError
from strategies.problem.problem import Answer, Problem

_MANY_ROWS = 100
_MANY_ASSETS = 40  # beyond this, SCIP seldom finishes within its time limit


def check_method(method: str | Method) -> None:
    if not isinstance(method, Method):
        check_choice(method, "method", ["auto", *sorted(Method.registry)])


class Solver:
    """Solves one problem after another, each method keeping what helps it with the next."""

    def __init__(self, method: str | Method = "auto") -> None:
        check_method(method)
        self._chosen = method if isinstance(method, Method) else None if method == "auto" else Method.registry[method]()
        self.is_automatic = self._chosen is None or self._chosen.spec_name == "active-set"
        """Whether it uses the kernel wherever that can be done."""
        self._plans: dict[tuple[tuple[frozenset[str], ...], bool, bool, bool], list[Method]] = {}
        self._running: dict[str, Solve] = {}

    def __call__(self, problem: Problem, explain: bool = True) -> tuple[Answer, str, str]:
        """The answer, the method that gave it, and why those before it failed.

        Without `explain`, the kernel's word is taken that limits conflict, which saves the time of naming them.
        """
        asked = problem.goal.features, problem.mandate.features, problem.costs.features, problem.risk.feature
        key = asked, len(problem.mandate.rows) > _MANY_ROWS, problem.mandate.size > _MANY_ASSETS, len(problem.levy) > 0
        if (plan := self._plans.get(key)) is None:
            plan = self._plans[key] = self._plan(problem.features, *key[1:3])
        failures = ""
        for method in plan:
            name = method.spec_name
            if name not in self._running:
                self._running[name] = method.start()
            try:
                return self._running[name](problem), name, failures
            except UnboundedError:
                raise
            except SolverError as error:
                if isinstance(error, NoFeasiblePoint) and not explain:
                    raise InfeasibleError("The limits conflict.") from error
                failures += f"{'; ' if failures else ''}{name}: {error}"
        raise SolverError(f"No method solved the problem ({failures}).")

    def _plan(self, features: frozenset[str], many_rows: bool, many_assets: bool) -> list[Method]:
        able = {name: kind() for name, kind in Method.registry.items() if not kind().unhandled(features)}
        if self._chosen is not None and (missing := self._chosen.unhandled(features)):
            others = f"These can: {listing(sorted(able), 9)}." if able else "Nor can any other."
            raise ConfigError(f"The method {self._chosen.spec_name} cannot handle {' or '.join(missing)}. {others}")
        if not able:
            raise ConfigError(f"No method handles these together: {', '.join(sorted(features))}.")
        order: list[str] = [name for name in ("active-set", "tail", "conic") if name in able]
        order = order or ["heuristic" if many_assets or MINIMUM in features or not has_scip() else "mip"]
        if self._chosen is not None:
            return [self._chosen, *(able[name] for name in order if name != self._chosen.spec_name)]
        if (many_rows or features & SPARSE) and "interior-point" in able:
            order.insert(0, "interior-point")
        return [able[name] for name in order]
