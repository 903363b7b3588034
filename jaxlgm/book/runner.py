"""Running some work on every batch of a book, with a bounded number of deals in memory."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, TypeVar

import numpy as np

from jaxlgm._errors import Note
from jaxlgm.book.blocks import Parcel, deals_in, is_brief, parcels
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.resolution import resolve_parcel
from jaxlgm.devices.fallbacks import NeedsDouble, NeedsFlows
from jaxlgm.devices.placement import Placement
from jaxlgm.devices.rows import Rows
from jaxlgm.market.market_data import MarketData

Result = TypeVar("Result")
Progress = Callable[[float], None]  # is told the share of the run that is done
Done = tuple[list[tuple[Batch, Any]], list[Note]]

_MOST_THREADS = 16


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Job:
    """All that a thread, or another machine, needs beside a parcel of deals."""

    work: Callable[[Batch], Any]
    market: MarketData
    placement: Placement
    most_padded: int  # deals in one piece of work
    most_paged: int | None

    def pieces(self, parcel: Parcel) -> tuple[list[Batch], list[Note]]:
        """Returns a parcel's batches, cut to size, and the notes from resolving it.

        The first piece of every batch comes first, so that different programs compile side by side.
        """
        batches, notes = resolve_parcel(parcel, self.market)
        rounds = zip_longest(*map(self._cut, batches))
        return [piece for pieces in rounds for piece in pieces if piece], notes

    def do(self, parcel: Parcel, batch: Batch, single: bool = True) -> Done:
        """Returns the results of one of a parcel's batches, each with a batch that keeps only its rows and weights.

        The deals that the work finds unfit for a quick method are done again by a slower one, apart from the rest.
        """
        single = single and self.placement.single and batch.strategy is not None
        try:
            with replace(self.placement, single=single).active():
                return [(batch._replace(deals=None, hedges=None), self.work(batch))], []
        except NeedsDouble as unfit:
            note = Note(batch.rows[unfit.deals], "priced in float64, as float32 would not hold 0.1 bp", fatal=False)
            redone = [self.do(parcel, batch.only(np.flatnonzero(unfit.deals)), single=False), ([], [note])]
            rest = np.flatnonzero(~unfit.deals)
        except NeedsFlows as unfit:
            redone = [self._on_flows(parcel, batch.rows[unfit.deals])]
            rest = np.flatnonzero(~unfit.deals)
        return _joined([self.do(parcel, batch.only(rest), single), *redone] if len(rest) else redone)

    def whole(self, parcel: Parcel) -> Done:
        """Returns the results of all of a parcel's batches."""
        pieces, notes = self.pieces(parcel)
        return _joined([([], notes), *(self.do(parcel, piece) for piece in pieces)])

    def _cut(self, batch: Batch) -> list[Batch]:
        most = self.most_paged if batch.is_paged else self.most_padded
        if most is None or len(batch.rows) <= (size := most * self.placement.scale):
            return [batch]
        return [batch.only(slice(first, first + size)) for first in range(0, len(batch.rows), size)]

    def _on_flows(self, parcel: Parcel, rows: Rows) -> Done:
        """Returns the results of some deals' options on their flows. Their swaps and warnings are already known."""
        chosen = [np.isin(block.rows, rows) for block in parcel]
        parcel = tuple(block.on_flows(each) for block, each in zip(parcel, chosen, strict=True) if each.any())
        pieces, notes = self.pieces(parcel)
        results = [self.do(parcel, piece, single=False) for piece in pieces if piece.strategy]
        return _joined([([], [note for note in notes if note.fatal]), *results])


def _joined(parts: Iterable[Done]) -> Done:
    done: Done = [], []
    for results, notes in parts:
        done[0].extend(results)
        done[1].extend(notes)
    return done


def _ahead(submit: Callable[[Parcel], Any], each: Iterable[Parcel], count: int) -> Iterator[tuple[Parcel, Any]]:
    """Yields each parcel with its future, in order, while up to `count` later ones are already under way."""
    queue: deque[tuple[Parcel, Any]] = deque()
    for parcel in each:
        queue.append((parcel, submit(parcel)))
        if len(queue) > count:
            yield queue.popleft()
    yield from queue


def _on_threads(job: Job, book: Book) -> Iterator[tuple[float, Done]]:
    """This thread resolves the parcels, which mostly holds Python's lock, while a thread for each core prices them."""
    threads = min(max(cores(), len(job.placement.devices)), _MOST_THREADS)
    each = parcels(book, job.placement.parcel)
    pool = ThreadPoolExecutor(threads)

    def start(parcel: Parcel) -> tuple[list[tuple[int, Future[Done]]], list[Note]]:
        pieces, notes = job.pieces(parcel)
        return [(len(piece.rows), pool.submit(job.do, parcel, piece)) for piece in pieces], notes

    try:
        for parcel, (pieces, notes) in _ahead(start, each, threads):
            yield 0, ([], notes)
            for size, future in pieces:
                yield deals_in(parcel) * size / sum(size for size, _ in pieces), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run(
    work: Callable[[Batch], Result],
    book: Book,
    market: MarketData,
    notes: list[Note],
    progress: Progress | None = None,
    most_padded: int = 1024,
    most_paged: int | None = None,
) -> Iterator[tuple[Batch, Result]]:
    """Yields each batch with its result, in a fixed order. Notes from resolving the deals are added to `notes`.

    A batch has at most so many deals for each CPU device: `most_padded`, or `most_paged` if it goes on pages.
    """
    job = Job(work, market, replace(book.placement, is_brief=is_brief(book)), most_padded, most_paged)
    done = 0.0
    if book.cluster is None:
        market.views  # noqa: B018 (built here, before the threads share it)
        finished = _on_threads(job, book)
    else:
        from jaxlgm.book.cluster import on_cluster

        finished = on_cluster(job, book)
    for deals, (results, found) in finished:
        notes += found
        yield from results
        if progress:
            progress((done := done + deals) / book.usable.sum())
