"""`load_prices`: any source as MarketData."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from datafeeds import yahoo
from datafeeds.errors import DataError, listing, suggest
from datafeeds.frames import reject
from datafeeds.market import MarketData
from datafeeds.membership import load_membership
from datafeeds.reading import names
from datafeeds.reading.layouts import Panel
from datafeeds.reading.options import Options
from datafeeds.reading.sources import Source, combine, panels, shared_dates
from datafeeds.reading.total_return import check_prices, from_returns, read_returns, with_actions
from datafeeds.sample import sample_market
from datafeeds.side import read_field

KINDS = ("prices", "returns", "percent")


def load_prices(
    source: Source,
    *,
    kind: str = "prices",
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    column: str | None = None,
    adjusted: bool | None = None,
    nonpositive: str = "error",
    assets: Iterable[str] | None = None,
    exclude: Iterable[str] = (),
    start: Any = None,
    end: Any = None,
    volume: Source | None = None,
    close: Source | None = None,
    benchmark: Source | None = None,
    membership: Source | None = None,
    offline: bool = False,
    benchmark_kind: str = "prices",
) -> MarketData:
    """Read a file, a folder, a pattern such as "data/*.csv", a DataFrame, "yahoo:SPY,TLT" or "sample:".

    Args:
        kind: "prices", "returns" (fractions) or "percent" (returns in percent).
        date_format, decimal, encoding, sheet, column: settle what the file leaves open. An error names the one to pass.
        adjusted: whether prices beside dividend and split columns include them already.
        nonpositive: a price of zero or less is an "error", or is "missing".
        assets, exclude, start, end: what to keep.
        volume, close: shares traded and the prices as quoted, if the source has none.
        benchmark: a source of one series, or the name of one of the source's assets.
        membership: which assets may be held when: flags by date, (date, asset) rows, or (asset, start, end) rows.
        offline: serve Yahoo tickers from the cache.
        benchmark_kind: what a benchmark's file or table holds, with the choices of `kind`.
    """
    for name, value, choices in (
        ("kind", kind, KINDS),
        ("benchmark_kind", benchmark_kind, KINDS),
        ("nonpositive", nonpositive, ("error", "missing")),
    ):
        if value not in choices:
            raise DataError(f"{name} must be one of {listing(choices)}, got {value!r}.")
    options, side = Options(date_format, decimal, encoding, sheet, column), Options(date_format, decimal, encoding)
    if offline and not (yahoo.names_tickers(source) or yahoo.names_tickers(benchmark)):
        raise DataError("offline only applies to yahoo: sources.")
    kept, dropped = None if assets is None else _listed(assets), _listed(exclude)
    reading = _Reading(kind, adjusted, nonpositive, kept, dropped, benchmark if isinstance(benchmark, str) else "")
    if yahoo.names_tickers(source) or (isinstance(source, str) and source == "sample:"):
        if (kind, options, adjusted) != ("prices", side, None):
            raise DataError(f"{source} is not a file: kind, sheet, column and adjusted do not apply.")
        data = sample_market() if source == "sample:" else yahoo.download(str(source), offline)
    else:
        data = reading.market(source, "prices", options)
    changes: dict[str, Any] = {}
    is_asset = isinstance(benchmark, str) and benchmark in data.assets
    if benchmark_kind != "prices" and (benchmark is None or is_asset or yahoo.names_tickers(benchmark)):
        raise DataError("benchmark_kind only applies to a benchmark from a file or a table of its own.")
    if is_asset:
        changes["benchmark"] = data.prices[benchmark]
    elif benchmark is not None:
        if yahoo.names_tickers(benchmark):
            other = yahoo.download(str(benchmark), offline)
        else:
            other = _Reading(benchmark_kind, option="benchmark_kind").market(benchmark, "benchmark", side)
        changes |= {"benchmark": other.prices, "notes": data.notes + other.notes + _currency_notes(data, other)}
    for name, given, roles in (("volume", volume, ("volume",)), ("close", close, ("close",))):
        if given is not None:
            changes[name] = reading.on_calendar(read_field(given, name, side, *roles, units=name == "volume")[0])
    if membership is not None:
        changes["membership"] = load_membership(membership, side)
    if kept is not None or dropped or start is not None or end is not None:
        changes["prices"] = _select(data.prices, kept, dropped, start, end)
    return replace(data, **changes) if changes else data


def _currency_notes(data: MarketData, benchmark: MarketData) -> tuple[str, ...]:
    ours, theirs = data.source.get("currency"), benchmark.source.get("currency")
    if not ours or not theirs or ours == theirs:
        return ()
    return (
        f"The benchmark ({theirs}) and the assets ({ours}) are quoted in different currencies, and nothing is converted.",
    )


def _listed(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _check_named(prices: pd.DataFrame, assets: list[str] | None, dropped: list[str]) -> None:
    for name in (*(assets or ()), *dropped):
        if name not in prices:
            raise DataError(f"There are no prices for {name!r}.{suggest(name, prices)}")


def _select(prices: pd.DataFrame, assets: list[str] | None, dropped: list[str], start: Any, end: Any) -> pd.DataFrame:
    _check_named(prices, assets, dropped)
    kept = list(prices) if assets is None else assets
    for name, date in (("start", start), ("end", end)):
        if isinstance(date, int | float) or (isinstance(date, str) and not date[:4].isdigit()):
            raise DataError(f"{name} must be a date such as 2020-01-31, got {date!r}.")
    try:
        span = prices.loc[start:end, [name for name in dict.fromkeys(kept) if name not in dropped]]
    except (TypeError, ValueError, KeyError):
        raise DataError(f"start and end must be dates such as 2020-01-31, got {start!r} and {end!r}.") from None
    if span.empty:
        raise DataError(
            f"Nothing is left of the prices, which run from {prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}."
        )
    return span


@dataclass
class _Reading:
    """Gathers the files of one source."""

    kind: str = "prices"
    adjusted: bool | None = None
    nonpositive: str = "error"
    assets: list[str] | None = None
    dropped: list[str] = field(default_factory=list)
    benchmark: str = ""
    option: str = "kind"
    moves: dict[pd.Timestamp, pd.Timestamp] = field(default_factory=dict)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    facts: dict[str, dict[str, None]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def market(self, source: Source, name: str, options: Options) -> MarketData:
        for panel in panels(source, name, options):
            self._add(panel, options.column)
        where = name if isinstance(source, pd.DataFrame | pd.Series) else str(source)
        self.moves = shared_dates(self.tables["values"])
        if self.moves:
            old, new = next(iter(self.moves.items()))
            self.notes.insert(
                0,
                f"The tables in {where} date the same periods differently. Each price was moved to the latest date "
                f"that any has in its period, such as {old:%Y-%m-%d} to {new:%Y-%m-%d}.",
            )
        tables = {name: combine(list(map(self.on_calendar, frames)), where) for name, frames in self.tables.items()}
        prices = tables.pop("values")
        _check_named(prices, self.assets, self.dropped)
        if not any(map(self._wants, prices)):
            raise DataError(f"Nothing is left of the prices in {where}: every asset is left out.")
        if self.kind != "prices":
            prices, doubts = from_returns(prices, where, self.kind == "percent", "marked" in self.facts)
            self.notes += doubts
        self.facts.pop("marked", None)
        prices = self._positive(prices)
        if "close" in tables:
            tables["close"] = tables["close"].where(tables["close"] > 0).combine_first(prices)
        facts = {"source": where, **{name: listing(found) for name, found in self.facts.items()}}
        beside = {name: table.reindex(columns=prices.columns) for name, table in tables.items()}
        return MarketData(prices, **beside, source=facts, notes=tuple(self.notes[:20]))

    def on_calendar(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with its dates moved as those of the prices were."""
        moved = table.rename(index=self.moves) if self.moves else table
        # A table with rows on both dates gives the later, where it has a value there.
        return moved.groupby(level=0).last() if moved.index.has_duplicates else moved

    def _wants(self, asset: str) -> bool:
        return asset == self.benchmark or (asset not in self.dropped and (self.assets is None or asset in self.assets))

    def _add_volume(self, panel: Panel, traded: str) -> None:
        """Most runs have no use for volumes, so bad ones are left out rather than refused."""
        try:
            volume = panel.frame(traded)
            reject(volume, volume.to_numpy() < 0, panel.table.where, "cannot be a volume")
        except DataError as error:
            panel.table.notes.append(f"The column {traded} was left out. {error}")
        else:
            self.tables.setdefault("volume", []).append(volume)

    def _positive(self, prices: pd.DataFrame) -> pd.DataFrame:
        if self.nonpositive == "error" or not (wrong := prices <= 0).any(axis=None):
            return prices
        self.notes.append(f"Prices of zero or less were read as missing: {listing(prices.columns[wrong.any()])}.")
        return prices.mask(wrong)

    def _add(self, panel: Panel, column: str | None) -> None:
        table = panel.table
        chosen = panel.main_field(column, *(("adjusted", "close") if self.kind == "prices" else ("return",)))
        panel.cells.wanted, actions, marked = self._wants, "", False
        if self.kind != "prices":
            values, marked = read_returns(panel, chosen, self.kind == "percent")
        else:
            values = panel.frame(chosen)
            table.notes += check_prices(values, table.where, table.numbers.percent_signs, self.option)
            quoted = panel.field("close")
            if quoted and names.role(chosen) != "adjusted":
                raw = self._positive(values)
                values, actions = with_actions(panel, raw, self.adjusted)
                if not actions and not self.adjusted and (returns := panel.field("return")):
                    table.notes.append(
                        f"{chosen} in {table.where} may leave out dividends and splits. "
                        f'To read {returns} instead, pass kind="returns" or "percent" (--kind).'
                    )
            elif quoted:
                values = self._fill_from(values, panel, quoted)
            if quoted and (actions or quoted != chosen):
                self.tables.setdefault("close", []).append(panel.frame(quoted))
        if traded := panel.field("volume"):
            self._add_volume(panel, traded)
        self.tables.setdefault("values", []).append(values)
        facts = {**table.facts, "layout": panel.layout, "decimal mark": table.numbers.mark_used, "values": self.kind}
        facts |= {
            "column": "" if panel.layout == "wide" else chosen + actions,
            "marked": "%" * marked,
        }
        for name, fact in facts.items():
            if fact:
                self.facts.setdefault(name, {})[fact] = None
        if (
            not table.facts["format"].startswith(("text in utf", "workbook", "Parquet", "DataFrame"))
            and not "".join(values).isascii()
        ):
            table.notes.append(
                f"{table.where} was read as {table.facts['format']}. If names look wrong, pass encoding (--encoding)."
            )
        self.notes += table.notes

    def _fill_from(self, adjusted: pd.DataFrame, panel: Panel, quoted: str) -> pd.DataFrame:
        """An asset with no adjusted prices at all takes its closes."""
        close = panel.frame(quoted)
        lacking = [
            asset
            for asset in close
            if close[asset].notna().any() and (asset not in adjusted or adjusted[asset].isna().all())
        ]
        if not lacking:
            return adjusted
        self.notes.append(f"Without adjusted prices, so read from {quoted}: {listing(lacking)}.")
        return adjusted.assign(**dict(close[lacking].items()))
