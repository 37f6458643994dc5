"""Inputs beside the prices, through the same reader: dated tables, rates, tables by asset, membership."""

import re
from collections import Counter
from datetime import datetime
from itertools import dropwhile

import numpy as np
import pandas as pd
import pyarrow as pa

from datafeeds.dates import infer_bars_per_year
from datafeeds.errors import DataError, listing
from datafeeds.reading import names
from datafeeds.reading.datetext import is_date, parse_dates
from datafeeds.reading.numbers import Numbers
from datafeeds.reading.options import Options, check_cells
from datafeeds.reading.plain import TOTAL, plain_table, texts
from datafeeds.reading.sources import Source, combine, panels, workbooks

RATE_UNITS = ("fraction", "percent", "per-bar")
_STARTS = ("start", "startdate", "from", "fromdate", "added", "dateadded")
_ENDS = ("end", "enddate", "ending", "to", "todate", "thru", "until", "removed", "dateremoved")
_OPEN_ENDED = re.compile(r"(?i)\W*|#?n/?a[nt]?|null|none|present|current|.*(9999|2999).*")


def read_field(
    source: Source, name: str, options: Options, *roles: str, flags: bool = False
) -> tuple[pd.DataFrame, bool]:
    """One field as dates by assets, and whether its cells had percent signs."""
    frames, marked = [], False
    for panel in panels(source, name, options, flags):
        frames.append(panel.frame(panel.main_field(options.column, *roles)))
        marked |= panel.table.numbers.percent_signs
    return combine(frames, name), marked


def load_table(source: Source, *, column: str | None = None, **reading: str | None) -> pd.DataFrame:
    """Numbers by date and asset, as they stand: forecasts, target weights, spreads.

    `reading` takes date_format, decimal, encoding and sheet, as `load_prices` does.
    """
    return read_field(source, "table", Options(column=column, **reading), "adjusted", "close")[0]


def load_amounts(source: Source, **reading: str | None) -> pd.Series:
    """One column of amounts by date. Unlike prices, those that share a date add up."""
    parts = []
    for panel in panels(source, "amounts", Options(**reading)):
        table = panel.table
        numeric = [i for i in range(len(table.columns)) if not table.numbers.is_text(i)]
        if len(numeric) != 1:
            raise DataError(f"{table.where} must have one column of amounts beside the dates.")
        parts.append(pd.Series(table.numbers.read(numeric[0]), table.dates))
    return pd.concat(parts).dropna().groupby(level=0).sum()


def load_rates(
    source: Source, *, unit: str | None = None, column: str | None = None, **reading: str | None
) -> pd.Series:
    """A series of cash rates as annual fractions.

    `unit` is "fraction" or "percent" (both annual), or "per-bar" (a fraction earned each bar). Percent is
    recognized by its signs, in the cells or the header, or by values above 0.5; smaller numbers could be any of
    the three.
    """
    table, marked = read_field(source, "rates", Options(**reading), "close")
    where = "rates" if isinstance(source, pd.DataFrame | pd.Series) else source
    if (column is None and table.shape[1] > 1) or (column is not None and column not in table):
        raise DataError(f"{where}: name the column of rates, one of {listing(table)}.")
    rates = table[column or table.columns[0]].dropna()
    if unit is None and not marked and "%" in rates.name:
        unit = "percent"
    if unit is None and not marked and not rates.abs().max() > 0.5:
        raise DataError(
            f"{where}: rates such as {rates.max():g} are ambiguous. Pass unit (--cash-rate-unit): "
            f"{listing(RATE_UNITS)}."
        )
    if unit not in (None, *RATE_UNITS):
        raise DataError(f"unit must be one of {listing(RATE_UNITS)}, got {unit!r}.")
    if unit == "per-bar":
        return (1 + rates) ** infer_bars_per_year(rates.index) - 1
    return rates if marked or unit == "fraction" else rates / 100


def load_by_asset(source: Source, **reading: str | None) -> pd.DataFrame:
    """A table with a row for each asset: holdings, costs, sectors, a covariance. Text columns stay text."""
    options = Options(**reading)
    table = plain_table(next(workbooks(source, "table", options)))
    sheet, header, columns = table.sheet, table.header, table.columns
    index = pd.Index(texts(columns.pop(table.labels)), name=header.pop(table.labels) or "asset")
    if (unnamed := index.duplicated() | (index == "")).any():
        raise DataError(
            f"{sheet.where}: each row needs a name of its own, but {listing(map(repr, index[unnamed]))} does not."
        )

    def place(column: int, row: int) -> str:
        return sheet.where if column < 0 else f"{sheet.where}: {header[column]} of {index[row]}"

    numbers = Numbers(columns, sheet.separator, options.decimal, place)
    values = {
        name: texts(column) if _holds_labels(name, column) or numbers.is_mostly_text(i) else numbers.read(i)
        for i, (name, column) in enumerate(zip(header, columns, strict=True))
    }
    return _without_total(pd.DataFrame(values, index=index))


def _holds_labels(name: str, column: pa.Array) -> bool:
    """Whether the cells are dates or identifiers, which stay text even where they look like numbers."""
    if names.surely_dates(name) or names.key(name) in ("cusip", "sedol", "isin", "wkn", "name"):
        return True
    cells = [cell for cell in texts(column) if cell]
    return bool(cells) and all(cell.count(".") == 2 and is_date(cell, None) for cell in cells)


def _without_total(table: pd.DataFrame) -> pd.DataFrame:
    """A last row named Total is dropped if it sums a column; otherwise it may be the company."""
    if len(table) < 3 or not TOTAL.fullmatch(table.index[-1]):
        return table
    numbers = table.select_dtypes("number")
    sums, last = numbers.iloc[:-1].sum().to_numpy(), numbers.iloc[-1].to_numpy(dtype=float)
    return table.iloc[:-1] if (np.isclose(last, sums.astype(float), rtol=1e-3) & (last != 0)).any() else table


def load_membership(source: Source, options: Options) -> pd.DataFrame:
    """Flags by date and asset. An interval includes its start and its end."""
    sheets = next(workbooks(source, "membership", options))
    if not any(map(_names_intervals, sheets[0].head[:20])):
        return _split_lists(read_field(source, "membership", options, flags=True)[0].fillna(0.0))
    table = plain_table(sheets)
    where, assets = table.sheet.where, texts(table.columns[table.labels])
    if not _names_intervals(table.header):
        raise DataError(f"{where}: expected a header with ticker, start and end, found {listing(table.header)}.")
    starts, ends = (_bounds(table.header, table.columns, known) for known in (_STARTS, _ENDS))
    spelled = [text for text in dict.fromkeys(starts + ends) if text]
    date = dict(zip(spelled, _dates(spelled, where, options), strict=True))
    check_cells(len(spelled) * len(set(assets)), where)
    steps = Counter[tuple[pd.Timestamp, str]]()
    for asset, start, end in zip(assets, starts, ends, strict=True):
        if start and end and date[end] < date[start]:
            raise DataError(f"{where}: {asset} ends on {end}, before it starts on {start}.")
        steps[pd.Timestamp(date.get(start, "1700-01-01")), asset] += 1
        if end:
            steps[pd.Timestamp(date[end]) + pd.Timedelta(days=1), asset] -= 1
    return pd.Series(steps).unstack(fill_value=0).sort_index().cumsum().clip(upper=1).astype(float)


def _names_intervals(row: list[str]) -> bool:
    keys = set(map(names.key, row))
    return not keys.isdisjoint(_STARTS) and not keys.isdisjoint(_ENDS)


def _bounds(header: list[str], columns: list[pa.Array], known: tuple[str, ...]) -> list[str]:
    """The cells of the column with one of these names; empty where an interval is open."""
    column = next(column for name, column in zip(header, columns, strict=True) if names.key(name) in known)
    return ["" if _OPEN_ENDED.fullmatch(cell) else cell for cell in texts(column)]


def _split_lists(flags: pd.DataFrame) -> pd.DataFrame:
    """Where a date's members are listed in one cell, as in "AAPL,MSFT", a column for each of them."""
    is_one_cell_a_date = (flags.sum(axis=1) == 1).all()
    if not is_one_cell_a_date or not any("," in name for name in flags):
        return flags
    return flags.idxmax(axis=1).str.replace(r"\s*,\s*", ",", regex=True).str.get_dummies(",").astype(float)


def load_dates(source: Source, **reading: str | None) -> pd.DatetimeIndex:
    """The dates in the first column of a file, which may have no other. Titles above them are passed over."""
    options = Options(**reading)
    sheet = next(workbooks(source, "dates", options))[0]
    columns = [texts(column) for column in sheet.body(0)] if sheet.head else []
    cells = [cell for row in zip(*columns, strict=True) if (cell := _leading_date(row, sheet.separator, options))]
    spelled = list(dropwhile(lambda cell: not any(map(str.isdigit, cell)), cells))
    return pd.DatetimeIndex(_dates(spelled, sheet.where, options))


def _leading_date(row: tuple[str, ...], separator: str, options: Options) -> str:
    """The first cell; or the whole line, where a date such as May 17, 2021 was split at its own comma or spaces."""
    line = " ".join(f"{separator} ".join(filter(None, row)).split())
    is_split = separator in (",", " ") and not any(mark in row[0] for mark in "-/")
    return line if is_split and is_date(line, options.date_format, bare=False) else row[0]


def _dates(spelled: list[str], where: str, options: Options) -> list[datetime]:
    if wrong := [text for text in spelled or ["nothing"] if not is_date(text, options.date_format)]:
        raise DataError(f"{where}: expected dates, found {listing(wrong)}.")
    return parse_dates(spelled, where, options.date_format)[0]
