"""Shares out the cores, so that chains, batches and BLAS never ask for more than there are."""

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import islice

from threadpoolctl import threadpool_limits

from .progress import Cancelled, stop_if_observer_cancelled

_cores: ContextVar[int] = ContextVar("cores", default=0)
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def available_cores() -> int:
    """The cores that this thread was given; or else PREPCAL_CORES, or all that the process may use."""
    if given := _cores.get():
        return given
    chosen = os.environ.get("PREPCAL_CORES", "")
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limited_to(cores: int) -> Generator[None]:
    """Within the block, this thread's work has so many cores."""
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


@contextmanager
def one_blas_thread() -> Generator[None]:
    """Hold BLAS to one thread, as ours fill the cores. It also keeps a seed's draws the same on any number of them."""
    with threadpool_limits(1, "blas"):
        yield


def as_finished[Item, Answer](work: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[tuple[Item, Answer]]:
    """Each item with its answer, worked on a core of its own. Only a few answers are ever held.

    The work sees the caller's context variables, and so the running verb and its spelling of remedies.
    """
    cores = available_cores()
    if cores == 1:
        for item in items:
            stop_if_cancelled()
            yield item, work(item)
        return
    # Where JAX is installed, ArviZ leaves it half imported. SciPy finishes that, which fails in two threads at once.
    getattr(sys.modules.get("jax"), "Array", None)
    abandoned = threading.Event()

    def on_one_core(item: Item) -> Answer:
        _cores.set(1)
        _abandoned.set(abandoned)
        stop_if_cancelled()
        return work(item)

    waiting = iter(items)
    running: dict[Future[Answer], Item] = {}
    pool = ThreadPoolExecutor(cores)
    try:
        while True:
            for item in islice(waiting, 2 * cores - len(running)):
                running[pool.submit(copy_context().run, on_one_core, item)] = item
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)  # Ctrl-C waits for no work that has yet to start.


def stop_if_cancelled() -> None:
    """Raise Cancelled if the verb's observer has cancelled, or if `as_finished` no longer waits for this work.

    Long work calls it now and then, so that neither an observer nor Ctrl-C need wait for its end.
    """
    stop_if_observer_cancelled()
    abandoned = _abandoned.get()
    if abandoned and abandoned.is_set():
        raise Cancelled


def in_order[Answer](finished: Iterable[tuple[int, Answer]], first: int = 0) -> Iterator[Answer]:
    """The answers to consecutive numbers, from pairs that come in any order."""
    early: dict[int, Answer] = {}
    for number, answer in finished:
        early[number] = answer
        while first in early:
            yield early.pop(first)
            first += 1
