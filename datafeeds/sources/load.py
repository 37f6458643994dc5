"""`load_prices`: any source as MarketData."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from datafeeds.errors import DataError, listing
from datafeeds.market import MarketData
from datafeeds.reading.cells.options import Options
from datafeeds.reading.sources import Source
from datafeeds.sources import yahoo
from datafeeds.sources.currencies import convert, load_fx, stated_currencies, unit_of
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
    currency: str | None = None,
    currencies: Mapping[str, str] | Source | None = None,
    fx: Mapping[str, Source] | Source | None = None,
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
        currency: the fund's currency, such as "USD". Prices, dividends and the benchmark are converted to it.
        currencies: each asset's currency: a mapping in which "*" stands for the rest, a file, or one code for all.
            "GBp" is pence. Yahoo's tickers bring their own.
        fx: dated rates by currency, as the price of one unit in the fund's currency: a table, a file, or "yahoo:",
            which is the default for Yahoo's tickers. A rate holds until the next.
    """
    for name, value, choices in (
        ("kind", kind, KINDS),
        ("benchmark_kind", benchmark_kind, KINDS),
        ("nonpositive", nonpositive, ("error", "missing")),
    ):
        if value not in choices:
            raise DataError(f"{name} must be one of {listing(choices)}, got {value!r}.")
    options, side = Options(date_format, decimal, encoding, sheet, column), Options(date_format, decimal, encoding)
    if offline and not any(map(yahoo.names_tickers, (source, benchmark, fx))):
        raise DataError("offline only applies to yahoo: sources.")
    if currency is None and (currencies is not None or fx is not None):
        raise DataError("currencies and fx need currency (--currency), the fund's own, such as USD.")
    quoted_in: dict[str, str] = {}
    kept, dropped = None if assets is None else _listed(assets), _listed(exclude)
    reading = Reading(kind, adjusted, nonpositive, kept, dropped, benchmark if isinstance(benchmark, str) else "")
    if yahoo.names_tickers(source) or (isinstance(source, str) and source == "sample:"):
        if (kind, options, adjusted) != ("prices", side, None):
            raise DataError(f"{source} is not a file: kind, sheet, column and adjusted do not apply.")
        data, quoted_in = (sample_market(), {}) if source == "sample:" else yahoo.download(str(source), offline)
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
            other, its_own = yahoo.download(str(benchmark), offline)
            quoted_in |= its_own
        else:
            other = Reading(benchmark_kind, option="benchmark_kind").market(benchmark, "benchmark", side)
        changes |= {"benchmark": other.prices, "notes": data.notes + other.notes}
    for name, given, roles in (("volume", volume, ("volume",)), ("close", close, ("close",))):
        if given is not None:
            changes[name] = reading.on_calendar(read_field(given, name, side, *roles, units=name == "volume")[0])
    if membership is not None:
        changes["membership"] = load_membership(membership, side)
    if kept is not None or dropped or start is not None or end is not None:
        changes["prices"] = _select(data.prices, kept, dropped, start, end)
    data = replace(data, **changes) if changes else data
    if currency is None:
        return replace(data, notes=data.notes + mixed) if (mixed := _currency_notes(data, quoted_in)) else data
    code, parts = unit_of(currency, "currency")
    if parts != 1:
        raise DataError(f"The fund's currency must be a major unit: {code}, not {currency}.")
    stated = stated_currencies(currencies, side)
    if fx is not None and not (stated or quoted_in):
        raise DataError("fx needs currencies (--currencies), which says what each asset is quoted in.")
    if benchmark is not None and not is_asset and data.benchmark is not None and data.benchmark.name not in quoted_in:
        stated.setdefault(str(data.benchmark.name), code)  # "*" speaks of the assets only
    rates = yahoo.PREFIX if fx is None and yahoo.names_tickers(source) else fx
    return convert(data, code, stated, quoted_in, lambda needed: load_fx(rates, needed, code, side, offline))


def _currency_notes(data: MarketData, quoted_in: Mapping[str, str]) -> tuple[str, ...]:
    ours, notes = pd.Series({asset: quoted_in[asset] for asset in data.assets if asset in quoted_in}, dtype=str), []
    advice = "Pass currency (--currency) to convert them."
    if ours.nunique() > 1:
        groups = "; ".join(f"{code}: {listing(group.index)}" for code, group in ours.groupby(ours))
        notes.append(f"The tickers are quoted in different currencies, and nothing is converted ({groups}). {advice}")
    theirs = None if data.benchmark is None else quoted_in.get(str(data.benchmark.name))
    if theirs and len(ours) and theirs not in set(ours):
        both = f"The benchmark ({theirs}) and the assets ({', '.join(sorted(set(ours)))})"
        notes.append(f"{both} are in different currencies, and nothing is converted. {advice}")
    return tuple(notes)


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
