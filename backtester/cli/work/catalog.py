"""`backtester list`: what a specification can name, read from the classes themselves."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from backtester.cli import specs  # noqa: F401  (it imports every part that has a name)
from backtester.cli.study import import_plugin
from backtester.components import Component, brief
from backtester.costs.base import CostModel
from backtester.engine.strategy import Strategy
from backtester.engine.timing.flows import Recurring
from backtester.errors import ConfigError
from backtester.tax.rules import TaxRules
from datafeeds.errors import listing, suggest
from strategies.constraints.base import Constraint
from strategies.estimators import CovarianceEstimator, MeanEstimator
from strategies.optimize.methods.base import Method
from strategies.problem.measures import RiskMeasure

_KINDS: dict[str, tuple[type[Component], str]] = {
    "strategies": (Strategy, "--strategy"),
    "costs": (CostModel, "--cost"),
    "constraints": (Constraint, "--constraint"),
    "means": (MeanEstimator, "--parameter mean="),
    "covariances": (CovarianceEstimator, "--parameter covariance="),
    "risks": (RiskMeasure, "--parameter risk="),
    "methods": (Method, "--method"),
    "taxes": (TaxRules, "--tax"),
    "flows": (Recurring, "--cash-flows"),
}


def show(what: str | None, plugins: Iterable[str]) -> None:
    for plugin in plugins:
        import_plugin(Path(plugin))
    named = [base.registry[what] for base, _ in _KINDS.values() if what in base.registry]
    if what is not None and what not in _KINDS and not named:
        known = [*_KINDS, *(name for base, _ in _KINDS.values() for name in base.registry)]
        raise ConfigError(f"{what!r} is not known. Give one of {listing(_KINDS, 20)}, or a name.{suggest(what, known)}")
    for kind in named:
        print(f"{_usage(kind)}\n\n{_description(kind)}\n")
    for name, (base, flag) in () if named else _KINDS.items():
        if what in (None, name):
            print(f"{name.capitalize()}, for {flag}\n")
            for _, kind in sorted(base.registry.items()):
                print(textwrap.fill(_usage(kind), 110, initial_indent="  ", subsequent_indent=" " * 8))
                summary = " ".join(_description(kind).partition("\n\n")[0].split())
                print(textwrap.fill(summary, 110, initial_indent=" " * 6, subsequent_indent=" " * 6))
            print()
    if not named:
        print("Write NAME:VALUE,KEY=VALUE. A key in brackets or with a default may be left out.")
        print("`backtester list NAME` explains each key.")


def _usage(kind: Any) -> str:
    fields = [field for field in dataclasses.fields(kind) if field.init] if dataclasses.is_dataclass(kind) else []
    keys = [_key(field.name, field.default) for field in sorted(fields, key=lambda field: bool(field.kw_only))]
    return f"{kind.spec_name}: {', '.join(keys)}".removesuffix(": ")


def _key(name: str, default: Any) -> str:
    if default is dataclasses.MISSING:
        return name
    if default is None or (isinstance(default, tuple) and not default):
        return f"[{name}]"
    return f"{name}={getattr(default, 'spec_name', '') or brief(default).lower()}"


def _description(kind: Any) -> str:
    text = inspect.cleandoc(kind.__doc__ or "")
    return "" if text.startswith(f"{kind.__name__}(") else re.sub(r"(?m)^Args:$", "Keys:", text)
