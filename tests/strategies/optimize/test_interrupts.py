"""Solvers that take over Ctrl-C, or write past Python's streams."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pytest

from backtester import LinearCost
from strategies import MaxHoldings
from strategies.optimize import MixedInteger, mean_variance
from strategies.optimize.methods.cookbook.scip import solve_with_scip


def instance(size):
    random = np.random.default_rng(0)
    loadings = random.normal(size=(size, size)) * 0.2 / size**0.5
    return (
        random.uniform(0.05, 0.06, size),
        loadings @ loadings.T + 0.001 * np.eye(size),
        np.full(size, 1 / size),
        LinearCost(0.001),
    )


@contextmanager
def ctrl_c_after(seconds):
    """From another process, since a solver may not let a thread of this one run."""
    script = f"import os, time; time.sleep({seconds}); os.kill({os.getpid()}, {int(signal.SIGINT)})"
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([sys.executable, "-S", "-c", script]) as sender:
        try:
            yield
        finally:
            sender.kill()
            signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(sys.platform == "win32", reason="there, os.kill ends the process")
@pytest.mark.parametrize(
    ("method", "size", "rules"), [("qp", 150, []), ("conic", 150, []), (MixedInteger(10), 60, [MaxHoldings(12)])]
)
def test_ctrl_c_stops_a_solver(method, size, rules):
    mean_variance(*instance(3), risk_aversion=5, method=method)  # the imports are done before the clock starts
    problem = instance(size)
    with pytest.raises(KeyboardInterrupt), ctrl_c_after(0.6):
        for _ in range(1 if rules else 2000):
            mean_variance(*problem, risk_aversion=50, method=method, constraints=rules)
    assert mean_variance(*instance(3), risk_aversion=5, method=method).weights.sum() == pytest.approx(1, abs=0.002)


def test_scip_does_not_mention_gmp(capfd):
    x = cp.Variable(3, integer=True)
    program = cp.Problem(cp.Maximize(np.array([5, 4, 3]) @ x), [x >= 0, np.array([2.5, 2.1, 1.7]) @ x <= 7.3])
    settings = {"numerics/feastol": 1e-11, "presolving/maxrounds": 0}
    program.solve(cp.SCIP, scip_params=dict(settings))
    if "GMP" not in "".join(capfd.readouterr()):
        pytest.skip("this SCIP was built with GMP")
    solve_with_scip(program, settings)
    assert "".join(capfd.readouterr()) == "" and program.value == pytest.approx(14)
