"""The event loop, ledger, cost models, schedules, results and sweeps."""

from importlib import import_module
from typing import TYPE_CHECKING

from backtester.packages import check_packages

if TYPE_CHECKING:
    from backtester._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # The command line lives in this package, and must not load NumPy to print its help.
        if name not in __all__:
            raise AttributeError(f"module 'backtester' has no attribute {name!r}")
        check_packages()
        return getattr(import_module("backtester._api"), name)

    def __dir__() -> list[str]:
        return list(__all__)


__all__ = [
    "BacktestError",
    "BorrowCost",
    "CapitalGains",
    "CashFlow",
    "Close",
    "Commission",
    "Comparison",
    "ConfigError",
    "Context",
    "CostFit",
    "CostInputs",
    "CostModel",
    "CostTerm",
    "Delisting",
    "DriftBand",
    "Event",
    "Fill",
    "FixedCost",
    "FlatTax",
    "LinearCost",
    "ManagementFee",
    "Market",
    "MarketImpact",
    "NoCost",
    "Order",
    "PiecewiseLinearCost",
    "QuadraticCost",
    "Rebalance",
    "Recurring",
    "Result",
    "SpreadCost",
    "StorageError",
    "Strategy",
    "TargetWeights",
    "TradeList",
    "Trades",
    "fit_costs",
    "run",
    "sweep",
    "trade_list",
]
