"""Finds the tables within a statement. One file may hold several, each under a header of its own."""

import re
from collections.abc import Iterator

from datafeeds.reading.cells.numbers import looks_numeric
from datafeeds.reading.cells.options import Options
from datafeeds.reading.cells.sheets import Sheet, number_text
from datafeeds.reading.plain import plain_table, texts
from datafeeds.statements.columns import meaning
from datafeeds.statements.sections import AMOUNTS, Section
from datafeeds.statements.words import CASH, HEADING, NOTE, TICKER, TOTAL

_TAGS = ("Header", "Data", "Total", "SubTotal", "Notes")
_UNIT = re.compile(r"\W+|\W*(USD|EUR|GBP|CHF|[a-z]+)\W*")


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


def _frame_rows(sheet: Sheet) -> Iterator[tuple[object, ...]]:
    return zip(*(column.to_pylist() for column in sheet.body(0)), strict=True)


def _typed(cell: object) -> str:
    if isinstance(cell, float):
        return number_text(cell)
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
