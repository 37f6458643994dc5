"""Which tables of a statement hold positions, and which hold trades."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest

import pyarrow as pa

from datafeeds.errors import listing
from datafeeds.reading.cells.datetext import is_date
from datafeeds.reading.cells.options import Options
from datafeeds.reading.cells.sheets import Sheet
from datafeeds.reading.sources import Source, workbooks
from datafeeds.statements import words
from datafeeds.statements.columns import meaning
from datafeeds.statements.sections import AMOUNTS, Section
from datafeeds.statements.splitting import sections_of


def is_history(part: Section) -> bool:
    """Whether the rows are dated events rather than positions."""
    if not part.has("date") or part.has("acquired"):
        return False
    sides = [text for text in part.text("side") if text.casefold() != "short"]
    priced = any(re.search(r"(?i)fill|exec|trade|arrival", part.header[i]) for i in part.positions("price"))
    return part.has("fee", "arrival") or priced or any(map(words.side, sides))


def holds_positions(part: Section) -> bool:
    """Where the tables have names, the name decides."""
    if part.tagged and not re.search(r"(?i)^((open|offene|long|short) )*(posi|holdings)", part.title):
        return False
    return part.has(*AMOUNTS) and not is_history(part)


def holds_trades(part: Section) -> bool:
    """Whether the table has what a fill needs."""
    if part.tagged and not re.search(r"(?i)^(trades|transa|operac)", part.title):
        return False
    return part.has("date") and part.has("shares") and part.has("price", "amount", "value")


def choose(
    sheets: list[Sheet], options: Options, wanted: Callable[[Section], bool], said: list[str]
) -> tuple[list[Section], list[Section]]:
    """The wanted tables of the first sheet that has any, and the other tables."""
    passed: list[Section] = []
    for sheet in sheets:
        parts = sections_of(sheet, options)
        chosen = [part for part in parts if wanted(part)]
        # A summary of accounts has values too, but no assets.
        chosen = [part for part in chosen if part.has("shares")] or chosen
        chosen = [part for part in chosen if part.has("asset", "name")] or chosen
        others = [part for part in parts if not any(part is one for one in chosen)]
        if chosen:
            if unread := [other.facts["sheet"] for other in sheets if other is not sheet and other.head]:
                said.append(f"Sheet {sheet.facts['sheet']} was read, not {listing(unread)}; sheet picks another.")
            return chosen, others
        passed += others
    return [], passed


def say_unread(others: list[Section], what: str, said: list[str]) -> None:
    """Names the tables that were passed over."""
    if others:
        said.append(f"Left out, as not {what}: {listing(dict.fromkeys(map(str, others)))}.")


def kinds_in(source: Source, **reading: str | None) -> list[str]:
    """Which of "holdings" and "fills" the top of a source looks like. Neither, for dated prices."""
    options, parts = Options(**reading), list[Section]()
    for sheet in next(workbooks(source, "statement", options)):
        roles = [{meaning(cell)[0] for cell in row[:60]} for row in sheet.head]
        tagged = any(row[1:2] == ["Header"] for row in sheet.head)
        if tagged or any(not found.isdisjoint(AMOUNTS) for found in roles):
            parts += sections_of(sheet if tagged else _top(sheet), options)
    held = any(holds_positions(part) and not _is_series(part) for part in parts)
    traded = any(holds_trades(part) and (is_history(part) or _has_sales(part)) for part in parts)
    return ["holdings"] * held + ["fills"] * traded


def _top(sheet: Sheet) -> Sheet:
    """The first rows alone, since a file of prices may be very long."""
    columns = [pa.array(column, pa.string()) for column in zip_longest(*sheet.head)]
    return replace(sheet, body=lambda _: columns, header_rows=None)


def _is_series(part: Section) -> bool:
    """Whether the rows run through dates, as prices do."""
    if part.has("acquired") and part.has("shares") and part.has("cost", "basis"):
        return False
    columns = (part.cells(i) for i in {0, 1, *part.positions("date")})
    dated = ({cell for cell in cells if is_date(cell, part.options.date_format, bare=False)} for cells in columns)
    has_dates = any(len(dates) > 1 for dates in dated) or len(set(part.text("date")) - {""}) > 1
    return has_dates and not part.has("cost", "basis")


def _has_sales(part: Section) -> bool:
    return any(re.match(r"-\d", cell) for cell in part.text("shares"))
