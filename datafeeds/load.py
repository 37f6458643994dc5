"""`load_prices`: any source as MarketData."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from datafeeds import yahoo
from datafeeds.errors import DataError, listing, suggest
from datafeeds.market import MarketData
from datafeeds.reading import names
from datafeeds.reading.layouts import Panel
from datafeeds.reading.options import Options
from datafeeds.reading.sources import Source, combine, panels
from datafeeds.reading.total_return import check_prices, from_returns, with_actions
from datafeeds.sample import sample_market
from datafeeds.side import load_membership, read_field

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
    """
    for name, value, choices in (("kind", kind, KINDS), ("nonpositive", nonpositive, ("error", "missing"))):
        if value not in choices:
            raise DataError(f"{name} must be one of {listing(choices)}, got {value!r}.")
    options, side = Options(date_format, decimal, encoding, sheet, column), Options(date_format, decimal, encoding)
    if offline and not (yahoo.names_tickers(source) or yahoo.names_tickers(benchmark)):
        raise DataError("offline only applies to yahoo: sources.")
    if yahoo.names_tickers(source) or (isinstance(source, str) and source == "sample:"):
        if (kind, options, adjusted) != ("prices", side, None):
            raise DataError(f"{source} is not a file: kind, sheet, column and adjusted do not apply.")
        data = sample_market() if source == "sample:" else yahoo.download(str(source), offline)
    else:
        data = _Reading(kind, adjusted, nonpositive).market(source, "prices", options)
    changes: dict[str, Any] = {}
    if isinstance(benchmark, str) and benchmark in data.assets:
        changes["benchmark"] = data.prices[benchmark]
    elif benchmark is not None:
        remote = yahoo.names_tickers(benchmark)
        other = yahoo.download(str(benchmark), offline) if remote else _Reading().market(benchmark, "benchmark", side)
        changes |= {"benchmark": other.prices, "notes": data.notes + other.notes}
    for name, given, roles in (("volume", volume, ("volume",)), ("close", close, ("close",))):
        if given is not None:
            changes[name] = read_field(given, name, side, *roles)[0]
    if membership is not None:
        changes["membership"] = load_membership(membership, side)
    if assets is not None or exclude or start is not None or end is not None:
        changes["prices"] = _select(data.prices, assets, exclude, start, end)
    return replace(data, **changes) if changes else data


def _select(
    prices: pd.DataFrame, assets: Iterable[str] | None, exclude: Iterable[str], start: Any, end: Any
) -> pd.DataFrame:
    kept, dropped = (
        [given] if isinstance(given, str) else list(given) for given in (prices if assets is None else assets, exclude)
    )
    for name in (*kept, *dropped):
        if name not in prices:
            raise DataError(f"There are no prices for {name!r}.{suggest(name, prices)}")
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
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    facts: dict[str, dict[str, None]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def market(self, source: Source, name: str, options: Options) -> MarketData:
        for panel in panels(source, name, options):
            self._add(panel, options.column)
        where = name if isinstance(source, pd.DataFrame | pd.Series) else str(source)
        tables = {name: combine(frames, where) for name, frames in self.tables.items()}
        prices = tables.pop("values")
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

    def _positive(self, prices: pd.DataFrame) -> pd.DataFrame:
        if self.nonpositive == "error" or not (wrong := prices <= 0).any(axis=None):
            return prices
        self.notes.append(f"Prices of zero or less were read as missing: {listing(prices.columns[wrong.any()])}.")
        return prices.mask(wrong)

    def _add(self, panel: Panel, column: str | None) -> None:
        table = panel.table
        chosen = panel.main_field(column, *(("adjusted", "close") if self.kind == "prices" else ("return",)))
        values, actions = panel.frame(chosen), ""
        if self.kind == "prices":
            table.notes += check_prices(values, table.where, table.numbers.percent_signs)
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
            self.tables.setdefault("volume", []).append(panel.frame(traded))
        self.tables.setdefault("values", []).append(values)
        facts = {**table.facts, "layout": panel.layout, "decimal mark": table.numbers.mark_used, "values": self.kind}
        facts |= {
            "column": "" if panel.layout == "wide" else chosen + actions,
            "marked": "%" * table.numbers.percent_signs,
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
