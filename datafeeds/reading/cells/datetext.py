"""Dates from text. One order of day, month and year serves a whole column."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from datafeeds.errors import DataError, listing

_MONTHS = (
    "january januar janvier janv enero ene gennaio gen januari janeiro janner jan",
    "february februar fevrier fevr fev febrero febbraio februari fevereiro febr feb",
    "march marz maerz mrz mars marzo maart mrt marco mar",
    "april avril avr abril abr aprile apr",
    "may mai mayo maggio mag mei maio maj",
    "june juni juin junio giugno giu junho jun",
    "july juli juillet juil julio luglio lug julho jul",
    "august aout agosto ago augustus aug",
    "september septembre septiembre settembre set setembro sept sep",
    "october oktober octobre octubre ottobre ott outubro out okt oct",
    "november novembre noviembre novembro nov",
    "december dezember decembre diciembre dic dicembre dezembro dez dec",
)
_MONTH = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_FILLER = re.compile(
    r"(mon|tue?|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so|lun|mer|jeu|ven|jue|vie)[a-z]*|mardi|martes"
    r"|st|nd|rd|th|er|de|of|m|[年月日년월일]"
)
_TIME = re.compile(
    r"[t\s,:]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(?:[a-z]+/[a-z_/]+|[a-z]{1,4})?"
    r"\s*(?:[-+]\d\d?:?(?:\d\d)?)?(?: ?[(\[][^\d]*[)\]])?$"
)
# Other ways to write a time, and what they are in the usual one.
_RESPELLINGS = (
    (re.compile(r"^(\d{8})[t ]?(\d\d)(\d\d)(\d\d)z?$"), r"\1 \2:\3:\4"),
    (re.compile(r"(?<=\d{4}) (\d\d?)\.(\d\d)(?:\.\d\d)?$"), r" \1:\2"),
    (re.compile(r"( \d\d:\d\d:\d\d)(?: [a-z]{3,4})?( \d{4})$"), r"\2\1"),
)
_ORDERS = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y", "ymd": "%Y/%m/%d"}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CENTURY_PIVOT = 50


class Spelling(NamedTuple):
    """Three numbers and a time. `order` is empty where the text does not tell it."""

    numbers: tuple[int, int, int]
    order: str
    form: str
    seconds: int = 0


@lru_cache(maxsize=1024)
def spelling(text: str, bare: bool = True) -> Spelling | None:
    """None if the text is no date. `bare` lets plain numbers count: years, 202001, day and second counts."""
    if len(text) > 80:
        return None
    text = _plain(text)
    if number := re.fullmatch(r"(\d+)(\.0*|(?<=^\d{5})\.\d+)?", text, re.ASCII):
        return _from_number(number[1]) if bare or len(number[1]) == 8 else None
    seconds = 0
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        text, seconds = text[: time.start()], 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)
    found = _from_parts(text) if bare or not re.fullmatch(r"\d+\.\d+", text) else None
    return found and found._replace(seconds=seconds)


def _plain(text: str) -> str:
    if not text.isascii():
        letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        text = unicodedata.normalize("NFC", "".join(letters))
    text = text.lower().strip(" '=\"").replace(" '", " ")
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def _from_number(digits: str) -> Spelling | None:
    if len(digits) in (16, 19):  # microseconds or nanoseconds
        digits = digits[:13]
    value, year = int(digits), int(digits[:4])
    if len(digits) in (4, 6, 8) and 1700 <= year <= 2200:
        month, day = int(digits[4:6] or 1), int(digits[6:] or 1)
        form = {4: "years", 6: "months", 8: "yyyymmdd"}[len(digits)]
        return Spelling((year, month, day), "ymd", form) if 1 <= month <= 12 and 1 <= day <= 31 else None
    if 10_000 <= value <= 80_000:
        date, form = datetime(1899, 12, 30) + timedelta(days=value), "spreadsheet day numbers"
    elif len(digits) in (9, 10, 12, 13):
        date, form = datetime(1970, 1, 1) + timedelta(seconds=value // 1000 if len(digits) > 10 else value), "Unix time"
    else:
        return None
    return Spelling((date.year, date.month, date.day), "ymd", form, 3600 * date.hour + 60 * date.minute + date.second)


def _from_parts(text: str) -> Spelling | None:
    if quarter := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /]?(\d{4})", text):
        return Spelling((int(quarter[1] or quarter[4]), 3 * int(quarter[2] or quarter[3]) - 2, 1), "ymd", "quarters")
    if not re.fullmatch(r"\w[\w\s,./\-‐–]*", text):
        return None
    digits, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    months = [_MONTH[word] for word in words if word in _MONTH]
    if len(months) > 1 or not all(word in _MONTH or _FILLER.fullmatch(word) for word in words):
        return None
    numbers, widths = [int(part) for part in digits], "".join("-ss-y-"[min(len(part), 5)] for part in digits)
    if months and widths in ("ys", "sy", "ss"):
        day, year = numbers[::-1] if widths == "ys" else numbers
        return Spelling((year, months[0], day), "ymd", "month names")
    if months:
        return Spelling((numbers[0], months[0], 1), "ymd", "months") if widths in ("y", "s") else None
    if widths in ("yss", "ssy", "sss") and "," not in text.rpartition(", ")[2]:
        order, form = ("ymd", "year first") if widths == "yss" else ("", "dotted" if "." in text else "numeric")
        return Spelling((numbers[0], numbers[1], numbers[2]), order, form)
    could_be_number = ("." in text or "," in text) and not re.fullmatch(r"\d\d\.(19|20)\d\d", text)
    if widths in ("ys", "sy") and not could_be_number and min(numbers) <= 12:
        return Spelling((max(numbers), min(numbers), 1), "ymd", "months")
    return _from_number(text) if text.isascii() and text.isdigit() else None


def is_date(text: str, date_format: str | None, bare: bool = True) -> bool:
    return bool(text) and (spelling(text, bare) is not None or _by_format(text, date_format) is not None)


def _by_format(text: str, date_format: str | None) -> datetime | None:
    try:
        return datetime.strptime(text, date_format).replace(tzinfo=None) if date_format else None
    except (ValueError, re.error):
        return None


def _date(found: Spelling, order: str) -> datetime | None:
    order = found.order or order
    year, month, day = (found.numbers[order.index(part)] for part in "ymd")
    year += 0 if year >= 100 else 2000 if year < _CENTURY_PIVOT else 1900
    try:
        return datetime(year, month, day) + timedelta(seconds=found.seconds) if 1700 <= year <= 2200 else None
    except ValueError:
        return None


def parse_dates(texts: Sequence[str], where: str, date_format: str | None) -> tuple[list[datetime], str]:
    """Distinct texts, in the file's order, as wall-clock times; and how they were read."""
    spellings = [spelling(text) for text in texts]
    if date_format:
        given = [_by_format(text, date_format) for text in texts]
        if None not in given:
            return given, date_format  # type: ignore[return-value]
        if not all(found and found.form == "year first" for found in spellings):
            raise DataError(
                f"{where}: the date {texts[given.index(None)]!r} does not match date_format {date_format!r}."
            )
    known = [found for found in spellings if found]
    example = {
        (bool(found.order), found.form in ("years", "months", "quarters")): text
        for found, text in zip(known, texts, strict=True)
    }
    if len(example) > 1:
        first, second = list(example.values())[:2]
        raise DataError(f"{where}: the dates are in more than one format, such as {first!r} and {second!r}.")
    readings = {order: [_date(found, order) for found in known] for order in (("ymd",) if known[0].order else _ORDERS)}
    valid = {order: [date for date in dates if date] for order, dates in readings.items() if None not in dates}
    if not valid:
        nearest = min(readings.values(), key=lambda dates: dates.count(None))
        raise DataError(f"{where}: {texts[nearest.index(None)]!r} is not a date in the format of the others.")
    order = _choose(valid, known[0].form, texts, where)
    form = known[0].form if known[0].order else _ORDER_NAMES[order]
    has_short_years = all(max(found.numbers) < 100 for found in known)
    return _across_centuries(valid[order]) if has_short_years else valid[order], form


def checked_dates(texts: list[str], where: str, date_format: str | None) -> list[datetime]:
    """As `parse_dates`, for texts that may not be dates at all."""
    if wrong := [text for text in texts or ["nothing"] if not is_date(text, date_format)]:
        raise DataError(f"{where}: expected dates, found {listing(wrong)}.")
    return parse_dates(texts, where, date_format)[0]


def _across_centuries(dates: list[datetime]) -> list[datetime]:
    """Where two-digit years step from 49 to 50, the history began before 1950."""
    if not any({a.year, b.year} == {1950, 2049} for a, b in pairwise(dates)):
        return dates
    last = max(pairwise(sorted(dates)), key=lambda pair: pair[1] - pair[0])[0]
    return [date.replace(year=date.year - 100) if date > last and date.year > 2000 else date for date in dates]


def _longest_gap(dates: list[datetime]) -> timedelta:
    return max(b - a for a, b in pairwise(sorted(dates)))


def _choose(valid: dict[str, list[datetime]], form: str, texts: Sequence[str], where: str) -> str:
    # Years taken for days, or days for years, make the column leap about.
    travel = {order: sum(abs((b - a).days) for a, b in pairwise(dates)) for order, dates in valid.items()}
    others = [order for order in valid if order != "ymd"]
    orders = list(valid)
    if others and "ymd" in valid:
        least = min(travel[order] for order in others)
        orders = others if travel["ymd"] > 5 * least else ["ymd"] if least > 5 * travel["ymd"] else orders
    if form == "dotted" and "dmy" in orders:
        orders = [order for order in orders if order != "mdy"]
    if len(orders) > 1 and len(texts) > 12:
        # The first of each month, read the other way, is twelve days in January and then nothing for a year.
        gaps = {order: _longest_gap(valid[order]) for order in orders}
        orders = [order for order in orders if gaps[order] <= max(3 * min(gaps.values()), timedelta(days=330))]
    if any(valid[order] != valid[orders[0]] for order in orders):
        text = next(
            t for t, *dates in zip(texts, *(valid[order] for order in orders), strict=True) if len(set(dates)) > 1
        )
        mark, year = re.findall(r"\d(\D)", text)[0], "%Y" if re.search(r"\d{4}", text) else "%y"
        time = " %H:%M:%S"[: 3 * text.count(":") + 3] if ":" in text else ""
        formats = " or ".join(f'"{_ORDERS[order].replace("/", mark).replace("%Y", year)}{time}"' for order in orders)
        raise DataError(
            f"{where}: dates such as {text!r} are ambiguous: day or month first? "
            f"Pass date_format (--date-format): {formats}."
        )
    return orders[0]
