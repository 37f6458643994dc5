"""Wide, long, one-asset and two-level tables, each as fields of dates by assets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.errors import DataError, listing, suggest
from datafeeds.frames import tidy
from datafeeds.reading import names
from datafeeds.reading.files import stem
from datafeeds.reading.options import check_cells
from datafeeds.reading.table import Table

_SOLE = "value"


@dataclass
class Panel:
    """`fields` are the names that `frame` takes. A wide table has one, whose name says nothing."""

    table: Table
    layout: str
    fields: list[str]
    frame: Callable[[str], pd.DataFrame]

    def field(self, *roles: str) -> str | None:
        """The preferred field with the first of these roles that any has."""
        found = (names.best(self.fields, role) for role in roles if self.layout != "wide")
        return next((self.fields[position] for position in found if position is not None), None)

    def main_field(self, column: str | None, *roles: str) -> str:
        where = self.table.where
        if column is not None:
            if self.layout == "wide":
                raise DataError(
                    f"{where} has a column for each asset, so there is no field {column!r} to choose. Use assets."
                )
            if named := [field for field in self.fields if field == column] or [
                f for f in self.fields if names.key(f) == names.key(column)
            ]:
                return named[0]
            raise DataError(
                f"{where} has no column {column!r}; it has {listing(self.fields, 12)}.{suggest(column, self.fields)}"
            )
        if found := self.field(*roles) or (len(self.fields) == 1 and self.fields[0]):
            return found
        raise DataError(
            f"{where}: which of {listing(self.fields, 12)} holds the values? Name it with column (--column)."
        )


def panel_of(table: Table, flags: bool = False) -> Panel:
    """With `flags`, cells are true or false, and a long table need only list the assets on each date."""
    header, numbers = table.header[-1], table.numbers
    labels = _label_column(table, flags)
    needed = [flags or names.role(name) in ("dividend", "split") for name in header]
    values = [i for i in range(len(header)) if i != labels and (needed[i] or not numbers.is_text(i))]
    if not values and not (flags and labels is not None):
        raise DataError(f"{table.where}: no column of numbers was found beside the dates.")

    def read(position: int, field: str) -> np.ndarray:
        return numbers.read(position, flags=flags, ratios=names.role(field) == "split")

    if labels is not None:
        return _long(table, labels, values, read)
    layout, pairs = _assets_and_fields(table, values)
    if layout == "wide" and (words := [header[i] for i in range(len(header)) if i not in values]):
        table.notes.append(f"Columns of text in {table.where} were left out: {listing(words)}.")

    def frame(field: str) -> pd.DataFrame:
        chosen = [(i, asset) for i, (asset, name) in zip(values, pairs, strict=True) if name == field]
        data = np.empty((len(table.dates), len(chosen)), order="F")
        for column, (position, _) in zip(data.T, chosen, strict=True):
            column[:] = read(position, field)
        return tidy(
            pd.DataFrame(data, table.dates, [asset for _, asset in chosen], copy=False), table.where, copy=False
        )

    return Panel(table, layout, list(dict.fromkeys(field for _, field in pairs)), frame)


def _label_column(table: Table, flags: bool) -> int | None:
    """The column that says which asset a row is about, if there is one."""
    if len(table.header) > 1:
        return None
    header, repeats = table.header[0], table.dates.has_duplicates
    named = names.best(header, "asset")
    if named is not None and (table.numbers.is_text(named) or repeats or len(pc.unique(table.columns[named])) == 1):
        return named
    if repeats and table.dates.nunique() <= len(table.dates) * 0.75 and (not flags or len(header) <= 2):
        texts = (i for i in range(len(header)) if table.numbers.is_text(i) and len(pc.unique(table.columns[i])) > 1)
        return next(texts, None)
    return None


def _assets_and_fields(table: Table, values: Sequence[int]) -> tuple[str, list[tuple[str, str]]]:
    rows = [[level[i] for i in values] for level in table.header]
    if len(rows) == 2:
        assets, fields = rows if names.role(rows[1][0]) in names.FIELDS else rows[::-1]
        return "two-level header", list(zip(assets, fields, strict=True))
    header = rows[0]
    roles = [names.role(name) for name in header]
    # LOW and OPEN are tickers too, so it takes a price and several such names to make these fields.
    priced = {"adjusted", "close", "return"} & set(roles)
    known = sum(role in names.FIELDS for role in roles)
    if priced and (known > len(header) / 2 or (known >= 4 and len(header) <= 30)):
        return "one asset", [(stem(table.where), name) for name in header]
    if len(header) == 1 and (not header[0] or roles[0] in names.FIELDS):
        return "one asset", [(stem(table.where), header[0] or _SOLE)]
    if "" in header:
        raise DataError(f"{table.where}: the columns need a header row that names the assets.")
    pairs = []
    for name in header:
        if (pair := names.split_name(name)) is None:
            break
        pairs.append(pair)
    if len(pairs) == len(header) and len({asset for asset, _ in pairs}) < len(pairs):
        return "asset and field in each name", pairs
    return "wide", [(name, _SOLE) for name in header]


def _long(table: Table, labels: int, values: Sequence[int], read: Callable[[int, str], np.ndarray]) -> Panel:
    text = pc.utf8_trim_whitespace(pc.cast(table.columns[labels], pa.string())).fill_null("").dictionary_encode()
    assets, asset_codes = text.dictionary.to_pylist(), text.indices.to_numpy()
    if "" in assets:
        date = table.dates[np.argmax(asset_codes == assets.index(""))]
        raise DataError(f"{table.where}: a row on {date:%Y-%m-%d} has no {table.header[0][labels] or 'asset'}.")
    if len({asset.casefold() for asset in assets}) < len(assets):
        alike = pd.Series(assets)[pd.Series(assets).str.casefold().duplicated(keep=False)]
        table.notes.append(f"Names that differ only in case were kept apart: {listing(alike)}.")
    date_codes, dates = pd.factorize(table.dates, use_na_sentinel=False)
    # A repeated (date, asset) goes to a further row for that date, where `tidy` compares the two.
    repeat = (
        pd.Series(date_codes).groupby(date_codes.astype(np.int64) * len(assets) + asset_codes).cumcount().to_numpy()
    )
    rows, slots = pd.factorize(repeat * len(dates) + date_codes)
    check_cells(len(slots) * len(assets), table.where)
    by_field = {table.header[0][i] or _SOLE: i for i in values}

    def frame(field: str) -> pd.DataFrame:
        data = np.full((len(slots), len(assets)), np.nan)
        data[rows, asset_codes] = read(by_field[field], field) if by_field else 1.0
        return tidy(pd.DataFrame(data, dates[slots % len(dates)], assets, copy=False), table.where, copy=False)

    return Panel(table, "long", list(by_field) or [_SOLE], frame)
