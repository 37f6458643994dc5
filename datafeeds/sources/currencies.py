"""Converting a market to the fund's currency, at the rates known on each day."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from datafeeds.dates import as_of
from datafeeds.errors import DataError, listing, suggest
from datafeeds.frames import reject, tidy
from datafeeds.market import MarketData
from datafeeds.reading.cells import names
from datafeeds.reading.cells.options import Options
from datafeeds.sources import yahoo
from datafeeds.sources.side import load_by_asset, read_field

_STALE = pd.Timedelta(days=14)


def unit_of(code: Any, name: str) -> tuple[str, int]:
    """The currency that a code stands for, and how many of the code's units make one: 100 for pence."""
    text = str(code).strip()
    if not re.fullmatch(r"[A-Za-z]{3}", text):
        raise DataError(f"{name} must be a code of three letters such as EUR, got {code!r}.")
    return yahoo.MINOR_UNITS.get(text) or yahoo.MINOR_UNITS.get(text.upper(), (text.upper(), 1))


def stated_currencies(given: Any, options: Options) -> dict[str, str]:
    """Codes by asset from a mapping, a file or one code for all. "*" stands for the assets not named."""
    if given is None:
        return {}
    if isinstance(given, Mapping | pd.Series):
        return {str(asset): code for asset, code in given.items() if pd.notna(code)}
    if isinstance(given, str) and re.fullmatch(r"[A-Za-z]{3}", given):
        return {"*": given}
    table = load_by_asset(given, date_format=options.date_format, decimal=options.decimal, encoding=options.encoding)
    columns = [name for name in table if names.key(name) in ("currency", "ccy", "cur")] or list(table)
    if len(columns) != 1:
        raise DataError(f"currencies needs a column named currency, but it has {listing(table)}.")
    return {asset: code for asset, code in table[columns[0]].items() if code}


def convert(
    data: MarketData,
    currency: str,
    stated: Mapping[str, str],
    known: Mapping[str, str],
    rates: Callable[[list[str]], pd.DataFrame],
) -> MarketData:
    """The market in `currency`. `stated` are the user's codes by asset, and `known` the vendor's."""
    benchmark = [] if data.benchmark is None else [str(data.benchmark.name)]
    unnamed = [asset for asset in data.assets if asset not in stated and asset not in known and "*" not in stated]
    for name in stated.keys() - {"*", *data.assets, *benchmark}:
        if hint := suggest(name, unnamed) or "." * (len(unnamed) == len(data.assets)):
            raise DataError(f"currencies names {name!r}, which is not among the assets.{hint.lstrip('.')}")

    def unit(name: str) -> tuple[str, int]:
        own = unit_of(stated.get(name, known.get(name, stated.get("*", currency))), f"The currency of {name}")
        return (own[0], 1) if name in known else own  # the vendor's prices are in the major unit already

    units = {name: unit(name) for name in (*data.assets, *benchmark)}
    foreign = sorted({code for code, _ in units.values()} - {currency})
    table, notes = rates(foreign) if foreign else None, list(data.notes)

    def factor(name: str, dates: pd.DatetimeIndex) -> pd.Series:
        code, parts = units[name]
        return (pd.Series(1.0, dates) if table is None or code == currency else as_of(table[code], dates)) / parts

    factors = pd.DataFrame({asset: factor(asset, data.dates) for asset in data.assets})
    for code in foreign:
        assert table is not None
        notes += _coverage(
            code, table[code].dropna().index, data.prices[[a for a in data.assets if units[a][0] == code]]
        )
    if unnamed:
        notes.append(f"No currency is given for {listing(unnamed)}, so they were taken to be in {currency}.")
    changes: dict[str, Any] = {
        name: found * factors for name in ("prices", "close", "dividends") if (found := getattr(data, name)) is not None
    }
    if data.benchmark is not None:
        changes["benchmark"] = (data.benchmark * factor(benchmark[0], data.benchmark.index)).rename(benchmark[0])
    origins = foreign + [f"1/{parts} {code}" for code, parts in set(units.values()) if parts > 1 and code == currency]
    source = {**data.source, "currency": currency} | ({"converted from": ", ".join(origins)} if origins else {})
    return replace(data, **changes, source=source, notes=tuple(notes))


def _coverage(code: str, dates: pd.DatetimeIndex, prices: pd.DataFrame) -> list[str]:
    quoted, notes = prices.dropna(how="all").index, []
    if not len(quoted):
        return []
    if dates[0] > quoted[-1]:
        raise DataError(f"The rates of {code} begin on {dates[0]:%Y-%m-%d}, after the prices in {code} end.")
    if dates[0] > quoted[0]:
        notes.append(f"The rates of {code} begin on {dates[0]:%Y-%m-%d}, so earlier prices in {code} were left out.")
    usual = dates.diff()[1:].median() if len(dates) > 1 else _STALE
    if quoted[-1] - dates[-1] > max(2 * usual, _STALE):
        notes.append(f"The rates of {code} end on {dates[-1]:%Y-%m-%d}, and the last was carried forward.")
    return notes


def load_fx(source: Any, needed: list[str], currency: str, options: Options, offline: bool) -> pd.DataFrame:
    """The price in `currency` of one unit of each of the `needed`, by date."""
    if source is None:
        raise DataError(f'Converting {listing(needed)} to {currency} needs rates: pass fx (--fx), a file or "yahoo:".')
    if isinstance(source, str) and source.lower() in ("yahoo", yahoo.PREFIX):
        source = yahoo.PREFIX + ",".join(f"{code}{currency}=X" for code in needed)
    if yahoo.names_tickers(source):
        table = yahoo.download(source, offline)[0].prices
    elif isinstance(source, Mapping):
        table = pd.concat(
            {code: _table(rates, options).iloc[:, 0] for code, rates in source.items()}, axis=1, sort=True
        )
    else:
        table = _table(source, options)
    reject(table, table.to_numpy() <= 0, "fx", "is not a rate")
    table = table.dropna(axis=1, how="all")
    columns = {re.sub(r"=X$|[^A-Z]", "", str(name).upper()): table[name] for name in table}
    return pd.DataFrame({code: _rates_of(code, currency, columns, len(needed) == 1) for code in needed})


def _table(source: Any, options: Options) -> pd.DataFrame:
    if isinstance(source, pd.Series | pd.DataFrame) and isinstance(source.index, pd.DatetimeIndex):
        return tidy(source, "fx")
    return read_field(source, "fx", options, "close", "adjusted")[0]


def _rates_of(code: str, currency: str, columns: Mapping[str, pd.Series], is_only: bool) -> pd.Series:
    """From a column named EUR or EURUSD, or the other way round, USDEUR."""
    for name, rates in columns.items():
        if name == code or name.startswith(code + currency):
            return rates
    for name, rates in columns.items():
        if name.startswith(currency + code):
            return 1 / rates
    if is_only and len(columns) == 1 and next(iter(columns)) in ("", "FX", "RATE", "RATES", "CLOSE", "VALUE"):
        return next(iter(columns.values()))
    raise DataError(
        f"fx has no rates for {code}. Name a column {code} or {code}{currency} for the price of one {code} in "
        f"{currency}, or {currency}{code} for the other way round. It has {listing(columns)}."
    )
