"""From a source to its panels, one for each file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import pandas as pd

from datafeeds.dates import infer_bars_per_year
from datafeeds.errors import DataError, listing
from datafeeds.frames import tidy
from datafeeds.reading.arrange import side_by_side, with_bar_names, with_whole_dates
from datafeeds.reading.cells.delimited import delimited_sheet
from datafeeds.reading.cells.files import contents, find_files
from datafeeds.reading.cells.options import Options, check_cells
from datafeeds.reading.cells.sheets import Sheet
from datafeeds.reading.cells.typed import frame_sheet, parquet_sheet
from datafeeds.reading.cells.workbook import workbook_sheets
from datafeeds.reading.datecolumn import NoDates
from datafeeds.reading.layouts import Panel, panel_of
from datafeeds.reading.table import Table, dated_table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
_PERIODS = {52.0: "W", 12.0: "M", 4.0: "Q", 1.0: "Y"}


def workbooks(source: Source, name: str, options: Options) -> Iterator[list[Sheet]]:
    """The sheets of each file. `name` stands for a DataFrame in messages."""
    if isinstance(source, pd.DataFrame | pd.Series):
        if source.empty:
            raise DataError(f"{name}: the table is empty.")
        unnamed = isinstance(source, pd.Series) and source.name is None
        yield [frame_sheet(source.rename(name) if unnamed else source, name)]
        return
    if not isinstance(source, str | os.PathLike) or not str(source):
        raise DataError(f"{name} must be a path or a DataFrame, got {source!r}.")
    for path in find_files(source):
        for where, data in contents(path):
            yield _sheets_of(where, data, options)


def _sheets_of(where: str, data: bytes, options: Options) -> list[Sheet]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_sheets(where, data, options.sheet)
    if options.sheet is not None:
        raise DataError(f"{where} is not a workbook, so it has no sheet {options.sheet!r}.")
    return [parquet_sheet(where, data) if data.startswith(b"PAR1") else delimited_sheet(where, data, options)]


def panels(source: Source, name: str, options: Options) -> Iterator[Panel]:
    return panels_in(workbooks(source, name, options), options)


def panels_in(books: Iterable[list[Sheet]], options: Options, flags: bool = False) -> Iterator[Panel]:
    """The panels of files that are open already, as `workbooks` gives them. With `flags`, cells say yes or no."""
    for sheets in books:
        position, tables = _first_dated(sheets, options)
        if later := [other.facts["sheet"] for other in sheets[position + 1 :] if other.head]:
            tables[0].notes.append(
                f"Sheet {tables[0].facts['sheet']} of {tables[0].where} was read, not {listing(later)}; "
                "sheet (--sheet) picks another."
            )
        yield from (panel_of(table, flags) for table in tables)


def _first_dated(sheets: list[Sheet], options: Options) -> tuple[int, list[Table]]:
    """The first sheet with dates, and its tables. One with a single date, such as a cover, is the last resort."""
    covers: list[tuple[int, list[Table]]] = []
    for position, sheet in enumerate(sheets):
        named = with_bar_names(sheet, options.date_format)
        whole = named if options.date_format else with_whole_dates(named)
        try:
            tables = [dated_table(block, options) for block in side_by_side(whole, options.date_format)]
        except NoDates:
            if sheet is sheets[-1] and not covers:
                raise
            continue
        if len(tables[0].dates) > 1:
            return position, tables
        covers.append((position, tables))
    return covers[0]


def combine(frames: Sequence[pd.DataFrame], where: str) -> pd.DataFrame:
    """Several files' frames as one. An asset in more than one must agree where they overlap."""
    if len(frames) == 1:
        return frames[0]
    parts: dict[str, list[pd.Series]] = {}
    for frame in frames:
        for asset, column in frame.items():
            parts.setdefault(asset, []).append(column)
    check_cells(len(parts) * len(frames[0].index.append([frame.index for frame in frames[1:]]).unique()), where)
    joined = {
        asset: tidy(pd.concat(found), where).iloc[:, 0] if len(found) > 1 else found[0]
        for asset, found in parts.items()
    }
    return tidy(pd.concat(joined, axis=1, sort=True), where)


def shared_dates(frames: Sequence[pd.DataFrame]) -> dict[pd.Timestamp, pd.Timestamp]:
    """The dates to move, so that files with one row a week, month, quarter or year share a calendar.

    Each goes to the latest date that any file has in its period, so that no price is known sooner than it was.
    """
    calendars = [frame.index for frame in frames if len(frame)]
    rates = {infer_bars_per_year(dates) for dates in calendars if len(dates) > 2} if len(calendars) > 1 else set()
    period = _PERIODS.get(rates.pop()) if len(rates) == 1 else None
    # A download often ends with a row for the period in progress, beside that period's own.
    if period is None or any(dates[:-1].to_period(period).has_duplicates for dates in calendars):
        return {}
    crowded = {dates[-1].to_period(period) for dates in calendars if dates.to_period(period).has_duplicates}
    every = calendars[0].append(calendars[1:]).unique()
    latest = every.to_series().groupby(every.to_period(period)).transform("max")
    return {old: new for old, new in latest.items() if old != new and old.to_period(period) not in crowded}
