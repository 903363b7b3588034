"""Running the parcels of a book on a Dask cluster.

Each task carries its own inputs, and nothing is scattered, so the scheduler can repeat whatever a lost worker held.
Workers may come and go during a run: it ends early only if the scheduler is lost, or if no worker is there for long.
"""

import pickle
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from jaxlgm._errors import InputError
from jaxlgm._sources import source_digest
from jaxlgm.book.blocks import Parcel, deals_in, parcels
from jaxlgm.book.book import Book
from jaxlgm.book.job import Done, Job
from jaxlgm.devices.placement import ACCELERATOR_PARCEL, CPU_PARCEL

if TYPE_CHECKING:  # Dask is an optional extra, and slow to import
    from distributed import Client, Future

# These times are judgements between giving up on a slow cluster and waiting for a dead one.
_CONNECT_SECONDS = 10  # to reach the scheduler at the start
_REPLY_SECONDS = 60  # a scheduler that is silent for so long is taken to be lost
_WORKER_SECONDS = 60  # with no worker at all, unless Dask's setting jaxlgm.worker-timeout gives another time
_POLL_SECONDS = 1.0  # between counts of the workers

_PARCELS_PER_THREAD = 3  # under way at once, so that no thread waits for the client
_LEAST_PARCELS = 32  # under way at once even with no worker: an adaptive cluster grows only when it sees a backlog
_JOBS_KEPT = 2  # by each worker, so that two runs can share it without building their curves for every parcel

_opening = threading.Lock()  # a worker's other threads wait for the first to open a job


class _Submitted(NamedTuple):
    """A parcel that has been sent to the cluster."""

    deals: int
    future: "Future"


@lru_cache(maxsize=_JOBS_KEPT)
def _opened(payload: bytes) -> Job:
    """Returns the job that a client has pickled, with its curves built."""
    job = pickle.loads(payload)
    job.market.index_markets  # noqa: B018 (each worker builds the curves once for a run)
    return job


def _task(digest: str, payload: bytes, parcel: Parcel) -> Done:
    """Returns the results of one parcel, on a worker. The `digest` is that of the client's source code."""
    if digest != source_digest():
        raise InputError("a worker of the cluster has another version of jaxlgm")
    with _opening:
        job = _opened(payload)
    return job.whole(parcel)


def on_cluster(job: Job, book: Book) -> Iterator[tuple[float, Done]]:
    """Yields the number of deals in each parcel and its results, in the order of the parcels.

    The book's cluster is a client, which is left open, or the address of a scheduler.
    """
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs the extra jaxlgm[cluster]") from None
    with ExitStack() as stack:
        client = book.cluster
        if not isinstance(client, Client):
            try:
                client = stack.enter_context(Client(book.cluster, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cluster = {book.cluster}: {error}") from None
        size = CPU_PARCEL if job.placement.device in (None, "cpu") else ACCELERATOR_PARCEL
        queue = _Queue(client, cloudpickle.dumps(job), parcels(book, size))
        stack.callback(queue.abandon)
        yield from queue.results()


class _Queue:
    """The parcels that are under way. There are more of them as the cluster grows."""

    def __init__(self, client: "Client", payload: bytes, waiting: Iterator[Parcel]) -> None:
        import dask

        self._client = client
        self._name = f"cluster = {client.scheduler.address}" if client.scheduler else "cluster"
        self._payload = payload
        self._waiting = waiting
        self._under_way: deque[_Submitted] = deque()  # the oldest first
        worker_timeout = dask.config.get("jaxlgm.worker-timeout", _WORKER_SECONDS)
        self._patience = dask.utils.parse_timedelta(worker_timeout)  # in seconds
        self._without_workers_since: float | None = None

    def results(self) -> Iterator[tuple[float, Done]]:
        """Yields the number of deals in each parcel and its results, in order."""
        while True:
            self._top_up()
            if not self._under_way:
                return
            oldest = self._under_way[0]
            done = self._result_if_ready(oldest.future)
            if done is not None:
                self._under_way.popleft()
                yield oldest.deals, done

    def abandon(self) -> None:
        """Frees the cluster of the parcels that a failed run no longer needs."""
        for submitted in self._under_way:
            submitted.future.release()

    def _top_up(self) -> None:
        """Submits as many more parcels as the workers that are there now can use."""
        with self._reporting_a_lost_scheduler():
            threads = sum(self._client.nthreads(callback_timeout=_REPLY_SECONDS).values())
        room = max(_LEAST_PARCELS, _PARCELS_PER_THREAD * threads) - len(self._under_way)
        for parcel in islice(self._waiting, max(room, 0)):
            with self._reporting_a_lost_scheduler():
                future = self._client.submit(_task, source_digest(), self._payload, parcel, pure=False)
            self._under_way.append(_Submitted(deals_in(parcel), future))
        self._check_for_workers(threads)

    def _check_for_workers(self, threads: int) -> None:
        """Gives up the run if parcels have waited too long for a cluster that has no `threads`."""
        if threads or not self._under_way:
            self._without_workers_since = None
        elif self._without_workers_since is None:
            self._without_workers_since = time.monotonic()
        elif time.monotonic() - self._without_workers_since > self._patience:
            raise InputError(
                f"{self._name}: it has had no worker for {self._patience:g} seconds, so the run is given up"
            )

    def _result_if_ready(self, future: "Future") -> Done | None:
        """Returns a parcel's results, or None after a short wait. What its task raised is raised here."""
        from distributed import KilledWorker

        with self._reporting_a_lost_scheduler():
            try:
                error = future.exception(timeout=_POLL_SECONDS)
                if error is None:
                    # If its worker leaves just now, the parcel must be run again, and there may be no worker to do it.
                    return future.result(timeout=max(self._patience, _REPLY_SECONDS))
            except TimeoutError:
                return None
        if isinstance(error, KilledWorker):
            raise InputError(f"{self._name}: its workers keep dying on one block of deals: {error}")
        raise error

    @contextmanager
    def _reporting_a_lost_scheduler(self) -> Iterator[None]:
        """Turns the loss of the scheduler into an `InputError`, and lets any other exception pass.

        Dask tells of the loss in several ways, depending on the call and on how far the client is in closing.
        """
        try:
            yield
        except Exception as error:
            is_lost = self._client.status != "running" or isinstance(error, OSError | CancelledError)
            if not is_lost:
                raise
            message = " ".join(str(error).split())  # on one line
            cause = message if message else type(error).__name__
            raise InputError(f"{self._name}: the scheduler was lost, or cancelled the run ({cause})") from None
