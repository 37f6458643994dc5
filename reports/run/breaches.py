"""A run's section on the limits that it broke."""

import re
from collections.abc import Collection

import pandas as pd

from backtester import formats
from backtester.results.result import Result
from reports.page import Section, frame_table

_SUM = re.compile(r"(?P<subject>.*) (?P<side>[≤≥=]) (?P<percent>\S+)%")
_OF_WEALTH = re.compile(r"active weight|cash|turnover|participation|gross leverage|\d+ largest")
_COUNT = re.compile(r"at most \d+ holdings")


def breach_sentences(result: Result) -> list[str]:
    if result.breaches.empty:
        return []
    table, dates = _by_limit(result), result.breaches["date"]
    first, count = table.iloc[0], dates.nunique()
    when = f"{count:,} dates, the last on {formats.day(dates.max())}" if count > 1 else formats.day(dates.max())
    subject = f"The limit “{table.index[0]}” was" if len(table) == 1 else f"{len(table):,} limits were"
    which = "" if len(table) == 1 else f"Most often it was “{table.index[0]}”. "
    return [f"{subject} broken on {when}. {which}At worst it stood at {first['worst']} against {first['bound']}."]


def breach_section(result: Result) -> Section:
    if result.breaches.empty:
        return Section("Breaches", [])
    columns = {
        "count": ("Dates", formats.whole),
        "worst": ("Worst", str),
        "bound": ("Bound", str),
        "first": ("First", formats.day),
        "last": ("Last", formats.day),
    }
    note = "Still broken once a day's trades were decided. Drift between rebalances is not counted."
    return Section(
        "Breaches", [frame_table("Limits that were broken", _by_limit(result), "Limit", columns, note=note, wide=True)]
    )


def _by_limit(result: Result) -> pd.DataFrame:
    """A row a limit, the most often broken first, with its worst value and that day's bound as text."""
    groups = set(() if result.breakdown is None else result.breakdown.risk.get("group", ()))
    records = []
    for limit, rows in result.breaches.groupby("limit", sort=False):
        value, bound = rows[["value", "bound"]].to_numpy()[(rows["value"] - rows["bound"]).abs().argmax()]
        dates = rows["date"]
        records.append((*_written(str(limit), value, bound, groups), dates.nunique(), dates.min(), dates.max()))
    table = pd.DataFrame(records, columns=["limit", "worst", "bound", "count", "first", "last"])
    return table.set_index("limit").sort_values("count", ascending=False, kind="stable")


def _written(limit: str, value: float, bound: float, groups: Collection[str]) -> tuple[str, str, str]:
    """A limit's name, value and bound in its own unit. A sum not known to be of weights may be a beta or a duration."""
    if _COUNT.fullmatch(limit):
        return limit, formats.whole(value), formats.whole(bound)
    if found := _SUM.fullmatch(limit):
        subject = found["subject"]
        if not (_OF_WEALTH.fullmatch(subject) or subject in groups or subject.removeprefix("active ") in groups):
            return f"{subject} {found['side']} {float(found['percent']) / 100:g}", f"{value:.4g}", f"{bound:.4g}"
    return limit, formats.percent(value), formats.percent(bound)
