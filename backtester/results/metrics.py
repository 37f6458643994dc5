"""Performance metrics. One that is undefined is NaN."""

import numpy as np
import pandas as pd

from backtester.results.skill import Review, risk_bias
from datafeeds.dates import DAYS_PER_YEAR, infer_bars_per_year

TAIL = 0.05
_LEAST_TRACKING = 1e-5
_NOISE = 1e-13  # a deviation of returns below this is rounding, not risk


def ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > _NOISE else np.nan


def deviation(returns: np.ndarray) -> float:
    return float(np.std(returns, ddof=1)) if len(returns) > 1 else np.nan


def periods(returns: pd.Series) -> pd.Series:
    """One return per bar elapsed: the first row, which holds only the first trade's cost, joins the second."""
    values = returns.to_numpy()[1:].copy()
    values[:1] += returns.iloc[0] * (1 + values[:1])
    return pd.Series(values, index=returns.index[1:], name=returns.name)


def growth(returns: pd.Series) -> pd.Series:
    return (1 + returns).cumprod()


def years(dates: pd.DatetimeIndex) -> float:
    return (dates[-1] - dates[0]) / pd.Timedelta(days=DAYS_PER_YEAR)


def cagr(returns: pd.Series) -> float:
    span, total = years(returns.index), float(np.prod(1 + returns.to_numpy()))
    if total <= 0:
        return -1.0
    with np.errstate(over="ignore"):
        rate = float(np.expm1(np.log(total) / span)) if span else np.nan
    return rate if np.isfinite(rate) else np.nan


def internal_rate(payments: np.ndarray, times: np.ndarray) -> float:
    """The annual rate at which `payments`, made `times` years from the start, are worth nothing together.

    Of several such rates it is the nearest to zero.
    """

    def worth(growth: np.ndarray) -> np.ndarray:
        return np.exp(-np.outer(growth, times) - np.maximum(-growth * times.max(), 0)[:, None]) @ payments

    tried = np.sinh(np.linspace(-4, 4, 161))
    for _ in range(12):
        signs = np.sign(worth(tried))
        if not len(crossings := np.flatnonzero(signs[:-1] * signs[1:] <= 0)) or not signs.any():
            return np.nan
        nearest = crossings[np.abs(tried[crossings] + tried[crossings + 1]).argmin()]
        if tried[nearest + 1] - tried[nearest] < 1e-13:
            break
        tried = np.linspace(tried[nearest], tried[nearest + 1], 33)
    return float(np.expm1(tried[nearest]))


def money_weighted_return(ledger: pd.DataFrame) -> float:
    """The internal rate of the first wealth, the flows and the last wealth, over years of 365.25 days."""
    if not ledger["flow"].any():
        return cagr(ledger["return"])
    payments, first = -ledger["flow"].to_numpy(), ledger.iloc[0]
    payments[0] = -(first["wealth"] + first["cost"] - first["profit"])
    payments[-1] += ledger["wealth"].iloc[-1]
    times = ((ledger.index - ledger.index[0]) / pd.Timedelta(days=DAYS_PER_YEAR)).to_numpy()
    return internal_rate(payments[payments != 0], times[payments != 0]) if payments.any() else np.nan


def sharpe(excess: np.ndarray, bars_per_year: float) -> float:
    return ratio(excess.mean(), deviation(excess)) * bars_per_year**0.5 if len(excess) > 1 else np.nan


def sortino(excess: np.ndarray, bars_per_year: float) -> float:
    if len(excess) < 2:
        return np.nan
    return ratio(excess.mean(), np.sqrt(np.mean(np.minimum(excess, 0) ** 2))) * bars_per_year**0.5


def drawdown(returns: pd.Series) -> pd.Series:
    """The fall from the highest level so far, the initial wealth included."""
    level = growth(returns)
    return level / np.fmax(np.fmax.accumulate(level.to_numpy()), 1.0) - 1


def drawdown_episodes(returns: pd.Series) -> pd.DataFrame:
    """Each drawdown, deepest first. `recovery` is NaT for one that is still open."""
    depth, dates = drawdown(returns).to_numpy(), returns.index
    edges = np.flatnonzero(np.diff(depth < -_NOISE, prepend=False, append=False))
    rows = []
    for begin, stop in zip(edges[::2], edges[1::2], strict=True):
        peak, trough = dates[max(begin - 1, 0)], begin + depth[begin:stop].argmin()
        recovery = dates[stop] if stop < len(dates) else pd.NaT
        rows.append((depth[trough], peak, dates[trough], recovery, (dates[min(stop, len(dates) - 1)] - peak).days))
    table = pd.DataFrame(rows, columns=["depth", "peak", "trough", "recovery", "days"])
    return table.sort_values("depth", ignore_index=True)


def tail_losses(returns: np.ndarray) -> tuple[float, float]:
    """Historical value at risk and expected loss beyond it, for one bar, as positive numbers."""
    if len(returns) < 2:
        return np.nan, np.nan
    worst = np.sort(returns)[: int((len(returns) - 1) * TAIL) + 1]
    return -float(np.quantile(returns, TAIL)), -float(worst.mean())


def relative(excess: np.ndarray, benchmark: np.ndarray, bars_per_year: float) -> dict[str, float]:
    """Metrics against a benchmark, from the excess returns of both. Alpha is the intercept times bars a year."""
    beta = alpha = np.nan
    if deviation(benchmark) > _NOISE:
        beta = float(np.cov(excess, benchmark)[0, 1] / np.var(benchmark, ddof=1))
        alpha = float(np.mean(excess - beta * benchmark)) * bars_per_year
    return {
        "alpha": alpha,
        "beta": beta,
        "tracking_error": deviation(excess - benchmark) * bars_per_year**0.5,
        "information_ratio": sharpe(excess - benchmark, bars_per_year),
    }


def performance(returns: pd.Series, cash: np.ndarray, bars_per_year: float) -> dict[str, float]:
    """The metrics of one of the ledger's columns of returns."""
    values, rate, worst = periods(returns).to_numpy(), cagr(returns), float(drawdown(returns).min())
    value_at_risk, shortfall = tail_losses(values)
    return {
        "total_return": float(growth(returns).iloc[-1] - 1),
        "cagr": rate,
        "volatility": deviation(values) * bars_per_year**0.5,
        "sharpe": sharpe(values - cash, bars_per_year),
        "sortino": sortino(values - cash, bars_per_year),
        "max_drawdown": worst,
        "calmar": ratio(rate, -worst),
        "var_95": value_at_risk,
        "cvar_95": shortfall,
    }


def before_tax(ledger: pd.DataFrame) -> pd.Series:
    """The returns to set against a benchmark, which pays no tax. A yearly bill would pass for tracking error."""
    return ledger["pre_tax_return" if "tax" in ledger else "return"]


def cash_returns(ledger: pd.DataFrame) -> np.ndarray:
    """The return on cash for each bar elapsed, to go with `periods`."""
    return ledger["cash_return"].to_numpy()[1:]


def beside_benchmark(
    ledger: pd.DataFrame, levels: pd.Series | None, bars_per_year: float
) -> tuple[pd.DataFrame, float]:
    """The ledger's returns at the coarser of the fund's and the benchmark's frequencies, and how many make a year."""
    ledger = ledger.assign(**{"return": before_tax(ledger)}) if "tax" in ledger else ledger
    if levels is None:
        return ledger, bars_per_year
    grown = growth(ledger[["return", "cash_return"]]).loc[levels.index].assign(benchmark_return=levels)
    table = (grown / grown.shift() - 1).fillna(0.0)
    if len(table) and table.index[0] == ledger.index[0]:
        table.iloc[0, 0] = ledger["return"].iloc[0]
    return table, infer_bars_per_year(table.index) if len(table) > 1 else np.nan


def active_risk(returns: pd.Series, target: np.ndarray, bars_per_year: float) -> float:
    """The tracking error of one of the ledger's columns of returns against the `target`'s on the same bars."""
    return deviation(periods(returns).to_numpy() - target[1:]) * bars_per_year**0.5


def _against_target(ledger: pd.DataFrame, rebalances: pd.DataFrame, bars: float) -> dict[str, float]:
    target = ledger["target_return"]
    figures = {
        "target_cagr": cagr(target),
        "active_return": cagr(before_tax(ledger)) - cagr(target),
        "active_risk": active_risk(before_tax(ledger), target.to_numpy(), bars),
    }
    if "predicted_tracking_error" in rebalances:
        predicted = rebalances["predicted_tracking_error"]
        # A fund that trades right onto its target predicts none, and a ratio to the solver's rounding says nothing.
        is_some = predicted.max() > _LEAST_TRACKING
        figures["active_risk_bias"] = risk_bias(predicted, ledger["gross_return"] - target, bars) if is_some else np.nan
    return figures


def count_rebalances(orders: pd.DataFrame) -> int:
    """The strategy's orders, each counted once however many days it took."""
    counted = ~orders["reason"].isin(("funding", "dividend"))
    return int((counted & orders["delayed"].isna()).sum() if "delayed" in orders else counted.sum())


def turnovers(orders: pd.DataFrame) -> pd.Series:
    """Of each order but the first purchase and the reinvestment of dividends."""
    return orders["turnover"][~orders["reason"].isin(("initial", "dividend")).to_numpy()]


def summarize(
    ledger: pd.DataFrame,
    rebalances: pd.DataFrame,
    bars: float,
    review: Review | None = None,
    benchmark_levels: pd.Series | None = None,
) -> dict[str, float]:
    """The figures of `Result.summary`, from the result's parts of the same names and the `bars` in a year."""
    cash, gross_rate = cash_returns(ledger), cagr(ledger["gross_return"])
    turnover = turnovers(rebalances).to_numpy()
    traded = float((rebalances["bought"] + rebalances["sold"]).sum())
    figures = {"final_wealth": float(ledger["wealth"].iloc[-1]), **performance(ledger["return"], cash, bars)}
    figures |= {
        "gross_cagr": gross_rate,
        "cost_drag": gross_rate - cagr(before_tax(ledger)),
        "turnover": ratio(turnover.sum(), years(ledger.index)),
        "total_cost": float(ledger["cost"].sum()),
        "cost_per_traded": ratio(rebalances["cost"].sum(), traded),
        "rebalances": float(count_rebalances(rebalances)),
    }
    if "benchmark_return" in ledger:
        table, per_year = beside_benchmark(ledger, benchmark_levels, bars)
        figures["benchmark_cagr"] = cagr(table["benchmark_return"]) if len(table) > 1 else np.nan
        excess = periods(table["return"]).to_numpy() - cash_returns(table) if len(table) else np.zeros(0)
        figures |= relative(excess, table["benchmark_return"].to_numpy()[1:] - cash_returns(table), per_year)
    if review is not None and len(review.periods):
        figures["forecast_ic"] = review.information_coefficient
        figures["forecast_slope"] = review.slope.estimate
        figures["forecast_halflife"] = review.figures.get("halflife", np.nan)
    if "predicted_volatility" in rebalances and rebalances["predicted_volatility"].dtype.kind == "f":
        figures["risk_bias"] = risk_bias(rebalances["predicted_volatility"], ledger["gross_return"], bars)
    return figures | (_against_target(ledger, rebalances, bars) if "target_return" in ledger else {})
