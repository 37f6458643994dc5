"""From a source to its panels, one for each file."""

import os
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import pandas as pd

from datafeeds.errors import DataError, listing
from datafeeds.frames import tidy
from datafeeds.reading.files import contents, find_files
from datafeeds.reading.layouts import Panel, panel_of
from datafeeds.reading.options import Options, check_cells
from datafeeds.reading.sheets import Sheet, frame_sheet, sheets_of
from datafeeds.reading.table import NoDates, dated_table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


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
            yield sheets_of(where, data, options)


def panels(source: Source, name: str, options: Options, flags: bool = False) -> Iterator[Panel]:
    for sheets in workbooks(source, name, options):
        for sheet in sheets:
            try:
                table = dated_table(sheet, options)
            except NoDates:
                if sheet is sheets[-1]:
                    raise
                continue
            if later := [other.facts["sheet"] for other in sheets[sheets.index(sheet) + 1 :] if other.head]:
                table.notes.append(
                    f"Sheet {sheet.facts['sheet']} of {sheet.where} was read, not {listing(later)}; "
                    "sheet (--sheet) picks another."
                )
            yield panel_of(table, flags)
            break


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
