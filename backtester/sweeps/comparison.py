"""The frozen outcome of a sweep."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester.errors import ConfigError, StorageError
from backtester.formats import METRICS, csv_bytes
from backtester.results.result import Result
from backtester.results.storage import StoredFolder, check_destination, parquet_bytes, write_folder
from backtester.sweeps.judging import verdict
from backtester.sweeps.judging.evidence import Evidence
from backtester.sweeps.judging.scenarios import best_run, scenarios
from backtester.sweeps.outline import Outline
from datafeeds import display
from datafeeds.errors import listing, suggest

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


def _is_intact(folder: Path) -> bool:
    """Whether a saved run's tables match their checksums, which is much quicker to find out than to load it."""
    try:
        stored = StoredFolder(folder, "run")
        return all(stored.read(name) for name in stored.files if name.endswith(".parquet"))
    except StorageError:
        return False


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The runs of a sweep. Start with `recommendations`; docs/comparing.md lists the table's columns.

    Args:
        table: a row a run, by name. `error` says why a run has no figures, or was ruined.
        results: each run's `Result`, by name.
        returns: each run's net returns, by date.
        config: a description of the data, and of each run's strategy and settings.
    """

    table: pd.DataFrame
    results: Mapping[str, Result]
    returns: pd.DataFrame
    config: Mapping[str, Any]

    @property
    def recommendations(self) -> pd.DataFrame:
        """A row for each scenario, which is a cost model at a fund size: the run to choose, and the evidence for it.

        The leader has the highest net Sharpe ratio, as a mean over offsets. Of the leader and the choices that
        cannot be told from it, the one that trades least is recommended.
        """
        return verdict.recommendations(verdict.judged(self.table, self.results), self.results)

    @property
    def best(self) -> str | None:
        """The name of the run with the highest net Sharpe ratio.

        That favours the cheapest scenario and a lucky day. To make a choice, see `recommendations`.
        """
        return best_run(self.table)

    @property
    def deflated_sharpe(self) -> float:
        """The probability that the best run's true Sharpe ratio is positive, given the choices in its scenario."""
        best = self.best
        runs = next((runs for runs in scenarios(self.table) if best in runs.index), None)
        return np.nan if runs is None else verdict.deflated_sharpe(runs, self.results)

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
        """`cagr` and `sharpe` of the run named `first` less `second`, with paired 95% block-bootstrap intervals."""
        for name in (first, second):
            if name not in self.results or self.results[name].ruined:
                raise ConfigError(f"No whole run is named {name!r}.{suggest(name, self.results)}")
        evidence = Evidence(max((self.results[first], self.results[second]), key=lambda run: len(run.ledger)))
        evidence.add({name: Outline.of(self.results[name]) for name in (first, second)})
        rows = {figure: list(evidence.gap(figure, figure, [first], [second]).values()) for figure in ("cagr", "sharpe")}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["difference", "low", "high"])

    def save(self, folder: str | PathLike[str], *, attachments: Mapping[str, bytes] | None = None) -> None:
        """Write each run and then the table to `folder`, all or nothing. `attachments` are further files, by name."""
        check_destination(folder, [*FILES, *(attachments or {})])
        for name, result in self.results.items():
            if not _is_intact(place := run_folder(folder, self.config["keys"][name])):
                result.save(place)
        contents = parquet_bytes(self.table), parquet_bytes(self.returns), csv_bytes(self.table)
        write_folder(
            folder, "comparison", self.config, {**dict(zip(FILES, contents, strict=True)), **(attachments or {})}
        )

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Comparison":
        """Read the `folder` that `save` or `sweep` wrote. One that is missing or damaged raises `StorageError`."""
        stored = StoredFolder(folder, "comparison")
        table, returns = (stored.table(name) for name in FILES[:2])
        results = {name: Result.load(run_folder(folder, key)) for name, key in stored.content["keys"].items()}
        return cls(table, results, returns, stored.content)

    def __repr__(self) -> str:
        chosen = listing(self.recommendations["choice"].dropna().unique(), 3) or None
        return f"Comparison({len(self.table)} runs, recommended: {chosen})"

    def _repr_html_(self) -> str:
        columns = {name: METRICS[name] for name in ("cagr", "volatility", "sharpe", "turnover", "cost_drag")}
        chosen = self.recommendations["choice"].dropna()
        parts = [
            display.text_html(f"Recommended under {scenario}: {choice}." for scenario, choice in chosen.items()),
            display.table_html(self.table, columns | {"verdict": ("Verdict", str)}),
        ]
        return display.summary_html(f"Comparison of {len(self.table):,} runs", *parts, warnings=self.warnings)
