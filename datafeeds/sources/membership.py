"""Which assets may be held when: from flags, lists by date, intervals, or a list of changes."""

import re
from collections import Counter
from itertools import chain

import pandas as pd
import pyarrow as pa

from datafeeds.errors import DataError, listing
from datafeeds.reading.cells import names
from datafeeds.reading.cells.datetext import checked_dates
from datafeeds.reading.cells.options import Options, check_cells
from datafeeds.reading.cells.sheets import Sheet
from datafeeds.reading.plain import plain_table, texts
from datafeeds.reading.sources import Source, combine, panels_in, workbooks

_STARTS = ("start", "startdate", "from", "fromdate", "added", "dateadded")
_ENDS = ("end", "enddate", "ending", "to", "todate", "thru", "until", "removed", "dateremoved")
_OPEN_ENDED = re.compile(r"(?i)\W*|#?n/?a[nt]?|null|none|present|current|.*(9999|2999).*")
_JOINS = re.compile(
    r"(ticker|symbol)?s?(add|added|additions?|in|joined|joiners|included|inclusions?)(ticker|symbol)?s?"
)
_LEAVES = re.compile(
    r"(ticker|symbol)?s?(removed?|removals?|deleted?|deletions?|drop|dropped|out|leavers|excluded|exclusions?)"
    r"(ticker|symbol)?s?"
)


def load_membership(source: Source, options: Options) -> pd.DataFrame:
    """Flags by date and asset. An interval includes its start and its end."""
    books = workbooks(source, "membership", options)
    sheets = next(books)
    if (changes := _changes(sheets[0])) is not None:
        return _after_changes(changes, sheets[0].where, options)
    if not any(map(_names_intervals, sheets[0].head[:20])):
        found = panels_in(chain([sheets], books), options, flags=True)
        frames = [panel.frame(panel.main_field(options.column)) for panel in found]
        return _split_lists(combine(frames, "membership").fillna(0.0))
    table = plain_table(sheets)
    where, assets = table.sheet.where, texts(table.columns[table.labels])
    if not _names_intervals(table.header):
        raise DataError(f"{where}: expected a header with ticker, start and end, found {listing(table.header)}.")
    starts, ends = (_bounds(table.header, table.columns, known) for known in (_STARTS, _ENDS))
    spelled = [text for text in dict.fromkeys(starts + ends) if text]
    date = dict(zip(spelled, checked_dates(spelled, where, options.date_format), strict=True))
    check_cells(len(spelled) * len(set(assets)), where)
    steps = Counter[tuple[pd.Timestamp, str]]()
    for asset, start, end in zip(assets, starts, ends, strict=True):
        if start and end and date[end] < date[start]:
            raise DataError(f"{where}: {asset} ends on {end}, before it starts on {start}.")
        steps[pd.Timestamp(date.get(start, "1700-01-01")), asset] += 1
        if end:
            steps[pd.Timestamp(date[end]) + pd.Timedelta(days=1), asset] -= 1
    return pd.Series(steps).unstack(fill_value=0).sort_index().cumsum().clip(upper=1).astype(float)


def _names_intervals(row: list[str]) -> bool:
    keys = set(map(names.key, row))
    return not keys.isdisjoint(_STARTS) and not keys.isdisjoint(_ENDS)


def _bounds(header: list[str], columns: list[pa.Array], known: tuple[str, ...]) -> list[str]:
    """The cells of the column with one of these names; empty where an interval is open."""
    column = next(column for name, column in zip(header, columns, strict=True) if names.key(name) in known)
    return ["" if _OPEN_ENDED.fullmatch(cell) else cell for cell in texts(column)]


def _split_lists(flags: pd.DataFrame) -> pd.DataFrame:
    """Where a date's members are listed in one cell, as in "AAPL,MSFT", a column for each of them."""
    is_one_cell_a_date = (flags.sum(axis=1) == 1).all()
    if not is_one_cell_a_date or not any("," in name for name in flags):
        return flags
    return flags.idxmax(axis=1).str.replace(r"\s*,\s*", ",", regex=True).str.get_dummies(",").astype(float)


def _changes(sheet: Sheet) -> list[tuple[str, str, bool]] | None:
    """Each change as its date, its assets and whether they join. None unless the sheet is a list of changes."""
    for top, row in enumerate(sheet.head[:20][:-1]):
        keys = list(map(names.key, row))
        dates = keys.index("effectivedate") if "effectivedate" in keys else names.best(row, "date")
        if dates is None:
            continue
        labels = names.best(row, "asset")
        joins, leaves = ([i for i, key in enumerate(keys) if words.fullmatch(key)] for words in (_JOINS, _LEAVES))
        actions = [i for i, key in enumerate(keys) if key in ("action", "change", "event", "type")]
        if labels is None and joins and leaves:
            sides = (leaves[0], False), (joins[0], True)
            return [(cells[dates], cells[i], side) for cells in _rows(sheet, top, dates) for i, side in sides]
        if labels is not None and actions:
            moves = [(cells[dates], cells[labels], names.key(cells[actions[0]])) for cells in _rows(sheet, top, dates)]
            unknown = {word for _, _, word in moves if not _JOINS.fullmatch(word) and not _LEAVES.fullmatch(word)}
            if unknown == {word for _, _, word in moves}:
                return None
            if unknown:
                raise DataError(
                    f"{sheet.where}: {row[actions[0]]} must be add or remove, found {listing(sorted(unknown))}."
                )
            return [(date, assets, bool(_JOINS.fullmatch(word))) for date, assets, word in moves]
    return None


def _rows(sheet: Sheet, top: int, dates: int) -> list[list[str]]:
    """The rows under the header, without blanks and notes."""
    rows = zip(*map(texts, sheet.body(top + 1)), strict=True)
    return [[*row, *[""] * len(sheet.head[top])] for row in rows if any(row[:dates] + row[dates + 1 :])]


def _after_changes(changes: list[tuple[str, str, bool]], where: str, options: Options) -> pd.DataFrame:
    """A change holds from its own date on. An asset that leaves before it ever joins was a member from the start."""
    spelled = list(dict.fromkeys(text for text, _, _ in changes))
    date = dict(zip(spelled, checked_dates(spelled, where, options.date_format), strict=True))
    flags: dict[str, dict[pd.Timestamp, float]] = {}
    for text, cell, joins in sorted(changes, key=lambda change: (date[change[0]], change[2])):
        for asset in re.findall(r"[^,;|\[\]'\s][^,;|\[\]']*", cell):
            if asset.strip("-–— "):
                history = flags.setdefault(asset.strip(), {pd.Timestamp("1700-01-01"): float(not joins)})
                history[pd.Timestamp(date[text])] = float(joins)
    check_cells(len(spelled) * len(flags), where)
    return pd.DataFrame(flags).sort_index().ffill()
