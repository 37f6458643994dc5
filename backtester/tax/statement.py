"""A taxable account's tables: what was sold, what is still held, and each year's tax."""

import datetime
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from backtester.tax import lots as lot
from backtester.tax.account import TaxAccount
from backtester.tax.book import LotBook
from backtester.tax.lots import ACQUIRED, BASIS, BOUGHT, LONG_FROM, UNITS
from backtester.tax.rules import Year

_EPOCH = datetime.date(1970, 1, 1).toordinal()


def realized(book: LotBook, assets: Sequence[str]) -> pd.DataFrame:
    """A row for each lot sold."""
    names = "day", "asset", "acquired", "shares", "proceeds", "basis", "gain", "is_long", "disallowed"
    sold = {name: np.array([getattr(sale, name) for sale in book.sales], dtype=float) for name in names}
    return pd.DataFrame(
        {"date": _dates(sold["day"]), "asset": _names(assets, sold["asset"]), "acquired": _dates(sold["acquired"])}
        | {name: sold[name] for name in ("shares", "proceeds", "basis", "gain")}
        | {"term": _terms(sold["is_long"] > 0), "disallowed": sold["disallowed"]}
    )


def open_lots(book: LotBook, assets: Sequence[str], prices: np.ndarray, day: int) -> pd.DataFrame:
    """A row for each lot held, valued at `prices` on `day`."""
    is_averaged = book.rules.lots == "average"
    lots = np.concatenate([lot.averaged(own.copy()) if is_averaged and len(own) else own for own in book.lots])
    owners = np.repeat(np.arange(len(assets)), [len(own) for own in book.lots])
    shares, basis = lots[:, UNITS] * book.per_unit[owners], lots[:, BASIS]
    value = shares * prices[owners]
    return pd.DataFrame(
        {"asset": _names(assets, owners), "date": _dates(lots[:, ACQUIRED]), "shares": shares, "cost": basis / shares}
        | {"bought": _dates(lots[:, BOUGHT]), "basis": basis, "value": value, "gain": value - basis}
        | {"term": _terms(lots[:, LONG_FROM] <= day)}
    )


def years(account: TaxAccount, last: int, interest: Callable[[int], float], extra: Year = Year()) -> pd.DataFrame:  # noqa: B008
    """A row for each year up to `last`, to whose gains those of `extra` are added. The latest are not `paid` yet."""
    rows, before = {}, None
    for year in range(account.first_year, last + 1):
        if year in account.paid:
            own, before = account.paid[year]
        else:
            own = account.figures(year, interest(year))
            own = Year(*np.add(own, extra).tolist()) if year == last else own
            before = account.rules.assess(own, before)
        rows[year] = own._asdict() | before._asdict() | {"paid": year in account.paid}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


def _dates(days: np.ndarray) -> np.ndarray:
    return (days.astype(np.int64) - _EPOCH).astype("datetime64[D]").astype("datetime64[us]")


def _names(assets: Sequence[str], positions: np.ndarray) -> pd.Index:
    return pd.Index(assets).take(positions.astype(int))


def _terms(is_long: Iterable[bool]) -> pd.Index:
    return pd.Index(["short", "long"]).take(np.array(is_long, dtype=int))
