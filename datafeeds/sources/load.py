"""`load_prices`: any source as MarketData."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from datafeeds.errors import DataError, listing
from datafeeds.market import MarketData
from datafeeds.reading.cells.options import Options
from datafeeds.reading.sources import Source
from datafeeds.sources import yahoo
from datafeeds.sources.gather import Reading, check_named
from datafeeds.sources.membership import load_membership
from datafeeds.sources.sample import sample_market
from datafeeds.sources.side import read_field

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
    """Read prices, and what goes with them, as `MarketData`.

    Where a file can be read in two ways, the `DataError` names the argument that settles it.

    Args:
        source: a file, a folder, a pattern such as "data/*.csv", a DataFrame, "yahoo:SPY,TLT" or "sample:".
        kind: "prices", "returns" (fractions) or "percent" (returns in percent).
        date_format: a format such as "%d/%m/%Y". This and the next five are inferred by default.
        decimal: the decimal mark, "." or ",".
        encoding: the text's encoding, such as "cp1252".
        sheet: the name of a workbook's sheet.
        column: the field to read, where each asset has several.
        adjusted: whether prices beside dividend and split columns include them already.
        nonpositive: a price of zero or less is an "error", or is "missing".
        assets, exclude: the assets to keep (by default all), and those to drop.
        start, end: the first and the last date to keep.
        volume, close: sources of the shares traded and the prices as quoted, if `source` has none.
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
    reading = Reading(kind, adjusted, nonpositive, kept, dropped, benchmark if isinstance(benchmark, str) else "")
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
            other = Reading(benchmark_kind, option="benchmark_kind").market(benchmark, "benchmark", side)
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
    return (f"The benchmark ({theirs}) and the assets ({ours}) are in different currencies, and nothing is converted.",)


def _listed(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _select(prices: pd.DataFrame, assets: list[str] | None, dropped: list[str], start: Any, end: Any) -> pd.DataFrame:
    check_named(prices, assets, dropped)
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
