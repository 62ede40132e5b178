"""Where work on a study is done: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from ..runtime.cores import as_finished
from ..studies.study import Study


class Workers(Protocol):
    def __call__(self, work: Callable[[Study, Any], Any], study: Study, items: Iterable[Any], /) -> Iterator[Any]:
        """Each item with `work(study, item)`, as they finish. `work` is a function that a worker can import."""
        ...


def on_this_machine(work: Callable[[Study, Any], Any], study: Study, items: Iterable[Any], /) -> Iterator[Any]:
    return as_finished(partial(work, study), items)


@contextmanager
def workers_at(scheduler: str | None) -> Generator[Workers]:
    """The workers of a Dask scheduler, or with no address this machine's cores."""
    if scheduler is None:
        yield on_this_machine
        return
    from .client import connected, on_cluster  # Dask is slow to import.

    with connected(scheduler) as client:
        yield partial(on_cluster, client)


@contextmanager
def workers_for(study: Study, scheduler: str | None) -> Generator[Workers]:
    """The same for one study's fit. A simulator is sampled here, and only its runs go to the cluster."""
    if scheduler is None or not study.simulation:
        with workers_at(scheduler) as workers:
            yield workers
        return
    from .client import ClusterCaller, connected, threads_of

    with (
        connected(scheduler) as client,
        study.simulation.runner.calling(ClusterCaller(client, study), lambda: max(threads_of(client), 1)),
    ):
        yield on_this_machine
