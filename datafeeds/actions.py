"""What a holder of shares sees: the prices as quoted, dividends and splits."""

from typing import NamedTuple

import pandas as pd


class Actions(NamedTuple):
    """Tables of dates by assets, such that (quote + dividend) · split / previous quote is the total return.

    Args:
        quotes: the price of one share on the day; NaN where there is no quote.
        dividends: cash per share, after any split of that day; 0 where there is none. Only on days with a quote.
        splits: new shares for each old one; 1 where there is none. Only on days with a quote.
        are_apart: for each asset, whether the data tells its dividends from its price moves.
        caveat: what to tell someone who counts shares on this data, if anything.
    """

    quotes: pd.DataFrame
    dividends: pd.DataFrame
    splits: pd.DataFrame
    are_apart: pd.Series
    caveat: str | None
