"""Sheets of cells, from delimited text, workbooks, Parquet and DataFrames. Nothing is interpreted yet."""

import csv
import datetime
import io
import itertools
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from datafeeds.errors import DataError, listing
from datafeeds.reading.cells.datetext import is_date
from datafeeds.reading.cells.files import DAMAGE, as_utf8
from datafeeds.reading.cells.options import (
    LONGEST_LINE,
    MOST_TEXT_COLUMNS,
    MOST_WORKBOOK_COLUMNS,
    Options,
    check_cells,
    check_width,
)

HEAD_ROWS = 200
_PLAIN = re.compile(r"-?\d+\.\d+")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


@dataclass
class Sheet:
    """`head` is the first rows as text, and `body(row)` gives the columns from a row on.

    In a DataFrame the header is known to be the first `header_rows` rows. `title` names one of several tables
    that stand side by side.
    """

    where: str
    head: list[list[str]]
    body: Callable[[int], list[pa.Array]]
    separator: str = ""
    header_rows: int | None = None
    facts: dict[str, str] = field(default_factory=dict)
    title: str = ""


def sheets_of(where: str, data: bytes, options: Options) -> list[Sheet]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(where, data, options.sheet)
    if options.sheet is not None:
        raise DataError(f"{where} is not a workbook, so it has no sheet {options.sheet!r}.")
    return [_parquet(where, data) if data.startswith(b"PAR1") else _delimited(where, data, options)]


def clean(cell: str) -> str:
    """Without invisible marks or extra spaces, and with accents in one form, so that equal names compare equal."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\ufeff", "").replace("\u200b", "").split())


def _rows(data: bytes, separator: str, where: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    try:
        yield from csv.reader(text, delimiter=separator, skipinitialspace=True)
    except csv.Error:
        raise DataError(f"{where}: a cell runs on and on; a quotation mark is probably not closed.") from None


def _separator(data: bytes, where: str, date_format: str | None) -> str:
    """The one that leaves a date in a cell of its own on most rows, then the one that gives rows of one width."""

    def score(separator: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(DataError):
            rows.extend(row for row in itertools.islice(_rows(data, separator, where), 60) if len(row) > 1)
        dated = sum(any(is_date(cell.strip(), date_format, not i) for i, cell in enumerate(row[:4])) for row in rows)
        return dated, max(Counter(map(len, rows)).values(), default=0)

    scores = {mark: score(mark) for mark in _SEPARATORS if mark.encode() in data[: 2**20]}
    # Spaces also stand within cells, so they only count where nothing else splits the rows.
    if max((found[1] for mark, found in scores.items() if mark != " "), default=0) > scores.get(" ", (0, 0))[1] / 2:
        scores.pop(" ", None)
    return max(scores, key=scores.__getitem__, default=",")


def _delimited(where: str, data: bytes, options: Options) -> Sheet:
    data, encoding = as_utf8(data, where, options.encoding)
    if not data or data.isspace():
        raise DataError(f"{where}: the file is empty.")
    if re.match(rb"(?i)\s*(<!doctype|<html|<\?xml|[{\[]\s*[\"{\[])", data):
        raise DataError(f"{where} is a web page, XML or JSON, not a table.")
    _check_lines(data, where)
    declared = re.match(rb'(?i)"?sep=([,;|\t])"?', data)
    if declared:
        data = data[declared.end() :]
    separator = declared[1].decode() if declared else _separator(data, where, options.date_format)
    head = _head(_rows(data, separator, where))

    def body(first: int) -> list[pa.Array]:
        row = next(itertools.islice(_rows(data, separator, where), first, None))
        for types in _likely_types(data, row, separator, options.decimal):
            with suppress(pa.ArrowInvalid):
                return _even_columns(data, separator, first, types)
        return _columns(itertools.islice(_rows(data, separator, where), first, None), where)

    return Sheet(where, head, body, separator, facts={"format": f"text in {encoding}, {_SEPARATORS[separator]}"})


def _check_lines(data: bytes, where: str) -> None:
    start = 0
    while len(data) - start > LONGEST_LINE:
        start = data.rfind(b"\n", start, start + LONGEST_LINE) + 1
        if not start:
            raise DataError(f"{where}: a line is longer than the limit of {LONGEST_LINE // 2**20} MB.")
    for line in data[: 2 * LONGEST_LINE].split(b"\n", HEAD_ROWS)[:HEAD_ROWS]:
        if len(line) >= MOST_TEXT_COLUMNS:
            marks = max(line.count(mark.encode()) for mark in _SEPARATORS if mark != " ")
            check_width(marks + 1 if marks else len(line.split()), MOST_TEXT_COLUMNS, where)


def _head(rows: Iterator[list[str]]) -> list[list[str]]:
    """After a few rows of data, the first cells are enough to tell what a row is."""
    head, data_rows = [], 0
    for row in itertools.islice(rows, HEAD_ROWS):
        is_data = len(row) > 40 and row[0][:1].isdigit()
        data_rows += is_data
        head.append([clean(cell) for cell in (row[:40] if is_data and data_rows > 3 else row)])
    return head


def _likely_types(data: bytes, row: list[str], separator: str, decimal: str | None) -> Iterator[list[pa.DataType]]:
    """The column types to try the fast way with, going by the first row of data."""
    quoted = b'"' in data
    if not row or separator == " " or (quoted and b' "' in data):
        return
    if separator == "," and not quoted and decimal != ",":  # then a point can only be a decimal point
        yield [pa.float64() if i and _PLAIN.fullmatch(cell) else pa.string() for i, cell in enumerate(row)]
    yield [pa.string()] * len(row)


def _even_columns(data: bytes, separator: str, first: int, types: list[pa.DataType]) -> list[pa.Array]:
    """The fast way, for rows of one width."""
    start = 0
    for _ in range(first):
        start = data.index(b"\n", start) + 1
    if any(line.count(b'"') % 2 for line in data[:start].split(b"\n")):
        raise pa.ArrowInvalid("a header cell spans lines")
    names = [str(position) for position in range(len(types))]
    # Arrow's threads may let go of their input while Python exits, which aborts the process if Python owns it.
    owned = pa.allocate_buffer(len(data) - start)
    pa.FixedSizeBufferWriter(owned).write(memoryview(data)[start:])
    table = pyarrow.csv.read_csv(
        owned,
        pyarrow.csv.ReadOptions(column_names=names, block_size=max(len(data) // 4, 2**20)),
        pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)), null_values=[""], strings_can_be_null=True
        ),
    )
    return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]


def _columns(rows: Iterable[list[str]], where: str) -> list[pa.Array]:
    listed = list(rows)
    check_cells(len(listed) * max(map(len, listed), default=0), where)
    return [pa.array([cell or None for cell in column], pa.string()) for column in itertools.zip_longest(*listed)]


def _text(value: Any) -> str:
    """A typed cell as text that reads back the same, whatever the decimal mark of the text around it."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _workbook(where: str, data: bytes, wanted: str | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _check_extent(where, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise DataError(f"{where} has no sheet {wanted!r}; it has {listing(book.sheet_names)}.")
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        names = (visible or book.sheet_names) if wanted is None else [wanted]
        grids = {name: _grid(book.get_sheet_by_name(name), where) for name in names}
    except DataError:
        raise
    except (CalamineError, *DAMAGE) as error:
        raise DataError(f"{where} cannot be read as a workbook: {error}.") from None

    if not names:
        raise DataError(f"{where}: the workbook has no sheets.")

    def sheet(name: str) -> Sheet:
        rows = [[_text(value) for value in row] for row in grids[name]]
        head = [[clean(cell) for cell in row] for row in rows[:HEAD_ROWS]]
        return Sheet(
            where, head, lambda first: _columns(rows[first:], where), facts={"format": "workbook", "sheet": name}
        )

    return [sheet(name) for name in names]


def _grid(sheet: Any, where: str) -> list[list[Any]]:
    """The cells. A label merged down over several rows, as pandas writes a repeated one, stands in each."""
    check_width(sheet.width, MOST_WORKBOOK_COLUMNS, where)
    grid = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        rows = [row for row in grid[top : bottom + 1] if left == right < len(row)]
        for row in rows[1:]:
            row[left] = rows[0][left]
    return grid


def _check_extent(where: str, data: bytes) -> None:
    """A few far-apart cells make a small file and an enormous sheet."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            xml = archive.read(name)
            first_row = xml[: xml.find(b"</row>")]
            check_width(first_row.count(b"</c>"), MOST_WORKBOOK_COLUMNS, where)
            width = max(map(_column_number, set(re.findall(rb'c r="([A-Z]+)', xml))), default=0)
            check_cells(width * max(map(int, re.findall(rb'row r="(\d+)', xml)), default=0), where)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _parquet(where: str, data: bytes) -> Sheet:
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_cells(file.metadata.num_rows * file.metadata.num_columns, where)
        frame = file.read().to_pandas()
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{where} cannot be read as Parquet: {error}") from None
    return frame_sheet(frame, where, "Parquet")


def frame_sheet(table: pd.DataFrame | pd.Series, where: str, kind: str = "DataFrame") -> Sheet:
    frame, index = pd.DataFrame(table), table.index
    levels = [] if isinstance(index, pd.RangeIndex) and not index.name else range(index.nlevels)
    columns = [_typed(index.get_level_values(level)) for level in levels] + [
        _typed(values) for _, values in frame.items()
    ]
    header = [
        ["" for _ in levels] + [clean(str(name)) for name in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    header[-1][: len(levels)] = [str(index.names[level] or "") for level in levels]
    rows = zip(*(column[:20].to_pylist() for column in columns), strict=True)
    head = header + [[clean(_text(value)) for value in row] for row in rows]
    return Sheet(where, head, lambda _: columns, header_rows=len(header), facts={"format": kind})


def _typed(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp(how="end").normalize()
    if values.dtype.kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
        return pa.array(pd.DatetimeIndex(values).tz_localize(None).as_unit("us"))
    if values.dtype.kind in "fiub":
        return pa.array(values.to_numpy(dtype=float, na_value=float("nan")), from_pandas=True)
    if isinstance(values.dtype, pd.StringDtype):
        return pa.array(values.to_numpy(dtype=object, na_value=None), pa.string())
    return pa.array([_text(value) or None for value in values], pa.string())
