"""One call of a simulator: what it is asked, what comes back, and the process in which it happens."""

import os
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import psutil

from ....core.notices import Notice, note
from ....models import Query
from . import reaper

type Check = Callable[[], None]  # Raises once the answer is no longer wanted.

SEED = "random_seed"
"""The name under which a draw's seed goes beside its parameters."""

EXTRA = (Query("", "extra_log_likelihood"),)
"""The queries of a batch that asks for the model's `extra_log_likelihood`, in place of a simulation."""

SECONDS_BETWEEN_CHECKS = 0.1
_LINES_SHOWN = 6


class Batch(NamedTuple):
    """Draws to run. `rows` hold the model's own parameters, a row for each of `seeds`."""

    queries: tuple[Query, ...]
    rows: np.ndarray
    seeds: np.ndarray

    def take(self, chosen: slice | np.ndarray) -> "Batch":
        return Batch(self.queries, self.rows[chosen], self.seeds[chosen])

    def blank(self) -> np.ndarray:
        return np.full((len(self.rows), len(self.queries)), np.nan)


class Crash(NamedTuple):
    """A run that gave no answer. `row` is None if a batch failed, and yet each of its parts worked."""

    row: int | None
    reason: Notice
    is_late: bool = False


class Answer(NamedTuple):
    """Values by draw and query, which are NaN for a draw that crashed, and the time that they took."""

    values: np.ndarray
    crashes: list[Crash]
    seconds: float


class Caller(Protocol):
    """A way to call a simulator: as a Python function, as a command or on a cluster."""

    seconds: tuple[float, float]
    """The least work that is worth a call of its own, and the most that one should be given."""

    def __call__(self, batch: Batch, check: Check, /) -> Answer: ...


def too_late(limit: float) -> Crash:
    """The crash of a run that was stopped at its time limit."""
    return Crash(None, note("simulator.too_late", limit=limit), is_late=True)


def start(arguments: Sequence[str], environment: dict[str, str], **how: Any) -> subprocess.Popen[Any]:
    """Start a process with no shell, on one thread, and out of reach of Ctrl-C, which would pass for a crash."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # Python orders a set of texts by a random salt, unless that is fixed.
    everything = threads | dict(os.environ) | {"PYTHONHASHSEED": "0"} | environment
    process = subprocess.Popen(arguments, env=everything, **reaper.DETACHED, **how)
    reaper.watch(process.pid)
    return process


def stop(process: subprocess.Popen[bytes]) -> None:
    """End a process, and all that it started."""
    if process.poll() is None:
        children = []
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
        for each in (process, *children):
            with suppress(psutil.Error, OSError):
                each.kill()
        psutil.wait_procs(children, timeout=2)
    process.wait()
    reaper.forget(process.pid)


def ended(code: int, log: Path) -> Notice:
    """How a process ended, with the last that it printed."""
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 1000))
        lines = [line.strip() for line in file.read().decode(errors="replace").replace("\0", "").splitlines()]
    printed = " | ".join([line for line in lines if line][-_LINES_SHOWN:])
    if code < 0:
        return note("simulator.killed", signal=-code, printed=printed)
    return note("simulator.exited", status=code, printed=printed)
