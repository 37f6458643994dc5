"""What a taxed run keeps about its tax."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester.formats import csv_bytes
from backtester.results import metrics
from backtester.results.storage import StoredFolder, parquet_bytes

_TABLES = {"realized": "realized.parquet", "lots": "lots.parquet", "years": "tax_years.parquet"}
_EXPORT = "realized.csv"
FILES = (*_TABLES.values(), _EXPORT)


@dataclass(frozen=True, eq=False)
class Taxes:
    """The tables and figures of a run with tax.

    Args:
        realized: a row for each lot sold.
        lots: a row for each lot held at the end.
        years: each year's gains, income, carried losses and tax, and whether that was `paid` within the run.
        figures: `owed` at the end, owed `on_liquidation`, and the returns of the same strategy when it ignores tax.
    """

    realized: pd.DataFrame
    lots: pd.DataFrame
    years: pd.DataFrame
    figures: Mapping[str, float]

    def summarize(self, ledger: pd.DataFrame) -> dict[str, float]:
        """The figures that `Result.summary` gains, given the run's `ledger`."""
        found = {
            "tax_paid": float(ledger["tax"].sum()),
            "tax_owed": self.figures["owed"],
            "pre_tax_cagr": metrics.cagr(ledger["pre_tax_return"]),
            "after_tax_cagr": self._cagr_after(ledger, 0.0),
            "liquidated_cagr": self._cagr_after(ledger, self.figures["on_liquidation"] - self.figures["owed"]),
        }
        if "blind_after_tax_cagr" in self.figures:
            found["tax_alpha"] = found["after_tax_cagr"] - self.figures["blind_after_tax_cagr"]
            found["liquidated_tax_alpha"] = found["liquidated_cagr"] - self.figures["blind_liquidated_cagr"]
        return found

    def _cagr_after(self, ledger: pd.DataFrame, further: float) -> float:
        """The annual return if the tax owed, and a `further` amount on what is held, were paid on the last bar.

        Money that was withdrawn in the years not yet paid for bears its share of what is owed.
        """
        returns, wealth = ledger["return"].copy(), ledger["wealth"].iloc[-1]
        unpaid = ledger["flow"][ledger.index.year.isin(self.years.index[~self.years["paid"]])]
        worth = (wealth + max(-unpaid.sum(), 0.0)) or -ledger["flow"].iloc[-1]  # at least the last withdrawal
        if worth <= 0:
            return np.nan
        share = self.figures["owed"] / worth + (further / wealth if wealth > 0 else 0.0)
        returns.iloc[-1] -= (1 + returns.iloc[-1]) * share
        return metrics.cagr(returns)

    def files(self) -> dict[str, bytes]:
        """Its files in a result folder, by name."""
        export = self.realized.round({"shares": 6} | dict.fromkeys(("proceeds", "basis", "gain", "disallowed"), 2))
        for name in ("date", "acquired"):
            export[name] = export[name].dt.strftime("%Y-%m-%d")
        tables = {file: parquet_bytes(getattr(self, name)) for name, file in _TABLES.items()}
        return tables | {_EXPORT: csv_bytes(export.set_index("date"))}

    @classmethod
    def stored(cls, folder: StoredFolder) -> "Taxes | None":
        """What `files` wrote to `folder`; None for a run without tax."""
        if "taxes" not in folder.content:
            return None
        figures = {name: float(figure) for name, figure in folder.content["taxes"].items()}
        return cls(**{name: folder.table(file) for name, file in _TABLES.items()}, figures=figures)
