"""What an account holds, from a statement or a plain table."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from datafeeds.errors import DataError, listing
from datafeeds.reading.cells.options import Options
from datafeeds.reading.sources import Source, workbooks
from datafeeds.statements.choice import choose, holds_positions, is_history, say_unread
from datafeeds.statements.positions import positions_of
from datafeeds.statements.sections import AMOUNTS, Section
from datafeeds.statements.splitting import plain_section


@dataclass(frozen=True, eq=False)
class Holdings:
    """What `load_holdings` read. Lots and accounts are added up, shorts are negative, and what is not given is None.

    Args:
        shares: the number of shares, by asset.
        values: the positions in currency, by asset.
        weights: the positions as fractions, by asset.
        cash: in currency.
        lots: a row for each lot, with `asset`, `date`, `shares` and `cost` (of one share).
        cash_weight: the cash as a fraction.
        source: how the file was read.
        warnings: what was left out.
    """

    shares: pd.Series | None = None
    values: pd.Series | None = None
    weights: pd.Series | None = None
    cash: float | None = None
    lots: pd.DataFrame | None = None
    cash_weight: float | None = None
    source: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def load_holdings(
    source: Source,
    *,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Holdings:
    """Positions, cash and tax lots from a broker's export, a fund's holdings file or a table by asset.

    Rows that do not add up to a total that the file states are a `DataError`.

    Args:
        source: a file, a DataFrame, or a folder or pattern whose files are added up.
        date_format, decimal, encoding, sheet: as in `load_prices`; inferred by default.
    """
    options, said = Options(date_format, decimal, encoding, sheet), list[str]()
    tables, facts = [], dict[str, str]()
    for sheets in workbooks(source, "holdings", options):
        where = sheets[0].where
        parts, others = choose(sheets, options, holds_positions, said)
        if not parts and any(map(is_history, others)):
            raise DataError(f"{where} lists transactions, not holdings. Export the positions, or use load_fills.")
        parts = parts or [plain_section(sheets, options)]
        found = [positions_of(_latest(part, said), said) for part in parts if part.has(*AMOUNTS)]
        if not any(rows[list(AMOUNTS)].notna().any(axis=None) for rows in found):
            raise DataError(f"{where} needs a column of numbers named {listing(AMOUNTS)}, under a header row.")
        balances = [(part, _balance(part)) for part in others if not is_history(part)]
        balance = next(((part, rows) for part, rows in balances if len(rows)), None)
        if balance and not any((rows.kind == "cash").any() for rows in found):
            found.append(balance[1])
            others = [part for part in others if part is not balance[0]]
        say_unread(others, "positions", said)
        tables += _without_restatements(found)
        facts = facts or parts[0].facts()
    return _added_up(pd.concat(tables, ignore_index=True), facts, said)


def _latest(part: Section, said: list[str]) -> Section:
    """Where the same assets are listed on several dates, the rows of the last."""
    if not part.has("date") or part.has("acquired", "cost", "basis") or len(set(part.text("date")) - {""}) < 2:
        return part
    if len(set(labels := part.labels())) == len(labels):
        return part
    dates = part.dates("date", np.ones(len(labels), dtype=bool))
    kept = np.flatnonzero(~(dates < dates.max()))
    said.append(f"Only the positions of the last date, {dates.max():%Y-%m-%d}, were read.")
    part.rows, part.lines = [part.rows[i] for i in kept], [part.lines[i] for i in kept]
    return part


def _balance(part: Section) -> pd.DataFrame:
    """The closing cash in a table of balances. Its first row is in the base currency, and covers those below."""
    closing = re.compile(r"(?i)(ending|closing|total) cash( balance)?|cash balance|endbarsaldo")
    for row in part.rows:
        amounts = [cell for cell in row[1:] if re.search(r"\d", cell)]
        if amounts and closing.fullmatch(row[0]):
            single = Section(part.sheet, part.options, "", ["value"], [amounts[:1]], part.lines[:1])
            cash = {"asset": row[0], "value": single.read(0), "kind": "cash", "repeats": False, "currency": ""}
            return pd.DataFrame(cash)
    return pd.DataFrame()


def _without_restatements(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """A table of lots beside a table of the same positions does not add to them."""
    rows = pd.concat(tables, ignore_index=True)
    held = rows[(rows.kind == "asset") & ~rows.repeats]
    dated, undated = (held[mask].groupby("asset").shares.sum() for mask in (held.date.notna(), held.date.isna()))
    if len(tables) > 1 and len(dated) and np.allclose(undated.reindex(dated.index), dated, rtol=1e-4):
        rows.loc[rows.date.notna(), "repeats"] = True
    return [rows]


def _added_up(rows: pd.DataFrame, facts: dict[str, str], said: list[str]) -> Holdings:
    held, cash = rows[(rows.kind == "asset") & ~rows.repeats], rows[rows.kind == "cash"]
    sums: dict[str, pd.Series] = {}
    for unit in AMOUNTS:
        if held[unit].notna().all() and (
            rows[unit].notna().any() or (held.empty and unit == "shares" and rows.value.notna().any())
        ):
            sums[unit] = held.groupby("asset", sort=False)[unit].sum().rename(unit)
        elif held[unit].notna().any():
            said.append(f"The {unit} column was left out, because {listing(held.asset[held[unit].isna()])} has none.")
    if not sums:
        raise DataError(f"The holdings are in no one unit. {' '.join(said)}")
    amounts = cash.value.fillna(cash.shares)
    if amounts.isna().any() and "weight" in sums and "value" in sums and sums["weight"].sum():
        amounts = amounts.fillna(cash.weight * sums["value"].sum() / sums["weight"].sum())
    if amounts.isna().any() and list(sums) != ["weight"]:
        said.append("The cash is given only as a weight, so its amount is not known.")
    if len(currencies := set(pd.concat([held, cash]).currency) - {""}) > 1:
        said.append(f"The rows are in {listing(sorted(currencies))}; values and cash were not converted.")
    if len(cash):
        facts["cash rows"] = listing(dict.fromkeys(cash.asset))
    if checked := int((rows.kind == "checked").sum()):
        facts["totals"] = f"{checked} stated, and the rows add up"
    return Holdings(
        sums.get("shares"),
        sums.get("value"),
        sums.get("weight"),
        float(amounts.sum()) if amounts.notna().any() else None,
        _lots(rows, sums.get("shares"), said),
        float(cash.weight.sum()) if cash.weight.notna().any() else None,
        facts,
        tuple(dict.fromkeys(said)),
    )


def _lots(rows: pd.DataFrame, shares: pd.Series | None, said: list[str]) -> pd.DataFrame | None:
    lots = rows.assign(cost=rows.cost.fillna(rows.basis / rows.shares).abs())[rows.kind == "asset"]
    lots = lots[["asset", "date", "shares", "cost"]].dropna().reset_index(drop=True)
    if shares is None or lots.empty:
        return None
    covered = lots.groupby("asset").shares.sum().reindex(shares.index, fill_value=0.0)
    if len(short := shares.index[~np.isclose(covered, shares, rtol=1e-4)]):
        said.append(f"The lots with a date and a cost do not add up to the position in {listing(short)}.")
    return lots
