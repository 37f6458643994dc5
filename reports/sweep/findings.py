"""The sentences that open a comparison: what to choose, how sure that is, and what it earned."""

from collections.abc import Iterator

import pandas as pd

from backtester.formats import amount, decimal, percent, whole_percent
from backtester.sweeps.comparison import Comparison
from backtester.sweeps.judging.scenarios import BEHIND, CHOICE, RUINOUS, TIED, labels
from backtester.sweeps.judging.statistics import FEWEST_BARS
from backtester.sweeps.outline import FEES
from reports.run.tearsheet import held_rebalances
from reports.sweep.following import on_drift, on_following
from reports.sweep.phrases import in_some, joined, quoted, span
from reports.sweep.rivals import against_baseline, against_blind, break_even
from reports.sweep.standings import standings

_MOST_GROUPS = 3


def findings(comparison: Comparison) -> list[str]:
    """The verdict, in paragraphs of a few short sentences, the most important first."""
    table, everywhere = standings(comparison), comparison.recommendations
    table, verdicts = table.assign(choice=labels(table, CHOICE)), everywhere.dropna(subset="run")
    failed = int((table["error"] != "").sum())
    trouble = [f"{failed} of the {len(table)} runs failed or were ruined; the warnings say why."] * bool(failed)
    if verdicts.empty:
        return trouble or ["The runs are too short to compare."]
    if len(lost := everywhere.index[everywhere["run"].isna()]):
        trouble.append(f"That leaves nothing to recommend under {joined(map(quoted, lost))}.")
    has_choice = len(table) > len(everywhere)
    subject = "It" if verdicts["choice"].nunique() == 1 else "The recommended choice"
    if has_choice and "tracking_loss" in table:
        following = on_following(table, verdicts, comparison.config["tracking_aversion"], subject)
        parts = [_recommendation(verdicts, len(everywhere)), *following, _caveats(comparison, table, verdicts), trouble]
        return [text for sentences in parts if (text := " ".join(sentences))]
    paragraphs = [
        _recommendation(verdicts, len(everywhere)) if has_choice else [_only_choice(verdicts)],
        _certainty(table, verdicts, len(comparison.returns)) if has_choice else [],
        on_drift(table, verdicts, subject) if has_choice else [],
        against_baseline(verdicts, comparison.config["baseline"], subject),
        _earnings(verdicts, subject, has_choice),
        [*against_blind(verdicts, subject), *break_even(verdicts, comparison.config["baseline"])],
        _deflation(verdicts) if has_choice else [],
        _caveats(comparison, table, verdicts),
        trouble,
    ]
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def _recommendation(verdicts: pd.DataFrame, scenarios: int) -> Iterator[str]:
    groups = sorted(verdicts.groupby("choice", sort=False), key=lambda group: -len(group[1]))
    if len(groups) == 1:
        yield f"The recommendation is {quoted(groups[0][0])}{in_some(len(verdicts), scenarios)}."
        return
    parts = [
        f"{quoted(choice)} "
        + (f"in {len(rows)} scenarios" if len(rows) > 2 else f"under {joined(map(quoted, rows.index))}")
        for choice, rows in groups[:_MOST_GROUPS]
    ]
    if rest := sum(len(rows) for _, rows in groups[_MOST_GROUPS:]):
        parts.append(f"others in the remaining {rest}")
    differs = "the costs" if verdicts["initial_wealth"].nunique() == 1 else "the scenario"
    differs = "the size of the fund" if verdicts["costs"].nunique() == 1 else differs
    yield f"The recommendation depends on {differs}: {'; '.join(parts)}."


def _only_choice(verdicts: pd.DataFrame) -> str:
    """With nothing to choose between, the news is what the scenarios do to the return."""
    first = verdicts.iloc[0]
    if len(verdicts) == 1:
        figures = f"a Sharpe ratio of {decimal(first['sharpe'])} and {percent(first['cagr'])} a year net of costs"
        return f"{first['choice']} had {figures}."
    if verdicts["costs"].nunique() == 1:
        return f"As the fund grows, net return goes from {_by_size(verdicts)}."
    earned = span(verdicts["cagr"], percent)
    return f"{first['choice']} earned {earned} a year net of costs across the {len(verdicts)} scenarios."


def _by_size(verdicts: pd.DataFrame) -> str:
    ends = verdicts.sort_values("initial_wealth").iloc[[0, -1]]
    return " to ".join(f"{percent(row.cagr)} a year at {amount(row.initial_wealth)}" for row in ends.itertuples())


def _certainty(table: pd.DataFrame, verdicts: pd.DataFrame, bars: int) -> Iterator[str]:
    """Whether the recommendation was won on performance, or is only the calmest among equals."""
    tied, behind = table[table["verdict"] == TIED], table[table["verdict"] == BEHIND]
    if tied.empty and behind.empty:
        yield "No other choice could be ranked against it."
        return
    if bars < FEWEST_BARS:
        yield "The run is too short to tell the choices apart, so the one that trades least is named."
        return
    close, count = verdicts[verdicts["tied"] > 0], len(verdicts)
    if close.empty:
        lead = span(-behind.groupby(["costs", "initial_wealth"])["leader_sharpe_gap"].max(), decimal)
        yield f"Its lead over the next choice, {lead} in Sharpe ratio, is more than noise{in_some(count, count)}."
        return
    sizes = span(close["tied"] + 1, str)
    tried = verdicts["choices"].iloc[0]
    which = f"the {tried} choices" if sizes == str(tried) else f"{sizes} of the {tried} choices"
    where = in_some(len(close), count) if len(close) < count else ""
    chosen = quoted(close["choice"].iloc[0]) if verdicts["choice"].nunique() == 1 else "the one recommended"
    yield f"On Sharpe ratio, {which} cannot be told apart{where}, and {chosen} trades least of them."
    if len(close) < count:
        yield "Elsewhere its lead is more than noise."
    if len(passed := close[close["leader"] != close["run"]]):
        leaders = table["choice"][passed["leader"]].unique()
        who = quoted(leaders[0]) if len(leaders) == 1 else "Another choice"
        lead = span(-table["leader_sharpe_gap"][passed["run"]], decimal)
        yield f"{who} is ahead by {lead}{in_some(len(passed), count)}, which is within noise."
    times = behind["choice"].value_counts(sort=False)
    if always := [quoted(choice) for choice in times.index[times == count]]:
        yield f"{joined(always)} {'is' if len(always) == 1 else 'are'} clearly worse{in_some(count, count)}."


def _earnings(verdicts: pd.DataFrame, subject: str, has_choice: bool) -> Iterator[str]:
    if has_choice:
        yield (
            f"{subject} earned {span(verdicts['cagr'], percent)} a year net of costs"
            f"{', depending on the scenario' * (len(verdicts) > 1)}, "
            f"and turned over {span(verdicts['turnover'], whole_percent)} a year."
        )
        if verdicts["costs"].nunique() == 1 < len(verdicts):
            yield f"As the fund grows, net return goes from {_by_size(verdicts)}."
    shifted = verdicts.dropna(subset="luck_cagr_low")
    if shifted.empty:
        return
    if len(means := shifted[shifted["offsets"] > 1]):
        yield f"These are means over {span(means['offsets'], str)} different days of the period on which to trade."
    # The widest of the scenarios' ranges, since a range over all of them would mix the luck of the day with the costs.
    widest = shifted.iloc[(shifted["luck_cagr_high"] - shifted["luck_cagr_low"]).argmax()]
    where = f" under {quoted(widest.name)}" * (len(verdicts) > 1)
    ends = f"{percent(widest['luck_cagr_low'])} to {percent(widest['luck_cagr_high'])}"
    yield f"Depending on the day on which it trades, it earned {ends} a year{where}."


def _deflation(verdicts: pd.DataFrame) -> Iterator[str]:
    if len(chances := verdicts["deflated_sharpe"].dropna()):
        chance = span(chances, lambda value: "over 99%" if value > 0.99 else whole_percent(value))
        yield (
            f"Allowing for the {verdicts['choices'].iloc[0]} choices tried, "
            f"the chance that the best has a true Sharpe ratio above zero is {chance}."
        )


def _caveats(comparison: Comparison, table: pd.DataFrame, verdicts: pd.DataFrame) -> Iterator[str]:
    for name in verdicts["run"]:
        if held := held_rebalances(comparison.results[name]):
            yield f"{quoted(name)} was held back by its limits. {held[0]}"
            break
    if len(risky := verdicts["run"][table["ruined_offsets"][verdicts["run"]].to_numpy() > 0]):
        yield f"Trading on another day ruined {joined(map(quoted, risky))}, and the means leave those days out."
    if len(ruinous := table.index[table["verdict"] == RUINOUS]):
        yield f"Passed over, because trading on another day ended in ruin: {joined(map(quoted, ruinous))}."
    if "verdict" not in comparison.table:
        if "luck_cagr_low" in table:
            yield "This comparison was saved without means over offsets, so each run is judged on its scheduled day."
        if any(name in result.ledger for result in comparison.results.values() for name in FEES):
            yield "Its saved break-even costs leave out borrow and financing fees; run it again to count them."
