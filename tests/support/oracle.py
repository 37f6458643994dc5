"""Seeded random problems, and a cvxpy model of them written from the definitions in docs/optimizers.md."""

import warnings
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

import strategies
from backtester import BorrowCost, LinearCost, MarketImpact, PiecewiseLinearCost, QuadraticCost
from strategies.optimize import mean_variance


@dataclass
class Case:
    mu: np.ndarray
    root: np.ndarray
    current: np.ndarray
    buy: np.ndarray
    sell: np.ndarray
    aversion: float = 5.0
    objective: str = "scaled"
    impact: float | np.ndarray = 0.0
    power: float = 0.0
    tiers: tuple = ()  # (size, extra rate beyond it)
    borrow: float = 0.0
    lower: float = 0.0
    upper: float | None = None
    cash: tuple = (0.0, 0.0)
    rows: list = field(default_factory=list)  # (coefficients, upper)
    turnover: float | None = None
    gross: float | None = None
    cost_cap: float | None = None
    largest: tuple | None = None
    tracking: tuple | None = None
    trade_cap: float | None = None

    @property
    def sigma(self):
        return self.root.T @ self.root

    def costs(self):
        model = (
            QuadraticCost(self.buy, self.sell, self.impact) if np.any(self.impact) else LinearCost(self.buy, self.sell)
        )
        if self.tiers:
            sizes, extras = zip(*self.tiers, strict=True)
            model += PiecewiseLinearCost(sizes, [0.0, *np.cumsum(extras)])
        if self.power:
            model += MarketImpact(self.power, volume=1.0, volatility=1.0)
        return model + BorrowCost(self.borrow) if self.borrow else model

    def constraints(self):
        rules = [strategies.Bounds(self.lower, self.upper), strategies.CashRange(*self.cash)]
        rules += [strategies.LinearLimit(row, upper=most) for row, most in self.rows]
        optional = {
            strategies.MaxTurnover: self.turnover,
            strategies.GrossLeverage: self.gross,
            strategies.MaxCost: self.cost_cap,
            strategies.MaxConcentration: self.largest,
            strategies.MaxTrackingError: self.tracking,
        }
        rules += [
            kind(*value) if isinstance(value, tuple) else kind(value) for kind, value in optional.items() if value
        ]
        return rules + ([strategies.MaxParticipation(self.trade_cap, volume=1.0)] if self.trade_cap else [])

    def arguments(self):
        return self.mu, self.sigma, self.current, self.costs()

    def solve(self, **options):
        options = options if "target_volatility" in options else {"risk_aversion": self.aversion, **options}
        return mean_variance(
            *self.arguments(), objective=self.objective, constraints=self.constraints(), wealth=1.0, **options
        )

    def cost(self, weights):
        trade = np.asarray(weights) - self.current
        size = np.abs(trade)
        tiers = sum(extra * np.maximum(size - start, 0) for start, extra in self.tiers)
        return (
            np.where(trade > 0, self.buy, self.sell) * size + self.impact * size**2 + self.power * size**1.5 + tiers
        ).sum()

    def value(self, weights, risk=None):
        """The utility of weights given as fractions of wealth before trading."""
        cost = self.cost(weights)
        unit = 1 - cost if self.objective == "scaled" else 1.0
        x = np.asarray(weights) / unit
        penalty = x @ self.sigma @ x / 2 if risk is None else risk(x)
        return self.mu @ x - self.borrow * np.maximum(-x, 0).sum() - cost / unit - self.aversion * penalty

    def violation(self, weights, cash):
        """By how much the worst of the limits is broken."""
        cost, trade = self.cost(weights), np.abs(weights - self.current)
        x, cash = weights / (1 - cost), cash / (1 - cost)
        found = [self.lower - x.min(), self.cash[0] - cash, cash - self.cash[1], *(a @ x - b for a, b in self.rows)]
        pairs = [(x.max(), self.upper), (trade.sum() / 2, self.turnover), (np.abs(x).sum(), self.gross)]
        pairs += [(cost, self.cost_cap), (trade.max(), self.trade_cap)]
        if self.largest:
            pairs.append((np.sort(x)[-self.largest[0] :].sum(), self.largest[1]))
        if self.tracking:
            pairs.append((np.linalg.norm(self.root @ (x - self.tracking[0])), self.tracking[1]))
        return max(found + [value - limit for value, limit in pairs if limit])

    def oracle(self, risk=None, extra=lambda x, t: []):
        """The best utility with the budget relaxed, and whether the budget is tight there. None if infeasible."""
        x, cash, free = cp.Variable(len(self.mu)), cp.Variable(), cp.Variable(nonneg=True)
        t, s = (free, 1.0) if self.objective == "scaled" else (1.0, free)
        trade = x - t * self.current
        cost = self.buy @ cp.pos(trade) + self.sell @ cp.neg(trade)
        cost += sum(extra_rate * cp.sum(cp.pos(cp.abs(trade) - start * t)) for start, extra_rate in self.tiers)
        if np.any(self.impact):
            cost += cp.quad_over_lin(cp.multiply(np.sqrt(self.impact), trade), t)
        rules = [cp.sum(x) + cash == s, x >= self.lower * s, cash >= self.cash[0] * s, cash <= self.cash[1] * s]
        if self.power:
            powers = cp.Variable(len(self.mu))
            rules.append(cp.PowCone3D(powers, t * np.ones(len(self.mu)), trade, 2 / 3))
            cost += self.power * cp.sum(powers)
        rules += [s + cost <= t, *(row @ x <= most * s for row, most in self.rows), *extra(x, t)]
        pairs = [(x, self.upper, s), (cp.norm1(trade) / 2, self.turnover, t), (cp.norm1(x), self.gross, s)]
        pairs += [(t - s, self.cost_cap, t), (cp.abs(trade), self.trade_cap, t)]
        if self.largest:
            pairs.append((cp.sum_largest(x, self.largest[0]), self.largest[1], s))
        if self.tracking:
            pairs.append((cp.norm(self.root @ (x - s * self.tracking[0])), self.tracking[1], s))
        rules += [value <= limit * unit for value, limit, unit in pairs if limit]
        penalty = cp.sum_squares(self.root @ x) / 2 if risk is None else risk(x)
        gain = self.mu @ x - self.borrow * cp.sum(cp.neg(x)) - (t - s)
        program = cp.Problem(cp.Maximize(gain - self.aversion * penalty), rules)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program.solve(
                solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11, max_step_fraction=0.9
            )
        if x.value is None:
            return None
        before = getattr(t, "value", t)
        return program.value, abs((x.value.sum() + cash.value) / before + self.cost(x.value / before) - 1) < 1e-7


def random_case(seed, costs=("none", "linear", "quadratic"), most=25):
    """Singular Σ, duplicates, zero costs, starts from cash, tight caps, and risk aversion from 0.1 to 1000."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, most))
    bars = int(random.choice([max(n // 2, 1), 3 * n]))
    root = (
        (random.normal(size=(bars, n)) + random.normal(size=(bars, 1))) * random.uniform(0.03, 0.25, n) / np.sqrt(bars)
    )
    mu = random.normal(0.06, 0.08, n)
    if random.random() < 0.2:
        root[:, 1], mu[1] = root[:, 0], mu[0]
    if random.random() < 0.1:
        root[:, -1] = 0.0
    current = random.dirichlet(np.ones(n)) * (random.random(n) < random.choice([0.4, 1.0]))
    current = current / current.sum() * random.choice([0.0, 0.8, 1.0, 1.0, 1.0]) if current.any() else current
    kind = random.choice(costs)
    rates = random.uniform(0, random.choice([0.002, 0.03]), (2, n)) * (random.random(n) < 0.9) * (kind != "none")
    case = Case(
        mu, root, current, *rates, float(10 ** random.uniform(-1, 3)), str(random.choice(["scaled", "nominal"]))
    )
    case.impact = random.choice([random.uniform(0, 0.1, n), np.full(n, 0.05)]) if kind == "quadratic" else 0.0
    case.power = 0.02 * (kind == "power")
    case.tiers = ((0.01, 0.002), (0.05, 0.004), (0.2, 0.01)) if kind == "tiers" else ()
    case.upper = random.choice([None, None, 1 / n, 1.05 / n, 2.5 / n])
    case.cash = (0.0, float(random.choice([0.0, 0.0, 0.3, 1.0])))
    return case


def random_mandate(seed):
    """A random case with some of every continuous limit."""
    case, random = (
        random_case(seed, ("none", "linear", "quadratic", "tiers", "power")),
        np.random.default_rng([seed, 1]),
    )
    n, equal = len(case.mu), np.full(len(case.mu), 1 / len(case.mu))
    case.aversion = min(case.aversion, 30.0)
    groups = [(random.random(n) < 0.4).astype(float) * random.choice([1, -1]) for _ in range(random.integers(0, 5))]
    case.rows = [(row, row @ equal + random.choice([0.0, 0.05])) for row in groups]
    if random.random() < 0.4:
        case.lower, case.gross, case.borrow = -0.3, random.choice([None, 1.6]), random.choice([0.0, 0.02])
    optional = {
        "turnover": random.uniform(0.05, 0.7),
        "cost_cap": random.uniform(0.001, 0.01),
        "largest": (2, min(2.6 / n, 1.0)),
        "tracking": (equal, 0.03),
        "trade_cap": random.uniform(1, 3) / n,
    }
    for name, value in optional.items():
        if random.random() < 0.25:
            setattr(case, name, value)
    return case
