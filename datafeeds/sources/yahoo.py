"""Daily history from Yahoo Finance, through yfinance, with a Parquet cache of one file per ticker."""

import json
import os
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from platformdirs import user_cache_path

from datafeeds.dates import local_dates
from datafeeds.errors import DataError, listing
from datafeeds.market import MarketData

PREFIX = "yahoo:"
CACHE_VERSION = 2
FRESH_FOR = pd.Timedelta(hours=12)
WAITS = (2.0, 8.0, 30.0)
"""Seconds before each retry after a rate limit."""
MINOR_UNITS = {
    "GBp": ("GBP", 100),
    "GBX": ("GBP", 100),
    "ZAc": ("ZAR", 100),
    "ZAC": ("ZAR", 100),
    "ILA": ("ILS", 100),
    "USX": ("USD", 100),
    "KWF": ("KWD", 1000),
}
_KEY = b"costaware-backtester"


class History(NamedTuple):
    """Yahoo's adjusted close, close, volume and dividends by local date, and the product of the `later_splits`."""

    table: pd.DataFrame
    currency: str
    fetched: pd.Timestamp


def names_tickers(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(PREFIX)


def download(source: str, offline: bool) -> tuple[MarketData, dict[str, str]]:
    """The market, and the currency of each ticker that has one."""
    tickers = list(dict.fromkeys(source[len(PREFIX) :].upper().replace(",", " ").split()))
    if not tickers:
        raise DataError("Name the tickers, as in yahoo:SPY,TLT,GLD.")
    histories, failures, notes = {}, [], list[str]()
    for position, ticker in enumerate(tickers):
        try:
            histories[ticker] = _history(ticker, offline, notes)
        except _RateLimited as error:
            failures.append(f"{listing(tickers[position:], 50)} ({error})")
            break
        except DataError as error:
            failures.append(f"{ticker} ({error})")
    if failures:
        raise DataError(f"No prices from Yahoo Finance for {'; '.join(failures)}.")
    by_currency = pd.Series({ticker: found.currency for ticker, found in histories.items()})
    oldest = min(found.fetched for found in histories.values())
    if offline:
        days = (_now() - oldest) / pd.Timedelta(days=1)
        notes.append(f"Offline: the cached prices are up to {days:.1f} days old, from {oldest:%Y-%m-%d}.")
    tables = {
        name: pd.concat({ticker: found.table[name] for ticker, found in histories.items()}, axis=1, sort=True)
        for name in ("adjusted", "close", "volume", "dividends", "splits")
        if all(name in found.table for found in histories.values())
    }
    facts = {
        "source": source,
        "layout": "Yahoo Finance",
        "column": "Adj Close",
        "currency": ", ".join(sorted(set(by_currency) - {"None"})),
        "fetched": f"{oldest:%Y-%m-%d %H:%M} UTC",
    }
    market = MarketData(tables.pop("adjusted"), **tables, source=facts, notes=tuple(notes))
    return market, by_currency[by_currency != "None"].to_dict()


class _RateLimited(DataError):
    """Asking for further tickers would only make it worse."""


def _now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def _file_name(ticker: str) -> str:
    """Windows keeps names such as CON for devices, whatever follows a dot, so there the first letter is escaped."""
    name = quote(ticker, safe="")
    if sys.platform == "win32" and re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name):
        name = f"%{ord(name[0]):02X}{name[1:]}"
    return f"{name}.parquet"


def _history(ticker: str, offline: bool, notes: list[str]) -> History:
    path = user_cache_path("costaware-backtester") / "yahoo" / _file_name(ticker)
    history = _read_cache(path)
    if offline and history is None:
        raise DataError("it is not in the cache, or its file there is damaged")
    if history is None or not (offline or _now() - history.fetched < FRESH_FOR):
        try:
            history = _fetch(ticker)
        except DataError as error:
            hint = f"; offline (--offline) uses the copy from {history.fetched:%Y-%m-%d}" if history else ""
            raise type(error)(f"{error}{hint}") from None
        try:
            _write_cache(path, history)
        except OSError as error:
            notes.append(f"{ticker} could not be cached: {error.strerror or error}.")
    wrong = history.table["adjusted"] <= 0
    if wrong.any():
        notes.append(
            f"Yahoo's adjusted price of {ticker} is zero or less on {wrong.sum()} bars, which were read as missing."
        )
    if "later_splits" not in history.table:
        notes.append(
            f"The cached copy of {ticker} does not list its splits, so share counts before a split are misvalued "
            "until it is downloaded again."
        )
    return _as_quoted(history._replace(table=history.table[~wrong]))


def _as_quoted(history: History) -> History:
    """In the major unit of the currency, and with the close and volume of the day, which Yahoo restates for splits."""
    currency, parts = MINOR_UNITS.get(history.currency, (history.currency, 1))
    table, splits = history.table, history.table.get("later_splits", 1.0)
    quoted = table.assign(
        adjusted=table["adjusted"] / parts, close=table["close"] * splits / parts, volume=table["volume"] / splits
    )
    if "later_splits" in table:
        quoted["splits"] = (splits.shift() / splits).round(10)
    if "dividends" in table:
        quoted["dividends"] = table["dividends"] * splits / parts
    return history._replace(table=quoted, currency=currency)


def _fetch(ticker: str) -> History:
    """The whole history: each dividend rewrites all earlier adjusted prices, so none can be appended."""
    import yfinance
    from yfinance.exceptions import YFRateLimitError

    hiding, yfinance.config.debug.hide_exceptions = yfinance.config.debug.hide_exceptions, False
    try:
        for wait in (*WAITS, None):
            try:
                handle = yfinance.Ticker(ticker)
                return _from_reply(handle.history(period="max", auto_adjust=False, actions=True), handle)
            except YFRateLimitError:
                if wait is not None:
                    time.sleep(wait)
            except DataError:
                raise
            except Exception as error:  # yfinance passes on whatever its transport or parser raises
                raise DataError(f"{str(error).rstrip('.')}; check the ticker and the connection") from None
        raise _RateLimited(f"still rate-limited after {len(WAITS) + 1} tries")
    finally:
        yfinance.config.debug.hide_exceptions = hiding


def _from_reply(reply: pd.DataFrame, handle: Any) -> History:
    now = _now()
    if not reply.empty:
        # Before today's bar is dropped, since a split today has restated the history too.
        splits = reply["Stock Splits"].where(reply["Stock Splits"] > 0, 1.0)
        reply = reply.assign(later_splits=splits[::-1].cumprod()[::-1] / splits)
        reply = reply[reply.index.date < now.tz_convert(reply.index.tz).date()]  # today's bar may be unfinished
    if reply.empty:
        raise DataError("the reply has no finished bars")
    table = reply[["Adj Close", "Close", "Volume"]].set_axis(["adjusted", "close", "volume"], axis=1).astype(float)
    table["later_splits"] = reply["later_splits"]
    if "Dividends" in reply:
        table["dividends"] = pd.to_numeric(reply["Dividends"], errors="coerce").clip(lower=0)
    table.index = local_dates(table.index)
    return History(table, str(handle.history_metadata.get("currency")), now)


def _read_cache(path: Path) -> History | None:
    try:
        stored = pyarrow.parquet.read_table(path)
        facts = json.loads(stored.schema.metadata[_KEY])
        if facts["version"] in (1, CACHE_VERSION):
            return History(stored.to_pandas(), facts["currency"], pd.Timestamp(facts["fetched"]))
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
        pass
    return None


def _write_cache(path: Path, history: History) -> None:
    table = pa.Table.from_pandas(history.table)
    facts = {"version": CACHE_VERSION, "currency": history.currency, "fetched": history.fetched.isoformat()}
    path.parent.mkdir(parents=True, exist_ok=True)
    staging = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        pyarrow.parquet.write_table(
            table.replace_schema_metadata({**table.schema.metadata, _KEY: json.dumps(facts)}), staging
        )
        staging.replace(path)
    finally:
        staging.unlink(missing_ok=True)
