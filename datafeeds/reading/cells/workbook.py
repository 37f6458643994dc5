"""The sheets of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from typing import Any

from datafeeds.errors import DataError, listing
from datafeeds.reading.cells.files import DAMAGE
from datafeeds.reading.cells.options import (
    MOST_WORKBOOK_COLUMNS,
    check_cells,
    check_width,
)
from datafeeds.reading.cells.sheets import HEAD_ROWS, Sheet, cell_text, clean, text_columns


def workbook_sheets(where: str, data: bytes, wanted: str | None) -> list[Sheet]:
    """The sheet named `wanted`, or else the visible ones. `where` names the file in messages."""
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
        rows = [[cell_text(value) for value in row] for row in grids[name]]
        head = [[clean(cell) for cell in row] for row in rows[:HEAD_ROWS]]
        return Sheet(
            where, head, lambda first: text_columns(rows[first:], where), facts={"format": "workbook", "sheet": name}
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
