"""Total-return prices from raw prices with their actions, and from returns."""

import numpy as np
import pandas as pd

from datafeeds.dates import infer_bars_per_year
from datafeeds.errors import DataError, listing
from datafeeds.frames import reject
from datafeeds.reading.cells import names
from datafeeds.reading.layouts import Panel

_CLEAR_SPLIT = np.log(1.24)
_MISSING_PERCENT = (-99.99, -999.0)


def with_actions(panel: Panel, close: pd.DataFrame, adjusted: bool | None) -> tuple[pd.DataFrame, str]:
    """Prices that include the table's dividends and splits once, ending at the last close; and what was done."""
    fields = panel.field("dividend"), panel.field("split")
    if adjusted or not any(fields):
        return close, ""
    where, (paid, size) = panel.table.where, _paid_and_split(panel, close)
    move = _since_last_quote(np.log(close.where(close > 0)), close)
    clear = (size.abs() > _CLEAR_SPLIT) & move.notna()
    shows = (clear & ((move + size).abs() < move.abs())).sum()
    hidden = shows < clear.sum() / 2
    # yfinance writes this column beside a Close that it has adjusted, unless it also writes Adj Close.
    stays = (names.key(fields[1] or "") == "stocksplits") & (shows == 0) & (adjusted is None)
    if adjusted is None and (unsure := hidden & ~stays & (paid > 0).any()).any():
        raise DataError(
            f"{where}: the prices of {listing(close.columns[unsure])} already reflect their splits, so they may "
            "reflect their dividends too. Pass adjusted=True (--adjusted) if they do, "
            "adjusted=False (--unadjusted) if not."
        )
    if stays.any() and (paid.loc[:, stays] > 0).any(axis=None):
        panel.table.notes.append(
            f"The prices in {where} were taken to include their dividends already, as yfinance's do. If they do "
            "not, pass adjusted=False (--unadjusted)."
        )
    growth = ((1 + paid / close) * np.exp(size * ~hidden)).fillna(1.0).cumprod()
    growth.loc[:, stays] = 1.0
    return close * growth / growth.iloc[-1], "" if stays.all() else f" with {' and '.join(filter(None, fields))}"


def stated_actions(panel: Panel, close: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The table's "dividends" and "splits", those of them that it has, on the days with a quote."""
    if not (panel.field("dividend") or panel.field("split")):
        return {}
    paid, size = _paid_and_split(panel, close)
    found = {"dividend": paid.round(10), "split": np.exp(size).round(10)}
    return {f"{role}s": table for role, table in found.items() if panel.field(role)}


def _paid_and_split(panel: Panel, close: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Dividends, and the logarithms of splits. An action on a day without a quote takes effect with the next quote."""
    fields = panel.field("dividend"), panel.field("split")
    dividends, splits = (panel.frame(field).reindex_like(close) if field else close * 0.0 for field in fields)
    for actions in (dividends, splits):
        reject(actions, actions.to_numpy() < 0, panel.table.where, "cannot be a dividend or a split ratio")
    shares = splits.where(splits > 0, 1.0).cumprod()
    paid = _since_last_quote((dividends.fillna(0.0) * shares).cumsum(), close) / shares
    return paid, _since_last_quote(np.log(shares), close)


def _since_last_quote(total: pd.DataFrame, close: pd.DataFrame) -> pd.DataFrame:
    quoted = total.where(close.notna())
    return quoted - quoted.ffill().shift()


def check_prices(prices: pd.DataFrame, where: str, percent_signs: bool, option: str = "kind") -> list[str]:
    """Raise if these are returns. Returns notes on doubts. `option` is the argument that says what they are."""
    sample = prices.to_numpy()[:, np.flatnonzero(prices.notna().any())[:50]]
    known = sample[~np.isnan(sample)]
    around_zero = (known < 0).sum() > max(0.1 * len(known), 1) or (
        len(known) and known.min() < 0 and np.abs(known).max() < 1
    )
    if percent_signs or around_zero:
        raise DataError(
            f"{where}: these look like returns, not prices. "
            f'Pass {option}="returns" for fractions or {option}="percent" (--{option.replace("_", "-")}).'
        )
    if len(prices) >= 30 and len(known) and abs(known.mean() - 1) < 0.05 and known.std() > 0.003:
        steps = np.diff(sample, axis=0)
        if np.isfinite(steps).any() and np.nanstd(steps) > known.std():
            return [f"The prices in {where} scatter around 1 like gross returns (1 + r). If they are, subtract 1."]
    return []


def read_returns(panel: Panel, field: str, percent: bool) -> tuple[pd.DataFrame, bool]:
    """A field of returns, with any delisting returns; and whether the file stated units, which makes them fractions."""
    returns, marked = panel.in_units(field)
    if marked:
        if percent:
            returns = returns / np.where(returns.columns.isin(marked), 1, 100)
        returns = returns.mask(returns.round(10).isin([round(code / 100, 10) for code in _MISSING_PERCENT]))
    final = next((name for name in panel.fields if names.key(name) in names.DELISTING_RETURNS), field)
    if final != field:
        whole = 100 if percent and not marked else 1
        last, stated = panel.in_units(final)
        last = last.reindex_like(returns) * whole / (100 if percent and not stated else 1)
        last = last.where(last >= -whole)  # CRSP writes -55, -66, -88 and -99 for one that is not known
        returns = (returns + last + returns * last / whole).fillna(returns).fillna(last)
        if last.notna().any(axis=None):
            panel.table.notes.append(
                f"The delisting returns in {final} were included: {listing(last.columns[last.notna().any()])}."
            )
    return returns, bool(marked)


def from_returns(returns: pd.DataFrame, where: str, percent: bool, marked: bool) -> tuple[pd.DataFrame, list[str]]:
    """Prices that start from 100 one bar before each asset's first return. `marked` cells had a % sign."""
    if percent and not marked:
        returns = returns.mask(returns.isin(_MISSING_PERCENT)) / 100
    notes = []
    known = returns.to_numpy()[returns.notna().to_numpy()]
    if len(returns) < 2 or not len(known):
        raise DataError(f"{where}: at least two dates with returns are needed.")
    bars_per_year, typical = infer_bars_per_year(returns.index), np.median(np.abs(known))
    if (
        not marked
        and known.min() > 0
        and (typical * (100 if percent else 1) > 0.9)
        and (not percent or typical * bars_per_year > 1)
    ):
        raise DataError(f'{where}: these look like prices, not returns. Leave kind at "prices".')
    if not (percent or marked) and (typical * bars_per_year**0.5 > 2.5 or (known < -1).mean() > 0.01):
        raise DataError(f'{where}: these returns look like percentages. Pass kind="percent" (--kind percent).')
    if percent and not marked and known.min() < 0 and typical * bars_per_year**0.5 < 0.004:
        notes.append(
            f'The returns in {where} are very small for percentages. If they are fractions, pass kind="returns".'
        )
    reject(returns, returns.to_numpy() < -1, where, "is a loss of more than everything")
    if returns.iloc[0].notna().any():
        returns = returns.reindex(returns.index.insert(0, _bar_before(returns.index, bars_per_year)))
    begun = returns.notna().cummax()
    base = begun.shift(-1, fill_value=False) & ~begun
    return 100 * (1 + returns.mask(base, 0.0)).cumprod(), notes


def _bar_before(dates: pd.DatetimeIndex, bars_per_year: float) -> pd.Timestamp:
    if bars_per_year in (1, 2, 4, 12):
        months = int(12 / bars_per_year)
        return dates[0] - (pd.offsets.MonthEnd(months) if dates[0].is_month_end else pd.DateOffset(months=months))
    return dates[0] - (pd.offsets.BDay() if bars_per_year == 252 else dates[1] - dates[0])
