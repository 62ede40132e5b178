"""Sends work to a Dask cluster."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from distributed import Client, LocalCluster, as_completed, get_worker

from ...core.errors import InputError
from ..runtime.cores import limited_to, one_blas_thread
from ..studies.study import Study
from ..studies.user_model import model_faults
from .parcel import Parcel

SECONDS_TO_CONNECT = 15


@contextmanager
def connected(scheduler: str | None, local_workers: int = 1) -> Generator[Client]:
    """With no scheduler's address, a cluster of our own that listens on loopback only."""
    with ExitStack() as stack:
        if scheduler is None:
            quiet: dict[str, Any] = {"dashboard_address": None, "silence_logs": logging.CRITICAL, "memory_limit": 0}
            cluster = LocalCluster(n_workers=local_workers, threads_per_worker=1, host="127.0.0.1", **quiet)
            yield stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
            return
        try:
            client = Client(scheduler, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at '{scheduler}' ({error}). Start one with `dask scheduler`, and give the "
                "address that it prints."
            ) from None
        yield stack.enter_context(client)


def completed[Item](client: Client, work: Callable[[Item], Any], items: Iterable[Item]) -> Iterator[tuple[Item, Any]]:
    """Each item with its finished future. Only so many are out at once, and each is forgotten after its turn."""
    waiting, sent = iter(items), {}
    finishing: Any = as_completed(loop=client.loop)
    try:
        while True:
            threads: Any = client.nthreads()
            for item in islice(waiting, max(0, 32 + 2 * sum(threads.values()) - len(sent))):
                future = client.submit(work, item, pure=False)
                sent[future] = item
                finishing.add(future)
            if not sent:
                return
            for future in finishing.next_batch():
                yield sent.pop(future), future
                future.release()
    finally:
        for future in sent:
            future.release()


def on_cluster(
    client: Client, work: Callable[[Study, Any], Any], study: Study, items: Iterable[Any], /
) -> Iterator[Any]:
    """The `Workers` of a cluster."""
    for item, future in completed(client, partial(_on_worker, work, Parcel.of(study)), items):
        yield item, future.result()


def _on_worker(work: Callable[[Study, Any], Any], parcel: Parcel, item: Any) -> Any:
    with model_faults(), limited_to(1), one_blas_thread():
        return work(parcel.unpacked(get_worker().local_directory), item)
