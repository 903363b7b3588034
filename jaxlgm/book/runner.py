"""Running some work on every batch of a book, with a bounded number of deals in memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch, Block, Book, blocks
from jaxlgm.book.placement import Placement
from jaxlgm.book.precision import NeedsDouble
from jaxlgm.book.resolution import resolve
from jaxlgm.market.market import Market

Result = TypeVar("Result")
Progress = Callable[[float], None]  # is told the share of the run that is done
Done = tuple[list[tuple[Batch, Any]], list[Note]]

_MOST_THREADS = 16


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Job:
    """All that a thread, or another machine, needs beside a block of deals."""

    work: Callable[[Batch], Any]
    market: Market
    placement: Placement
    most_deals: int

    def pieces(self, block: Block) -> tuple[list[Batch], list[Note]]:
        """The first piece of every batch comes first, so that different programs compile side by side."""
        batches, notes = resolve(block, self.market)
        size = self.most_deals * self.placement.scale
        firsts = range(0, max((len(batch.rows) for batch in batches), default=0), size)
        return [
            batch.only(slice(first, first + size)) for first in firsts for batch in batches if first < len(batch.rows)
        ], notes

    def do(self, batch: Batch, single: bool = True) -> Done:
        """The results come with batches that keep only their rows and weights."""
        try:
            with replace(self.placement, single=self.placement.single and single and bool(batch.strategy)).active():
                return [(batch._replace(deals=None, hedges=None), self.work(batch))], []
        except NeedsDouble as unfit:
            parts = [(np.flatnonzero(unfit.deals != single), single) for single in (True, False)]
            results, notes = _joined(self.do(batch.only(rows), single) for rows, single in parts if len(rows))
            return results, [
                *notes,
                Note(batch.rows[unfit.deals], "priced in float64, as float32 would not hold 0.1 bp", fatal=False),
            ]

    def whole(self, block: Block) -> Done:
        pieces, notes = self.pieces(block)
        return _joined([([], notes), *map(self.do, pieces)])


def _joined(parts: Iterable[Done]) -> Done:
    done: Done = [], []
    for results, notes in parts:
        done[0].extend(results)
        done[1].extend(notes)
    return done


def ahead(submit: Callable[[Block], Any], each: Iterable[Block], count: int) -> Iterator[tuple[Block, Any]]:
    """Each block with its future, in order, while up to `count` later ones are already under way."""
    queue: deque[tuple[Block, Any]] = deque()
    for block in each:
        queue.append((block, submit(block)))
        if len(queue) > count:
            yield queue.popleft()
    yield from queue


def _on_threads(job: Job, each: Iterable[Block]) -> Iterator[tuple[float, Done]]:
    """This thread resolves the blocks, which mostly holds Python's lock, while a thread for each core prices them."""
    threads = min(cores(), _MOST_THREADS)
    pool = ThreadPoolExecutor(threads)

    def start(block: Block) -> tuple[list[tuple[int, Future[Done]]], list[Note]]:
        pieces, notes = job.pieces(block)
        return [(len(piece.rows), pool.submit(job.do, piece)) for piece in pieces], notes

    try:
        for block, (pieces, notes) in ahead(start, each, threads):
            yield 0, ([], notes)
            for size, future in pieces:
                yield len(block.rows) * size / sum(size for size, _ in pieces), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run(
    work: Callable[[Batch], Result],
    book: Book,
    market: Market,
    notes: list[Note],
    progress: Progress | None = None,
    most_deals: int = 1024,
) -> Iterator[tuple[Batch, Result]]:
    """Each batch with its result, in a fixed order. Notes from resolving the deals are added to `notes`."""
    job, done = Job(work, market, book.placement, most_deals), 0.0
    if book.cluster is None:
        market._views  # noqa: B018 (built here, before the threads share it)
        finished = _on_threads(job, blocks(book, book.placement.scale))
    else:
        from jaxlgm.book.cluster import on_cluster

        finished = on_cluster(job, book)
    for deals, (results, found) in finished:
        notes += found
        yield from results
        if progress:
            progress((done := done + deals) / book.usable.sum())
