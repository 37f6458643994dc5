"""One table within a statement, whose columns are read by their roles."""

import re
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
from datafeeds.statements.columns import meaning
from datafeeds.statements.words import TOTAL

AMOUNTS = ("shares", "value", "weight")
_NUMERIC = (*AMOUNTS, "price", "arrival", "cost", "basis", "amount", "fee")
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


def _amount(cell: str) -> str | None:
    """The label of a total may stand in a column of numbers."""
    return None if not cell or TOTAL.fullmatch(cell) else cell
