"""Wide, long, one-asset and two-level tables, each as fields of dates by assets."""

import dataclasses
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.errors import DataError, listing, suggest
from datafeeds.frames import tidy
from datafeeds.reading.cells import names
from datafeeds.reading.cells.options import check_cells
from datafeeds.reading.cells.sheets import clean
from datafeeds.reading.table import Table

_SOLE = "value"
_PERMANENT_IDS = ("permno", "securityid")


@dataclass
class Cells:
    """Reads a table's columns as fields.

    With `units`, a unit in a header counts. Assets that are not `wanted` stay unread, so that they cannot refuse
    the file. `scaled` gathers the columns that were in percent or basis points.
    """

    table: Table
    flags: bool
    is_long: bool
    units: bool = False
    wanted: Callable[[str], bool] = lambda _: True
    scaled: set[str] = dataclasses.field(default_factory=set)

    def read(self, position: int, field: str, asset: str = "") -> np.ndarray:
        """One column's numbers. `asset` is empty in a long table."""
        if asset and not self.wanted(asset):
            return np.full(len(self.table.dates), np.nan)
        role, numbers = names.role(field), self.table.numbers
        unit = names.unit(asset if field == _SOLE else field)[1] if self.units or role == "volume" else 1.0
        codes = role == "return" or names.key(field) in names.DELISTING_RETURNS
        cells = numbers.read(position, flags=self.flags, ratios=role == "split", codes=codes, unit=unit)
        if unit < 1 or (self.units and numbers.states_unit(position).any()):
            self.scaled.add(asset)
        return np.abs(cells) if self.is_long and names.key(field) in names.SIGNED_PRICES else cells


@dataclass
class Panel:
    """`fields` are the names that `frame` takes. A wide table has one, whose name says nothing."""

    table: Table
    layout: str
    fields: list[str]
    frame: Callable[[str], pd.DataFrame]
    cells: Cells

    def in_units(self, field: str) -> tuple[pd.DataFrame, list[str]]:
        """A field with the units in its header applied, and the assets whose header or cells state one."""
        self.cells.units, self.cells.scaled = True, set()
        frame = self.frame(field)
        self.cells.units = False
        return frame, [asset for asset in frame if {asset, ""} & self.cells.scaled]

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
    header = table.header[-1]
    labels = _label_column(table, flags)
    values = [i for i in range(len(header)) if i != labels and _holds_values(table, i, flags, labels is not None)]
    if not values and not (flags and labels is not None):
        raise DataError(f"{table.where}: no column of numbers was found beside the dates.")

    cells = Cells(table, flags, labels is not None)
    if labels is not None:
        return _long(table, labels, values, cells)
    layout, pairs = _assets_and_fields(table, values)
    if layout == "wide" and (words := [header[i] for i in range(len(header)) if i not in values]):
        table.notes.append(f"Columns of text in {table.where} were left out: {listing(words)}.")

    def frame(field: str) -> pd.DataFrame:
        chosen = [(i, asset) for i, (asset, name) in zip(values, pairs, strict=True) if name == field]
        data = np.empty((len(table.dates), len(chosen)), order="F")
        for column, (position, asset) in zip(data.T, chosen, strict=True):
            column[:] = cells.read(position, field, asset)
        return tidy(
            pd.DataFrame(data, table.dates, [asset for _, asset in chosen], copy=False), table.where, copy=False
        )

    return Panel(table, layout, list(dict.fromkeys(field for _, field in pairs)), frame, cells)


def _holds_values(table: Table, position: int, flags: bool, is_long: bool) -> bool:
    role = names.role(table.header[-1][position])
    if is_long and role == "asset":
        return False
    return flags or role in ("dividend", "split") or not table.numbers.is_text(position)


def _label_column(table: Table, flags: bool) -> int | None:
    """The column that says which asset a row is about, if there is one."""
    if len(table.header) > 1:
        return None
    header, repeats = table.header[0], table.dates.has_duplicates
    named = names.best(header, "asset")
    if named is not None and (table.numbers.is_text(named) or repeats or _is_one_assets_code(table, named)):
        return _lasting_labels(table, named)
    if not repeats or table.dates.nunique() > len(table.dates) * 0.75 or (flags and len(header) > 2):
        return None
    varied = (i for i in range(len(header)) if len(pc.unique(table.columns[i])) > 1)
    return next((i for i in varied if table.numbers.is_text(i) or _mentions_assets(header[i])), None)


def _is_one_assets_code(table: Table, position: int) -> bool:
    """A number that never changes, beside named fields. Elsewhere ID is a ticker like any other."""
    has_fields = any(names.role(name) in names.FIELDS for name in table.header[0])
    return has_fields and len(pc.unique(table.columns[position])) == 1


def _mentions_assets(name: str) -> bool:
    words = re.split(r"[\s_]+", name)
    return names.role(words[0]) == "asset" and names.key(words[-1]) in ("id", "no", "nr", "number", "code")


def _lasting_labels(table: Table, tickers: int) -> int:
    """The permanent identifiers, if there are any and tickers were changed, reused or left out."""
    header = table.header[0]
    lasting = next((i for i, name in enumerate(header) if names.key(name) in _PERMANENT_IDS), tickers)
    if lasting == tickers:
        return tickers
    pairs = pa.table([table.columns[lasting], table.columns[tickers]], ["id", "ticker"]).to_pandas().drop_duplicates()
    if (pairs.nunique() == len(pairs)).all():
        return tickers
    table.notes.append(f"The assets in {table.where} are named by {header[lasting]}, as {header[tickers]} changes.")
    return lasting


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
        return "one asset", [(table.name, name) for name in header]
    if len(header) <= 30 and any(map(names.surely_prices, header)):
        others = [name for name, role in zip(header, roles, strict=True) if role not in names.FIELDS]
        table.notes.append(f"{table.where} was read as one asset, with other fields beside it: {listing(others)}.")
        return "one asset", [(table.name, name) for name in header]
    if len(header) == 1 and (not header[0] or roles[0] in names.FIELDS):
        return "one asset", [(table.name, header[0] or _SOLE)]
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


def _assets(table: Table, labels: int) -> tuple[list[str], np.ndarray]:
    """The distinct assets of a long table, and which of them each row is about."""
    text = pc.cast(table.columns[labels], pa.string()).fill_null("").dictionary_encode()
    merged, assets = pd.factorize(pd.Index([names.label(clean(label)) for label in text.dictionary.to_pylist()]))
    codes = merged[text.indices.to_numpy()]
    if "" in assets:
        date = table.dates[np.argmax(codes == assets.get_loc(""))]
        raise DataError(f"{table.where}: a row on {date:%Y-%m-%d} has no {table.header[0][labels] or 'asset'}.")
    alike = assets.map(lambda name: unicodedata.normalize("NFKC", name).casefold().rstrip(".")).duplicated(keep=False)
    if alike.any():
        table.notes.append(f"Names that differ only in case or form were kept apart: {listing(assets[alike])}.")
    return list(assets), codes


def _row_fields(table: Table, labels: int) -> np.ndarray | None:
    """The field of each row, where a column names it: date, ticker, field, value."""
    for position, column in enumerate(table.columns):
        if position == labels or not pa.types.is_string(column.type) or not table.numbers.is_text(position):
            continue
        fields = pc.utf8_trim_whitespace(column).fill_null("")
        distinct = pc.unique(fields).to_pylist()
        if 2 * sum(names.role(name) in names.FIELDS for name in distinct) > len(distinct):
            return fields.to_numpy(zero_copy_only=False)
    return None


def _long(table: Table, labels: int, values: Sequence[int], reader: Cells) -> Panel:
    assets, asset_codes = _assets(table, labels)
    date_codes, dates = pd.factorize(table.dates, use_na_sentinel=False)
    # A repeated (date, asset) goes to a further row for that date, where `tidy` compares the two.
    repeat = (
        pd.Series(date_codes).groupby(date_codes.astype(np.int64) * len(assets) + asset_codes).cumcount().to_numpy()
    )
    rows, slots = pd.factorize(repeat * len(dates) + date_codes)
    check_cells(len(slots) * len(assets), table.where)
    if sum(not table.header[0][i] for i in values) > 1:
        raise DataError(f"{table.where}: the columns need a header row that names them.")
    by_field = {table.header[0][i] or _SOLE: i for i in values}
    row_fields = _row_fields(table, labels) if len(values) == 1 else None
    if row_fields is not None:
        by_field = dict.fromkeys(pd.unique(row_fields), values[0])

    def frame(field: str) -> pd.DataFrame:
        data = np.full((len(slots), len(assets)), np.nan)
        cells = reader.read(by_field[field], field) if by_field else 1.0
        data[rows, asset_codes] = cells if row_fields is None else np.where(row_fields == field, cells, np.nan)
        return tidy(pd.DataFrame(data, dates[slots % len(dates)], assets, copy=False), table.where, copy=False)

    return Panel(table, "long", list(by_field) or [_SOLE], frame, reader)
