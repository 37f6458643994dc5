"""A sheet of cells, whatever kind of file it came from. Nothing is interpreted yet."""

import datetime
import itertools
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyarrow as pa

from datafeeds.reading.cells.options import (
    check_cells,
)

HEAD_ROWS = 200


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


def clean(cell: str) -> str:
    """Without invisible marks or extra spaces, and with accents in one form, so that equal names compare equal."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\ufeff", "").replace("\u200b", "").split())


def text_columns(rows: Iterable[list[str]], where: str) -> list[pa.Array]:
    """Rows of text as columns. Empty cells, and those that a short row lacks, are null."""
    listed = list(rows)
    check_cells(len(listed) * max(map(len, listed), default=0), where)
    return [pa.array([cell or None for cell in column], pa.string()) for column in itertools.zip_longest(*listed)]


def cell_text(value: Any) -> str:
    """A typed cell as text that reads back the same, whatever the decimal mark of the text around it."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float):
        return number_text(value)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def number_text(value: float) -> str:
    """A number written so that no decimal mark can misread it."""
    return str(int(value)) if value.is_integer() else f"{value:.17e}"
