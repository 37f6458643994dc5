"""A sheet from delimited text, such as CSV."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa
import pyarrow.csv

from datafeeds.errors import DataError
from datafeeds.reading.cells.datetext import is_date
from datafeeds.reading.cells.files import as_utf8
from datafeeds.reading.cells.options import (
    LONGEST_LINE,
    MOST_TEXT_COLUMNS,
    Options,
    check_width,
)
from datafeeds.reading.cells.sheets import HEAD_ROWS, Sheet, clean, text_columns

_PLAIN = re.compile(r"-?\d+\.\d+")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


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


def delimited_sheet(where: str, data: bytes, options: Options) -> Sheet:
    """The cells of a text file, with its encoding and separator found. `where` names it in messages."""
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
        return text_columns(itertools.islice(_rows(data, separator, where), first, None), where)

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
