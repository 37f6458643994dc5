"""A table without dates, with a row for each asset: its header and rows, without titles and notes."""

import re
from collections import Counter
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.errors import DataError
from datafeeds.reading.cells import names
from datafeeds.reading.cells.numbers import looks_numeric
from datafeeds.reading.cells.sheets import Sheet, clean

_IDENTIFIERS = {"ticker", "symbol", "asset", "security", "instrument", "isin", "cusip"}
_NOTE = re.compile(r"(?i)[#*].*|.*:( .*)?|sources?|notes?|disclaimer|quelle|(generated|exported|downloaded|as of)\b.*")
_TICKER = re.compile(r"[A-Z0-9][A-Z0-9.\-]{0,11}")
TOTAL = re.compile(r"(?i)(\w+ )?(totals?|sum|summe|gesamt|totale|totaal):?")


@dataclass
class Plain:
    """`labels` is the position of the column that names the assets."""

    sheet: Sheet
    header: list[str]
    columns: list[pa.Array]
    labels: int


def texts(column: pa.Array) -> list[str]:
    return [clean(cell or "") for cell in pc.cast(column, pa.string()).to_pylist()]


def plain_table(sheets: list[Sheet]) -> Plain:
    """The table on the first sheet that has one."""
    sheet = next((sheet for sheet in sheets if sum(_width(row) > 1 for row in sheet.head) > 1), sheets[0])
    header, first = _header(sheet)
    if not any(map(any, sheet.head[first:])):
        raise DataError(f"{sheet.where}: there are no rows under the header.")
    columns = sheet.body(first)
    if len(header) + 1 == len(columns) and _omits_row_labels(header, sheet.head[first:]):
        header = ["", *header]
    padded = [*header, *[""] * len(columns)]
    pairs = [(name, column) for name, column in zip(padded, columns, strict=False) if name or any(texts(column))]
    if len(pairs) < 2:
        raise DataError(f"{sheet.where}: expected a header and at least two columns.")
    labels = names.best([name for name, _ in pairs], "asset") or 0
    kept = _data_rows(list(zip(*(texts(column) for _, column in pairs), strict=True)), labels)
    if not kept:
        raise DataError(f"{sheet.where}: there are no rows under the header.")
    pairs = [(name, column.take(kept)) for name, column in pairs]
    pairs = [pair for i, pair in enumerate(pairs) if i == labels or not _is_filler(*pair, leads=i == 0)]
    # A stray separator leaves a nameless column at the end. One between named columns is merely of no use.
    last = max((i for i, (name, _) in enumerate(pairs) if name), default=0)
    pairs = [pair for i, pair in enumerate(pairs) if pair[0] or not 0 < i < last]
    header = _numbered([name for name, _ in pairs])
    if "" in header[1:]:
        raise DataError(
            f"{sheet.where}: each column needs a name of its own in the header. Is a separator out of place?"
        )
    return Plain(sheet, header, [column for _, column in pairs], names.best(header, "asset") or 0)


def _numbered(header: list[str]) -> list[str]:
    """Columns of one name as "1. Name" and "2. Name", so that neither is taken for the only one."""
    counts = Counter(header)
    return [
        f"{header[: i + 1].count(name)}. {name}" if name and counts[name] > 1 else name for i, name in enumerate(header)
    ]


def _width(row: list[str] | tuple[str, ...]) -> int:
    return sum(map(bool, row))


def _header(sheet: Sheet) -> tuple[list[str], int]:
    """The names, and the first row under them: a row that names the assets' column, or the first that is full."""
    if sheet.header_rows:
        return sheet.head[0], 1
    counts = Counter(_width(row) for row in sheet.head if _width(row) > 1)
    if not counts:
        raise DataError(f"{sheet.where}: expected a header and at least two columns.")
    usual = max(counts, key=lambda width: (counts[width], width))
    full = [i for i, row in enumerate(sheet.head) if _width(row) >= max(usual - 1, 2) or _names_one_column(row, usual)]
    top = next((i for i in full[:20] if _names_assets(sheet.head[i])), full[0])
    header = sheet.head[top]
    is_pair = len(header) == 2 and header[0] and not _names_assets(header)
    if is_pair and looks_numeric(header[1]) and not header[1][0].isalpha():
        return ["asset", "value"], top
    return header, top + 1


def _names_one_column(row: list[str], usual: int) -> bool:
    return usual == 2 and _width(row) == 1 and not row[0]


def _names_assets(row: list[str]) -> bool:
    return not _IDENTIFIERS.isdisjoint(map(names.key, row))


def _omits_row_labels(header: list[str], rows: list[list[str]]) -> bool:
    """R writes no name over the row labels, so its header is one cell short."""
    rows = [row for row in rows if any(row)]
    if not all(len(row) == len(header) + 1 and row[-1] for row in rows):
        return False
    labels = [row[0] for row in rows]
    return _counts_rows(labels) or labels == header or names.best(header, "asset") is None


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _is_filler(name: str, column: pa.Array, leads: bool) -> bool:
    """Whether a column has no name, and is empty or numbers the rows."""
    cells = texts(column)
    return not name and (not any(cells) or (leads and all(map(str.isdigit, cells))))


def _data_rows(rows: list[tuple[str, ...]], labels: int) -> list[int]:
    """All but blank rows, rows of units, and the notes and totals at the end."""
    kept = [i for i, row in enumerate(rows) if row[labels] or any(map(looks_numeric, row))]
    while kept and _is_footer(rows[kept[-1]], labels, apart=kept[-1] - 1 not in kept[-2:]):
        kept.pop()
    return kept


def _is_footer(row: tuple[str, ...], labels: int, apart: bool) -> bool:
    label = row[labels]
    if _width(row) == 1:
        return apart or not _TICKER.fullmatch(label)
    if not label:
        return any(map(TOTAL.fullmatch, row)) or all(looks_numeric(cell) for cell in row if cell)
    return bool(_NOTE.fullmatch(label)) and not _TICKER.fullmatch(label) and not label.startswith("*")
