"""A benchmark as the user gives it: weights by asset, or a table of them by date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import MOST_WEIGHT, OTHERS, align, check_choice, check_per_asset
from backtester.results.attribution import rescaled
from datafeeds.dates import LONG_WEEKEND
from datafeeds.errors import listing, suggest
from datafeeds.frames import reject, tidy


@dataclass(frozen=True, eq=False)
class Benchmark:
    """An index or a model portfolio. Wherever a benchmark is asked for, bare `weights` will do as well.

    Args:
        weights: fractions of wealth by asset, which stay fixed; or a table of them by date, which drift with prices
            from each row to the next, as an index does. What they leave of 1 is cash, and a blank is 0. Numbers that
            sum to more than 5 are market values or percentages, and are scaled to sum to 1.
        missing: what to do about names that the prices lack. It is an "error", or with "rescale" their weight is
            spread over the others, which the result records.
    """

    weights: Any
    missing: str = "error"

    def __post_init__(self) -> None:
        check_choice(self.missing, "missing", ("error", "rescale"))
        if isinstance(self.weights, pd.DataFrame):
            object.__setattr__(self, "weights", _fractions_by_date(self.weights))
            return
        check_per_asset(self.weights, "A benchmark weight")
        given = pd.Series(self.weights, dtype=float) if isinstance(self.weights, Mapping) else self.weights
        if (total := float(np.sum(given))) > MOST_WEIGHT:
            object.__setattr__(self, "weights", np.divide(given, total))
        check_per_asset(self.weights, "A benchmark weight", -MOST_WEIGHT, MOST_WEIGHT)

    @classmethod
    def of(cls, given: Any) -> "Benchmark":
        """`given` itself, or the benchmark with those weights."""
        return given if isinstance(given, cls) else cls(given)

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        """The dates of its rows; None for fixed weights."""
        return self.weights.index if isinstance(self.weights, pd.DataFrame) else None

    def rows(self, assets: Sequence[str]) -> tuple[np.ndarray, str]:
        """Its rows over `assets`, and a sentence on the names that were left out, if there were any."""
        if not isinstance(self.weights, Mapping | pd.Series | pd.DataFrame):
            return align(self.weights, assets, "benchmark")[None], ""
        table: Any = (
            self.weights if self.dates is not None else pd.Series(self.weights).to_frame().T.rename(columns=str)
        )
        if OTHERS in table:
            table = table.drop(columns=OTHERS).assign(**{name: table[OTHERS] for name in assets if name not in table})
        absent = table.columns[table.any().to_numpy() & ~table.columns.isin(assets)]
        rows = table.reindex(columns=list(assets), fill_value=0.0).to_numpy(dtype=float)
        if not len(absent):
            return rows, ""
        share = f"{table[absent].abs().sum(axis=1).max():.1%}"
        if self.missing == "error" or not rows.any():
            raise ConfigError(
                f"The benchmark names {listing(absent)}, which the prices lack ({share} of it)."
                f'{suggest(absent[0], assets)} Add their prices, or pass Benchmark(weights, missing="rescale").'
            )
        whole = table.to_numpy(dtype=float)
        return rescaled(rows, whole), f"{listing(absent)} have no prices, so up to {share} of it went to the others"

    def __str__(self) -> str:
        return "benchmark" if self.dates is None else f"benchmark on {len(self.dates)} dates"


def _fractions_by_date(given: pd.DataFrame) -> pd.DataFrame:
    table = tidy(tidy(given, "benchmark").dropna(how="all"), "benchmark")
    if table.sum(axis=1).max() > MOST_WEIGHT:
        # A market value that is blank on its market's holiday has not left the index.
        seen = table.notna().mul(table.index.asi8, axis=0).cummax()
        recent = seen.rsub(table.index.asi8, axis=0) <= LONG_WEEKEND // pd.Timedelta(1, table.index.unit)
        table = table.ffill().where(recent)
        table = table.div(table.sum(axis=1), axis=0)
    table = table.fillna(0.0)
    reject(table, ~(np.abs(table.to_numpy()) <= MOST_WEIGHT), "benchmark", "is not a fraction of wealth")
    return table


def latest_weights(given: Any, assets: Sequence[str]) -> np.ndarray:
    """Outside a backtest there are no prices to drift with, so a table's last row stands for today."""
    return Benchmark.of(given).rows(assets)[0][-1]
