"""The options that settle how a file is read."""

import codecs
from dataclasses import dataclass

from datafeeds.errors import DataError

MOST_BYTES = 512 * 2**20
"""Of a file, after decompression."""
MOST_CELLS = 100_000_000
"""Dates times assets."""
MOST_TEXT_COLUMNS = 30_000
MOST_WORKBOOK_COLUMNS = 10_000
LONGEST_LINE = 4 * 2**20
"""In bytes."""


@dataclass(frozen=True)
class Options:
    """See `load_prices`."""

    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    column: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f'decimal must be "." or ",", got {self.decimal!r}.')
        if self.date_format is not None and "%" not in str(self.date_format):
            raise DataError(f'date_format must be a pattern such as "%d/%m/%Y", got {self.date_format!r}.')
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise DataError(f"encoding {self.encoding!r} is not known; try cp1252 or utf-16.") from None


def check_cells(count: int, where: str) -> None:
    if count > MOST_CELLS:
        raise DataError(f"{where}: {count:,} cells are more than the limit of {MOST_CELLS:,}.")


def check_width(count: int, most: int, where: str) -> None:
    """Refuse a table of more than `most` columns, before any time is spent on its cells."""
    if count > most:
        raise DataError(
            f"{where}: {count:,} columns are more than the limit of {most:,}. "
            "Use a row for each date and asset, or several files."
        )
