"""The frozen outcome of a sweep."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError, StorageError
from backtester.formats import csv_bytes
from backtester.result import Result, parquet_bytes
from backtester.storage import StoredFolder, check_destination, write_folder
from backtester.sweeps import statistics
from backtester.sweeps.table import best_run, paired_samples
from datafeeds.errors import suggest

FILES = ["table.parquet", "returns.parquet", "summary.csv"]


def run_folder(folder: str | PathLike[str], key: str) -> Path:
    if not re.fullmatch(r"[0-9a-f]+", key):
        raise StorageError(f"{folder} is damaged: {key!r} is not the key of a run.")
    return Path(folder) / "runs" / key


def saved_run(folder: str | PathLike[str], key: str) -> Result | None:
    """None if it is missing or damaged, so that it is run again."""
    try:
        return Result.load(run_folder(folder, key))
    except StorageError:
        return None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The runs of a sweep. docs/comparing.md lists the table's columns."""

    table: pd.DataFrame
    """A row a run, by name. `error` says why a run has no figures, or was ruined."""
    results: Mapping[str, Result]
    returns: pd.DataFrame
    """Each run's net returns by date."""
    config: Mapping[str, Any]

    @property
    def best(self) -> str | None:
        """The name of the run with the highest net Sharpe ratio."""
        return best_run(self.table)

    @property
    def deflated_sharpe(self) -> float:
        """The probability that the best run's true Sharpe ratio is positive, given how many were tried."""
        if self.best is None or np.isnan(self.table["sharpe"][self.best]):
            return np.nan
        best = self.results[self.best]
        sharpes = self.table["sharpe"].dropna() / best.bars_per_year**0.5
        excess = best.returns.to_numpy() - best.ledger["cash_return"].to_numpy()[1:]
        scores = (excess - excess.mean()) / excess.std()
        shape = float(np.mean(scores**3)), float(np.mean(scores**4))
        return statistics.deflated_sharpe(sharpes[self.best], len(excess), *shape, len(sharpes), sharpes.var())

    @property
    def warnings(self) -> list[str]:
        """Failed runs, each kind of notice once however many runs have it, and what to know about the data."""
        failed, runs = self.table["error"][self.table["error"] != ""], dict[str, list[str]]()
        for name, result in self.results.items():
            for kind in result.notices["kind"].unique():
                runs.setdefault(kind, []).append(name)
        notices = [
            f"{kind.capitalize()} in {len(names)} of the runs, such as “{names[0]}”; their reports give the dates."
            for kind, names in runs.items()
        ]
        return [*(f"{name} failed: {why}" for name, why in failed.items()), *notices, *self.config["warnings"]]

    def difference(self, first: str, second: str) -> pd.DataFrame:
        """Net return and Sharpe ratio of one run less another's, with paired 95% block-bootstrap intervals."""
        for name in (first, second):
            if name not in self.results or self.results[name].ruined:
                raise ConfigError(f"No whole run is named {name!r}.{suggest(name, self.results)}")
        samples = paired_samples([self.results[first], self.results[second]])
        rows = {
            figure: (
                self.table[figure][first] - self.table[figure][second],
                *statistics.interval(drawn[:, 0] - drawn[:, 1]),
            )
            for figure, drawn in zip(("cagr", "sharpe"), samples, strict=True)
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["difference", "low", "high"])

    def save(self, folder: str | PathLike[str], *, attachments: Mapping[str, bytes] | None = None) -> None:
        """Write each run under runs/, then the table, all or nothing."""
        check_destination(folder, [*FILES, *(attachments or {})])
        for name, result in self.results.items():
            if saved_run(folder, self.config["keys"][name]) is None:
                result.save(run_folder(folder, self.config["keys"][name]))
        contents = parquet_bytes(self.table), parquet_bytes(self.returns), csv_bytes(self.table)
        write_folder(
            folder, "comparison", self.config, {**dict(zip(FILES, contents, strict=True)), **(attachments or {})}
        )

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Comparison":
        stored = StoredFolder(folder, "comparison")
        table, returns = (pd.read_parquet(io.BytesIO(stored.read(name))) for name in FILES[:2])
        results = {name: Result.load(run_folder(folder, key)) for name, key in stored.content["keys"].items()}
        return cls(table, results, returns, stored.content)

    def __repr__(self) -> str:
        return f"Comparison({len(self.table)} runs, best: {self.best})"
