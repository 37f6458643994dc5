"""The public names, which `backtester/__init__.py` loads on first use."""

from backtester.costs.base import CostInputs, CostModel, CostTerm, NoCost
from backtester.costs.commission import Commission
from backtester.costs.dated import MarketImpact, SpreadCost
from backtester.costs.fitting.fit import CostFit, fit_costs
from backtester.costs.models import BorrowCost, FixedCost, LinearCost, ManagementFee, PiecewiseLinearCost, QuadraticCost
from backtester.engine.context import Context
from backtester.engine.events import CashFlow, Close, Delisting, Event, Fill, Market, Order, Rebalance
from backtester.engine.orders import TargetWeights, Trades
from backtester.engine.runner import run
from backtester.engine.strategy import Strategy
from backtester.engine.timing.flows import Recurring
from backtester.engine.timing.schedules import DriftBand
from backtester.errors import BacktestError, ConfigError, StorageError
from backtester.results.result import Result
from backtester.sweeps.comparison import Comparison
from backtester.sweeps.sweep import sweep
from backtester.tax.rules import CapitalGains, FlatTax
from backtester.trading import TradeList, trade_list
