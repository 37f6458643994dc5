"""The little that a sweep's statistics need of a run, which is all that is kept of a companion run."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from backtester.results import metrics
from backtester.results.result import Result
from backtester.results.storage import write_file

FIGURES = ("cagr", "sharpe", "turnover", "gross_cagr", "cost_drag", "volatility", "max_drawdown", "total_cost")
FEES = ("cost_borrow", "cost_financing", "cost_management")


@dataclass(frozen=True, eq=False)
class Outline:
    """A run without its tables: quick to send between processes, and to save."""

    returns: np.ndarray
    figures: dict[str, float]
    """The metrics named in FIGURES."""
    growth: float
    """Log growth before the costs of trading, but after fees and tax."""
    traded: float
    """Purchases and sales as fractions of wealth, summed over the run."""
    ruin: str
    """What ruined the fund, or nothing."""
    tax: Sequence[tuple[int, float]] = ()
    """Where tax was paid: the position among the returns, and what it took off that return."""

    @classmethod
    def of(cls, result: Result) -> "Outline":
        ledger, summary = result.ledger, metrics.summarize(result.ledger, result.rebalances, result.bars_per_year)
        figures = {name: float(summary[name]) for name in FIGURES}
        traded = 2 * float(result.rebalances["turnover"][result.rebalances["reason"] != "dividend"].sum())
        if result.ruined:
            cause = result.notices.query("kind == 'ruined'")["message"].iloc[0]
            return cls(result.returns.to_numpy(), figures, -np.inf, traded, f"ruined: {cause}")
        fees = sum((ledger[name].to_numpy()[1:] for name in FEES if name in ledger), np.zeros(len(ledger) - 1))
        held = ledger["gross_return"].to_numpy() - np.append(0.0, fees / ledger["wealth"].replace(0, 1).to_numpy()[:-1])
        taken = (metrics.before_tax(ledger) - ledger["return"]).to_numpy()[1:]
        held[1:] -= taken
        tax = [(bar, taken.item(bar)) for bar in np.flatnonzero(taken).tolist()]
        return cls(result.returns.to_numpy(), figures, float(np.log1p(held).sum()), traded, "", tax)

    def taxes(self) -> np.ndarray:
        """What tax took off each return."""
        taken = dict(self.tax)
        return np.array([taken.get(bar, 0.0) for bar in range(len(self.returns))]) if taken else 0 * self.returns

    def save(self, folder: str | PathLike[str], key: str) -> None:
        content, facts = io.BytesIO(), {name: value for name, value in vars(self).items() if name != "returns"}
        np.savez(content, returns=self.returns, facts=np.array(json.dumps(facts)))
        write_file(_file(folder, key), content.getvalue())

    @classmethod
    def saved(cls, folder: str | PathLike[str], key: str) -> "Outline | None":
        """None if it is missing or fails the archive's checksums, so that it is run again."""
        try:
            with np.load(io.BytesIO(_file(folder, key).read_bytes()), allow_pickle=False) as stored:
                return cls(stored["returns"], **json.loads(stored["facts"].item()))
        except (OSError, EOFError, BadZipFile, KeyError, ValueError, TypeError, RuntimeError):
            return None


def _file(folder: str | PathLike[str], key: str) -> Path:
    return Path(folder) / "companions" / f"{key}.npz"
