"""A run's sections on the weights that it followed, and on where its risk lies.

Those weights are called the target throughout, to tell them from the index levels that came with the prices.
"""

from dataclasses import replace

import pandas as pd

from backtester import formats
from backtester.results import metrics
from backtester.results.attribution import EFFECTS
from backtester.results.result import Result
from reports import plotting as plot
from reports.page import Block, Chart, Section, Table, facts_table, frame_table

_LISTED = 12
_LINES = 6


def follows_target(result: Result) -> bool:
    """Whether the target is the strategy's aim, and not only the centre of a limit or of a forecast."""
    strategy = result.config["strategy"]
    return "target_return" in result.ledger and any(strategy.get(name) is not None for name in ("target", "benchmark"))


def target_sentences(summary: pd.Series) -> list[str]:
    if "active_return" not in summary:
        return []
    basis = " before tax" * ("tax_paid" in summary)
    return [
        f"Its target, the weights that it follows, returned {formats.percent(summary['target_cagr'])} a year without "
        f"costs. That is an active return of {formats.signed_percent(summary['active_return'])} a year{basis}, "
        f"at a tracking error of {formats.percent(summary['active_risk'])}."
    ]


def labelled_figures(result: Result, summary: pd.Series) -> list[tuple[str, str]]:
    """The summary in words. Beside a target's figures, those against the data's index carry its name."""
    labels = {name: label for name, (label, _) in formats.METRICS.items() if name in summary}
    if not result.ledger["flow"].any():  # it is then the net return
        del labels["money_weighted_return"]
    if "active_return" in summary and "benchmark_cagr" in summary:
        index = result.config["labels"]["benchmark"]
        labels |= {
            name: f"{labels[name]} ({index})" for name in ("alpha", "beta", "tracking_error", "information_ratio")
        }
        labels["benchmark_cagr"] = f"Return a year of {index}"
    return [(label, formats.METRICS[name][1](summary[name])) for name, label in labels.items()]


def target_section(result: Result, summary: pd.Series, points: int) -> Section:
    if result.breakdown is None or result.breakdown.target is None:
        return Section("Against the target", [])
    active, groups = result.active_weights[result.ledger["wealth"] > 0], result.breakdown.groups(None)
    ahead = metrics.growth(result.ledger[["gross_return"]].assign(net=metrics.before_tax(result.ledger)))
    ahead = ahead.div(metrics.growth(result.ledger["target_return"]), axis=0) - 1
    lines = [
        plot.line(plot.thinned(ahead["net"], points), "Net of costs", plot.BLUE),
        plot.line(plot.thinned(ahead["gross_return"], points), "Before costs", plot.ORANGE, width=1.2),
    ]
    names = [name for name in ("target_cagr", "active_return", "active_risk", "active_risk_bias") if name in summary]
    facts = [(formats.METRICS[name][0], formats.METRICS[name][1](summary[name])) for name in names]
    share = (active.abs().sum(axis=1) + active.sum(axis=1).abs()) / 2
    facts.append(("Active share, on average", formats.rough_percent(share.mean())))
    note = "The target is the weights that the strategy follows. It pays no costs."
    if "benchmark_return" in result.ledger:
        note += f" It is not {result.config['labels']['benchmark']}, the index that came with the prices."
    blocks = [
        Chart("Wealth relative to the target", plot.figure(lines, plot.axis("%"), height=240)),
        facts_table("Active figures", facts, note=note),
        _tracking_chart(result, points),
        _active_chart(active.T.groupby(groups).sum().T, points),
        _attribution_table(result),
    ]
    return Section("Against the target", blocks)


def _has_groups(result: Result) -> bool:
    return result.breakdown is not None and "group" in result.breakdown.risk


def _tracking_chart(result: Result, points: int) -> Chart | None:
    if "predicted_tracking_error" not in result.rebalances:
        return None
    bars, predicted = result.bars_per_year, result.rebalances["predicted_tracking_error"].dropna()
    ahead, active = max(round(bars / 4), 3), result.ledger["gross_return"] - result.ledger["target_return"]
    realized = (active.rolling(ahead).std() * bars**0.5).shift(-ahead)
    lines = [
        plot.line(plot.thinned(predicted, points), "Predicted", plot.BLUE),
        plot.line(plot.thinned(realized, points), f"Realized over the next {ahead} bars", plot.ORANGE, width=1.2),
    ]
    figure = plot.figure(lines, plot.axis("%", rangemode="tozero"), height=260)
    note = "Before costs. A prediction is of the weights just after a trade, before they drift."
    return Chart("Predicted against realized tracking error", figure, note=note)


def _active_chart(active: pd.DataFrame, points: int) -> Chart:
    size = active.abs().mean()
    shown = size[size > 0].nlargest(_LINES).index
    lines = [
        plot.line(plot.thinned(active[name], points // 3), name, plot.colour(position), width=1.1)
        for position, name in enumerate(shown)
    ]
    note = "The fund's weight less the target's." + f" The {_LINES} largest on average." * int(
        (size > 0).sum() > _LINES
    )
    return Chart("Active weights over time", plot.figure(lines, plot.axis("%"), height=260), note=note)


def _foremost(table: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    """The rows of the largest `size`, then the sum of the rest. Rows of zeros are left out."""
    table = table.loc[size[table.any(axis=1)].sort_values(ascending=False, kind="stable").index]
    if len(table) <= _LISTED + 1:
        return table
    return pd.concat([table[:_LISTED], table[_LISTED:].sum().to_frame(f"{len(table) - _LISTED} others").T])


def _with_total(table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, table.sum().to_frame("Total").T])


def _attribution_table(result: Result) -> Table:
    table, grouped = result.attribution(), _has_groups(result)
    held, lines = table[table["weight"].notna()], table[table["weight"].isna()]
    held = _foremost(held, held["total"].abs())
    columns = {"weight": ("Mean weight", formats.rough_percent), "target_weight": ("In target", formats.rough_percent)}
    columns |= {name: (name.capitalize(), formats.signed_percent) for name in (EFFECTS if grouped else ())}
    columns["total"] = ("Active return", formats.signed_percent)
    ours, theirs = (metrics.growth(result.ledger[name]).iloc[-1] - 1 for name in ("return", "target_return"))
    note = (
        f"Over the whole run, the fund's {formats.percent(ours)} less the target's {formats.percent(theirs)}. "
        "Brinson–Fachler on each bar, linked over time. "
    ) + (
        "Allocation comes from the weights of the groups, and selection from the assets held within them."
        if grouped
        else "For sectors, give the strategy GroupLimits, or call result.attribution(groups) in Python."
    )
    first = "Group" if grouped else "Asset"
    shown = frame_table(
        f"Active return by {first.lower()}", _with_total(pd.concat([held, lines])), first, columns, note=note, wide=True
    )
    rows = [
        [row[0], *(cell if cell.number is not None else cell._replace(text="") for cell in row[1:])]
        for row in shown.rows
    ]
    return replace(shown, rows=rows)


def risk_tables(result: Result) -> list[Block]:
    """Weights and shares of risk at the last close, by asset and, if there are groups, by group."""
    if result.breakdown is None or result.weights.dropna().empty:
        return []
    tables = {"Asset": result.risk()} | (
        {"Group": result.risk(result.breakdown.groups(None))} if _has_groups(result) else {}
    )
    relative = "active_risk" in tables["Asset"]
    columns = {
        "weight": ("Weight", formats.percent),
        "target_weight": ("In target", formats.percent),
        "active_weight": ("Active weight", formats.signed_percent),
        "risk": ("Volatility", formats.percent),
        "active_risk": ("Tracking error", formats.percent),
    }
    note = (
        f"On {formats.day(result.weights.dropna().index[-1])}, under the last risk model. Contributions sum to the "
        f"predicted volatility{' and tracking error' * relative}, and a negative one is a hedge."
    )
    return [
        frame_table(
            f"{'Active weights and risk' if relative else 'Risk'} by {first.lower()}",
            _with_total(_foremost(table, table["active_weight" if relative else "risk"].abs())),
            first,
            columns,
            note=note,
            wide=relative,
        )
        for first, table in tables.items()
    ]
