"""What an engine returns, and one rule for timing them all."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

T = TypeVar("T")

MOST_RUNS = 7
PATIENCE = 6.0  # seconds, after which no further run starts


class Run(NamedTuple):
    prices: dict[str, float]  # by deal id
    seconds: list[float]  # per deal, in each repetition


class Risk(NamedTuple):
    delta: dict[str, float]  # by deal id: the sum over curve bumps of 1 bp
    vega: dict[str, float]  # the sum over ATM vol bumps of 1 bp
    seconds: list[float]
    bumps: int


def timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    result = work()
    return result, time.perf_counter() - began


def repeated(work: Callable[[], T]) -> tuple[T, list[float]]:
    """The result of `work`, and the seconds that each of several runs took. Slow work runs once."""
    seconds: list[float] = []
    while len(seconds) < MOST_RUNS and sum(seconds) < PATIENCE:
        result, took = timed(work)
        seconds.append(took)
    return result, seconds
