"""Books of plain Bermudans: forward starting, callable every year from the start, on the index's own conventions."""

import csv
import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta

import jaxlgm
from experiments.benchmark.markets import INDICES, MarketData

# Drawn uniformly, so a repeated value is that much more common.
_LOCKOUTS = (1, 1, 2, 3, 5)  # years
_MATURITIES = (5, 7, 10, 10, 10, 15, 20, 30)  # years, lockout included
_MEAN_REVERSIONS = (0.01, 0.02, 0.03)
_DELAYS = (20, 320)  # days added to the lockout
_STRIKE_RANGE = 0.012  # either side of the forward
_SHORTEST_SWAP = 2  # years
_NOTIONAL = 10_000_000


class Deal(NamedTuple):
    """A row of the deals file."""

    id: str
    product: str
    index: str  # type: ignore[assignment]
    side: str
    notional: float
    fixed_rate: float
    start: datetime.date
    end: datetime.date
    mean_reversion: float

    @property
    def years(self) -> int:
        """The length of the swap, which is also the number of calls."""
        return self.end.year - self.start.year


def generate_book(market: MarketData, count: int, seed: int = 1) -> list[Deal]:
    """`count` deals, no two alike."""
    random = np.random.default_rng(seed)
    terms: dict[tuple, None] = {}
    while len(terms) < count:
        lockout = int(random.choice(_LOCKOUTS))
        years = max(int(random.choice(_MATURITIES)) - lockout, _SHORTEST_SWAP)
        start = market.today + relativedelta(years=lockout, days=int(random.integers(*_DELAYS, endpoint=True)))
        if (start.month, start.day) == (2, 29):  # a schedule rolled back from the end would have a stub
            continue
        strike = round(_forward(market, start, years) + random.uniform(-_STRIKE_RANGE, _STRIKE_RANGE), 5)
        side, kappa = str(random.choice(["payer", "receiver"])), float(random.choice(_MEAN_REVERSIONS))
        terms[side, _NOTIONAL, strike, start, start + relativedelta(years=years), kappa] = None
    return [Deal(f"B{number:06d}", "swaption", market.index, *rest) for number, rest in enumerate(terms, 1)]


def _forward(market: MarketData, start: datetime.date, years: int) -> float:
    """The swap rate to within a few bp, which is enough to centre strikes on."""
    days = (start - market.today).days + 365.25 * np.arange(years + 1)
    projected = market.projection.discount(days)
    return float(np.average(projected[:-1] / projected[1:] - 1, weights=market.discounting.discount(days[1:])))


def sample(deals: Sequence[Deal], count: int) -> list[Deal]:
    """`count` deals with the book's mix: evenly spaced in order of length, which is what sets the cost."""
    ranked = sorted(deals, key=lambda deal: (deal.years, deal.start))
    count = min(count, len(ranked))
    return [ranked[(2 * i + 1) * len(ranked) // (2 * count)] for i in range(count)]


def write_book(deals: Sequence[Deal], file: Path) -> Path:
    with file.open("w", newline="") as lines:
        csv.writer(lines, lineterminator="\n").writerows([Deal._fields, *deals])
    return file


def read_book(file: Path) -> list[Deal]:
    """Raises `InputError` for anything that the other engines' drivers would price as a different deal."""
    with file.open(newline="", encoding="utf-8-sig") as lines:
        rows = list(csv.DictReader(lines, restval=""))
    if not rows or set(rows[0]) != set(Deal._fields):
        raise jaxlgm.InputError(f"{file}: a plain book has some deals and exactly the columns {','.join(Deal._fields)}")
    deals = []
    for line, row in enumerate(rows, 2):
        try:
            deals.append(_deal(row))
        except ValueError as error:
            raise jaxlgm.InputError(f"{file}, line {line}: {error}") from None
    if len({deal.id for deal in deals}) < len(deals):
        raise jaxlgm.InputError(f"{file}: an id appears twice")
    return deals


def _deal(row: dict[str, str]) -> Deal:
    start, end = (datetime.date.fromisoformat(row[name]) for name in ("start", "end"))
    notional, strike, kappa = (float(row[name]) for name in ("notional", "fixed_rate", "mean_reversion"))
    if row["product"] != "swaption" or row["index"] not in INDICES or row["side"] not in ("payer", "receiver"):
        raise ValueError(f"not a payer or receiver swaption on {' or '.join(INDICES)}")
    if end <= start or start + relativedelta(years=end.year - start.year) != end:
        raise ValueError("the swap must last a whole number of years")
    return Deal(row["id"], row["product"], row["index"], row["side"], notional, strike, start, end, kappa)
