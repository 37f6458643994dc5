"""What has been released stays. `python -m tests.test_interface` prints the current interface."""

import importlib
import inspect
from dataclasses import fields
from pathlib import Path

import typer.main

from backtester.cli import app
from backtester.cli.study import Data, Study, Sweep
from backtester.components import Component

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


if __name__ == "__main__":
    print(*sorted(interface()), sep="\n")
