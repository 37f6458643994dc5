"""The dated table within a sheet: its header and its rows, without the titles above and the notes below."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.errors import DataError
from datafeeds.reading import names
from datafeeds.reading.datetext import is_date, parse_dates
from datafeeds.reading.numbers import Numbers, looks_numeric
from datafeeds.reading.options import Options
from datafeeds.reading.sheets import Sheet

_DATE_WITHIN = 12  # columns from the left, unless its name gives it away


class NoDates(DataError):
    """The sheet holds no dated table at all."""


@dataclass
class Table:
    """`header` is one or two rows of names for `columns`, which are all but the dates."""

    where: str
    header: list[list[str]]
    columns: list[pa.Array]
    dates: pd.DatetimeIndex
    numbers: Numbers
    facts: dict[str, str]
    notes: list[str]


def dated_table(sheet: Sheet, options: Options) -> Table:
    position, first = _find_dates(sheet, options.date_format)
    columns, notes = sheet.body(first), list[str]()
    header = _header(sheet, position, first, len(columns))
    columns += [pa.nulls(len(columns[0]), pa.string())] * (len(header[0]) - len(columns))
    lines = np.arange(len(columns[0])) + (first if sheet.header_rows is None else 0) + 1
    if pa.types.is_timestamp(columns[position].type):
        dates, form = pd.DatetimeIndex(columns[position].to_numpy(zero_copy_only=False)), "typed"
    else:
        encoded = pc.utf8_trim_whitespace(_as_text(columns[position])).fill_null("").dictionary_encode()
        texts, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        iso = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce") if not options.date_format else None
        if iso is not None and not iso.hasnans:
            dates, form = iso[codes], "year first"
        else:
            dated = np.array([is_date(text, options.date_format) for text in texts])[codes]
            kept = _data_rows(sheet.where, columns, position, dated, lines, header, notes)
            used, codes = np.unique(codes[kept], return_inverse=True)
            parsed, form = parse_dates([texts[code] for code in used], sheet.where, options.date_format)
            dates, lines = pd.DatetimeIndex(parsed)[codes], lines[kept]
            columns = columns if kept.all() else [column.filter(kept) for column in columns]
    if form in ("years", "months", "quarters"):
        notes.append(f"The dates in {sheet.where} name only {form}, and each was placed on its first day.")
    chosen = [i for i in range(len(columns)) if i != position and _matters(i, header, columns[i], sheet, lines)]
    header, columns = [[row[i] for i in chosen] for row in header], [columns[i] for i in chosen]

    def place(column: int, row: int) -> str:
        if column < 0:
            return sheet.where
        return (
            f"{sheet.where}, row {lines[row]}: {' '.join(level[column] for level in header)} on {dates[row]:%Y-%m-%d}"
        )

    numbers = Numbers(columns, sheet.separator, options.decimal, place)
    return Table(sheet.where, header, columns, dates, numbers, {**sheet.facts, "date format": form}, notes)


def _as_text(column: pa.Array) -> pa.Array:
    return (
        pc.cast(column, pa.string())
        if pa.types.is_string(column.type)
        else pc.cast(pc.cast(column, pa.int64(), safe=False), pa.string())
    )


def _find_dates(sheet: Sheet, date_format: str | None) -> tuple[int, int]:
    """The column of dates, and the first row of data."""
    head, skip = sheet.head, sheet.header_rows or 0
    titles = head[: sheet.header_rows or 40]
    named = [i for row in titles if len(row) > 1 and (i := names.best(row, "date")) is not None]
    rows: dict[int, list[int]] = {}
    for position in dict.fromkeys([*named, *range(_DATE_WITHIN)]):
        bare = position in named or (position == 0 and not named)
        found = [
            i
            for i, row in enumerate(head)
            if i >= skip and position < len(row) and is_date(row[position], date_format, bare)
        ]
        # A date with nothing but words beside it is part of a title.
        begun = [
            i for i in found if any(looks_numeric(cell) or not cell for j, cell in enumerate(head[i]) if j != position)
        ]
        begun = found if position in named else begun
        rows[position] = [i for i in found if begun and i >= begun[0]] or (found if len(found) > 1 else [])
        if position in named and len(rows[position]) > len(head) / 2:
            break
    most = max(map(len, rows.values()))
    if not most:
        across = any(sum(is_date(cell, date_format, False) for cell in row) > 2 for row in head[:10])
        hint = (
            "The dates run across; put one in each row."
            if across
            else "If its dates are unusual, pass date_format (--date-format)."
        )
        raise NoDates(f"{sheet.where}: no column of dates with values beside them was found. {hint}")
    position, found = next(item for item in rows.items() if len(item[1]) > most / 2)
    # So is a date or two above the row that names the column.
    above = head[: found[2]] if len(found) > 2 else []
    label = next((i for i, row in enumerate(above) if names.role("".join(row[position : position + 1])) == "date"), -1)
    return position, skip or next(i for i in found if i > label)


def _header(sheet: Sheet, position: int, first: int, width: int) -> list[list[str]]:
    """The row of names nearest above the data, or two rows if one names fields and the other assets."""
    rows = [row for row in sheet.head[:first] if any(cell for i, cell in enumerate(row) if i != position)][-3:]
    if sheet.header_rows is None and len(rows) > 1 and _is_broken_data(rows[-1], rows[-2], position):
        raise DataError(
            f"{sheet.where}: the row above row {first + 1} has values, but {rows[-1][position]!r} is not a date."
        )
    width = max(width, len(rows[-1]) if rows else 0)
    if (
        rows
        and sheet.header_rows is None
        and position == 0
        and len(rows[-1]) == len(sheet.head[first]) - 1 == width - 1
        and names.role(rows[-1][0]) != "date"
        and sheet.head[first][-1]
    ):
        rows[-1] = ["", *rows[-1]]  # R writes no name over the row labels
    rows = [(row + [""] * width)[:width] for row in rows] or [[""] * width]
    cells = [[cell for i, cell in enumerate(row) if cell and i != position] for row in rows]
    if len(rows) == 1:
        return rows
    fields = [bool(row) and all(names.role(cell) in names.FIELDS for cell in row) for row in cells[-2:]]
    stacked = sheet.header_rows is not None or all(not row[position] or names.role(row[position]) for row in rows[-2:])
    if fields[0] != fields[1] and stacked and rows[-2][position + 1 : position + 2] != [""]:
        return [list(pd.Series(rows[-2]).replace("", None).ffill().fillna("")), rows[-1]]  # merged cells
    is_units = len(set(cells[-1])) < len(cells[-1]) == len(set(cells[-2]))
    return [
        rows[-2]
        if is_units
        or (
            names.role(rows[-2][position]) == "date"
            and len(cells[-2]) >= len(cells[-1])
            and names.role(rows[-1][position]) != "date"
        )
        else rows[-1]
    ]


def _is_broken_data(row: list[str], above: list[str], position: int) -> bool:
    labelled = position < min(len(above), len(row)) and names.role(above[position]) == "date"
    return labelled and names.role(row[position]) != "date" and _has_values(row, position)


def _has_values(row: list[str], position: int) -> bool:
    return any(looks_numeric(cell) and not cell[0].isalpha() for i, cell in enumerate(row) if i != position and cell)


def _data_rows(
    where: str,
    columns: list[pa.Array],
    position: int,
    dated: np.ndarray,
    lines: np.ndarray,
    header: list[list[str]],
    notes: list[str],
) -> np.ndarray:
    """Which rows are data. Blanks, comments and a repeated header are passed over; another table ends this one."""
    filled = np.any([column.is_valid().to_numpy(zero_copy_only=False) for column in columns], axis=0)
    kept, last, titled = dated.copy(), np.flatnonzero(dated)[-1], -9
    for row in np.flatnonzero(filled & ~dated).tolist():
        cells = [str(column[row].as_py() or "").strip() for column in columns]
        text, words = cells[position], sum(map(bool, cells))
        repeats = any(cells[position + 1 :] == level[position + 1 :] for level in header)
        if _has_values(cells, position) and not repeats and not text.startswith("#"):
            is_summary = row > last and (any(map(str.isalpha, text)) and sum(map(str.isdigit, text)) < 6)
            if not is_summary:
                raise DataError(f"{where}, row {lines[row]} has values, but {text[:40]!r} is not a date.")
        elif row < last and words >= max(sum(map(bool, header[-1])) - 1, 2) and (not repeats or row - titled <= 2):
            notes.append(f"Only the first table in {where} was read; another starts at row {lines[row]}.")
            kept[row:] = False
            break
        titled = row if words == 1 else titled
    return kept


def _matters(position: int, header: list[list[str]], column: pa.Array, sheet: Sheet, lines: np.ndarray) -> bool:
    """False for a nameless column that is empty or numbers the rows."""
    name = header[-1][position]
    if name and not name.lower().startswith("unnamed:") and names.key(name) not in ("index", "row", "no", "nr", ""):
        return True
    cells = [str(cell).strip() for cell in column.drop_null().to_pylist()]
    if not any(cells):
        return False
    if position == 0 and all(cell.removesuffix(".0").isdigit() for cell in cells):
        return False
    if not name and sum(map(bool, header[-1])) > 1:
        row = lines[column.is_valid().to_numpy(zero_copy_only=False).argmax()]
        if any(map(looks_numeric, cells)):
            raise DataError(
                f"{sheet.where}, row {row}: column {position + 1} has a value but no name in the header. "
                "Is a separator out of place?"
            )
    return True
