"""How a year's gains and income become a tax bill. The rules know nothing of lots."""

import datetime
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from backtester.components import Component
from backtester.errors import ConfigError
from backtester.parameters import check_choice, check_number

LOT_ORDERS = ("least-tax", "fifo", "lifo", "hifo", "average")


class Year(NamedTuple):
    """A year's own net gains by term, after wash sales, and its income. All in currency."""

    short: float = 0.0
    long: float = 0.0
    dividends: float = 0.0
    interest: float = 0.0


class Assessment(NamedTuple):
    """What is taxed, the `deduction` allowed, the losses carried forward, and the `tax`: negative if refunded."""

    taxable_short: float = 0.0
    taxable_long: float = 0.0
    deduction: float = 0.0
    carry_short: float = 0.0
    carry_long: float = 0.0
    tax: float = 0.0


class TaxRules(Component):
    """One country's rules. Subclass it as a frozen dataclass with a `name=`."""

    lots: str = "average"
    wash_sale: bool = False
    paid_from: str = "account"
    due: str = "04-15"

    @property
    def rates(self) -> tuple[float, float]:
        """On a further gain that is short-term, and on one that is long-term."""
        raise NotImplementedError

    def assess(self, year: Year, before: Assessment | None) -> Assessment:
        """The tax for `year`, given the assessment of the year `before`, if there was one."""
        raise NotImplementedError

    def due_date(self, year: int) -> datetime.date:
        """When the tax for `year` is paid."""
        return datetime.date.fromisoformat(f"{year + 1:04d}-{self.due}")

    def _check(self, **rates: float | None) -> None:
        for name, rate in rates.items():
            if rate is not None or name != "dividends":
                check_number(rate, f"{name}, a tax rate as a fraction (0.2 for 20%),", 0, 0.99)
        check_choice(self.paid_from, "paid_from", ("account", "outside"))
        try:
            self.due_date(2000)
        except ValueError:
            raise ConfigError(f'due must be a month and a day, such as "04-15", got {self.due!r}.') from None


@dataclass(frozen=True)
class CapitalGains(TaxRules, name="capital-gains"):
    """US federal rules on gains, at flat rates (IRS Publication 550, chapter 4). Pass it as `tax=`.

    Args:
        short: the rate on gains held for a year or less, on interest, and on the income that a loss is set against.
        long: the rate on gains held for more than a year.
        dividends: the rate on dividends. By default `long`, as for qualified ones.
        lots: which are sold first: "least-tax", "fifo" (oldest), "lifo" (newest), "hifo" (dearest), or "average",
            which is the oldest at the average cost.
        wash_sale: whether a loss is put off when the asset is bought within 30 days on either side of the sale.
        allowance: how much of a year's net loss is set against other income, in currency. The rest is carried forward.
        other_gains: the owner has enough gains elsewhere to use every loss at once, at the rate of its term.
        carry_short, carry_long: losses brought forward from before the run, as positive amounts.
        paid_from: "account", by sales if need be, or "outside". Refunds go to the same place.
        due: the month and day on which the tax for the year before is paid.
    """

    short: float
    long: float
    _: KW_ONLY
    dividends: float | None = None
    lots: str = "least-tax"
    wash_sale: bool = True
    allowance: float = 3000.0
    other_gains: bool = False
    carry_short: float = 0.0
    carry_long: float = 0.0
    paid_from: str = "account"
    due: str = "04-15"

    def __post_init__(self) -> None:
        self._check(short=self.short, long=self.long, dividends=self.dividends)
        check_choice(self.lots, "lots", LOT_ORDERS)
        for name in ("allowance", "carry_short", "carry_long"):
            check_number(getattr(self, name), name, 0)
        for name in ("wash_sale", "other_gains"):
            check_choice(getattr(self, name), name, (True, False))
        if self.wash_sale and self.due < "01-31":
            raise ConfigError("due must be 01-31 or later: until then a purchase can still wash a December loss.")

    @property
    def rates(self) -> tuple[float, float]:
        return self.short, self.long

    def assess(self, year: Year, before: Assessment | None) -> Assessment:
        carried = self if before is None else before
        short, long = year.short - carried.carry_short, year.long - carried.carry_long
        income = year.dividends * (self.long if self.dividends is None else self.dividends) + year.interest * self.short
        if self.other_gains:
            return Assessment(short, long, tax=short * self.short + long * self.long + income)
        if short * long < 0:  # a net loss of one term offsets a net gain of the other
            short, long = (short + long, 0.0) if abs(short) > abs(long) else (0.0, short + long)
        short_loss, long_loss = max(-short, 0.0), max(-long, 0.0)
        deduction, short, long = min(short_loss + long_loss, self.allowance), max(short, 0.0), max(long, 0.0)
        from_short = min(short_loss, deduction)
        tax = (short - deduction) * self.short + long * self.long + income
        return Assessment(short, long, deduction, short_loss - from_short, long_loss - (deduction - from_short), tax)

    def __str__(self) -> str:
        return f"tax {self.short * 100:g}% short, {self.long * 100:g}% long, {self.lots}"


@dataclass(frozen=True)
class FlatTax(TaxRules, name="flat"):
    """One rate on gains over the average cost, however long they were held. Losses are carried forward.

    Args:
        rate: the rate on gains and on interest, as a fraction.
        allowance: the net gain that is free of tax each year, in currency. What is not used lapses.
        dividends: the rate on dividends. By default `rate`.
        paid_from: "account", by sales if need be, or "outside".
        due: the month and day on which the tax for the year before is paid.
    """

    rate: float
    _: KW_ONLY
    allowance: float = 0.0
    dividends: float | None = None
    paid_from: str = "account"
    due: str = "04-15"

    def __post_init__(self) -> None:
        self._check(rate=self.rate, dividends=self.dividends)
        check_number(self.allowance, "allowance", 0)

    @property
    def rates(self) -> tuple[float, float]:
        return self.rate, self.rate

    def assess(self, year: Year, before: Assessment | None) -> Assessment:
        net = year.short + year.long - (0.0 if before is None else before.carry_long)
        free = min(max(net, 0.0), self.allowance)
        taxable, on_dividends = max(net - free, 0.0), self.rate if self.dividends is None else self.dividends
        tax = (taxable + year.interest) * self.rate + year.dividends * on_dividends
        return Assessment(0.0, taxable, free, 0.0, max(-net, 0.0), tax)

    def __str__(self) -> str:
        return f"flat tax {self.rate * 100:g}%"
