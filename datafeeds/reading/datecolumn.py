"""Where the dates of a sheet are: their column, and the row on which they begin."""

from datafeeds.errors import DataError
from datafeeds.reading.cells import names
from datafeeds.reading.cells.datetext import is_date
from datafeeds.reading.cells.numbers import looks_numeric
from datafeeds.reading.cells.sheets import Sheet

_DATE_WITHIN = 12  # columns from the left, unless its name gives it away


class NoDates(DataError):
    """The sheet holds no dated table at all."""


def find_dates(sheet: Sheet, date_format: str | None) -> tuple[int, int]:
    """The column of dates, and the first row of data."""
    titles = [row for row in sheet.head[: sheet.header_rows or 40] if len(row) > 1]
    named = {i: row[i] for row in titles if (i := names.best(row, "date")) is not None}
    rows: dict[int, list[int]] = {}
    convincing: list[int] = []
    for position in dict.fromkeys([*named, *range(_DATE_WITHIN)]):
        bare = position in named or (position == 0 and not named)
        found = rows[position] = _dated_rows(sheet, position, date_format, bare, position in named)
        # Plain numbers may as well be prices or identifiers, so they yield to dates that are spelled out.
        is_spelled = bool(found) and is_date(sheet.head[found[-1]][position], date_format, bare=False)
        if is_spelled or names.surely_dates(named.get(position, "")):
            convincing.append(position)
            if position in named and len(found) > len(sheet.head) / 2:
                break
    most = max(map(len, rows.values()))
    if not most:
        raise NoDates(
            f"{sheet.where}: no column of dates with values beside them was found. {_hint(sheet, date_format)}"
        )
    position = next(position for position in (*convincing, *rows) if len(rows[position]) > most / 2)
    return position, sheet.header_rows or _first_under_name(sheet, position, rows[position])


def _dated_rows(sheet: Sheet, position: int, date_format: str | None, bare: bool, named: bool) -> list[int]:
    """The rows with a date in this column. A date with nothing but words beside it is part of a title."""
    found = [
        i
        for i, row in enumerate(sheet.head)
        if i >= (sheet.header_rows or 0) and position < len(row) and is_date(row[position], date_format, bare)
    ]
    if named:
        return found
    for count, i in enumerate(found):
        if any(looks_numeric(cell) or not cell for j, cell in enumerate(sheet.head[i]) if j != position):
            return found[count:]
    return found if len(found) > 1 else []


def _first_under_name(sheet: Sheet, position: int, found: list[int]) -> int:
    """A date or two above the row that names the column are part of a title."""
    above = sheet.head[: found[2]] if len(found) > 2 else []
    labels = [i for i, row in enumerate(above) if position < len(row) and names.role(row[position]) == "date"]
    return next(i for i in found if not labels or i > labels[0])


def _hint(sheet: Sheet, date_format: str | None) -> str:
    if any(sum(is_date(cell, date_format, bare=False) for cell in row) > 2 for row in sheet.head[:10]):
        return "The dates run across; put one in each row."
    return "If its dates are unusual, pass date_format (--date-format)."
