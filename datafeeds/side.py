"""Inputs beside the prices, through the same reader: dated tables, rates, tables by asset, membership."""

from collections import Counter
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.dates import infer_bars_per_year
from datafeeds.errors import DataError, listing
from datafeeds.reading import names
from datafeeds.reading.datetext import is_date, parse_dates
from datafeeds.reading.numbers import Numbers
from datafeeds.reading.options import Options, check_cells
from datafeeds.reading.sheets import Sheet
from datafeeds.reading.sources import Source, combine, panels, workbooks

RATE_UNITS = ("fraction", "percent", "per-bar")
_STARTS, _ENDS = ("start", "startdate", "from", "added", "dateadded"), ("end", "enddate", "to", "until", "removed")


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
    """Numbers by date and asset, as they stand: forecasts, target weights, spreads, cash flows.

    `reading` takes date_format, decimal, encoding and sheet, as `load_prices` does.
    """
    return read_field(source, "table", Options(column=column, **reading), "adjusted", "close")[0]


def load_rates(
    source: Source, *, unit: str | None = None, column: str | None = None, **reading: str | None
) -> pd.Series:
    """A series of cash rates as annual fractions.

    `unit` is "fraction" or "percent" (both annual), or "per-bar" (a fraction earned each bar). Percent is
    recognized by its signs or by values above 0.5; smaller numbers could be any of the three.
    """
    table, marked = read_field(source, "rates", Options(**reading), "close")
    where = "rates" if isinstance(source, pd.DataFrame | pd.Series) else source
    if (column is None and table.shape[1] > 1) or (column is not None and column not in table):
        raise DataError(f"{where}: name the column of rates, one of {listing(table)}.")
    rates = table[column or table.columns[0]].dropna()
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
    sheet, header, columns = _plain_table(source, options)
    labels = names.best(header, "asset") or 0
    index = pd.Index(_texts(columns.pop(labels)), name=header.pop(labels) or "asset")
    if index.has_duplicates or "" in index:
        raise DataError(
            f"{sheet.where}: each row needs a name of its own, "
            f"but {listing(map(repr, index[index.duplicated() | (index == '')]))} does not."
        )

    def place(column: int, row: int) -> str:
        return sheet.where if column < 0 else f"{sheet.where}: {header[column]} of {index[row]}"

    numbers = Numbers(columns, sheet.separator, options.decimal, place)
    is_date_column = [names.role(name) == "date" for name in header]
    values = [
        _texts(column) if is_date_column[i] or numbers.is_text(i) else numbers.read(i)
        for i, column in enumerate(columns)
    ]
    return pd.DataFrame(dict(zip(header, values, strict=True)), index=index)


def _texts(column: pa.Array) -> list[str]:
    return [" ".join((cell or "").split()) for cell in pc.cast(column, pa.string()).to_pylist()]


def _plain_table(source: Source, options: Options) -> tuple[Sheet, list[str], list[pa.Array]]:
    """The header is the first row that is about as full as most; rows with a single cell are titles or notes."""
    sheet = next(workbooks(source, "table", options))[0]
    widths = [sum(map(bool, row)) for row in sheet.head]
    usual = Counter(width for width in widths if width > 1).most_common(1)
    if not usual:
        raise DataError(f"{sheet.where}: expected a header and at least two columns.")
    top = next(
        i
        for i, width in enumerate(widths)
        if width >= max(usual[0][0] - 1, 2) or (width == 1 and sheet.head[i][:1] == [""])
    )
    top = 0 if sheet.header_rows else top
    header, headless = sheet.head[top], False
    if (
        not sheet.header_rows
        and len(header) == 2
        and header[1].strip("-%$ ").replace(",", "").replace(".", "").isdigit()
    ):
        header, headless = ["asset", "value"], True
    if top + (not headless) >= len(sheet.head):
        raise DataError(f"{sheet.where}: there are no rows under the header.")
    columns = sheet.body(top + (not headless))
    filled = np.sum([column.is_valid().to_numpy(zero_copy_only=False) for column in columns], axis=0)
    last = max((filled > 1).nonzero()[0], default=-1)
    if last < 0:
        raise DataError(f"{sheet.where}: there are no rows under the header.")
    kept = (filled > 0) & (pd.RangeIndex(len(filled)) <= last)
    pairs = [
        (name, column.filter(kept)) for name, column in zip([*header, *[""] * len(columns)], columns, strict=False)
    ]
    pairs = [(name, column) for name, column in pairs if name or column.null_count < len(column)]
    if any(not name for name, _ in pairs[1:]) or len({name for name, _ in pairs}) < len(pairs):
        raise DataError(
            f"{sheet.where}: each column needs a name of its own in the header. Is a separator out of place?"
        )
    return sheet, [name for name, _ in pairs], [column for _, column in pairs]


def load_membership(source: Source, options: Options) -> pd.DataFrame:
    """Flags by date and asset. An interval includes its start and its end."""
    keys = [{names.key(cell) for cell in row} for row in next(workbooks(source, "membership", options))[0].head[:20]]
    if not any(row & set(_STARTS) and row & set(_ENDS) for row in keys):
        return read_field(source, "membership", options, flags=True)[0].fillna(0.0)
    sheet, header, columns = _plain_table(source, options)
    starts, ends = (
        next(_texts(c) for name, c in zip(header, columns, strict=True) if names.key(name) in known)
        for known in (_STARTS, _ENDS)
    )
    texts = [text for text in dict.fromkeys(starts + ends) if text]
    date = dict(zip(texts, _dates(texts, sheet.where, options), strict=True))
    assets, steps = _texts(columns[names.best(header, "asset") or 0]), Counter[tuple[pd.Timestamp, str]]()
    check_cells(len(texts) * len(set(assets)), sheet.where)
    for asset, start, end in zip(assets, starts, ends, strict=True):
        steps[pd.Timestamp(date.get(start, "1700-01-01")), asset] += 1
        if end:
            steps[pd.Timestamp(date[end]) + pd.Timedelta(days=1), asset] -= 1
    return pd.Series(steps).unstack(fill_value=0).sort_index().cumsum().clip(upper=1).astype(float)


def load_dates(source: Source, **reading: str | None) -> pd.DatetimeIndex:
    """The dates in the first column of a file, which may have no other."""
    options = Options(**reading)
    sheet = next(workbooks(source, "dates", options))[0]
    texts = [text for text in _texts(sheet.body(0)[0]) if text]
    texts = texts[1:] if texts and not any(map(str.isdigit, texts[0])) else texts
    return pd.DatetimeIndex(_dates(texts, sheet.where, options))


def _dates(texts: list[str], where: str, options: Options) -> list[datetime]:
    if wrong := [text for text in texts or ["nothing"] if not is_date(text, options.date_format)]:
        raise DataError(f"{where}: expected dates, found {listing(wrong)}.")
    return parse_dates(texts, where, options.date_format)[0]
