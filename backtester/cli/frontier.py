"""`backtester frontier`, and its folder."""

import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester import formats
from backtester.cli.console import show_table, show_warnings
from backtester.cli.grammar import number
from backtester.cli.setup import Setup, only
from backtester.components import describe
from backtester.costs.base import NoCost
from backtester.errors import ConfigError
from backtester.result import parquet_bytes
from backtester.storage import REPORT, StoredFolder, check_destination, write_folder
from backtester.sweeps.grid import cost_axis
from datafeeds import load_by_asset
from datafeeds.errors import listing
from reports.writing import render
from strategies.optimize import Frontier, efficient_frontier

_TABLES = ("points", "weights", "trades")
_PARAMETERS = ("lookback", "mean", "covariance", "method", "objective")


def draw(
    prices: str | None,
    out: Path,
    mu: str | None,
    sigma: str | None,
    points: int,
    wealth: str | None,
    options: Mapping[str, Any],
) -> None:
    setup = Setup(prices, options)
    check_destination(out, [*(f"{name}.parquet" for name in _TABLES), "summary.csv", REPORT])
    if unused := [name for name in setup.study.parameters if name not in _PARAMETERS]:
        raise ConfigError(f"A frontier has no use for {listing(unused)}; its parameters are {listing(_PARAMETERS)}.")
    strategy = only(setup.strategies.values(), "strategy")
    if not hasattr(strategy, "covariance"):
        raise ConfigError(f"A frontier takes its estimators from the strategy, and {strategy} has none.")
    has_prices = setup.study.data.source is not None
    if not has_prices and (mu is None or sigma is None):
        raise ConfigError("Give prices, or both --mu and --sigma.")
    estimates, notes = _estimates(setup, strategy) if has_prices else ({}, [])
    if mu is not None:
        estimates["mu"] = setup.build.column(mu, "mu")
    if sigma is not None:
        estimates["sigma"] = load_by_asset(sigma, **setup.build.reading)
    if setup.holdings is None:
        current, worth = pd.Series(1 / len(estimates["mu"]), estimates["mu"].index), None
        notes.append("No holdings were given, so the trades start from equal weights.")
    else:
        current, worth = setup.holdings.weights(setup.data if has_prices else None)
    rate = setup.cash_rate()
    settings = {
        "costs": cost_axis([NoCost(), *setup.costs]),
        "points": points,
        "objective": getattr(strategy, "objective", "scaled"),
        "constraints": strategy.constraints,
        "method": strategy.method,
        "cash_rate": float(rate.iloc[-1]) if isinstance(rate, pd.Series) else rate,
        "wealth": worth if wealth is None else number(wealth, "--wealth"),
    }
    found = replace(efficient_frontier(**estimates, current=current, **settings), notes=tuple(notes))
    files = {f"{name}.parquet": parquet_bytes(getattr(found, name)) for name in _TABLES}
    files |= {"summary.csv": formats.csv_bytes(found.points), REPORT: render(found, setup.study.title)}
    write_folder(
        out, "frontier", {"config": describe({**estimates, "current": current, **settings}), "notes": notes}, files
    )
    columns = {"volatility": "Volatility at the top", "net_return": "Net return", "cost": "Cost"}
    show_table(
        found.points.groupby(level=0, sort=False).last(),
        {name: (text, formats.percent) for name, text in columns.items()},
    )
    show_warnings(notes)
    print(f"\nReport: {out.resolve() / REPORT}")


def _estimates(setup: Setup, strategy: Any) -> tuple[dict[str, Any], list[str]]:
    """From the last `lookback` returns of the assets that have them all."""
    data, bars = setup.data, strategy.lookback
    window = data.prices.ffill().iloc[-bars - 1 :]
    usable = (window.iloc[0].notna() & data.prices.iloc[-1].notna()).to_numpy()
    if len(window) <= bars or not usable.any():
        raise ConfigError(f"No asset has {bars} bars of returns up to the last date. Use a shorter --lookback.")
    returns = window.loc[:, usable].pct_change().iloc[1:]
    notes = [f"Left out for lack of history: {listing(np.array(data.assets)[~usable])}."] * (not usable.all())
    estimators = {"mu": strategy.mean, "sigma": strategy.covariance}
    return {name: item.estimate(returns, data.bars_per_year) for name, item in estimators.items()}, [
        *data.warnings,
        *notes,
    ]


def load_frontier(folder: Path) -> Frontier:
    stored = StoredFolder(folder, "frontier")
    tables = {name: pd.read_parquet(io.BytesIO(stored.read(f"{name}.parquet"))) for name in _TABLES}
    return Frontier(**tables, notes=tuple(stored.content["notes"]))
