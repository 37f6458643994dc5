"""The dated table within a sheet: its header and its rows, without the titles above and the notes below."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.errors import DataError
from datafeeds.reading.cells import names
from datafeeds.reading.cells.datetext import is_date, parse_dates
from datafeeds.reading.cells.files import stem
from datafeeds.reading.cells.numbers import Numbers, looks_numeric
from datafeeds.reading.cells.options import Options
from datafeeds.reading.cells.sheets import Sheet
from datafeeds.reading.datecolumn import find_dates
from datafeeds.reading.header import has_values, header_of

_ROW_NUMBERS = ("index", "row", "no", "nr", "")
_CALENDAR_PARTS = ("year", "quarter", "month", "day")
_SHARE_SERIES = ("EQ", "BE", "BZ", "SM", "ST")


@dataclass
class Table:
    """`header` is one or two rows of names for `columns`, which are all but the dates. `name` is for a sole asset."""

    where: str
    name: str
    header: list[list[str]]
    columns: list[pa.Array]
    dates: pd.DatetimeIndex
    numbers: Numbers
    facts: dict[str, str]
    notes: list[str]


def dated_table(sheet: Sheet, options: Options) -> Table:
    position, first = find_dates(sheet, options.date_format)
    columns, notes = sheet.body(first), list[str]()
    header = header_of(sheet, position, first, len(columns))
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
    if form == "Unix time" and (dates.hour >= 12).all():
        notes.append(f"The times in {sheet.where} were read as UTC; east of it, the local date may be a day later.")
    chosen = [
        i
        for i, column in enumerate(columns)
        if i != position
        and not _restates_dates(header[-1][i], column, dates)
        and _matters(i, header, column, sheet, lines)
    ]
    header, columns = [[row[i] for i in chosen] for row in header], [columns[i] for i in chosen]
    if (ordinary := _ordinary_shares(header[-1], columns, dates)) is not None:
        notes.append(f"Rows of {sheet.where} in series other than ordinary shares, such as block deals, were left out.")
        columns, dates, lines = [column.filter(ordinary) for column in columns], dates[ordinary], lines[ordinary]

    def place(column: int, row: int) -> str:
        if column < 0:
            return sheet.where
        return (
            f"{sheet.where}, row {lines[row]}: {' '.join(level[column] for level in header)} on {dates[row]:%Y-%m-%d}"
        )

    numbers = Numbers(columns, sheet.separator, options.decimal, place)
    facts = {**sheet.facts, "date format": form}
    return Table(sheet.where, sheet.title or stem(sheet.where), header, columns, dates, numbers, facts, notes)


def _ordinary_shares(header: list[str], columns: list[pa.Array], dates: pd.DatetimeIndex) -> np.ndarray | None:
    """The rows to keep, where an exchange lists a symbol's block deals and bonds beside its shares. None for all."""
    series = next((i for i, name in enumerate(header) if name.lower() in ("series", "sctysrs")), None)
    if series is None or (labels := names.best(header, "asset")) is None:
        return None
    kinds, symbols = (pc.utf8_trim_whitespace(_as_text(columns[i])).to_pandas() for i in (series, labels))
    shares = kinds.isin(_SHARE_SERIES)
    repeated = pd.DataFrame({"date": dates, "symbol": symbols}).duplicated(keep=False)
    kept = (shares | ~(symbols.isin(symbols[shares | repeated]) | (kinds == "BL"))).to_numpy()
    return kept if shares.any() and not kept.all() else None


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_string(column.type):
        return column
    return pc.cast(pc.cast(column, pa.int64(), safe=False), pa.string())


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
    if not dated.any():
        raise DataError(f"{where}: the dates cannot be read; a quotation mark is probably not closed.")
    kept, (first, last), titled = dated.copy(), np.flatnonzero(dated)[[0, -1]], -9
    set_apart = filled[first:last].all() and not filled[last + 1 : last + 2].any()
    header_words = max(sum(map(bool, header[-1])) - 1, 2)
    for row in np.flatnonzero(filled & ~dated).tolist():
        cells = [str(column[row].as_py() or "").strip() for column in columns]
        text, words = cells[position], sum(map(bool, cells))
        repeats = any(cells[position + 1 :] == level[position + 1 :] for level in header)
        continues = repeats and row - titled > 2  # the same header again, under no new title
        if has_values(cells, position) and not repeats and not text.startswith("#"):
            if row < last or not _is_summary(text, set_apart):
                raise DataError(f"{where}, row {lines[row]} has values, but {text[:40]!r} is not a date.")
        elif row < last and words >= header_words and not continues:
            notes.append(f"Only the first table in {where} was read; another starts at row {lines[row]}.")
            kept[row:] = False
            break
        titled = row if words == 1 else titled
    if not kept.any():
        raise DataError(f"{where}: there are no dated rows under the header.")
    return kept


def _is_summary(label: str, set_apart: bool) -> bool:
    """Whether a row below the last date is a total or a note, rather than data with a mistyped date."""
    letters, digits = sum(map(str.isalpha, label)), sum(map(str.isdigit, label))
    return (letters > 0 and digits < 6) or (set_apart and letters > 4)


def _restates_dates(name: str, column: pa.Array, dates: pd.DatetimeIndex) -> bool:
    """Whether this is a helper column with each date's year, month or day."""
    part = name.lower()
    if part not in _CALENDAR_PARTS:
        return False
    cells = pd.to_numeric(pd.Series(pc.cast(column, pa.string()).to_pylist()), errors="coerce")
    return np.array_equal(cells, getattr(dates, part))


def _matters(position: int, header: list[list[str]], column: pa.Array, sheet: Sheet, lines: np.ndarray) -> bool:
    """False for a nameless column that is empty or numbers the rows."""
    name = header[-1][position]
    if name and not name.lower().startswith("unnamed:") and names.key(name) not in (*_ROW_NUMBERS, "id"):
        return True
    cells = [str(cell).strip() for cell in column.drop_null().to_pylist()]
    if not any(cells):
        return False
    if names.key(name) == "id":
        return len(cells) < 2 or cells != [str(number + 1) for number in range(len(cells))]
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
