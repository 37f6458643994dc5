"""The rows of one table of positions, sorted into assets, cash, totals and what is left out."""

import numpy as np
import pandas as pd

from datafeeds.errors import DataError
from datafeeds.reading.cells.names import key
from datafeeds.statements import words
from datafeeds.statements.sections import AMOUNTS, Section
from datafeeds.statements.totals import check_total, gap, named_totals


def positions_of(part: Section, said: list[str]) -> pd.DataFrame:
    """A row for each row of the table. `kind` is asset, cash, total, checked (a total that matches) or other."""
    rows = pd.DataFrame({"asset": part.labels(), "name": part.descriptions(), "currency": part.text("currency")})
    for role in (*AMOUNTS, "price", "cost", "basis"):
        # Only the column that says how much is held may refuse the file.
        is_main = role in AMOUNTS and not rows.iloc[:, 3:].notna().any(axis=None)
        rows[role] = part.numbers(role, needed=is_main)
    if key(part.used.get("cost", "")) == "cost" and _is_cost_in_total(rows):
        rows["basis"], rows["cost"] = rows.cost, np.nan
    rows["weight"] /= _weight_unit(part, rows.weight, said)
    is_short = np.array([text.casefold() in ("short", "s", "short position") for text in part.text("side")])
    rows.loc[is_short, list(AMOUNTS)] = -rows.loc[is_short, list(AMOUNTS)].abs()
    rows["date"] = _acquired(part, said)
    continues = (rows.asset == "") & rows.date.notna()
    rows["asset"] = rows.asset.mask(continues).ffill().fillna("")
    rows["kind"] = _kinds(part, rows, said)
    rows["repeats"] = _repeated_as_lots(rows)
    _check_totals(part, rows, said)
    rows["asset"] = rows.asset.str.replace(r"(?<=\w) ?\*+$", "", regex=True)
    return rows


def _is_cost_in_total(rows: pd.DataFrame) -> bool:
    """A column called just Cost is that of one share, unless it is nearer to the values than to the prices."""
    value = rows.value.fillna(rows.shares * rows.price)
    total, each = (
        np.log((rows.cost / other).abs().replace(0, np.nan)).abs().mean() for other in (value, value / rows.shares)
    )
    return bool(total < each)


def _weight_unit(part: Section, weights: pd.Series, said: list[str]) -> float:
    name = part.used.get("weight")
    if name is None or any("%" in cell for cell in part.cells(part.header.index(name))):
        return 1.0
    total = weights[~named_totals(part)].sum()
    if "%" in name or "percent" in name.casefold():
        if abs(total - 1) > 1e-3:
            return 100.0
        said.append(f"{name} adds up to 1, so it was read as fractions.")
    elif abs(total - 100) < 1:
        said.append(f"{name} adds up to {total:.4g}, so it was read as percentages.")
        return 100.0
    return 1.0


def _acquired(part: Section, said: list[str]) -> pd.Series:
    role = "date" if not part.has("acquired") and part.has("cost", "basis") and not part.has("value") else "acquired"
    try:
        return part.dates(role, np.ones(len(part.rows), dtype=bool))
    except DataError as error:
        said.append(f"The lots were left out. {error}")
        return part.dates("none", np.zeros(len(part.rows), dtype=bool))


def _kinds(part: Section, rows: pd.DataFrame, said: list[str]) -> list[str]:
    unit = next((unit for unit in AMOUNTS if rows[unit].notna().any()), "shares")
    cash_names = set(filter(words.CASH.fullmatch, rows.asset))
    kinds, totals, classes = [], named_totals(part), part.text("class")
    for i, row in enumerate(rows.to_dict("records")):
        asset, worth = row["asset"], "" if np.isnan(row["value"]) else f", worth {row['value']:,.2f},"
        is_empty = all(np.isnan(row[amount]) for amount in AMOUNTS)
        is_priced = row["price"] > 0 and abs(row["shares"]) > 0
        is_company = (asset == "TOTAL" and i < len(rows) - 1 and not np.isnan(row[unit])) or is_priced
        if totals[i] and i > 1 and np.isclose(rows.shares[:i].sum(), row["shares"]):
            is_company = False  # a spreadsheet sums every column, even the prices
        if i in part.totals or (totals[i] and not is_company):
            kind = "total"
        elif is_empty:
            if words.TICKER.fullmatch(asset) and asset not in cash_names and not words.CURRENCY.fullmatch(asset):
                raise DataError(f"{part.place(i)} has no {part.used.get(unit, unit)} for {asset}.")
            kind = "blank"
        elif _is_cash(row | {"asset": asset or part.rows[i][0]}, classes[i], unit, cash_names):
            kind = "cash"
        elif words.is_contract(asset, row["name"], classes[i]):
            kind = "other"
            said.append(f"{asset}{worth} was left out, because it is a contract and not shares.")
        elif not asset and (is_priced or i < len(rows) - 1):
            kind = "other"
            said.append(f"{part.place(i)}{worth} was left out, because it names no asset.")
        elif not asset:
            kind = "total"
        elif np.isnan(row[unit]):
            if words.TICKER.fullmatch(asset):
                raise DataError(f"{part.place(i)} has no {part.used[unit]} for {asset}.")
            kind = "other"
            said.append(f"{asset}{worth} was left out, because it has no {part.used[unit]}.")
        else:
            kind = "asset"
        kinds.append(kind)
    return kinds


def _is_cash(row: dict, kind: str, unit: str, cash_names: set[str]) -> bool:
    """Cash goes by its name, unless it has a price other than 1, as the shares with the ticker CASH do."""
    asset, name, shares = row["asset"], row["name"], row["shares"]
    at_par = row["price"] == 1 or abs(row["value"] - shares) <= 0.005 * abs(shares)
    uncounted = np.isnan(shares) or shares == 0
    if words.CURRENCY.fullmatch(asset) and words.CURRENCY_NAME.fullmatch(name):
        return True
    if not at_par and not uncounted and (row["price"] > 0 or (abs(row["value"]) > 0 and shares != 1)):
        return kind.casefold() == "cash"
    described = bool(words.SWEEP.search(f"{name} {kind}") or words.CASH.fullmatch(name))
    if asset == "CASH" and not at_par and not (uncounted and unit == "shares"):
        return described or (not name and len(cash_names) == 1)
    if words.CASH.fullmatch(asset) or kind.casefold() in ("cash", "money market"):
        return True
    is_balance = at_par or (uncounted and unit == "shares")
    if words.CURRENCY.fullmatch(asset):
        return is_balance or described
    is_sweep = words.SWEEP_TICKER.fullmatch(asset) is not None
    return (is_sweep or described) and (is_balance or (uncounted and is_sweep))


def _repeated_as_lots(rows: pd.DataFrame) -> pd.Series:
    """The lots that only itemize the undated row above them."""
    repeats = pd.Series(False, rows.index)
    held = rows[rows.kind == "asset"]
    if held.date.notna().any():
        for _, group in held.groupby([held.asset, held.date.isna().cumsum()]):
            head, lots = group.iloc[0], group.iloc[1:]
            if pd.isna(head.date) and len(lots) and np.isclose(lots.shares.sum(), head.shares, rtol=1e-4):
                repeats[lots.index] = True
    return repeats


def _may_be_asset(part: Section, rows: pd.DataFrame, row: int) -> bool:
    """Whether a supposed total could be a holding, such as the company Total or the fund Total Bond Market."""
    name = rows.asset[row]
    if row in part.totals or not name or (part.has("shares") and np.isnan(rows.shares[row])):
        return False
    return not words.SURELY_TOTAL.fullmatch(name) or (name.casefold() == "total" and not part.has("value", "weight"))


def _check_totals(part: Section, rows: pd.DataFrame, said: list[str]) -> None:
    """A total may cover the rows since any earlier total, with the cash or without it."""
    order = np.arange(len(rows))
    totals = order[rows.kind == "total"]
    for i in totals:
        counted = (rows.kind.isin(["asset", "cash", "other"]) & ~rows.repeats).to_numpy()
        unit = next((unit for unit in ("value", "weight", "shares") if pd.notna(rows[unit][i])), None)
        spans = [counted & (order > start) & (order < i) for start in (-1, *totals[totals < i])] + [counted]
        currencies = set(rows.currency[counted & (order < i)]) | {rows.currency[i]}
        if unit is None:
            continue
        groups = spans + [span & (rows.kind != "cash").to_numpy() for span in spans]
        stated = rows[unit][i]
        difference = gap(stated, rows[unit].to_numpy(), groups)
        whole = unit == "value" and (rows.value.dropna() % 1 == 0).all()
        rounding = counted.sum() * (5e-4 if unit == "weight" else 0.5 if whole else 0.005)
        if abs(difference) > rounding and len(currencies - {""}) > 1:
            said.append(f"The total in {part.place(i)} was not checked, because its rows are in other currencies.")
        elif abs(difference) > rounding and _may_be_asset(part, rows, i):
            rows.loc[i, "kind"] = "asset"
            said.append(f"{part.place(i)} is not the sum of the others, so {rows.asset[i]} was read as an asset.")
        elif check_total(part, i, difference, stated, rounding, said):
            rows.loc[i, "kind"] = "checked"
