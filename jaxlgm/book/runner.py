"""Running a measure over every batch of a book, with a bounded number of deals in memory."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from jaxlgm._errors import Note, failed
from jaxlgm.book.blocks import Parcel, deals_in, is_brief, parcels
from jaxlgm.book.book import Book
from jaxlgm.book.cluster import on_cluster
from jaxlgm.book.job import Done, Job
from jaxlgm.book.prices import Prices
from jaxlgm.interfaces.measure import Measure, Result, Taken
from jaxlgm.market.market_data import MarketData

Progress = Callable[[float], None]  # is told the share of the run that is done

_MOST_THREADS = 16  # one thread resolves the parcels for all of them, and cannot feed more


def measure_book(
    measure: Measure[Taken, Result], book: Book, market: MarketData, notes: list[Note], progress: Progress | None = None
) -> tuple[Prices, Result]:
    """Returns the prices of a book's usable deals, and a measure of them. Errors and warnings are added to `notes`."""
    if measure.needs_flows:
        book = book.on_flows()
    book = replace(book, is_all_paged=measure.is_paged)
    job = Job(cast(Measure[Taken, object], measure), market, replace(book.placement, is_brief=is_brief(book)))
    if book.cluster is None:
        market.index_markets  # noqa: B018 (built here, before the threads share it)
        finished = _on_threads(job, book)
    else:
        finished = on_cluster(job, book)

    prices = Prices(len(book))
    parts: list[Taken] = []
    deals_done = 0.0
    for deals, done in finished:
        for rows, figures in done.figures:
            prices.record(rows, figures)
        parts += done.taken
        parts = measure.merged(parts)
        notes += done.notes
        deals_done += deals
        if progress:
            progress(deals_done / book.usable.sum())
    is_priced = ~failed(notes, len(book)) & np.isfinite(prices.npv)
    return prices, measure.combine(parts, is_priced)


def cores() -> int:
    """Returns the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Started(NamedTuple):
    """A parcel whose pieces are with the threads."""

    notes: list[Note]  # from resolving it
    futures: list[Future[Done]]
    deals: list[float]  # the share of the parcel's deals that each piece stands for


def _on_threads(job: Job[Taken], book: Book) -> Iterator[tuple[float, Done[Taken]]]:
    """Yields the results in a fixed order, each with the number of deals that it stands for.

    This thread resolves the parcels, which mostly holds Python's lock, while a thread for each core values them. It
    keeps as many parcels ahead as there are threads.
    """
    threads = min(max(cores(), len(job.placement.devices)), _MOST_THREADS)
    pool = ThreadPoolExecutor(threads)

    def start(parcel: Parcel) -> _Started:
        pieces, notes = job.pieces(parcel)
        sizes = [len(piece.rows) for piece in pieces]
        futures = [pool.submit(job.do, parcel, piece) for piece in pieces]
        return _Started(notes, futures, [deals_in(parcel) * size / sum(sizes) for size in sizes])

    def finish(started: _Started) -> Iterator[tuple[float, Done[Taken]]]:
        yield 0, Done(notes=started.notes)
        for deals, future in zip(started.deals, started.futures, strict=True):
            yield deals, future.result()

    under_way: deque[_Started] = deque()
    try:
        for parcel in parcels(book, job.placement.parcel):
            under_way.append(start(parcel))
            if len(under_way) > threads:
                yield from finish(under_way.popleft())
        while under_way:
            yield from finish(under_way.popleft())
    finally:
        pool.shutdown(cancel_futures=True)
