"""Inputs beside the prices, through the same reader: dated tables, rates, tables by asset, membership."""

import re
from itertools import dropwhile

import numpy as np
import pandas as pd
import pyarrow as pa

from datafeeds.dates import infer_bars_per_year
from datafeeds.errors import DataError, listing
from datafeeds.reading.cells import names
from datafeeds.reading.cells.datetext import checked_dates, is_date
from datafeeds.reading.cells.numbers import Numbers
from datafeeds.reading.cells.options import Options
from datafeeds.reading.layouts import Panel
from datafeeds.reading.plain import TOTAL, plain_table, texts
from datafeeds.reading.sources import Source, combine, panels, workbooks

RATE_UNITS = ("fraction", "percent", "per-bar")
_FACTORS = {"mktrf", "rmrf", "mkt", "smb", "hml", "mom", "umd", "wml"}
_PER_MONTH = re.compile(r"(?i)\b(per|a) month\b|\bp\.m\.|/ ?month")


def read_field(
    source: Source, name: str, options: Options, *roles: str, units: bool = False
) -> tuple[pd.DataFrame, bool]:
    """One field as dates by assets, and whether its cells had percent signs. With `units`, those in headers count."""
    frames, marked = [], False
    for panel in panels(source, name, options):
        field = panel.main_field(options.column, *roles)
        frames.append(
            panel.in_units(field)[0].rename(columns=lambda a: names.unit(a)[0]) if units else panel.frame(field)
        )
        marked |= panel.table.numbers.percent_signs
    return combine(frames, name), marked


def load_table(source: Source, *, column: str | None = None, **reading: str | None) -> pd.DataFrame:
    """Numbers by date and asset: forecasts, target weights, spreads. A unit in a header, such as (%), counts.

    Args:
        source: a file, a folder, a pattern or a DataFrame.
        column: the field to read, where each asset has several.
        reading: date_format, decimal, encoding and sheet, as in `load_prices`.
    """
    return read_field(source, "table", Options(column=column, **reading), "adjusted", "close", units=True)[0]


def load_amounts(source: Source, **reading: str | None) -> pd.Series:
    """One column of amounts by date. Unlike prices, those that share a date add up."""
    parts = []
    for panel in panels(source, "amounts", Options(**reading)):
        table = panel.table
        numeric = [i for i in range(len(table.columns)) if not table.numbers.is_text(i)]
        if len(numeric) != 1:
            raise DataError(f"{table.where} must have one column of amounts beside the dates.")
        parts.append(
            pd.Series(table.numbers.read(numeric[0], unit=names.unit(table.header[-1][numeric[0]])[1]), table.dates)
        )
    return pd.concat(parts).dropna().groupby(level=0).sum()


def load_rates(
    source: Source, *, unit: str | None = None, column: str | None = None, **reading: str | None
) -> pd.Series:
    """A series of cash rates by date as annual fractions, for the `cash_rate` of a run.

    Args:
        source: a file or a pandas object.
        unit: "fraction" or "percent" (both annual), or "per-bar" (a fraction earned each bar). By default percent is
            recognized by its signs, in the cells or the header, or by values above 0.5; smaller numbers need a unit.
            The RF of a file of factor returns, and a column headed "% per month", are earned each bar.
        column: the column of rates, if there are several.
        reading: date_format, decimal, encoding and sheet, as in `load_prices`.
    """
    where = "rates" if isinstance(source, pd.DataFrame | pd.Series) else str(source)
    found = [_rates_of(panel, column) for panel in panels(source, "rates", Options(**reading))]
    table = combine([frame for frame, _, _ in found], "rates")
    if (column is None and table.shape[1] > 1) or (column is not None and column not in table):
        raise DataError(f"{where}: name the column of rates, one of {listing(table)}.")
    rates = table[column or table.columns[0]].dropna()
    marked, per_bar = (
        any(flags) for flags in zip(*(facts for frame, *facts in found if rates.name in frame), strict=True)
    )
    if unit is None and not marked and "%" in rates.name:
        unit = "percent"
    if per_bar and unit in (None, "per-bar"):
        rates, unit = rates / (1 if marked else _factor_scale(source, Options(**reading))), "per-bar"
    if unit is None and not marked and not rates.abs().max() > 0.5:
        raise DataError(
            f"{where}: rates such as {rates.max():g} are ambiguous. Pass unit (--cash-rate-unit): "
            f"{listing(RATE_UNITS)}."
        )
    if unit not in (None, *RATE_UNITS):
        raise DataError(f"unit must be one of {listing(RATE_UNITS)}, got {unit!r}.")
    if unit == "per-bar":
        annual = (1 + rates) ** infer_bars_per_year(rates.index) - 1
        annual.attrs["earned"] = True
        return annual
    return rates if marked or unit == "fraction" else rates / 100


def _rates_of(panel: Panel, column: str | None) -> tuple[pd.DataFrame, bool, bool]:
    """The rates in one file, whether it states their unit, and whether it shows them to be earned each bar."""
    panel.cells.wanted = lambda name: column in (None, name)
    field = panel.main_field(None, "close")
    frame, marked = panel.in_units(field)
    name = column or frame.columns[0]
    is_factor = names.key(name) == "rf" and not _FACTORS.isdisjoint(map(names.key, frame))
    is_monthly = name in marked and _PER_MONTH.search(f"{name} {field}") is not None and len(frame) > 1
    return frame, name in marked, is_factor or (is_monthly and infer_bars_per_year(frame.index) == 12)


def _factor_scale(source: Source, options: Options) -> float:
    """100 if a file's factor returns are in percent, else 1. The rate alone is too small to tell."""
    panel = next(panels(source, "rates", options))
    panel.cells.wanted = lambda name: names.key(name) in _FACTORS
    factors = panel.frame(panel.main_field(None, "close"))
    return 100.0 if factors.abs().median().max() * infer_bars_per_year(factors.index) ** 0.5 > 1 else 1.0


def load_by_asset(source: Source, **reading: str | None) -> pd.DataFrame:
    """A table with a row for each asset: holdings, costs, sectors, a covariance. Text columns stay text.

    A unit in a header, such as (%) or (bps), counts. Among several columns, one with a cell that is not a number
    keeps that cell as text, so that it is only an error where it is used; `attrs["unreadable"]` says why, by column.

    Args:
        source: a file or a DataFrame.
        reading: date_format, decimal, encoding and sheet, as in `load_prices`.
    """
    options = Options(**reading)
    table = plain_table(next(workbooks(source, "table", options)))
    sheet, header, columns = table.sheet, table.header, table.columns
    title, labels = header.pop(table.labels), texts(columns.pop(table.labels))
    if (other := names.best(header, "asset")) is not None:  # a fund's cash and futures have a name but no ticker
        labels = [
            label if label.strip("-–—") else name for label, name in zip(labels, texts(columns[other]), strict=True)
        ]
    index = pd.Index(list(map(names.label, labels)), name=title or "asset")
    if (unnamed := index.duplicated() | (index == "")).any():
        raise DataError(
            f"{sheet.where}: each row needs a name of its own, but {listing(map(repr, index[unnamed]))} does not."
        )

    def place(column: int, row: int) -> str:
        return sheet.where if column < 0 else f"{sheet.where}: {header[column]} of {index[row]}"

    numbers = Numbers(columns, sheet.separator, options.decimal, place)
    values: dict[str, object] = {}
    unreadable = {}
    for i, (name, column) in enumerate(zip(header, columns, strict=True)):
        unit = names.unit(name)[1]
        try:
            is_text = _holds_labels(name, column) or numbers.is_mostly_text(i)
            values[name] = texts(column) if is_text else numbers.read(i, unit=unit)
        except DataError as error:
            # An ambiguous decimal mark concerns every column.
            if len(header) == 1 or not str(error).startswith(f"{sheet.where}: {name} of "):
                raise
            unreadable[name] = str(error)
            mark = numbers.mark_used or options.decimal
            values[name] = [_number_or_text(cell, mark, unit) for cell in texts(column)]
    frame = _without_total(pd.DataFrame(values, index=index))
    if unreadable:
        frame.attrs["unreadable"] = unreadable
    return frame


def _number_or_text(cell: str, decimal: str | None, unit: float) -> float | str:
    try:
        return float(Numbers([pa.array([cell])], ",", decimal, lambda *_: "").read(0, unit=unit)[0])
    except DataError:
        return cell


def _holds_labels(name: str, column: pa.Array) -> bool:
    """Whether the cells are dates or identifiers, which stay text even where they look like numbers."""
    if names.surely_dates(name) or names.key(name) in ("cusip", "sedol", "isin", "wkn", "name", "identifier"):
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


def load_dates(source: Source, **reading: str | None) -> pd.DatetimeIndex:
    """The dates in the first column of a file, which may have no other. Titles above them are passed over."""
    options = Options(**reading)
    sheet = next(workbooks(source, "dates", options))[0]
    columns = [texts(column) for column in sheet.body(0)] if sheet.head else []
    cells = [cell for row in zip(*columns, strict=True) if (cell := _leading_date(row, sheet.separator, options))]
    spelled = list(dropwhile(lambda cell: not any(map(str.isdigit, cell)), cells))
    return pd.DatetimeIndex(checked_dates(spelled, sheet.where, options.date_format))


def _leading_date(row: tuple[str, ...], separator: str, options: Options) -> str:
    """The first cell; or the whole line, where a date such as May 17, 2021 was split at its own comma or spaces."""
    line = " ".join(f"{separator} ".join(filter(None, row)).split())
    is_split = separator in (",", " ") and not any(mark in row[0] for mark in "-/")
    return line if is_split and is_date(line, options.date_format, bare=False) else row[0]
