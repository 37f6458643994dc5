"""The files of one source, gathered into MarketData."""

from dataclasses import dataclass, field

import pandas as pd

from datafeeds.errors import DataError, listing, suggest
from datafeeds.frames import reject
from datafeeds.market import MarketData
from datafeeds.reading.cells import names
from datafeeds.reading.cells.options import Options
from datafeeds.reading.layouts import Panel
from datafeeds.reading.sources import Source, combine, panels, shared_dates
from datafeeds.reading.total_return import check_prices, from_returns, read_returns, stated_actions, with_actions


def check_named(prices: pd.DataFrame, assets: list[str] | None, dropped: list[str]) -> None:
    """Require prices for each asset that is to be kept or dropped."""
    for name in (*(assets or ()), *dropped):
        if name not in prices:
            raise DataError(f"There are no prices for {name!r}.{suggest(name, prices)}")


def _optional(panel: Panel, name: str, signed: bool = False) -> pd.DataFrame | None:
    """A field that most runs have no use for. A bad one is left out, with a note, rather than refusing the file."""
    try:
        frame = panel.frame(name)
        if not signed:
            reject(frame, frame.to_numpy() < 0, panel.table.where, "is negative")
    except DataError as error:
        panel.table.notes.append(f"The column {name} was left out. {error}")
        return None
    return frame


@dataclass
class Reading:
    """Gathers the files of one source. Only `assets` that are not `dropped` are read, and the `benchmark`.

    `option` is the argument that sets `kind`, for messages.
    """

    kind: str = "prices"
    adjusted: bool | None = None
    nonpositive: str = "error"
    assets: list[str] | None = None
    dropped: list[str] = field(default_factory=list)
    benchmark: str = ""
    option: str = "kind"
    moves: dict[pd.Timestamp, pd.Timestamp] = field(default_factory=dict)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=dict)
    facts: dict[str, dict[str, None]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def market(self, source: Source, name: str, options: Options) -> MarketData:
        for panel in panels(source, name, options):
            self._add(panel, options.column)
        where = name if isinstance(source, pd.DataFrame | pd.Series) else str(source)
        self.moves = shared_dates(self.tables["values"])
        if self.moves:
            old, new = next(iter(self.moves.items()))
            self.notes.insert(
                0,
                f"The tables in {where} date the same periods differently. Each price was moved to the latest date "
                f"that any has in its period, such as {old:%Y-%m-%d} to {new:%Y-%m-%d}.",
            )
        tables = {name: combine(list(map(self.on_calendar, frames)), where) for name, frames in self.tables.items()}
        prices = tables.pop("values")
        check_named(prices, self.assets, self.dropped)
        if not any(map(self._wants, prices)):
            raise DataError(f"Nothing is left of the prices in {where}: every asset is left out.")
        if self.kind != "prices":
            prices, doubts = from_returns(prices, where, self.kind == "percent", "marked" in self.facts)
            self.notes += doubts
        self.facts.pop("marked", None)
        prices = self._positive(prices)
        if "close" in tables:
            tables["close"] = tables["close"].where(tables["close"] > 0).combine_first(prices)
        facts = {"source": where, **{name: listing(found) for name, found in self.facts.items()}}
        beside = {name: table.reindex(columns=prices.columns) for name, table in tables.items()}
        return MarketData(prices, **beside, source=facts, notes=tuple(self.notes[:20]))

    def on_calendar(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with its dates moved as those of the prices were."""
        moved = table.rename(index=self.moves) if self.moves else table
        # A table with rows on both dates gives the later, where it has a value there.
        return moved.groupby(level=0).last() if moved.index.has_duplicates else moved

    def _wants(self, asset: str) -> bool:
        return asset == self.benchmark or (asset not in self.dropped and (self.assets is None or asset in self.assets))

    def _positive(self, prices: pd.DataFrame) -> pd.DataFrame:
        if self.nonpositive == "error" or not (wrong := prices <= 0).any(axis=None):
            return prices
        self.notes.append(f"Prices of zero or less were read as missing: {listing(prices.columns[wrong.any()])}.")
        return prices.mask(wrong)

    def _add(self, panel: Panel, column: str | None) -> None:
        table = panel.table
        chosen = panel.main_field(column, *(("adjusted", "close") if self.kind == "prices" else ("return",)))
        panel.cells.wanted, actions, marked = self._wants, "", False
        if self.kind != "prices":
            values, marked = read_returns(panel, chosen, self.kind == "percent")
        else:
            values, actions = self._prices(panel, chosen)
        if (traded := panel.field("volume")) and (volume := _optional(panel, traded)) is not None:
            self.tables.setdefault("volume", []).append(volume)
        self.tables.setdefault("values", []).append(values)
        facts = {**table.facts, "layout": panel.layout, "decimal mark": table.numbers.mark_used, "values": self.kind}
        facts |= {
            "column": "" if panel.layout == "wide" else chosen + actions,
            "marked": "%" * marked,
        }
        for name, fact in facts.items():
            if fact:
                self.facts.setdefault(name, {})[fact] = None
        if (
            not table.facts["format"].startswith(("text in utf", "workbook", "Parquet", "DataFrame"))
            and not "".join(values).isascii()
        ):
            table.notes.append(
                f"{table.where} was read as {table.facts['format']}. If names look wrong, pass encoding (--encoding)."
            )
        self.notes += table.notes

    def _prices(self, panel: Panel, chosen: str) -> tuple[pd.DataFrame, str]:
        """The prices to earn returns on, and the actions applied to them. Closes that differ are kept beside them."""
        table, values, quoted = panel.table, panel.frame(chosen), panel.field("close")
        table.notes += check_prices(values, table.where, table.numbers.percent_signs, self.option)
        if not quoted:
            return values, ""
        if names.role(chosen) == "adjusted":
            if (close := _optional(panel, quoted, signed=True)) is None:
                return values, ""
            if quoted != chosen:
                self._keep_quotes(panel, close)
            return self._fill_from(values, close, quoted), ""
        prices, actions = with_actions(panel, self._positive(values), self.adjusted)
        if not actions and not self.adjusted and (returns := panel.field("return")):
            table.notes.append(
                f"{chosen} in {table.where} may leave out dividends and splits. "
                f'To read {returns} instead, pass kind="returns" or "percent" (--kind).'
            )
        if actions or quoted != chosen:
            self._keep_quotes(panel, values if quoted == chosen else panel.frame(quoted))
        return prices, actions

    def _keep_quotes(self, panel: Panel, close: pd.DataFrame) -> None:
        try:
            actions = stated_actions(panel, close)
        except DataError as error:  # most runs have no use for them
            panel.table.notes.append(f"Dividends and splits are worked out from the prices instead. {error}")
            actions = {}
        for name, table in {"close": close, **actions}.items():
            self.tables.setdefault(name, []).append(table)

    def _fill_from(self, adjusted: pd.DataFrame, close: pd.DataFrame, quoted: str) -> pd.DataFrame:
        """An asset with no adjusted prices at all takes its closes."""
        lacking = [
            asset
            for asset in close
            if close[asset].notna().any() and (asset not in adjusted or adjusted[asset].isna().all())
        ]
        if not lacking:
            return adjusted
        self.notes.append(f"Without adjusted prices, so read from {quoted}: {listing(lacking)}.")
        return adjusted.assign(**dict(close[lacking].items()))
