"""What has been released stays. `python -m tests.test_interface` prints the current interface."""

import importlib
import inspect
import re
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import typer.main

from backtester import Strategy, sweep
from backtester.cli import app
from backtester.cli.study import Data, Study, Sweep
from backtester.components import Component
from backtester.engine.strategy import Decider
from backtester.engine.timing.schedules import Schedule
from datafeeds import synthetic_market
from strategies import MeanVariance
from strategies.estimators import SampleMean

PACKAGES = ("datafeeds", "backtester", "strategies", "strategies.estimators", "strategies.optimize", "reports")
DOCUMENTED = {
    "MarketData": "assets dates quotes bars_per_year warnings fingerprint",
    "Context": "assets date wealth weights cash tradable eligible returns prices history_end traded_value costs "
    "cash_rate bars_per_year warn schedule",
    "Strategy": "lookback rebalance start",
    "CostModel": "terms carry",
    "Result": "returns warnings bars_per_year description summary save load",
    "Comparison": "recommendations best deflated_sharpe warnings difference save load",
    "MeanEstimator": "estimate",
    "CovarianceEstimator": "estimate",
    "Frontier": "net_return",
}


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return ""
    return "".join(f" {'*' * (p.kind == p.KEYWORD_ONLY)}{p.name}{'=' * (p.default is not p.empty)}" for p in parameters)


def interface():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value = getattr(package, name)
            # Users receive a Context, and never make one.
            yield f"{package.__name__}.{name}:{arguments(value) if name != 'Context' else ''}"
            for member in DOCUMENTED.get(name, "").split():
                yield f"{name}.{member}:{arguments(found) if callable(found := getattr(value, member)) else ''}"
    for base in Component.__subclasses__():
        for spec, kind in base.registry.items():
            if kind.__module__.startswith(PACKAGES):
                order = kind.shorthand or [field.name for field in fields(kind) if not field.kw_only]
                yield f"{base.__name__} specification {spec}: {' '.join(order)}".strip()
    commands = dict(typer.main.get_command(app).commands)
    for name, command in {**commands, **commands["data"].commands}.items():
        yield from (f"{name} {' '.join(option.opts + option.secondary_opts)}:" for option in command.params)
    for section in (Study, Data, Sweep):
        yield from (f"{section.__name__.lower()} key {key}:" for key in section.model_fields)


def test_the_public_interface_is_the_pinned_one():
    assert sorted(interface()) == Path(__file__).with_name("public_interface.txt").read_text("utf-8").splitlines()


def explained():
    """Each public name and member: its label, the docstring that `help` shows, and its arguments."""
    packages = map(importlib.import_module, (*PACKAGES, "strategies.constraints"))
    values = [getattr(package, name) for package in packages for name in package.__all__]
    for value in (*values, Decider, Schedule, *Schedule.__subclasses__()):
        name, own = value.__name__, value.__doc__ or ""
        # A dataclass without a docstring is given its signature as one.
        yield name, "" if own.startswith(f"{name}(") else own, arguments(value) if name != "Context" else ""
        bases = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith(PACKAGES)]
        for member in {member for base in bases for member in vars(base) if not member.startswith("_")}:
            found = getattr(value, member)
            if isinstance(found, property | cached_property) or inspect.isroutine(found):
                # An override that has nothing to add shows the docstring of what it overrides.
                texts = (getattr(base, member).__doc__ for base in bases if member in vars(base))
                yield f"{name}.{member}", next(filter(None, texts), ""), arguments(found) if callable(found) else ""


def test_every_public_name_has_a_docstring_that_mentions_each_argument():
    lacking = {}
    for label, text, names in explained():
        unmentioned = set(re.findall(r"\w+", names)) - {"self", *re.findall(r"\w+", text)}
        if unmentioned or not text:
            lacking[label] = sorted(unmentioned) if text else "a docstring"
    assert not lacking


def test_a_users_own_fields_do_not_clash_with_the_hooks_of_a_base_class():
    @dataclass(frozen=True)
    class Blend(Strategy):
        mix: float = 0.6

        def rebalance(self, context):
            return {"A0": self.mix, "A1": 1 - self.mix}

    @dataclass(frozen=True)
    class Mean(SampleMean):
        signals: int = 2
        relative_to: str = "A0"

    data, funds = synthetic_market(2, 80), [Blend(), MeanVariance(mean=Mean(), lookback=30)]
    assert not sweep(data, funds, jobs=1, offsets=1).table["error"].any()


if __name__ == "__main__":
    print(*sorted(interface()), sep="\n")
