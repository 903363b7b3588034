"""A made-up USD book with a dealer's variety: of legs, call frequencies, notices and notionals, and a few Americans."""

import csv
import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta


class Legs(NamedTuple):
    fixed_months: int
    fixed_day_count: str
    floating_months: int


# Each table gives the share of the deals that have a value.
_LEGS = {
    Legs(12, "ACT/360", 12): 0.35,
    Legs(6, "30/360", 3): 0.3,
    Legs(3, "ACT/360", 3): 0.27,
    Legs(1, "ACT/360", 1): 0.08,
}
_YEARS = {3: 0.08, 5: 0.12, 7: 0.1, 10: 0.3, 15: 0.12, 20: 0.12, 30: 0.16}
_FORWARD_YEARS = {0: 0.5, 1: 0.25, 3: 0.15, 5: 0.1}
_LOCKOUT_YEARS = {1: 0.6, 2: 0.4}
_SHAPES = {"bullet": 0.78, "amortizing": 0.15, "accreting": 0.05, "american": 0.02}
_CALLED_ON_EVERY_COUPON = 0.65  # the others are called annually
_LONGEST_MONTHLY = 20  # years
_FINAL_NOTIONAL = {"amortizing": 0.25, "accreting": 1.8}  # as a multiple of the first


class MixedDeal(NamedTuple):
    id: str
    product: str
    side: str
    position: str
    notionals: tuple[float, ...]  # one for each fixed period, or one for all
    fixed_rate: float
    spread: float
    start: datetime.date
    end: datetime.date
    first_call: datetime.date
    call_months: int | None  # None for an American
    notice: int  # business days
    legs: Legs
    mean_reversion: float

    index = "USD-SOFR"  # type: ignore[assignment]

    @property
    def calls(self) -> int:
        """The number of calls; an American counts as called monthly."""
        return 12 * (self.end.year - self.first_call.year) // (self.call_months or 1)

    def row(self) -> dict[str, object]:
        """Returns the deal as a row of a deals file."""
        names = ("id", "product", "index", "side", "position", "fixed_rate", "spread", "start", "end", "first_call")
        return {name: getattr(self, name) for name in names} | {
            "notional": self.notionals[0],
            "notionals": "|".join(map(str, self.notionals)) if self.notionals[1:] else None,
            "exercise": "bermudan" if self.call_months else "american",
            "call_frequency": f"{self.call_months}M" if self.call_months else None,
            "notice": f"{self.notice}BD",
            "fixed_frequency": f"{self.legs.fixed_months}M",
            "fixed_day_count": self.legs.fixed_day_count,
            "float_frequency": f"{self.legs.floating_months}M",
            "mean_reversion": self.mean_reversion,
        }


def generate(today: datetime.date, count: int, seed: int) -> list[MixedDeal]:
    """Returns `count` deals that start from a month after `today`."""
    random = np.random.default_rng(seed)

    def draw(shares: dict):  # noqa: ANN202 (it is one of the keys)
        return list(shares)[random.choice(len(shares), p=list(shares.values()))]

    def deal(number: int) -> MixedDeal:
        legs, shape = draw(_LEGS), draw(_SHAPES)
        years = min(draw(_YEARS), _LONGEST_MONTHLY) if legs.fixed_months == 1 else draw(_YEARS)
        ahead = relativedelta(years=draw(_FORWARD_YEARS), months=int(random.integers(2, 12)))
        start = (today + ahead).replace(day=int(random.integers(1, 29)))
        periods = 12 * years // legs.fixed_months if shape in _FINAL_NOTIONAL else 1
        notionals = random.choice([1e7, 2.5e7, 5e7]) * np.linspace(1, _FINAL_NOTIONAL.get(shape, 1), periods)
        call_months = legs.fixed_months if random.random() < _CALLED_ON_EVERY_COUPON else 12
        return MixedDeal(
            id=f"M{number:06d}",
            product=str(random.choice(["swaption", "callable_swap"])),
            side=str(random.choice(["payer", "receiver"])),
            position=str(random.choice(["long", "short"])),
            notionals=tuple(notionals.round().tolist()),
            fixed_rate=round(random.uniform(0.028, 0.055), 6),
            spread=float(random.choice([0, 0, 0.0008])),
            start=start,
            end=start + relativedelta(years=years),
            first_call=start + relativedelta(years=draw(_LOCKOUT_YEARS)),
            call_months=None if shape == "american" else call_months,
            notice=int(random.choice([2, 5, 10])),
            legs=legs,
            mean_reversion=float(random.choice([0.01, 0.02, 0.03])),
        )

    return [deal(number) for number in range(1, count + 1)]


def sample(deals: Sequence[MixedDeal], count: int) -> list[MixedDeal]:
    """Returns `count` deals with the book's mix: evenly spaced in their number of calls, which sets the cost."""
    ranked = sorted(deals, key=lambda deal: deal.calls)
    return [ranked[(2 * i + 1) * len(ranked) // (2 * count)] for i in range(count)]


def write(deals: Sequence[MixedDeal], file: Path) -> Path:
    with file.open("w", newline="") as lines:
        writer = csv.DictWriter(lines, list(deals[0].row()), lineterminator="\n")
        writer.writeheader()
        writer.writerows(deal.row() for deal in deals)
    return file
