"""The sentences of a comparison whose runs all follow one target, and are judged by how well they do."""

from collections.abc import Iterator

import pandas as pd

from backtester.formats import basis_points, percent, whole_percent
from backtester.sweeps.judging.scenarios import BEHIND, SCENARIO, TIED
from reports.sweep.phrases import in_some, quoted, span

_NOTABLY_FURTHER = 1.1  # times the least tracking error


def on_following(table: pd.DataFrame, verdicts: pd.DataFrame, aversion: float, subject: str) -> list[list[str]]:
    """Paragraphs on what the choices are judged by, what the recommended ones lost, and how sure that is."""
    chosen = table.loc[verdicts["run"]]
    basis = [
        "All choices follow the same weights, so they are judged by what they lose in costs plus a penalty for "
        "tracking error, not by their returns.",
        f"At a risk aversion of {aversion:g}, a tracking error of 1% counts as {basis_points(aversion / 2e4)} a year.",
    ]
    loss = (
        f"{subject} lost {span(chosen['tracking_loss'], basis_points)} a year in all, with costs of "
        f"{span(chosen['mean_cost_drag'], basis_points)}, a tracking error of "
        f"{span(chosen['common_tracking_error'], percent)} and a turnover of "
        f"{span(chosen['mean_turnover'], whole_percent)} a year."
    )
    return [basis, [loss, *_rivals(table, len(verdicts))]]


def on_drift(table: pd.DataFrame, verdicts: pd.DataFrame, subject: str) -> Iterator[str]:
    """For rules that keep one mix but are judged by their returns, which say nothing of how far they stray."""
    if "common_tracking_error" in table:
        errors = table["common_tracking_error"]
        if (own := errors[verdicts["run"]]).max() > _NOTABLY_FURTHER * errors.min():
            yield (
                f"That leaves out how far each choice strays from the mix. {subject} had a tracking error of "
                f"{span(own, percent)}, against {percent(errors.min())} for the closest. To weigh that against costs, "
                "add Track to the strategies."
            )


def _rivals(table: pd.DataFrame, scenarios: int) -> Iterator[str]:
    tied, behind = table[table["verdict"] == TIED], table[table["verdict"] == BEHIND]
    if len(tied):
        who = quoted(tied["choice"].iloc[0]) if tied["choice"].nunique() == 1 else "Several other choices"
        where = in_some(len(tied.groupby(SCENARIO)), scenarios)
        yield f"{who} cannot be told from the best{where}."
        yield "Of the choices within a tenth of the least loss, the one that trades least is named."
    if len(behind):
        closest = behind.loc[behind.groupby(SCENARIO)["tracking_loss"].idxmin()]
        who = f", {quoted(closest['choice'].iloc[0])}," if closest["choice"].nunique() == 1 else ""
        yield f"The best of the clearly worse choices{who} lost {span(closest['tracking_loss'], basis_points)}."
