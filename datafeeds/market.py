"""MarketData: everything a backtest knows about the market."""

import hashlib
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from datafeeds.actions import Actions, find_actions
from datafeeds.dates import as_of, infer_bars_per_year
from datafeeds.display import facts_html, summary_html
from datafeeds.errors import DataError, listing, suggest
from datafeeds.frames import reject, tidy
from datafeeds.quality import find_problems


@dataclass(frozen=True, eq=False, repr=False)
class MarketData:
    """Everything that a backtest knows about the market. `load_prices` makes one from a file.

    Args:
        prices: total-return prices, dates by assets, NaN where there is no quote.
        volume: shares traded on each bar, dates by assets.
        close: the prices as quoted, which go with `volume` and with numbers of shares. By default, `prices`.
        benchmark: the levels of an index, by date.
        membership: true where an asset may be held, dates by assets. Each row holds until the next. By default all
            assets are members.
        source: how the data was read.
        notes: what a reader of any result should know about the data.
        dividends: cash per share on each ex-date, dates by assets, to go with `close`.
        splits: new shares for each old one, dates by assets, to go with `close`. Without these two, they are worked
            out from where `prices` and `close` part.
    """

    prices: pd.DataFrame
    _: KW_ONLY
    volume: pd.DataFrame | None = None
    close: pd.DataFrame | None = None
    benchmark: pd.Series | None = None
    membership: pd.DataFrame | None = None
    source: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    dividends: pd.DataFrame | None = None
    splits: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        where = self.source.get("source", "prices")
        prices = tidy(self.prices, where)
        advice = 'is not a price. Pass nonpositive="missing" to read it as no quote, or kind for returns'
        reject(prices, prices.to_numpy() <= 0, where, advice)
        if (unquoted := np.isnan(prices.to_numpy()).all(axis=1)).any():
            prices = prices[~unquoted]
        if len(prices) < 2:
            raise DataError(f"{where}: at least two dates with prices are needed, found {len(prices)}.")
        object.__setattr__(self, "prices", prices)
        for name in ("volume", "close", "dividends", "splits"):
            if getattr(self, name) is not None:
                table = tidy(getattr(self, name), name)
                reject(table, table.to_numpy() < 0, name, "is negative")
                object.__setattr__(self, name, self._by_asset(table, name).reindex(prices.index))
        if self.close is None and (self.dividends is not None or self.splits is not None):
            raise DataError("dividends and splits go with close, the prices as quoted. prices must include them.")
        if self.benchmark is not None:
            levels = tidy(self.benchmark, "benchmark")
            if levels.shape[1] > 1:
                raise DataError(f"benchmark: expected one series, found {listing(levels.columns)}.")
            advice = 'is not a price or an index level. For returns, pass benchmark_kind="returns" to load_prices'
            reject(levels, levels.to_numpy() <= 0, "benchmark", advice)
            name = getattr(self.benchmark, "name", levels.columns[0])
            object.__setattr__(self, "benchmark", levels.iloc[:, 0].dropna().rename(str(name or "Benchmark")))
        if self.membership is not None:
            flags = self._by_asset(tidy(self.membership, "membership"), "membership").fillna(0.0)
            object.__setattr__(self, "membership", as_of(flags, prices.index) > 0)

    def _by_asset(self, table: pd.DataFrame, where: str) -> pd.DataFrame:
        absent = self.prices.columns.difference(table.columns, sort=False)
        unknown = table.columns.difference(self.prices.columns)
        if where in ("dividends", "splits") and not (len(absent) and len(unknown)):
            return table.reindex(columns=self.prices.columns)
        if len(absent) == self.prices.shape[1] or (len(absent) and len(unknown) and where != "membership"):
            raise DataError(f"{where} has no column for {listing(absent)}.{suggest(absent[0], unknown)}")
        return table.reindex(columns=self.prices.columns)

    @property
    def assets(self) -> tuple[str, ...]:
        """The assets' names, in the order of the columns."""
        return tuple(self.prices.columns)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each bar, ascending."""
        return self.prices.index

    @property
    def has_quotes(self) -> bool:
        """Whether a share has a price, which it has not if the data holds only returns."""
        return self.close is not None or self.source.get("values", "prices") == "prices"

    @property
    def quotes(self) -> pd.DataFrame:
        """What one share costs: `close`, or else `prices`."""
        if not self.has_quotes:
            raise DataError("The prices were built from returns, so shares have no price. Pass close (--close).")
        return self.prices if self.close is None else self.close

    @cached_property
    def actions(self) -> Actions:
        """The prices as quoted on each day, with the dividends and splits that lead from them to `prices`."""
        return find_actions(
            self.prices, None if self.quotes is self.prices else self.quotes, self.dividends, self.splits
        )

    @cached_property
    def bars_per_year(self) -> float:
        """The number of bars in a year, inferred from the dates. It turns figures per bar into annual ones."""
        return infer_bars_per_year(self.dates)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The notes, and what looks wrong in the prices: gaps, stale runs, split-sized jumps."""
        return (*self.notes, *find_problems(self.prices))

    @cached_property
    def fingerprint(self) -> str:
        """A digest that changes whenever a label, a date or a value does."""
        digest = hashlib.sha256()
        for table in (self.prices, self.volume, self.close, self.benchmark, self.membership):
            digest.update(b"-" if table is None else fingerprint(table).encode())
        for name in ("dividends", "splits"):
            if (table := getattr(self, name)) is not None:
                digest.update(f"{name}{fingerprint(table)}".encode())
        return digest.hexdigest()

    def __repr__(self) -> str:
        span = f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"
        return f"MarketData({len(self.assets)} assets, {len(self.dates)} bars, {span})"

    def _repr_html_(self) -> str:
        beside = [
            name for name in ("volume", "close", "dividends", "splits", "membership") if getattr(self, name) is not None
        ]
        facts = {
            "Assets": f"{len(self.assets):,}: {listing(self.assets, 8)}",
            "Bars": f"{len(self.dates):,}, {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}",
            "Bars a year": f"{self.bars_per_year:.4g}",
            "Cells without a quote": f"{self.prices.isna().to_numpy().mean():.1%}",
            "Beside the prices": ", ".join(beside) or "nothing",
            "Benchmark": "none" if self.benchmark is None else str(self.benchmark.name),
        }
        facts |= {name.capitalize(): str(self.source[name]) for name in ("source", "currency") if name in self.source}
        return summary_html("Market data", facts_html(facts), warnings=self.warnings)


def fingerprint(table: pd.DataFrame | pd.Series) -> str:
    """A digest of a numeric table's labels and values."""
    frame = pd.DataFrame(table)
    digest = hashlib.sha256(repr(list(frame.columns)).encode())
    digest.update(pd.util.hash_pandas_object(frame.index).to_numpy().tobytes())
    digest.update(np.ascontiguousarray(frame.to_numpy(dtype=float).T).data)
    return digest.hexdigest()
