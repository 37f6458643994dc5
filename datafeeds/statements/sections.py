"""The tables within a statement. One file may hold several, each under a header of its own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from datafeeds.errors import DataError
from datafeeds.reading.cells.datetext import is_date, parse_dates
from datafeeds.reading.cells.numbers import Numbers, looks_numeric
from datafeeds.reading.cells.options import Options
from datafeeds.reading.cells.sheets import Sheet
from datafeeds.reading.plain import plain_table, texts
from datafeeds.statements.columns import meaning
from datafeeds.statements.words import CASH, HEADING, NOTE, TICKER, TOTAL

AMOUNTS = ("shares", "value", "weight")
_NUMERIC = (*AMOUNTS, "price", "arrival", "cost", "basis", "amount", "fee")
_TAGS = ("Header", "Data", "Total", "SubTotal", "Notes")
_UNIT = re.compile(r"\W+|\W*(USD|EUR|GBP|CHF|[a-z]+)\W*")
_SLASHED = re.compile(r"\b\d\d?/\d\d?/\d{4}\b")


@dataclass
class Section:
    """A header and its rows as text. `title` is what stands above it, and `lines` numbers the rows in the file."""

    sheet: Sheet
    options: Options
    title: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    totals: set[int] = field(default_factory=set)
    tagged: bool = False
    used: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.title if self.tagged else f"the table at row {self.lines[0]}"

    def place(self, row: int) -> str:
        """A row's name in messages."""
        return f"{self.sheet.where}, row {self.lines[row]}"

    def positions(self, role: str) -> list[int]:
        """The columns with this role, the preferred one first."""
        found = [(meaning(name)[1], i) for i, name in enumerate(self.header) if meaning(name)[0] == role]
        return [i for _, i in sorted(found)]

    def has(self, *roles: str) -> bool:
        """Whether a column has any of these roles."""
        return any(map(self.positions, roles))

    def cells(self, position: int) -> list[str]:
        """One column, padded where rows are short."""
        return [row[position] if position < len(row) else "" for row in self.rows]

    def text(self, role: str) -> list[str]:
        """In each row, the first cell with this role that holds more than dashes."""
        columns = [self.cells(i) for i in self.positions(role)]
        cells = ((column[row] for column in columns) for row in range(len(self.rows)))
        return [next((c for c in row if c.strip("-–— ") not in ("", "N/A", "n/a")), "") for row in cells]

    def descriptions(self) -> list[str]:
        """In each row, the longest of its names."""
        columns = [self.cells(i) for i in self.positions("name")]
        return [max((column[row] for column in columns), key=len, default="") for row in range(len(self.rows))]

    def labels(self) -> list[str]:
        """What each row is about: its symbol, or else its name, or else a first column of unknown meaning."""
        pairs = zip(self.text("asset"), self.text("name"), strict=True)
        if self.has("asset", "name"):
            self.used["asset"] = self.header[(self.positions("asset") or self.positions("name"))[0]]
            return [asset or name for asset, name in pairs]
        free = [i for i, name in enumerate(self.header) if meaning(name)[0] not in (*_NUMERIC, "date", "side")]
        if self.has("acquired") and (titled := re.search(r"\b([A-Z][A-Z.]{0,5}) (?i:(tax )?lots?)\b", self.title)):
            return [titled[1]] * len(self.rows)
        if titled := re.search(r"\b(?i:lots?( details)? (for|of)|symbol):? ([A-Z][A-Z.]{0,5})\b", self.title):
            return [titled[3]] * len(self.rows)
        if not free or meaning(self.header[free[0]])[0] == "acquired":
            raise DataError(f"{self.sheet.where}: no column names the assets. Add one called symbol.")
        counts_rows = self.cells(free[0])[:1] in (["0"], ["1"]) and not self.header[free[0]]
        return self.cells(free[1] if counts_rows and len(free) > 1 else free[0])

    @cached_property
    def _parser(self) -> Numbers:
        def place(column: int, row: int) -> str:
            return self.sheet.where if column < 0 else f"{self.place(row)}: {self.header[column]}"

        # Only columns of amounts have a say in the decimal mark.
        columns = [
            pa.array([_amount(cell) if meaning(name)[0] in _NUMERIC else None for cell in self.cells(i)], pa.string())
            for i, name in enumerate(self.header)
        ]
        return Numbers(columns, self.sheet.separator, self.options.decimal, place)

    def read(self, position: int) -> np.ndarray:
        """One column as numbers; NaN where a cell is empty."""
        return np.array(self._parser.read(position), dtype=float)

    def numbers(self, role: str, *, needed: bool = True) -> np.ndarray:
        """The preferred column of numbers with this role, or NaN. One that is not `needed` may be unreadable."""
        for position in self.positions(role):
            if any(map(looks_numeric, self.cells(position))):
                try:
                    values = self.read(position)
                except DataError:
                    if needed:
                        raise
                    continue
                self.used[role] = self.header[position]
                return values
        return np.full(len(self.rows), np.nan)

    def dates(self, role: str, wanted: np.ndarray) -> pd.Series:
        """The days of the wanted rows; NaT elsewhere, and where a cell is no date."""
        form, where = self.options.date_format, self.sheet.where
        cells = [re.sub(r"^.* as of |;\d{6}$|;(?=\d\d:).*", "", cell) for cell in self.text(role)]
        spelled = list(dict.fromkeys(cell for cell in cells if is_date(cell, form, bare=len(cell) == 5)))
        days = {}
        if spelled:
            try:
                parsed = parse_dates(spelled, where, form)[0]
            except DataError:
                # Any other date in the file may tell whether the day or the month comes first.
                others = _SLASHED.findall(" ".join(map(" ".join, self.sheet.head)))
                parsed = parse_dates(spelled + others, where, form)[0]
            days = dict(zip(spelled, parsed, strict=False))
            self.used[role] = self.header[self.positions(role)[0]]
        found = [days.get(cell) if keep else None for cell, keep in zip(cells, wanted, strict=True)]
        return pd.Series(found, dtype="datetime64[us]").dt.normalize()

    def facts(self) -> dict[str, str]:
        """How the section was read, once it has been."""
        columns = ", ".join(f"{role} from {name!r}" for role, name in self.used.items())
        return {**self.sheet.facts, "columns": columns}


def sections_of(sheet: Sheet, options: Options) -> list[Section]:
    """Every table on a sheet that has rows."""
    if not any(map(any, sheet.head)):
        return []
    rows = [list(row) for row in zip(*map(texts, sheet.body(0)), strict=True)]
    if sheet.header_rows:
        rows = [sheet.head[0], *([_typed(cell) for cell in row] for row in _frame_rows(sheet))]
    is_tagged = sum(len(row) > 2 and row[1] in _TAGS for row in rows) > max(len(rows) / 2, 1)
    found = [part for part in (_tagged if is_tagged else _stacked)(rows, sheet, options) if part.rows]
    for part in found:
        # R writes no name over the row labels, so its header is one cell short.
        if not part.tagged and all(len(row) == len(part.header) + 1 for row in part.rows) and _is_shifted(part):
            part.header.insert(0, "")
    return found


def plain_section(sheets: list[Sheet], options: Options) -> Section:
    """A table whose header says too little to be found by its names, or that has none."""
    table = plain_table(sheets)
    rows = [list(row) for row in zip(*map(texts, table.columns), strict=True)]
    return Section(table.sheet, options, "", table.header, rows, list(range(1, len(rows) + 1)))


def _amount(cell: str) -> str | None:
    """The label of a total may stand in a column of numbers."""
    return None if not cell or TOTAL.fullmatch(cell) else cell


def _frame_rows(sheet: Sheet) -> Iterator[tuple[object, ...]]:
    return zip(*(column.to_pylist() for column in sheet.body(0)), strict=True)


def _typed(cell: object) -> str:
    """A number is written so that no decimal mark can misread it."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    return "" if cell is None else str(cell).strip()


def _is_shifted(part: Section) -> bool:
    return not part.has("asset", "name") or part.cells(0) == [str(i + 1) for i in range(len(part.rows))]


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def _tagged(rows: list[list[str]], sheet: Sheet, options: Options) -> list[Section]:
    """Each row begins with the name of its table, and with whether it is a header, data or a total."""
    found: list[Section] = []
    for line, (title, tag, *cells) in enumerate(rows, 1):
        if tag == "Header":
            found.append(Section(sheet, options, title, _trimmed(cells), tagged=True))
        elif found and found[-1].title == title and tag in ("Data", "Total", "SubTotal"):
            if tag != "Data":
                found[-1].totals.add(len(found[-1].rows))
            found[-1].rows.append(cells)
            found[-1].lines.append(line)
    return found


def _stacked(rows: list[list[str]], sheet: Sheet, options: Options) -> list[Section]:
    """Tables one below the other. A line with a single cell is a title or a note."""
    found: list[Section] = []
    titles: list[str] = []
    for line, row in enumerate(map(_trimmed, rows), 1):
        filled = [cell for cell in row if cell]
        roles = {meaning(cell)[0] for cell in filled if len(cell) < 80} - {""}
        has_numbers = any(looks_numeric(cell) and not cell[0].isalpha() for cell in filled)
        has_amounts = not roles.isdisjoint(AMOUNTS)
        is_apart = bool(found) and line - max(found[-1].lines[-1:], default=line) > 1
        if found:
            is_header = (has_amounts and len(roles) > 1) or (is_apart and len(filled) > 1 and len(roles) > 1)
        else:
            is_header = has_amounts and (len(row) > 1 or line == 1)
        if found and filled and len(filled) < 3 and _is_note(filled[0]):
            titles += filled
        elif is_header and (not has_numbers or len(roles) > 2):
            found.append(Section(sheet, options, " ".join(titles), row))
            titles = []
        elif found and (len(filled) > 1 or (filled and not is_apart and _is_bare_entry(found[-1], row))):
            is_units = not found[-1].rows and all(_UNIT.fullmatch(cell) for cell in filled)
            if has_numbers or not (is_apart or is_units):
                found[-1].rows.append(row)
                found[-1].lines.append(line)
        else:
            titles += filled
    return found


def _is_note(label: str) -> bool:
    return bool(NOTE.fullmatch(label)) and not any(kind.fullmatch(label) for kind in (TOTAL, CASH, TICKER))


def _is_bare_entry(part: Section, row: list[str]) -> bool:
    """Whether a lone cell is a ticker whose amount is missing, rather than a heading."""
    return bool(part.rows and re.fullmatch(r"[A-Z][A-Z0-9.]{0,4}", row[-1])) and not HEADING.fullmatch(row[-1])
