"""What has been released stays. `python -m tests.test_interface` prints the current interface."""

import importlib
import inspect
from pathlib import Path

import typer.main

from backtester.cli import app
from backtester.cli.study import Data, Study, Sweep

PACKAGES = ("datafeeds", "backtester", "strategies", "strategies.estimators", "strategies.optimize", "reports")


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
            yield f"{package.__name__}.{name}:{arguments(value)}"
            if spec := getattr(value, "spec_name", ""):
                yield f"specification of {name}: {spec}"
    commands = dict(typer.main.get_command(app).commands)
    for name, command in {**commands, **commands["data"].commands}.items():
        yield from (f"{name} {' '.join(option.opts + option.secondary_opts)}:" for option in command.params)
    for section in (Study, Data, Sweep):
        yield from (f"{section.__name__.lower()} key {key}:" for key in section.model_fields)


def test_the_public_interface_is_the_pinned_one():
    assert sorted(interface()) == Path(__file__).with_name("public_interface.txt").read_text("utf-8").splitlines()


if __name__ == "__main__":
    print(*sorted(interface()), sep="\n")
