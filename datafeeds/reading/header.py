"""Which of the rows above a dated table's data name its columns."""

from datafeeds.errors import DataError
from datafeeds.reading.cells import names
from datafeeds.reading.cells.datetext import is_date
from datafeeds.reading.cells.numbers import looks_numeric
from datafeeds.reading.cells.sheets import Sheet

_UNIT_LABELS = ("currency", "ccy", "unit", "units", "wahrung", "devise")
_SETTINGS = ("startdate", "enddate", "period", "periodicity", "frequency", "pricingsource", "source", *_UNIT_LABELS)


def header_of(sheet: Sheet, position: int, first: int, width: int) -> list[list[str]]:
    """The row of names nearest above the data, or two rows if one names fields and the other assets.

    The dates are in column `position`, from row `first` on.
    """
    rows = _without_asides([row for row in sheet.head[:first] if _beside(row, position)], position, width)[-4:]
    if not rows:
        return [[""] * width]
    from_file = sheet.header_rows is None
    if from_file and len(rows) > 1 and _is_broken_data(rows[-1], rows[-2], position):
        raise DataError(
            f"{sheet.where}: the row above row {first + 1} has values, but {rows[-1][position]!r} is not a date."
        )
    if from_file and _omits_row_labels(rows[-1], sheet.head[first:], position, width):
        rows[-1] = ["", *rows[-1]]
    width = max(width, len(rows[-1]))
    rows = [(row + [""] * width)[:width] for row in rows]
    if len(rows) > 1 and names.key(rows[-1][position]) in _UNIT_LABELS:
        rows.pop()
    if len(rows) > 2 and _names_fields(rows[-1], position) and _names_fields(rows[-2], position):
        del rows[-2]  # each field is named twice, in words and by its code
    if len(rows) == 1:
        return rows
    upper, lower = rows[-2:]
    if _are_two_levels(upper, lower, position, from_file):
        return [_unmerged(upper), lower]
    return [upper if _only_describes(lower, upper, position) else lower]


def _without_asides(rows: list[list[str]], position: int, width: int) -> list[list[str]]:
    """Without what stands between the names and the data: the headings of groups, or the settings of a query."""
    kept = list(rows)
    while width > 2 and kept and sum(map(bool, kept[-1])) == 1:
        kept.pop()
    if kept and _names_dates(kept[-1], position) and len(_beside(kept[-1], position)) > 1:
        return kept
    if width == 2 and position == 0 and rows and _is_setting(rows[-1]):
        return [row for row in rows if names.role(row[0]) == "asset"][-1:] or (
            [] if is_date(rows[-1][1], None, bare=False) else rows
        )
    return rows


def _is_setting(row: list[str]) -> bool:
    is_header = _names_dates(row, 0) and len(row[1]) > 1 and row[1].lower() not in ("daily", "weekly", "monthly")
    return (names.key(row[0]) in _SETTINGS and not is_header) or is_date(row[1], None, bare=False)


def has_values(row: list[str], position: int) -> bool:
    return any(looks_numeric(cell) and not cell[0].isalpha() for cell in _beside(row, position))


def _unmerged(row: list[str]) -> list[str]:
    """A name merged across several cells, in each of them."""
    filled = row[:1]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return filled


def _beside(row: list[str], position: int) -> list[str]:
    return [cell for i, cell in enumerate(row) if cell and i != position]


def _names_dates(row: list[str], position: int) -> bool:
    return 0 <= position < len(row) and names.role(row[position]) == "date"


def _names_fields(row: list[str], position: int) -> bool:
    cells = _beside(row, position)
    return bool(cells) and all(names.role(cell) in names.FIELDS for cell in cells)


def _has_repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def _is_broken_data(row: list[str], above: list[str], position: int) -> bool:
    """Whether a row under the header has values but no date."""
    if position >= len(row) or not _names_dates(above, position):
        return False
    return not _names_dates(row, position) and has_values(row, position)


def _omits_row_labels(header: list[str], data: list[list[str]], position: int, width: int) -> bool:
    """R writes no name over the row labels, so its header is one cell short."""
    if not len(header) + 1 == len(data[0]) == width:
        return False
    if position > 0:
        return _names_dates(header, position - 1) and not _names_dates(header, position)
    return not _names_dates(header, 0) and any(row[-1] for row in data if len(row) == width)


def _are_two_levels(upper: list[str], lower: list[str], position: int, from_file: bool) -> bool:
    """Whether one row names fields and the other their assets, rather than being a title."""
    if _names_fields(upper, position) == _names_fields(lower, position):
        return False
    if upper[position + 1 : position + 2] == [""]:
        return False
    fields = upper if _names_fields(upper, position) else lower
    if not from_file or _has_repeats(_beside(fields, position)):
        return True
    if _names_dates(upper, position) and _names_dates(lower, position):
        return upper[position] == lower[position]
    return all(not label or names.role(label) for label in (upper[position], lower[position]))


def _only_describes(lower: list[str], upper: list[str], position: int) -> bool:
    """Whether the lower row gives units or descriptions for the names above it."""
    below, above = _beside(lower, position), _beside(upper, position)
    if _has_repeats(below) and len(set(above)) == len(below):
        return True
    return _names_dates(upper, position) and not _names_dates(lower, position) and len(above) >= len(below)
