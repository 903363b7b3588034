"""Running some work on every batch of a book, on all cores, with a bounded number of deals in memory."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch, Book, resolve
from jaxlgm.market.market import Market

Result = TypeVar("Result")
Progress = Callable[[float], None]  # is told the share of the run that is done

_MOST_THREADS = 16
_QUEUED = 16  # batches for each thread


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _pieces(batches: list[Batch], size: int) -> Iterator[Batch]:
    """The first piece of every batch comes first, so that different programs compile side by side."""
    for first in range(0, max((len(batch.rows) for batch in batches), default=0), size):
        yield from (batch.only(slice(first, first + size)) for batch in batches if first < len(batch.rows))


def run(
    work: Callable[[Batch], Result],
    book: Book,
    market: Market,
    notes: list[Note],
    progress: Progress | None = None,
    most_deals: int = 1024,
) -> Iterator[tuple[Batch, Result]]:
    """Each batch with its result, in a fixed order. Notes from resolving the deals are added to `notes`."""
    threads, total, done = min(cores(), _MOST_THREADS), max(book.usable.sum(), 1), 0.0
    queue: deque[tuple[Batch, float, Future[Result]]] = deque()
    market._views  # noqa: B018 (built here, before the threads share it)

    def finish() -> tuple[Batch, Result]:
        nonlocal done
        batch, share, future = queue.popleft()
        result, done = future.result(), done + share
        if progress:
            progress(done)
        return batch, result

    pool = ThreadPoolExecutor(threads)
    try:
        for rows, batches, found in resolve(book, market):
            notes += found
            count = sum(len(batch.rows) for batch in batches)
            for batch in _pieces(batches, most_deals):
                queue.append((batch, len(batch.rows) / count * len(rows) / total, pool.submit(work, batch)))
                while len(queue) > _QUEUED * threads:
                    yield finish()
        while queue:
            yield finish()
    finally:
        pool.shutdown(cancel_futures=True)
