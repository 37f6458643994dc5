"""A broker's commission."""

from dataclasses import dataclass

import numpy as np

from backtester.costs.base import CostInputs, CostModel, CostTerm
from backtester.costs.models import HIGHEST_RATE, rate_text
from backtester.errors import ConfigError
from backtester.parameters import check_number


@dataclass(frozen=True)
class Commission(CostModel, name="commission"):
    """A broker's charge for each order: min(max(per_share·shares + rate·value, minimum), maximum·value).

    The ledger pays exactly that. An optimizer knows all of it, except that the maximum lowers the minimum on a tiny
    order. With a minimum it uses the method "heuristic".

    Args:
        per_share: in currency, for each share at the price quoted that day.
        rate: as a fraction of the order's value.
        minimum: the least that an order pays, in currency.
        maximum: the most that an order pays, as a fraction of its value. It overrides the minimum.
    """

    per_share: float = 0.0
    rate: float = 0.0
    minimum: float = 0.0
    maximum: float | None = None

    def __post_init__(self) -> None:
        check_number(self.per_share, "per_share", 0)
        check_number(self.rate, "rate", 0, HIGHEST_RATE)
        check_number(self.minimum, "minimum", 0)
        if self.maximum is not None:
            name = "maximum, a fraction of the order's value (0.01 for 1%),"
            check_number(self.maximum, name, 0, HIGHEST_RATE, above=True)

    @property
    def counts_shares(self) -> bool:
        return bool(self.per_share)

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        rate = np.full(len(inputs.assets), float(self.rate))
        if self.per_share:
            if inputs.data is None:
                raise ConfigError("Outside a backtest a share has no price: give the commission as a rate.")
            rate = rate + self.per_share / inputs.data.actions.quotes.ffill().to_numpy()
        rate = np.minimum(rate, self.maximum or HIGHEST_RATE)
        if not self.minimum:
            return [CostTerm("commission", rate, rate)]
        # The minimum is a fee, which pays for the first part of the order. The rate applies beyond that.
        fee, covered = np.full(len(inputs.assets), float(self.minimum)), self.minimum / np.where(rate > 0, rate, 1.0)
        in_full = self.minimum / self.maximum if self.maximum else 0.0
        return [
            CostTerm("commission", fee, fee, exponent=0.0, wealth_power=-1.0, amount=in_full),
            CostTerm("commission", rate, rate, amount=covered),
        ]

    def __str__(self) -> str:
        parts = [f"{self.per_share:g} a share"] * bool(self.per_share) + [rate_text(self.rate)] * bool(self.rate)
        limits = [f"at least {self.minimum:g}"] * bool(self.minimum)
        limits += [f"at most {rate_text(self.maximum)}"] if self.maximum else []
        return "commission " + (", ".join(parts + limits) or "0")
