"""Checks that every dated table passes once, on its way in."""

import numpy as np
import pandas as pd

from datafeeds.dates import local_dates
from datafeeds.errors import DataError, listing


def tidy(table: pd.DataFrame | pd.Series, where: str, copy: bool = True) -> pd.DataFrame:
    """A float frame with text labels and one row a date, ascending."""
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"{where}: expected a table by date, got {type(table).__name__}.")
    if frame.empty:
        raise DataError(f"{where}: the table is empty.")
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise DataError(f"{where}: more than one column is named {listing(names[names.duplicated()])}.")
    if frame.index.inferred_type not in ("datetime64", "datetime", "date", "period"):
        raise DataError(f"{where}: the index must hold dates. load_prices reads dates from text.")
    if frame.index.hasnans:
        raise DataError(f"{where}: row {int(np.argmax(frame.index.isna())) + 1} has no date.")
    try:
        plain = all(kind == np.float64 for kind in frame.dtypes)
        values = frame.to_numpy(copy=copy) if plain else frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise DataError(f"{where}: every value must be a number ({error}).") from None
    clean = pd.DataFrame(values, index=local_dates(frame.index), columns=names, copy=False)
    reject(clean, np.isinf(values), where, "is not a finite number")
    return _collapse(clean, where) if clean.index.has_duplicates else clean.sort_index()


def reject(frame: pd.DataFrame, wrong: np.ndarray, where: str, reason: str) -> None:
    """Raise for the first cell marked wrong, naming its asset and date."""
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        cell = f"{frame.columns[column]} on {frame.index[row]:%Y-%m-%d}"
        raise DataError(f"{where}: {cell} is {frame.iat[row, column]:g}, which {reason}.")


def _collapse(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    by_date = frame.groupby(level=0)
    low, high = by_date.min(), by_date.max()
    conflicts = np.argwhere((low < high).to_numpy())
    if len(conflicts):
        row, column = conflicts[0]
        raise DataError(
            f"{where}: {low.columns[column]} appears twice on {low.index[row]:%Y-%m-%d} with different "
            f"values ({low.iat[row, column]:.10g} and {high.iat[row, column]:.10g})."
        )
    return low
