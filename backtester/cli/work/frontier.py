"""`backtester frontier`, and its folder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester import formats
from backtester.cli.console import show_table, show_warnings
from backtester.cli.grammar import number
from backtester.cli.setup import Setup, only
from backtester.components import describe
from backtester.costs.base import CostInputs, CostModel, CostTerm, NoCost
from backtester.costs.dated import average_traded_value
from backtester.errors import ConfigError
from backtester.parameters import check_known
from backtester.results.storage import REPORT, StoredFolder, check_destination, parquet_bytes, write_folder
from backtester.sweeps.grid import cost_axis
from datafeeds import MarketData, load_by_asset
from datafeeds.errors import listing
from reports.writing import render
from strategies import MaxParticipation
from strategies.optimize import Frontier, efficient_frontier
from strategies.optimizing import OptimizingStrategy

_TABLES = ("points", "weights", "trades")
_ESTIMATING, _SOLVING = ("lookback", "mean", "covariance"), ("method", "objective")
_SHOWN = {"volatility": "Volatility at the top", "net_return": "Net return", "cost": "Cost"}


def draw(
    prices: str | None, out: Path, mu: str | None, sigma: str | None, points: int, options: Mapping[str, Any]
) -> None:
    setup = Setup(prices, options)
    check_destination(out, [*(f"{name}.parquet" for name in _TABLES), "summary.csv", REPORT])
    has_prices, strategy = setup.study.data.source is not None, _strategy(setup)
    if not has_prices:
        _check_without_prices(setup, mu, sigma)
    inputs = _from_prices(setup, strategy) if has_prices else _Inputs({"constraints": strategy.constraints}, [], [])
    arguments = inputs.arguments
    if mu is not None:
        arguments["mu"] = setup.build.column(mu, "mu")
    if sigma is not None:
        arguments["sigma"] = load_by_asset(sigma, **setup.build.reading)
    sources = (("μ", mu, strategy.mean), ("Σ", sigma, strategy.covariance))
    basis = [
        *inputs.basis,
        *(f"{symbol}: {Path(file).name if file else item.spec_name or 'given'}" for symbol, file, item in sources),
    ]
    if setup.holdings is None:
        current, wealth = pd.Series(1 / len(arguments["mu"]), arguments["mu"].index), None
        inputs.notes.append("No holdings were given, so the trades start from equal weights.")
    else:
        current, wealth = setup.holdings.weights(setup.data if has_prices else None)
    if "initial_wealth" in setup.study.given():
        wealth = number(only(setup.study.initial_wealth, "initial_wealth"), "initial_wealth")
    rate, models = setup.cash_rate(), cost_axis([NoCost(), *setup.costs])
    arguments |= {
        "current": current,
        "points": points,
        "objective": getattr(strategy, "objective", "scaled"),
        "method": strategy.method,
        "cash_rate": float(rate.iloc[-1]) if isinstance(rate, pd.Series) else rate,
        "wealth": wealth,
    }
    costs = {name: _Today(model, setup.data) for name, model in models.items()} if has_prices else models
    found = efficient_frontier(costs=costs, **arguments)
    found = replace(found, basis=" · ".join([*basis, *map(str, strategy.constraints)]), notes=tuple(inputs.notes))
    files = {f"{name}.parquet": parquet_bytes(getattr(found, name)) for name in _TABLES}
    files |= {"summary.csv": formats.csv_bytes(found.points), REPORT: render(found, setup.study.title)}
    content = {"config": describe({**arguments, "costs": models}), "basis": found.basis, "notes": inputs.notes}
    write_folder(out, "frontier", content, files)
    tops = found.points.groupby(level=0, sort=False).last()
    show_table(tops, {name: (heading, formats.percent) for name, heading in _SHOWN.items()})
    show_warnings(inputs.notes)
    print(f"\nReport: {out.resolve() / REPORT}")


def _strategy(setup: Setup) -> Any:
    """Only its estimators, limits and method matter, so a study's other parameters are passed over."""
    for name in set(setup.study.parameters) - {*_ESTIMATING, *_SOLVING}:
        if name in setup.build.typed:
            raise ConfigError(f"A frontier has no use for {name}; it takes {listing(_ESTIMATING + _SOLVING)}.")
        del setup.study.parameters[name]
    strategy = only(setup.strategies.values(), "strategy")
    if not isinstance(strategy, OptimizingStrategy):
        raise ConfigError(f"A frontier takes its estimators from the strategy, and {strategy} has none.")
    return strategy


def _check_without_prices(setup: Setup, mu: str | None, sigma: str | None) -> None:
    if mu is None or sigma is None:
        raise ConfigError("Give prices, or both --mu and --sigma.")
    given = {*setup.study.data.given(), *setup.study.parameters}
    if unused := sorted(given - {*setup.build.reading, *_SOLVING}):
        raise ConfigError(f"Without prices there is no use for {listing(unused)}.")


@dataclass
class _Inputs:
    arguments: dict[str, Any]
    basis: list[str]
    notes: list[str]


def _from_prices(setup: Setup, strategy: Any) -> _Inputs:
    """From the last `lookback` returns of the assets that have them all."""
    data, bars = setup.data, strategy.lookback
    window = data.prices.ffill().iloc[-bars - 1 :]
    usable = (window.iloc[0].notna() & data.prices.iloc[-1].notna()).to_numpy()
    if data.membership is not None:
        usable = usable & data.membership.iloc[-1].to_numpy()
    if len(window) <= bars or not usable.any():
        raise ConfigError(f"No asset has {bars} bars of returns up to the last date. Use a shorter --lookback.")
    returns, notes = window.loc[:, usable].pct_change().iloc[1:], list(data.warnings)
    if not usable.all():
        notes.append(f"Left out, as short of history or not a member: {listing(np.array(data.assets)[~usable])}.")

    def with_volume(rule: Any) -> Any:
        if not isinstance(rule, MaxParticipation) or rule.volume is not None:
            return rule
        return replace(rule, volume=average_traded_value(data, rule.window).iloc[-1][usable].fillna(0.0))

    bars_per_year = setup.study.bars_per_year or data.bars_per_year
    arguments = {
        "mu": strategy.mean.estimate(returns, bars_per_year),
        "sigma": strategy.covariance.estimate(returns, bars_per_year),
        "constraints": [with_volume(rule) for rule in strategy.constraints],
    }
    return _Inputs(arguments, [f"{bars} bars to {formats.day(data.dates[-1])}"], notes)


@dataclass(frozen=True)
class _Today(CostModel):
    """A model's rates on the last date of the data, for some of its assets."""

    model: CostModel
    data: MarketData

    def _columns(self, inputs: CostInputs) -> np.ndarray:
        check_known(inputs.assets, self.data.assets, "mu")
        return self.data.prices.columns.get_indexer(inputs.assets)

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        def latest(rates: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.atleast_2d(rates)[-1], len(self.data.assets))[self._columns(inputs)]

        terms = self.model.terms(CostInputs(self.data.assets, self.data, 0))
        return [replace(term, buy=latest(term.buy), sell=latest(term.sell)) for term in terms]

    def carry(self, inputs: CostInputs) -> np.ndarray:
        return self.model.carry(CostInputs(self.data.assets, self.data, 0))[[*self._columns(inputs), -1]]


def load_frontier(folder: Path) -> Frontier:
    stored = StoredFolder(folder, "frontier")
    tables = {name: stored.table(f"{name}.parquet") for name in _TABLES}
    return Frontier(**tables, basis=stored.content["basis"], notes=tuple(stored.content["notes"]))
