"""A sweep whose strategies all follow the same weights, with an optimizer or without."""

from collections.abc import Mapping
from statistics import median_low

import numpy as np

from backtester.engine.market.tape import Tape
from backtester.results import metrics
from backtester.results.attribution import rescaled, target_returns
from backtester.results.result import Result
from backtester.sweeps.grid import Row
from backtester.sweeps.judging.evidence import Target
from datafeeds import MarketData


def common_target(data: MarketData, rows: Mapping[str, Row], results: Mapping[str, Result]) -> Target | None:
    """The one target that the runs share, if they do."""
    strategies = {name: rows[name].job.strategy for name in results}
    mixes = {name: strategy.fixed_mix_over(data.assets) for name, strategy in strategies.items()}
    if any(mix is None and "target_return" not in results[name].ledger for name, mix in mixes.items()):
        return None
    tape, targets = Tape(data, rows[next(iter(results))].job.settings), []
    for name, mix in mixes.items():
        ledger = results[name].ledger
        if mix is None:
            targets.append(ledger["target_return"].to_numpy())
        else:
            bars = tape.dates.get_indexer(ledger.index)
            returns, weights = np.nan_to_num(tape.returns[bars]), rescaled(mix * tape.universe[bars], mix)
            targets.append(target_returns(weights, returns, ledger["cash_return"].to_numpy()))
    longest = max(targets, key=len)  # all start on one bar, and a ruined run ends early
    if not all(np.allclose(target, longest[: len(target)], rtol=0, atol=1e-12) for target in targets):
        return None
    prices = {price for strategy in strategies.values() if (price := strategy.tracking_aversion()) is not None}
    return Target(longest, median_low(prices) if prices else None)


def tracking_errors(target: Target, results: Mapping[str, Result]) -> dict[str, float]:
    return {
        name: metrics.active_risk(metrics.before_tax(run.ledger), target.returns[: len(run.ledger)], run.bars_per_year)
        for name, run in results.items()
    }
