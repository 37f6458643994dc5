"""The frozen outcome of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from backtester.components import describe
from backtester.errors import ConfigError
from backtester.formats import METRICS, Summary, csv_bytes, day
from backtester.results import metrics
from backtester.results.attribution import brinson_fachler
from backtester.results.breakdown import FILES as BREAKDOWN_FILES
from backtester.results.breakdown import Breakdown
from backtester.results.skill import Review
from backtester.results.storage import StoredFolder, parquet_bytes, write_folder
from backtester.results.taxes import FILES as TAX_FILES
from backtester.results.taxes import Taxes
from datafeeds import display

_TABLES = ("ledger", "weights", "trades", "rebalances", "assets", "notices")
_FORECASTS, _BENCHMARK, _BREACHES = "forecast_periods.parquet", "benchmark_levels.parquet", "breaches.parquet"
_HEADLINES = (
    *("final_wealth", "cagr", "gross_cagr", "volatility", "sharpe", "max_drawdown", "turnover", "total_cost"),
    *("benchmark_cagr", "active_return", "active_risk", "tax_paid", "liquidated_cagr", "tax_alpha"),
)
_SHARES = "shares.parquet"
_OPTIONAL = (_FORECASTS, _BENCHMARK, _BREACHES, _SHARES, *BREAKDOWN_FILES, *TAX_FILES)
FILES = [*(f"{name}.parquet" for name in _TABLES), *_OPTIONAL, "summary.csv"]


def breach_table(dates: Sequence[pd.Timestamp] = (), rows: Sequence[tuple[str, float, float]] = ()) -> pd.DataFrame:
    values, bounds = np.array([row[1:] for row in rows], dtype=float).reshape(-1, 2).T
    limits = pd.Series([row[0] for row in rows], dtype=str)
    return pd.DataFrame(
        {"date": pd.DatetimeIndex(dates).as_unit("us"), "limit": limits, "value": values, "bound": bounds}
    )


def _values(weights: pd.DataFrame, ledger: pd.DataFrame) -> np.ndarray:
    return weights.to_numpy() * ledger["wealth"].to_numpy()[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What happened in a run. Start with `summary()`; docs/results.md lists every column.

    Args:
        ledger: a row a bar from the first trade on: wealth, cash, cost and its parts, in currency; and returns.
        weights: weights after each bar's trades and costs. What they leave of 1 is cash.
        trades: a row for each asset traded on each date.
        rebalances: a row an order: amounts, turnover, and how the optimizer got there.
        assets: what each asset earned and cost over the run.
        notices: every fallback, skipped trade, delisting and held rebalance.
        config: a description of the data, the strategy and the settings.
        ruined: whether the run stopped because its wealth was gone.
        review: an optimizer's forecasts of returns, set against what followed.
        benchmark_levels: where the benchmark or the fund is priced less often than there are bars, the benchmark's
            levels when both are.
        breaches: a row for each limit that is broken after a rebalance: its `date`, `limit`, `value` and `bound`.
        breakdown: what an optimizer's run keeps for `risk`, `active_weights` and `attribution`.
        shares: the number of shares held at each close, dates by assets. None if the data held only returns.
        taxes: what a taxed run keeps for `realized`, `lots` and `tax_years`.
    """

    ledger: pd.DataFrame
    weights: pd.DataFrame
    trades: pd.DataFrame
    rebalances: pd.DataFrame
    assets: pd.DataFrame
    notices: pd.DataFrame
    config: Mapping[str, Any]
    ruined: bool = False
    review: Review | None = None
    benchmark_levels: pd.Series | None = None
    breaches: pd.DataFrame = field(default_factory=breach_table)
    breakdown: Breakdown | None = None
    shares: pd.DataFrame | None = None
    taxes: Taxes | None = None

    @property
    def realized(self) -> pd.DataFrame | None:
        """A row for each lot sold in a taxed run. Its `gain` is `proceeds` − `basis` + the loss `disallowed`."""
        return None if self.taxes is None else self.taxes.realized

    @property
    def lots(self) -> pd.DataFrame | None:
        """The lots open at the end of a taxed run, in a form that `initial_lots` takes."""
        return None if self.taxes is None else self.taxes.lots

    @property
    def tax_years(self) -> pd.DataFrame | None:
        """Each year's gains by term, income, carried losses and tax, in a taxed run."""
        return None if self.taxes is None else self.taxes.years

    @property
    def bars_per_year(self) -> float:
        """The number of bars in a year that the run's annual figures assume."""
        return float(self.config["bars_per_year"])

    @property
    def description(self) -> str:
        """The strategy, the costs, the schedule and the dates, on one line."""
        labels, dates = self.config["labels"], self.ledger.index
        return f"{labels['strategy']} · {labels['costs']} · {labels['rebalance']} · {day(dates[0])} to {day(dates[-1])}"

    @property
    def returns(self) -> pd.Series:
        """Time-weighted returns net of costs, one per bar elapsed. The first includes the first trade's cost."""
        return metrics.periods(self.ledger["return"])

    @property
    def warnings(self) -> list[str]:
        """What to know about the data, then a sentence for each kind of notice."""
        sentences = list(self.config["data"]["warnings"])
        for kind, group in self.notices.groupby("kind", sort=False):
            first = group.iloc[0]
            when = f"{len(group)} times, first on" if len(group) > 1 else "on"
            subject = f"{first['asset']}: " if first["asset"] else ""
            sentences.append(
                f"{kind[:1].upper()}{kind[1:]} {when} {day(first['date'])}: {subject}{first['message'].rstrip('.')}."
            )
        return sentences

    def summary(self) -> pd.Series:
        """The metrics by name, such as `cagr` and `sharpe`. docs/conventions.md defines them."""
        figures = metrics.summarize(
            self.ledger, self.rebalances, self.bars_per_year, self.review, self.benchmark_levels
        )
        figures["money_weighted_return"] = metrics.money_weighted_return(self.ledger)
        return Summary(figures | ({} if self.taxes is None else self.taxes.summarize(self.ledger)))

    @property
    def active_weights(self) -> pd.DataFrame:
        """The fund's weights less those of the target that it followed, at each close."""
        return self.weights - self._followed()[1]

    def attribution(self, groups: Mapping[str, str] | pd.Series | None = None) -> pd.DataFrame:
        """The fund's total return less its target's, by group (Brinson–Fachler), with rows for cash and costs.

        The columns are the mean `weight` and `target_weight`, then `allocation`, `selection`, `interaction` and their
        `total`, as fractions over the whole run. The column `total` sums to the difference in return.

        Args:
            groups: each asset's group, with "*" for all others. By default those of the strategy's `GroupLimits`,
                and without any, each asset is a group.
        """
        kept, target, returns = self._followed()
        fund, followed, earned = (table.to_numpy() for table in (self.weights, target, returns))
        return brinson_fachler(self.ledger, fund, followed, earned, kept.groups(groups))

    def risk(self, groups: Mapping[str, str] | pd.Series | None = None) -> pd.DataFrame:
        """Each asset's `weight` at the last close, and its Euler contribution to the annual volatility, `risk`.

        With a target there are also `target_weight`, `active_weight` and `active_risk`, which sums to the predicted
        tracking error. The covariance is that of the last rebalance.

        Args:
            groups: each asset's group, with "*" for all others, to get a row a group instead.
        """
        if self.breakdown is None:
            raise ConfigError("This result holds no risk model. Only the run of an optimizing strategy keeps one.")
        table = self.breakdown.risk.drop(columns="group", errors="ignore")
        return table if groups is None else table.groupby(self.breakdown.groups(groups).rename("group")).sum()

    def _followed(self) -> tuple[Breakdown, pd.DataFrame, pd.DataFrame]:
        kept = self.breakdown
        if kept is None or kept.target is None or kept.returns is None:
            raise ConfigError(
                "This result holds no target weights to compare with. Run Track(weights), or give an optimizer "
                "benchmark=weights. The levels of an index are not enough."
            )
        return kept, kept.target, kept.returns

    def save(self, folder: str | PathLike[str], *, attachments: Mapping[str, bytes] | None = None) -> None:
        """Write the result to `folder`, all or nothing. `attachments` are further files, by name, to keep with it."""
        labels = {name: self.config["labels"][name] for name in ("strategy", "costs", "rebalance")}
        row = pd.DataFrame([{**labels, **self.summary()}]).set_index("strategy")
        files = {f"{name}.parquet": parquet_bytes(getattr(self, name)) for name in _TABLES}
        files |= {"summary.csv": csv_bytes(row), **(attachments or {})}
        content = {"config": self.config, "ruined": self.ruined}
        if self.review is not None:
            files[_FORECASTS], content["review"] = parquet_bytes(self.review.periods), describe(self.review.figures)
        if self.benchmark_levels is not None:
            files[_BENCHMARK] = parquet_bytes(self.benchmark_levels.to_frame())
        if len(self.breaches):
            files[_BREACHES] = parquet_bytes(self.breaches)
        if self.breakdown is not None:
            files |= self.breakdown.files(_values(self.weights, self.ledger))
        if self.shares is not None:
            files[_SHARES] = parquet_bytes(self.shares)
        if self.taxes is not None:
            files, content["taxes"] = files | self.taxes.files(), describe(self.taxes.figures)
        write_folder(folder, "run", content, files)

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Result":
        """Read the `folder` that `save` wrote. One that is missing or damaged raises `StorageError`."""
        stored = StoredFolder(folder, "run")
        tables = {name: stored.table(f"{name}.parquet") for name in _TABLES}
        review = None
        if "review" in stored.content:
            figures = {name: float(figure) for name, figure in stored.content["review"].items()}
            review = Review(stored.table(_FORECASTS), figures)
        levels = stored.table(_BENCHMARK)["level"] if _BENCHMARK in stored.files else None
        breaches = stored.table(_BREACHES) if _BREACHES in stored.files else breach_table()
        config, ruined = stored.content["config"], stored.content["ruined"]
        kept = Breakdown.stored(stored, _values(tables["weights"], tables["ledger"]))
        return cls(
            **tables,
            config=config,
            ruined=ruined,
            review=review,
            benchmark_levels=levels,
            breaches=breaches,
            breakdown=kept,
            shares=stored.table(_SHARES) if _SHARES in stored.files else None,
            taxes=Taxes.stored(stored),
        )

    def __repr__(self) -> str:
        return f"Result({self.description})"

    def _repr_html_(self) -> str:
        summary = self.summary()
        facts = {METRICS[name][0]: METRICS[name][1](summary[name]) for name in _HEADLINES if name in summary}
        return display.summary_html(self.description, display.facts_html(facts), warnings=self.warnings)
