"""Sends work to a Dask cluster."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

import dask.config
from distributed import Client, LocalCluster, as_completed, get_worker
from distributed.client import FutureCancelledError
from distributed.comm import CommClosedError

from ...core.errors import InputError
from ...core.notices import failure, fault, note
from ..runtime.cores import limited_to, one_blas_thread, stop_if_cancelled
from ..runtime.progress import announce
from ..studies.simulating.calls import SECONDS_BETWEEN_CHECKS, Answer, Batch, Check
from ..studies.study import Study
from ..studies.user_model import model_faults
from .packed_study import PackedStudy

SECONDS_TO_CONNECT = 15
_SECONDS_BETWEEN_LOOKS = 0.01
_SECONDS_BETWEEN_COUNTS = 1
# Dask has glibc hand freed memory back at once, so a large model would map its buffers afresh for every gradient.
_KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


@contextmanager
def connected(scheduler: str | None, local_workers: int = 1) -> Generator[Client]:
    """A client of the scheduler. With no address, of a cluster of our own that listens on loopback only."""
    with ExitStack() as stack:
        if scheduler is None:
            quiet: dict[str, Any] = {"dashboard_address": None, "silence_logs": logging.CRITICAL, "memory_limit": 0}
            stack.enter_context(dask.config.set(_KEEP_FREED_MEMORY))
            cluster = LocalCluster(n_workers=local_workers, threads_per_worker=1, host="127.0.0.1", **quiet)
            yield stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
            return
        try:
            client = Client(scheduler, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(fault("cluster.no_scheduler", address=scheduler, error=error)) from None
        stack.enter_context(client)
        try:
            if not threads_of(client):
                announce(note("progress.no_workers"))
            yield client
        except Exception as error:
            if isinstance(error, CommClosedError | FutureCancelledError) or not _is_connected(client):
                raise ConnectionError(str(failure("cluster.scheduler_lost", address=scheduler))) from None
            raise


def _is_connected(client: Client) -> bool:
    stream = client.scheduler_comm
    return client.status == "running" and stream is not None and not stream.closed()


def check_connection(client: Client) -> None:
    """Raise if the scheduler has gone, in place of waiting for it. `connected` words the error."""
    if not _is_connected(client):
        raise CommClosedError


def threads_of(client: Client) -> int:
    """The threads of the workers that are there now."""
    check_connection(client)
    threads: Any = client.nthreads()
    return sum(threads.values())


def completed[Item](client: Client, work: Callable[[Item], Any], items: Iterable[Item]) -> Iterator[tuple[Item, Any]]:
    """Each item with its finished future. Only so many are out at once, and each is forgotten after its turn."""
    waiting = iter(items)
    sent = {}
    finishing: Any = as_completed(loop=client.loop)
    try:
        while True:
            for item in islice(waiting, max(0, 32 + 2 * threads_of(client) - len(sent))):
                future = client.submit(work, item, pure=False)
                sent[future] = item
                finishing.add(future)
            if not sent:
                return
            # Workers may join while all that was sent is still running.
            recount = time.monotonic() + _SECONDS_BETWEEN_COUNTS
            while not finishing.has_ready() and time.monotonic() < recount:
                stop_if_cancelled()
                time.sleep(_SECONDS_BETWEEN_LOOKS)
            for future in finishing.next_batch() if finishing.has_ready() else ():
                if future.cancelled():
                    future.result()  # Raises: the scheduler was lost or restarted, which is no fault of this item.
                yield sent.pop(future), future
                future.release()
    finally:
        for future in sent:
            future.release()


def on_cluster(
    client: Client, work: Callable[[Study, Any], Any], study: Study, items: Iterable[Any], /
) -> Iterator[Any]:
    """The `Workers` of a cluster."""
    for item, future in completed(client, partial(_on_worker, work, PackedStudy.of(study)), items):
        yield item, future.result()


def _on_worker(work: Callable[[Study, Any], Any], packed: PackedStudy, item: Any) -> Any:
    with model_faults(), limited_to(1), one_blas_thread():
        return work(packed.unpack(get_worker().local_directory), item)


class ClusterCaller:
    """Sends a simulator's runs to Dask. They are nearly all the work, so they alone travel."""

    def __init__(self, client: Client, study: Study) -> None:
        assert study.simulation
        least, most = study.simulation.runner.caller.seconds
        self.seconds = (min(max(least, 0.5), most), most)
        self._client = client
        self._work = partial(_simulate_on_worker, PackedStudy.of(study))

    def __call__(self, batch: Batch, check: Check, /) -> Answer:
        check_connection(self._client)
        future = self._client.submit(self._work, batch, pure=False)
        try:
            while True:
                with suppress(TimeoutError):
                    future.exception(timeout=10 * SECONDS_BETWEEN_CHECKS)
                    break
                check()
                check_connection(self._client)
            return future.result()
        finally:
            future.release()


def _simulate_on_worker(packed: PackedStudy, batch: Batch) -> Answer:
    simulation = packed.unpack(get_worker().local_directory).simulation
    assert simulation
    return simulation.runner.caller(batch, lambda: None)
