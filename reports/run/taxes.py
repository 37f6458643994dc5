"""A taxed run's section: returns before and after tax, and each year's gains."""

import pandas as pd

from backtester import formats
from backtester.results.result import Result
from reports import plotting as plot
from reports.page import Cell, Chart, Section, Table, cell, frame_table

_COMPARED = ("pre_tax_cagr", "after_tax_cagr", "liquidated_cagr", "tax_paid", "tax_owed", "turnover", "active_risk")


def tax_sentences(result: Result, summary: pd.Series) -> list[str]:
    if result.taxes is None:
        return []
    before, after, sold = (formats.percent(summary[name]) for name in _COMPARED[:3])
    sentences = [
        f"It returned {before} a year before tax, {after} after the tax paid and owed, and {sold} if everything is "
        "sold at the end."
    ]
    if "tax_alpha" in summary:
        worth, kept = (formats.signed_percent(summary[name]) for name in ("tax_alpha", "liquidated_tax_alpha"))
        luck = formats.signed_percent(summary["pre_tax_cagr"] - result.taxes.figures["blind_pre_tax_cagr"])
        sentences.append(
            f"Against the same strategy ignoring tax, that is {worth} a year, and {kept} after selling. Of each, "
            f"{luck} came before tax, mostly by the luck of holding other assets."
        )
    return sentences


def tax_section(result: Result, summary: pd.Series) -> Section:
    if result.taxes is None:
        return Section("Tax", [])
    sold, years = result.taxes.realized, result.taxes.years
    years = years.assign(
        washed=sold["disallowed"].groupby(sold["date"].dt.year).sum().reindex(years.index, fill_value=0.0),
        carried=years["carry_short"] + years["carry_long"],
    ).rename(lambda year: str(year) if years["paid"][year] else f"{year} (owed)")
    traces = []
    for term, color in (("short", plot.ORANGE), ("long", plot.BLUE)):
        gains = sold["gain"].where(sold["term"] == term, 0.0)
        for name, part, shade in (
            ("gains", gains.clip(lower=0), color),
            ("losses", gains.clip(upper=0), plot.translucent(color, 0.45)),
        ):
            yearly = part.groupby(sold["date"].dt.year).sum().reindex(result.taxes.years.index, fill_value=0.0)
            traces.append(plot.bars(yearly.rename(str), f"{term.capitalize()}-term {name}", shade))
    headings = {
        "short": "Net short-term",
        "long": "Net long-term",
        "dividends": "Dividends",
        "washed": "Losses washed",
        "deduction": "Allowance used",
        "carried": "Losses carried on",
        "tax": "Tax",
    }
    note = "A year's tax is paid in the next. A negative one is saved on other income. This is a model, not tax advice."
    figure = plot.figure(traces, plot.axis("amount"), plot.axis("category"), 320, barmode="relative")
    blocks = [
        _returns(result, summary),
        Chart("Realized gains and losses", figure),
        frame_table(
            "Tax by year",
            years,
            "Year",
            {name: (text, formats.whole) for name, text in headings.items()},
            note=note,
            wide=True,
        ),
    ]
    return Section("Tax", blocks)


def _returns(result: Result, summary: pd.Series) -> Table:
    assert result.taxes is not None
    blind = {name.removeprefix("blind_"): value for name, value in result.taxes.figures.items() if "blind_" in name}
    rows = []
    for name in (name for name in _COMPARED if name in summary):
        label, write = formats.METRICS[name]
        others = [blind[name], summary[name] - blind[name]] if blind else []
        rows.append([Cell(label), *(cell(value, write) for value in (summary[name], *others))])
    note = (
        "The difference before tax is the luck of other holdings. The rest of that after tax is tax saved or put off."
    )
    headings = ["", "This run", *["Ignoring tax", "Difference"] * bool(blind)]
    return Table("Before and after tax", headings, rows, note=note * bool(blind))
