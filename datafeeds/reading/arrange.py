"""Sheets whose dates take several columns: in parts, or once for each of several tables side by side."""

import re
from dataclasses import replace
from functools import cache
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.reading.cells import names
from datafeeds.reading.cells.datetext import is_date
from datafeeds.reading.cells.sheets import Sheet

_HEADER_WITHIN = 40  # rows from the top


def with_bar_names(sheet: Sheet, date_format: str | None) -> Sheet:
    """A header for bars that have none: a date, perhaps a time, then open, high, low, close and perhaps volume."""
    rows = [row for row in sheet.head if any(row)]
    if sheet.header_rows or len(rows) < 2 or not is_date(rows[0][0], date_format, bare=False):
        return sheet
    stamps = ["Date", "Time"] if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", "".join(rows[0][1:2])) else ["Date"]
    try:
        bars = [[float(cell.replace(",", ".")) for cell in row[len(stamps) :]] for row in rows]
    except ValueError:
        return sheet
    if not all(4 <= len(bar) <= 7 and bar[1] == max(bar[:4]) and bar[2] == min(bar[:4]) for bar in bars):
        return sheet
    # Four assets could stand in this order too, but would be far apart, or never change places.
    if not all(bar[1] < 2 * bar[2] for bar in bars) or len({bar[0] < bar[3] for bar in bars}) < min(2, len(bars) // 10):
        return sheet
    # Where several numbers follow the close, vendors differ on which is the volume.
    rest = ["Volume"] if len(bars[0]) == 5 else [f"Column {i + 1}" for i in range(len(stamps) + 4, len(rows[0]))]
    header = [*stamps, "Open", "High", "Low", "Close", *rest]
    return replace(sheet, head=[header, *sheet.head], body=lambda _: sheet.body(0), header_rows=1)


def with_whole_dates(sheet: Sheet) -> Sheet:
    """Year, month and day columns as one, and likewise date and time."""
    for top, row in enumerate(sheet.head[:_HEADER_WITHIN][:-1]):
        keys, below = [names.key(cell) for cell in row[:12]], sheet.head[top + 1]
        cells = dict(zip(keys, below, strict=False))
        if "date" in cells and re.fullmatch(r"\d\d?:\d\d.*", cells.get("time", "")) and ":" not in cells["date"]:
            return _joined(sheet, top, [keys.index("date"), keys.index("time")], " ")
        if "month" in cells and cells.get("year", "").isdigit() and not any(is_date(c, None, False) for c in below):
            return _joined(sheet, top, [keys.index(part) for part in ("year", "month", "day") if part in cells], "-")
    return sheet


def _joined(sheet: Sheet, top: int, parts: list[int], mark: str) -> Sheet:
    """The columns `parts`, whose names are in row `top`, as one at the left."""

    def row_of(number: int, row: list[str]) -> list[str]:
        date = "date" if number == top else mark.join(row[i] for i in parts if i < len(row) and row[i])
        return [date, *(cell for i, cell in enumerate(row) if i not in parts)]

    def body(first: int) -> list[pa.Array]:
        columns = sheet.body(first)
        texts = [_date_part(columns[i]) for i in parts if i < len(columns)]
        dates = [mark.join(filter(None, cells)) or None for cells in zip(*texts, strict=True)]
        return [pa.array(dates, pa.string()), *(column for i, column in enumerate(columns) if i not in parts)]

    return replace(sheet, head=[row_of(number, row) for number, row in enumerate(sheet.head)], body=body)


def _date_part(column: pa.Array) -> list[str | None]:
    days = pc.cast(column, pa.date32(), safe=False) if pa.types.is_timestamp(column.type) else column
    return pc.cast(days, pa.string()).to_pylist()


def side_by_side(sheet: Sheet, date_format: str | None) -> list[Sheet]:
    """A sheet for each table, where several stand side by side with dates of their own; else the sheet itself."""
    for top, (header, row) in enumerate(pairwise(sheet.head[:_HEADER_WITHIN])):
        starts = [i for i, cell in enumerate(row[: len(header)]) if _may_be_date(cell, header[i], date_format)]
        if len(starts) > 1 and _repeats_a_pattern(header, row, starts):
            whole = replace(sheet, body=cache(sheet.body))
            return [_block(whole, top, slice(start, end)) for start, end in pairwise([*starts, None])]
        if starts and any(header) and is_date("".join(header[starts[0] :][:1]), date_format):
            break
    return [sheet]


def _may_be_date(cell: str, name: str, date_format: str | None) -> bool:
    if re.fullmatch(r"-?[\d.]{0,7}|-?\d*\.\d*", cell):
        return names.surely_dates(name) and is_date(cell, date_format)
    return is_date(cell, date_format, bare=False)


def _repeats_a_pattern(header: list[str], row: list[str], starts: list[int]) -> bool:
    """Whether the date columns are named alike, as in Date, Date.1 or "Date AAPL", and each has a column beside it."""
    if any(start + 1 in starts or start + 1 >= len(row) for start in starts):
        return False
    beside = [*header[1:], ""]
    labels = {names.key(re.sub(r"[._ ]*\d+$", "", header[i].replace(beside[i], ""))) for i in starts}
    return len(labels) == 1 and all(beside[i] for i in starts) and not is_date(header[starts[0]], None)


def _block(sheet: Sheet, top: int, span: slice) -> Sheet:
    head = [row[span] for row in sheet.head]
    titles = [cell for row in head[:top] for cell in row if cell]
    return replace(sheet, head=head, body=lambda first: sheet.body(first)[span], title="".join(titles[-1:]))
