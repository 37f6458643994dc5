"""Tracking error in a sweep whose strategies all follow the same weights, with an optimizer or without."""

from collections.abc import Mapping

import numpy as np

from backtester.engine.market.tape import Tape
from backtester.results import metrics
from backtester.results.attribution import target_returns
from backtester.results.result import Result
from backtester.sweeps.grid import Row
from datafeeds import MarketData


def common_tracking_errors(
    data: MarketData, rows: Mapping[str, Row], results: Mapping[str, Result]
) -> dict[str, float]:
    """Each run's tracking error against the one target that they share; nothing if they share none."""
    mixes = {name: rows[name].job.strategy.mix(data.assets) for name in results}
    if any(mix is None and "target_return" not in results[name].ledger for name, mix in mixes.items()):
        return {}
    tape, targets = Tape(data, rows[next(iter(results))].job.settings), {}
    for name, mix in mixes.items():
        ledger = results[name].ledger
        if mix is None:
            targets[name] = ledger["target_return"].to_numpy()
        else:
            returns = np.nan_to_num(tape.returns[tape.dates.get_indexer(ledger.index)])
            targets[name] = target_returns(
                np.broadcast_to(mix, returns.shape), returns, ledger["cash_return"].to_numpy()
            )
    longest = max(targets.values(), key=len)  # all start on one bar, and a ruined run ends early
    if not all(np.allclose(target, longest[: len(target)], rtol=0, atol=1e-12) for target in targets.values()):
        return {}
    return {
        name: metrics.active_risk(results[name].ledger["return"], target, results[name].bars_per_year)
        for name, target in targets.items()
    }
