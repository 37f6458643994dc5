"""The lots that an account starts with, as the user gave them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError
from backtester.parameters import check_known, check_number, to_date
from datafeeds.errors import listing

_COLUMNS = ("asset", "date", "shares", "cost")


@dataclass(frozen=True)
class GivenLots:
    """Each row has an asset, the day its holding period began, shares, the cost of one, and the day it was bought."""

    rows: tuple[tuple[str, pd.Timestamp, float, float, pd.Timestamp], ...]

    @classmethod
    def of(cls, table: Any, name: str) -> "GivenLots | None":
        """From a table like `Holdings.lots` or `Result.lots`, which errors call by `name`."""
        if table is None or isinstance(table, GivenLots):
            return table
        if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table):
            raise ConfigError(f"{name} must be a table with the columns {listing(_COLUMNS)}, as Holdings.lots is.")
        rows, read = [], cache(lambda day, asset: to_date(day, f"{name}: the date of a lot of {asset}").normalize())
        for asset, date, shares, cost, bought in zip(
            *(table[column] for column in _COLUMNS), table.get("bought", table["date"]), strict=True
        ):
            check_number(shares, f"{name}: the shares of a lot of {asset}")
            if shares < 0:
                raise ConfigError(f"{name} has a short position in {asset}. The tax on short sales is not modelled.")
            check_number(cost, f"{name}: the cost of a lot of {asset}", 0)
            days = [read(day, "" if isinstance(day, pd.Timestamp) else asset) for day in (date, bought)]
            rows += [(str(asset), days[0], float(shares), float(cost), days[1])] * bool(shares > 0)
        return cls(tuple(sorted(rows, key=lambda row: row[-1]))) if rows else None

    @property
    def latest(self) -> pd.Timestamp:
        """The day of the last purchase."""
        return self.rows[-1][-1]

    def shares(self, assets: Sequence[str]) -> np.ndarray:
        totals = dict.fromkeys(assets, 0.0)
        check_known(list({row[0]: None for row in self.rows}), assets, "The table of lots")
        for asset, _, shares, _, _ in self.rows:
            totals[asset] += shares
        return np.array(list(totals.values()))
