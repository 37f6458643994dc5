"""The trades in a broker's list of transactions or a desk's blotter."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from datafeeds.errors import DataError, listing
from datafeeds.reading.cells.options import Options
from datafeeds.reading.sources import Source, workbooks
from datafeeds.statements import words
from datafeeds.statements.choice import choose, holds_trades, say_unread
from datafeeds.statements.sections import Section
from datafeeds.statements.totals import check_total, gap, named_totals


def load_fills(
    source: Source,
    *,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Trades, oldest first: `date`, `asset`, `shares` (negative when sold), `price` and `fee` (positive, in currency).

    A column `arrival` is added where the file has the price at which each order arrived. `attrs["source"]` says how the
    file was read, and `attrs["warnings"]` what was left out, such as dividends and transfers.

    Args:
        source: a broker's transactions or a blotter, as a file, a folder, a pattern or a DataFrame.
        date_format, decimal, encoding, sheet: as in `load_prices`; inferred by default.
    """
    options, said = Options(date_format, decimal, encoding, sheet), list[str]()
    tables, facts = [], dict[str, str]()
    for sheets in workbooks(source, "fills", options):
        parts, others = choose(sheets, options, holds_trades, said)
        if not parts:
            raise DataError(f"{sheets[0].where} needs columns for the date, the asset, the quantity and the price.")
        tables += [_fills(part, said) for part in parts]
        say_unread(others, "trades", said)
        facts = facts or parts[0].facts()
    fills = pd.concat(tables).sort_values("date", kind="stable").reset_index(drop=True)
    if fills.empty:
        raise DataError(f"{sheets[0].where} holds no trades. {' '.join(said)}".strip())
    if fills.arrival.isna().all():
        del fills["arrival"]
    fills.attrs = {"source": facts, "warnings": tuple(dict.fromkeys(said))}
    return fills


def _fills(part: Section, said: list[str]) -> pd.DataFrame:
    actions = _actions(part)
    sides = np.array([words.side(action) for action in actions])
    _forget_quantities(part, [i for i, action in enumerate(actions) if action and sides.any() and not sides[i]])
    assets, shares, price, fee = part.labels(), part.numbers("shares"), part.numbers("price"), _fees(part)
    amount = part.numbers("amount" if part.has("amount") else "value", needed=False)
    totals = named_totals(part) & ~(price > 0)
    totals[list(part.totals)] = True
    reasons = _reasons(part, assets, actions, sides, shares)
    kept = np.array([not reason for reason in reasons]) & ~totals
    if left := Counter(reason for reason, total in zip(reasons, totals, strict=True) if reason and not total):
        said.append(f"Rows left out, as not trades in shares: {listing((f'{n} {r}' for r, n in left.items()), 12)}.")
    if not sides[kept].any() and kept.any() and (shares[kept] > 0).all():
        if (amount[kept] < 0).any():
            sides = -np.sign(np.nan_to_num(amount))  # money that comes in is a sale
        else:
            said.append("No row has a side or a negative quantity, so all were read as purchases.")
    shares = np.where(sides != 0, sides * np.abs(shares), shares)
    if not part.has("price"):
        is_net = not re.search(r"(?i)gross|principal|proceeds|money|value", part.used.get("amount", "value"))
        price = (np.abs(amount) - is_net * np.sign(shares) * fee) / np.where(kept, np.abs(shares), np.nan)
        said.append("The file has no prices, so they were worked out from the amounts.")
    dates = part.dates("date", kept)
    for lacking, what in ((dates.isna().to_numpy(), "date"), (np.isnan(price), "price")):
        if (wrong := kept & lacking).any():
            raise DataError(f"{part.place(int(wrong.argmax()))}: the trade in {assets[wrong.argmax()]} has no {what}.")
    if not part.tagged:
        for row in np.flatnonzero(totals & ~np.isnan(amount)):
            since = np.arange(len(totals)) > max(np.flatnonzero(totals[:row]), default=-1)
            difference = gap(amount[row], amount, [~totals, ~totals & since & (np.arange(len(totals)) < row)])
            check_total(part, int(row), difference, amount[row], 0.005 * len(totals), said)
    if len(currencies := set(np.array(part.text("currency"))[kept]) - {""}) > 1:
        said.append(f"The trades are in {listing(sorted(currencies))}; prices and fees were not converted.")
    columns = {"date": dates, "asset": assets, "shares": shares, "price": np.abs(price), "fee": fee}
    fills = pd.DataFrame(columns | {"arrival": part.numbers("arrival")})[kept]
    return fills[::-1] if len(fills) and fills.date.iloc[0] > fills.date.iloc[-1] else fills


def _forget_quantities(part: Section, rows: list[int]) -> None:
    """Rows that are no trades may hold anything there, such as the ratio of a split."""
    columns = {*part.positions("shares"), *part.positions("price")}
    for row in rows:
        part.rows[row] = ["" if i in columns else cell for i, cell in enumerate(part.rows[row])]


def _actions(part: Section) -> list[str]:
    """Of the columns that may say what a row is, the first that names a side or another event."""
    columns = {part.header[i]: part.cells(i) for i in part.positions("side")}
    telling = {name: cells for name, cells in columns.items() if any(map(words.side, cells))}
    telling = telling or {name: cells for name, cells in columns.items() if any(map(words.NOT_A_TRADE.search, cells))}
    if not telling:
        return [""] * len(part.rows)
    part.used["side"] = next(iter(telling))
    return telling[part.used["side"]]


def _reasons(part: Section, assets: list[str], actions: list[str], sides: np.ndarray, shares: np.ndarray) -> list[str]:
    """Why each row is no fill; empty for one that is."""
    levels = [level.casefold() for level in part.text("level")]
    # An order may be followed by its executions, and by the lots that it closed.
    finest = next((level for level in ("execution", "trade", "order") if level in levels), "")
    names, classes, states, reasons = part.descriptions(), part.text("class"), part.text("status"), []
    for i, action in enumerate(actions):
        if finest and levels[i] != finest:
            reason = f"{levels[i] or 'summary'} detail"
        elif re.search(r"(?i)cancel|reject|expired|pending|open|working", states[i]) and not _is_filled(part):
            reason = states[i]
        elif not sides[i] and (sides.any() or words.NOT_A_TRADE.search(action)) and (action or not shares[i] < 0):
            reason = " ".join(action.split()[:3]) or "without a side"
        elif not abs(shares[i]) > 0 or not assets[i]:
            reason = " ".join(action.split()[:3]) or "without an asset or a quantity"
        elif words.is_contract(assets[i], names[i], classes[i]):
            reason = "in contracts"
        else:
            reason = "in a sweep fund" if words.SWEEP_TICKER.fullmatch(assets[i]) else ""
        reasons.append(reason)
    return reasons


def _is_filled(part: Section) -> bool:
    """Whether the quantity is what was filled, which an order that was later cancelled may still have."""
    return re.search(r"(?i)fill|exec", part.used.get("shares", "")) is not None


def _fees(part: Section) -> np.ndarray:
    """All columns of fees added up, whichever sign they have; or their total, where the file gives one."""
    columns = [i for i in part.positions("fee") if any(re.search(r"\d", cell) for cell in part.cells(i))]
    columns = [i for i in columns if "total" in part.header[i].casefold()][:1] or columns
    if columns:
        part.used["fee"] = " + ".join(part.header[i] for i in columns)
    return sum((np.abs(np.nan_to_num(part.read(i))) for i in columns), np.zeros(len(part.rows)))
