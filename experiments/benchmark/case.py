"""What every section of the benchmark is given."""

import sys
from dataclasses import dataclass
from pathlib import Path

from experiments.benchmark.books import Deal
from experiments.benchmark.markets import MarketData


@dataclass(frozen=True)
class Case:
    deals: list[Deal]
    deals_file: Path
    market: MarketData
    source: Path  # the market file as given, with any smile
    scratch: Path  # emptied after the run
    out: Path
    effort: float  # scales the number of deals that the slow engines are given

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.effort))

    def output(self, section: str, suffix: str) -> Path:
        return self.out / f"benchmark-{section}-{self.market.index.lower()}{suffix}"


def announce(step: str) -> None:
    print(f"Running {step}", file=sys.stderr, flush=True)
