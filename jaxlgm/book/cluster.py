"""Running the blocks of a book on a Dask cluster.

Each task carries its own inputs, and nothing is scattered, so the scheduler can repeat whatever a lost worker held.
"""

import pickle
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from jaxlgm._errors import InputError
from jaxlgm._programs import source_digest
from jaxlgm.book.book import Block, Book, blocks
from jaxlgm.book.runner import Done, Job, ahead

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_AHEAD = 3  # blocks for each thread of the cluster

_opening = threading.Lock()


@lru_cache(maxsize=2)
def _opened(payload: bytes) -> Job:
    job = pickle.loads(payload)
    job.market._views  # noqa: B018 (each worker builds the curves once for a run)
    return job


def _task(digest: str, payload: bytes, block: Block) -> Done:
    if digest != source_digest():
        raise InputError("a worker of the cluster has another version of jaxlgm")
    with _opening:
        job = _opened(payload)
    return job.whole(block)


def _client(cluster: Any, stack: ExitStack) -> Any:
    from distributed import Client

    client = cluster
    try:
        if not isinstance(cluster, Client):
            client = stack.enter_context(Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False))
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cluster = {cluster}: {error}") from None
    return client


def on_cluster(job: Job, book: Book) -> Iterator[tuple[float, Done]]:
    try:
        import cloudpickle
        from distributed import KilledWorker
    except ImportError:
        raise InputError("a cluster needs the extra jaxlgm[cluster]") from None
    payload, scale = cloudpickle.dumps(job), 1 if job.placement.device in (None, "cpu") else 8
    with ExitStack() as stack:
        client = _client(book.cluster, stack)

        def submit(block: Block) -> Any:
            return client.submit(_task, source_digest(), payload, block, pure=False)

        try:
            for block, future in ahead(submit, blocks(book, scale), _AHEAD * sum(client.nthreads().values())):
                yield len(block.rows), future.result()
        except KilledWorker as error:
            raise InputError(f"the cluster's workers keep dying on one block of deals: {error}") from None
