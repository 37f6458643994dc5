"""A run's section on whether its forecasts were any good, and whether it traded at the right speed."""

import math

import pandas as pd

from backtester import formats
from backtester.results.result import Result
from backtester.results.skill import FEWEST_PERIODS, Review
from reports import plotting as plot
from reports.page import Block, Bullets, Chart, Section, facts_table

_WORTH_SAYING = 0.004  # of wealth a year, paid for trades that a better horizon would not make
_RISK_TOLERANCE = 0.15


def forecast_warnings(result: Result, summary: pd.Series) -> list[str]:
    """What a reader must know before trusting the result: that no skill was shown, or that it over-trades."""
    review = _scored(result)
    doubt = [] if review is None or review.slope.interval()[0] > 0 else [skill_sentence(review)]
    return doubt + over_trading(result, summary)


def forecast_section(result: Result, summary: pd.Series, points: int) -> Section:
    review = _scored(result)
    sentences = [] if review is None else [skill_sentence(review), *_decay_sentence(result, review)]
    sentences += _risk_sentence(summary) + _horizon_sentence(result) + over_trading(result, summary)
    has_forecast = result.config["strategy"]["type"] != "track"
    title = "Is the forecast any good?" if has_forecast else "Risk model and trading speed"
    if not sentences:
        return Section(title, [])
    blocks: list[Block | None] = [
        Bullets("What the evidence says", sentences),
        facts_table("Forecast figures", _facts(review, summary)) if has_forecast else None,
        _correlation_chart(review),
        _risk_chart(result, points),
        *_speed_charts(result, points),
    ]
    return Section(title, blocks)


def _scored(result: Result) -> Review | None:
    """The review, unless the forecasts were one constant for all assets, or played no part."""
    review = result.review
    return None if review is None or math.isnan(review.slope.estimate) else review


def skill_sentence(review: Review) -> str:
    slope = review.slope
    low, high = slope.interval()
    if math.isnan(low):
        return f"No forecasting skill is shown: it takes at least {FEWEST_PERIODS} rebalances to tell it from luck."
    subject = "an asset was forecast to beat the others" if review.ranks_assets else "the forecast was above its mean"
    evidence = (
        f"for each point by which {subject}, {formats.signed_decimal(slope.estimate)} came true "
        f"(95% interval {formats.signed_decimal(low)} to {formats.signed_decimal(high)})"
    )
    if high < 0:
        return f"The forecast shows no skill, and pointed the wrong way: {evidence}."
    if low <= 0:
        return f"The forecast shows no skill that can be told from luck: {evidence}."
    size = " It overstates its case; Calibrated shrinks it to size." if high < 1 else ""
    return f"The forecast shows skill: {evidence}.{size}"


def _decay_sentence(result: Result, review: Review) -> list[str]:
    life, lasting = review.figures.get("halflife", math.nan), review.figures.get("lasting_share", 0.0)
    if not math.isfinite(life):
        return ["The forecast hardly changed, so it is not discounted."] * math.isinf(life)
    subject = f"{formats.whole_percent(lasting)} of its variance lasts. The rest" if lasting >= 0.05 else "It"
    return [f"{subject} loses half its size in {duration(life / result.bars_per_year)}."]


def _risk_sentence(summary: pd.Series) -> list[str]:
    bias = summary.get("risk_bias", math.nan)
    if math.isnan(bias):
        return []
    verdict = (
        "close to it"
        if abs(bias - 1) <= _RISK_TOLERANCE
        else "so risk was " + ("understated" if bias > 1 else "overstated")
    )
    return [f"Realized volatility was {formats.decimal(bias)} times the predicted, {verdict}."]


def _horizon_sentence(result: Result) -> list[str]:
    if result.config["strategy"].get("horizon") != "auto" or "horizon" not in result.rebalances:
        return []
    horizon, scale = (float(result.rebalances[name].median()) for name in ("horizon", "forecast_scale"))
    counted = f", and counted {formats.whole_percent(scale)} of the part of the forecast that fades" * (scale < 0.995)
    return [f"Choosing from the past alone, it typically gave a trade {duration(horizon)} to earn its cost{counted}."]


def over_trading(result: Result, summary: pd.Series) -> list[str]:
    """Advice, if a fixed horizon or the lack of one made the strategy pay much more than it should."""
    strategy, orders = result.config["strategy"], result.rebalances
    later = orders[orders["reason"] == "rebalance"]
    paid = float((later["cost"] / later["wealth_before"]).sum()) * result.bars_per_year / len(result.ledger)
    evidence = f"It turns over {formats.whole_percent(summary['turnover'])} a year and pays {formats.percent(paid)}"
    if strategy["type"] == "min-risk" and strategy.get("risk_aversion") is None and paid > _WORTH_SAYING:
        return [
            f"It over-trades, because MinRisk on its own ignores costs. {evidence} for that. "
            'Give it a risk_aversion and horizon="auto".'
        ]
    horizon = strategy.get("horizon")
    suggested = math.nan if result.review is None else result.review.figures.get("suggested_horizon", math.nan)
    if not isinstance(horizon, int | float) or not horizon > 2 * suggested:
        return []
    # Cost grows about as the root of the horizon, and the part that is not made up for as the square of the excess.
    if paid * (1 - math.sqrt(suggested / horizon)) ** 2 < _WORTH_SAYING:
        return []
    return [
        f"It over-trades: its fixed horizon gives each trade {duration(horizon)} to earn its cost, where these costs "
        f'and forecasts call for about {duration(suggested)}. {evidence} for that. Use horizon="auto".'
    ]


def duration(years: float) -> str:
    """A length of time in the unit that suits it."""
    units = ((0.95, 1, "year"), (0.16, 12, "month"), (0.035, 52, "week"), (0.0025, 365, "day"), (0, 8766, "hour"))
    count, unit = next((years * per_year, unit) for least, per_year, unit in units if years >= least)
    number = f"{count:.0f}" if count >= 10 else f"{count:.1f}".removesuffix(".0")
    return f"{number} {unit}{'s' * (number != '1')}"


def _facts(review: Review | None, summary: pd.Series) -> list[tuple[str, str]]:
    names = [name for name in ("forecast_ic", "forecast_slope", "forecast_halflife", "risk_bias") if name in summary]
    facts = [(formats.METRICS[name][0], formats.METRICS[name][1](summary[name])) for name in names]
    if review is not None:
        facts.insert(2, ("Its 95% interval", " to ".join(map(formats.decimal, review.slope.interval()))))
        facts.append(("Periods scored", formats.whole(len(review.periods))))
    return facts


def _correlation_chart(review: Review | None) -> Chart | None:
    if review is None or len(correlations := review.correlations()) < 2:
        return None
    yearly = correlations.groupby(correlations.index.year).mean().rename(str)
    return Chart(
        "Information coefficient by year",
        plot.figure([plot.bars(yearly, "Correlation", plot.BLUE)], plot.axis("number"), plot.axis("category"), 240),
        note="The mean correlation, across assets, of each forecast with the returns up to the next rebalance.",
    )


def _risk_chart(result: Result, points: int) -> Chart | None:
    if "predicted_volatility" not in result.rebalances:
        return None
    bars, predicted = result.bars_per_year, result.rebalances["predicted_volatility"].dropna()
    ahead = max(round(bars / 4), 3)
    realized = (result.returns.rolling(ahead).std() * bars**0.5).reindex(result.ledger.index).shift(-ahead)
    lines = [
        plot.line(plot.thinned(predicted, points), "Predicted", plot.BLUE),
        plot.line(
            plot.thinned(realized.reindex(predicted.index), points),
            f"Realized over the next {ahead} bars",
            plot.ORANGE,
            width=1.2,
        ),
    ]
    return Chart(
        "Predicted against realized volatility", plot.figure(lines, plot.axis("%", rangemode="tozero"), height=240)
    )


def _speed_charts(result: Result, points: int) -> list[Chart]:
    orders, charts = result.rebalances, []
    if "horizon" not in orders or "forecast_scale" not in orders:
        return []
    lines = [plot.line(plot.thinned(orders["horizon"], points), "Horizon", plot.BLUE)]
    suggested = None if result.review is None else result.review.figures.get("suggested_horizon")
    if suggested and result.config["strategy"].get("horizon") != "auto":
        level = pd.Series(suggested, orders.index[[0, -1]])
        lines.append(plot.line(level, "What costs and forecasts call for", plot.ORANGE, dash="dot"))
    figure = plot.figure(lines, plot.axis("number", rangemode="tozero", hoverformat=".3f"), height=240)
    charts.append(Chart("Horizon", figure, note="The years that a trade is given to earn its cost."))
    scales = orders.filter(like="forecast_scale_").rename(columns=lambda name: name.removeprefix("forecast_scale_"))
    scales = orders[["forecast_scale"]].set_axis(["Counted"], axis=1) if scales.empty else scales
    if (scales < 1).any(axis=None):
        lines = [plot.line(plot.thinned(scales[name], points), name, plot.colour(i)) for i, name in enumerate(scales)]
        figure = plot.figure(lines, plot.axis("%", range=[0, 1.02]), height=240)
        note = "Of the part that fades, since a position takes time to change."
        charts.append(Chart("Share of the forecast counted", figure, note=note))
    return charts
