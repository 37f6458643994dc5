"""Totals that a statement gives, and whether its rows add up to them."""

import numpy as np

from datafeeds.errors import DataError
from datafeeds.statements.sections import Section
from datafeeds.statements.words import TOTAL

_ACCRUALS = 0.01  # a total may hold interest and dividends that no row shows


def named_totals(part: Section) -> np.ndarray:
    """The rows that call themselves a total. A name beside a symbol, such as Total Bond Market, does not count."""
    symbols = part.text("asset")
    return np.array(
        [
            i in part.totals or any(map(TOTAL.fullmatch, [symbols[i]] if symbols[i] else row[:4]))
            for i, row in enumerate(part.rows)
        ]
    )


def gap(stated: float, amounts: np.ndarray, groups: list[np.ndarray]) -> float:
    """How far a total is from the nearest sum of one of these groups of rows."""
    sums = np.array([np.nansum(amounts[group]) for group in groups])
    return float(min(stated - sums, key=abs, default=stated))


def check_total(part: Section, row: int, difference: float, stated: float, rounding: float, said: list[str]) -> bool:
    """Whether the rows match the total. A small difference is reported, and a large one is an error."""
    if abs(difference) <= rounding:
        return True
    text = f"{part.place(row)} states a total of {stated:,.2f}, but the rows add up to {stated - difference:,.2f}."
    if abs(difference) > _ACCRUALS * abs(stated):
        raise DataError(f"{text} Is a row missing? If the file was edited, remove its total.")
    said.append(text)
    return False
