"""A study as the arguments of `run`, `sweep` and `trade_list`. Errors name the key at fault."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from backtester.cli.grammar import literal, number, unwrap
from backtester.cli.holdings import Holdings, read_holdings
from backtester.cli.specs import Builder
from backtester.cli.study import read_study
from backtester.costs.base import CostModel
from backtester.engine.settings import Settings
from backtester.engine.strategy import Strategy
from backtester.engine.timing.schedules import schedule
from backtester.errors import ConfigError
from backtester.parameters import PerAsset
from backtester.sweeps.grid import common_start, strategy_axis
from backtester.tax.rules import TaxRules
from datafeeds import DataError, MarketData, load_prices, load_rates
from strategies import ReplayWeights
from strategies.constraints.base import Constraint
from strategies.optimizing import OptimizingStrategy


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except (ConfigError, DataError) as error:
        raise ConfigError(f"{key}: {error}") from None


def _typed_words(source: str | None, options: Mapping[str, Any]) -> frozenset[str]:
    """Each value on the command line, whole and in the parts of a specification such as linear:costs.csv#buy.

    Once the options are merged into the study, only this tells a name that was typed from one in the study file.
    """
    values = (source, *options.values())
    texts = [str(text) for value in values for text in (value if isinstance(value, list) else [value])]
    return frozenset(word for text in texts for word in (text, *re.split(r"[,:=()#+]", text)))


def data_arguments(given: dict[str, Any], build: Builder) -> dict[str, Any]:
    """The keys under [data] as the arguments of `load_prices`."""
    if isinstance(pairs := given.get("currencies"), str) and "=" in pairs:
        given = given | {"currencies": literal(f"({unwrap(pairs)})")}
    files = ("source", "volume", "close", "benchmark", "membership", "currencies", "fx")
    return given | {name: build.path(given[name]) for name in files if isinstance(given.get(name), str)}


class Setup:
    def __init__(self, source: str | None, options: Mapping[str, Any]) -> None:
        self._options = options
        self.study, folder = read_study(source, options)
        reading = {name: getattr(self.study.data, name) for name in ("date_format", "decimal", "encoding")}
        self.build = Builder(reading, folder, _typed_words(source, options))

    @cached_property
    def data(self) -> MarketData:
        given = data_arguments(self.study.data.given(), self.build)
        if "source" not in given:
            raise ConfigError(
                "Name the prices: a file, a folder, yahoo:SPY,TLT or sample:, or source under [data] in --config."
            )
        return load_prices(**given)

    @cached_property
    def strategies(self) -> dict[str, Strategy]:
        with _naming("strategy"):
            listed = [self.build.component(Strategy, spec) for spec in self.study.strategy]
        types = {
            field.name: field.type for s in listed if dataclasses.is_dataclass(s) for field in dataclasses.fields(s)
        }
        with _naming("parameters"):
            values = {
                name: [self.build.value(name, spec, types.get(name)) for spec in specs]
                for name, specs in self.study.parameters.items()
            }
            axis = strategy_axis(listed, values)
        with _naming("constraints"):
            return _constrained(axis, self.build.value("constraints", self.study.constraints))

    @cached_property
    def costs(self) -> list[CostModel]:
        with _naming("cost"):
            return [self.build.cost(spec) for spec in self.study.cost]

    @cached_property
    def holdings(self) -> Holdings | None:
        file = self.study.holdings
        with _naming("holdings"):
            return None if file is None else read_holdings(self.build.path(file), self.build.reading)

    def cash_rate(self) -> Any:
        rate, unit = literal(self.study.cash_rate or 0.0), self.study.cash_rate_unit
        with _naming("cash_rate"):
            if isinstance(rate, str):
                file, _, column = rate.partition("#")
                return load_rates(self.build.path(file), unit=unit, column=column or None, **self.build.reading)
            if unit is not None:
                raise ConfigError("cash_rate_unit goes with a file of rates. Write a single rate as 3% or 0.03.")
            return rate

    def grid(self) -> dict[str, Any]:
        """The arguments of `sweep`; costs, rebalance and initial_wealth are lists."""
        strategies, costs, study = self.strategies, self.costs, self.study
        with _naming("rebalance"):
            rules = [self.build.rule(spec) for spec in study.rebalance]
        replayed = [strategy.table for strategy in strategies.values() if isinstance(strategy, ReplayWeights)]
        if len(replayed) == len(strategies) == 1 and "rebalance" not in study.given():
            rules = [schedule(replayed[0].index)]
        sizes = [number(size, "initial_wealth") for size in study.initial_wealth]
        plain = ("lag", "start", "end", "bars_per_year", "delist_after", "dividends")
        settings = {name: value for name, value in study.given().items() if name in plain}
        with _naming("cash_flows"):
            settings["cash_flows"] = [self.build.flows(spec) for spec in study.cash_flows]
        settings |= {"cash_rate": self.cash_rate(), **self.account()}
        settings["delist_haircut"] = number(study.delist_haircut or 0.0, "delist_haircut")
        if self.holdings is not None:
            everyone = [*strategies.values(), self.sweep_options().get("baseline")]
            start = common_start(self.data, everyone, costs, Settings(**settings))
            held = self.holdings if settings.get("initial_lots") is None else self.holdings.as_of(self.data, start)
            settings["initial_weights"], worth = held.weights(self.data, start)
            if worth is not None and "initial_wealth" not in study.given():
                sizes = [worth]
        return {"costs": costs, "rebalance": rules, "initial_wealth": sizes, **settings}

    def replay(self, strategy: Strategy) -> dict[str, Any]:
        """The arguments of `trade_list` that say what history to learn from. Other strategies have no use for them."""
        if not strategy.learns:
            if typed := [name for name in ("rebalance", "start") if self._options.get(name)]:
                raise ConfigError(f"--{typed[0]} sets the history to learn from, but {strategy} does not learn.")
            return {}
        if len(self.study.rebalance) > 1:
            raise ConfigError("The horizon depends on the fund's schedule: pick one of the study's with --rebalance.")
        with _naming("rebalance"):
            return {"rebalance": self.build.rule(only(self.study.rebalance, "rebalance")), "start": self.study.start}

    def account(self) -> dict[str, Any]:
        """The arguments that `run` and `trade_list` share about shares and tax, as far as they are given."""
        study, found = self.study, dict[str, Any]()
        if study.lot_size is not None:
            with _naming("lot_size"):
                is_free = study.lot_size in ("none", "fractional")
                found["lot_size"] = None if is_free else self.build.value("lot_size", study.lot_size, PerAsset)
        if study.tax is not None and study.tax != "none":
            with _naming("tax"):
                found["tax"] = self.build.component(TaxRules, study.tax)
            found["initial_lots"] = None if self.holdings is None else self.holdings.lots
        return found

    def sweep_options(self) -> dict[str, Any]:
        options = self.study.sweep.given()
        if "baseline" in options:
            with _naming("sweep.baseline"):
                options["baseline"] = (
                    None if options["baseline"] == "none" else self.build.component(Strategy, options["baseline"])
                )
        return options


def _constrained(strategies: dict[str, Any], rules: tuple[Constraint, ...]) -> dict[str, Strategy]:
    able = {
        name: strategy for name, strategy in strategies.items() if rules and isinstance(strategy, OptimizingStrategy)
    }
    if rules and not able:
        raise ConfigError("only an optimizing strategy takes them. Leave them out, or wrap the strategy in track.")
    return strategies | {name: replace(item, constraints=(*item.constraints, *rules)) for name, item in able.items()}


def only(values: Any, name: str) -> Any:
    if len(values) != 1:
        raise ConfigError(
            f"{name} has {len(values)} values, but this command takes one. `backtester compare` runs a grid."
        )
    return next(iter(values))
