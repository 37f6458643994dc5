"""A small file with a record in each row, in which names and dates may repeat and cells may be blank."""

from collections.abc import Collection
from typing import Any

import numpy as np

from datafeeds.errors import DataError, listing
from datafeeds.reading.cells import names
from datafeeds.reading.cells.datetext import checked_dates
from datafeeds.reading.cells.numbers import Numbers
from datafeeds.reading.cells.options import Options
from datafeeds.reading.plain import texts as cells_of
from datafeeds.reading.sources import Source, workbooks


def load_records(
    source: Source, needed: str, *, texts: Collection[str], numbers: Collection[str], **reading: str | None
) -> list[dict[str, Any]]:
    """Each row's cells that are not blank, by column. A unit in a header, such as (%), counts.

    Args:
        source: a file.
        needed: the column by which the header is found.
        texts, numbers: the columns that are known, in any case, besides "date". Others hold numbers too.
        reading: date_format, decimal, encoding and sheet, as in `load_prices`.
    """
    options = Options(**reading)
    sheet = next(workbooks(source, "table", options))[0]
    top = next((i for i, row in enumerate(sheet.head) if needed in map(_key, row)), None)
    if top is None:
        raise DataError(f"{sheet.where}: expected a header with a column named {needed}.")
    columns = sheet.body(top + 1)
    header = [*sheet.head[top], *[""] * len(columns)][: len(columns)]
    used = [i for i, column in enumerate(columns) if any(cells_of(column))]
    keys = {i: _key(header[i]) if _key(header[i]) in ("date", *texts, *numbers) else header[i].strip() for i in used}
    if "" in keys.values() or len(set(keys.values())) < len(keys):
        raise DataError(f"{sheet.where}: each column needs a name of its own, but they are {listing(header)}.")
    numeric = [i for i in used if keys[i] not in ("date", *texts)]

    def place(column: int, row: int) -> str:
        return sheet.where if column < 0 else f"{sheet.where}: {header[numeric[column]]} in row {row + 1}"

    reader = Numbers([columns[i] for i in numeric], sheet.separator, options.decimal, place)
    records: list[dict[str, Any]] = [{} for _ in (cells_of(columns[0]) if used else ())]
    for i in used:
        cells: list[Any] = list(cells_of(columns[i]))
        if i in numeric:
            values = reader.read(numeric.index(i), unit=names.unit(header[i])[1])
            cells = ["" if np.isnan(value) else float(value) for value in values]
        elif keys[i] == "date":
            dates = iter(checked_dates([cell for cell in cells if cell], sheet.where, options.date_format))
            cells = [next(dates) if cell else "" for cell in cells]
        for record, cell in zip(records, cells, strict=True):
            if not (isinstance(cell, str) and not cell):
                record[keys[i]] = cell
    return [record for record in records if record]


def _key(name: str) -> str:
    return names.key(names.unit(name)[0])
