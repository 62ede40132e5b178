"""Calls a Python simulator in processes of its own, since plain Python holds the GIL.

They are started afresh, never forked, and import no script of the user's, so Windows needs no `__main__` guard.
"""

import atexit
import io
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from inspect import getmembers_static
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ....core.notices import Notice, fault
from ....models import ModelError, Series, Simulator, Table
from ..model_files import ModelFiles
from .calls import SECONDS_BETWEEN_CHECKS, Answer, Batch, Check, Crash, ended, start, stop, too_late
from .reaper import scratch_folder
from .worker import Recipe, serve

# Starting one takes seconds, so they serve one study after another.
_idle: list["_Process"] = []


class FunctionCaller:
    """Has a worker process call the model's `simulate` on each draw. A worker that dies or stalls is replaced."""

    seconds = (0.05, 3.0)

    def __init__(self, model: Simulator, reference: str, files: ModelFiles | None) -> None:
        self._limit = model.time_limit
        self._files = files
        self._lock = threading.Lock()
        kind = type(model)
        inputs = dict(getmembers_static(kind, lambda member: isinstance(member, Series | Table)))
        location = reference.partition(":")[0] if files else kind.__module__
        recipe = Recipe(location, kind.__name__, files, inputs, model.chosen, model.step, str(Path.cwd()), sys.path)
        self._recipe = pickle.dumps(recipe)

    def __call__(self, batch: Batch, check: Check, /) -> Answer:
        values = batch.blank()
        crashes = []
        done = 0
        seconds = 0.0
        while done < len(values):
            process = _free_process()
            try:
                process.load(self._recipe, check)
                started = time.perf_counter()
                answers, reply = process.run(batch.take(slice(done, None)), self._limit, check)
            except BaseException:
                process.close()
                raise
            seconds += time.perf_counter() - started
            for answer in answers:
                if isinstance(answer, Notice):
                    crashes.append(Crash(done, answer))
                else:
                    values[done] = answer
                done += 1
            if isinstance(reply, Crash):
                process.close()
                if done < len(values):
                    crashes.append(reply._replace(row=done))
                done += 1
            else:
                _idle.append(process)
                self._keep(*reply)
        return Answer(values, crashes, seconds)

    def _keep(self, names: list[str], notes: list[Notice]) -> None:
        """Keep the files that the model opened in the worker, since they belong in the run."""
        if files := self._files:
            with self._lock:
                for name in set(names) - set(files):
                    files.opened(str(files.folder / name), is_written=False)
                files.notes += [note for note in notes if note not in files.notes]


class _Process:
    """A worker process, as its parent sees it."""

    def __init__(self) -> None:
        self._folder = scratch_folder()
        self._log = self._folder / "log"
        self._answers = self._folder / "answers"
        self._recipe = b""
        self._replies: SimpleQueue[Any] = SimpleQueue()
        arguments = [sys.executable, "-P", "-c", f"from {serve.__module__} import serve; serve()"]
        path = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with self._log.open("ab") as log:
            self._child: Any = start(arguments, path, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log)
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def load(self, recipe: bytes, check: Check) -> None:
        """Have the worker make this model, unless it holds it already."""
        if recipe is self._recipe:
            return
        reply = self._ask(recipe, float("inf"), check)
        if isinstance(reply, Crash):
            raise ModelError(fault("simulator.not_loaded", reason=reply.reason))
        self._recipe = recipe

    def run(self, batch: Batch, limit: float, check: Check) -> tuple[list[Any], Any]:
        """Each finished draw's values or error, and then the reply, or else the `Crash` of the next draw."""
        reply = self._ask((*batch, self._answers), limit, check)
        return list(_unpickled(self._answers.read_bytes())), reply

    def close(self) -> None:
        stop(self._child)
        with suppress(OSError):
            self._child.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _ask(self, request: Any, limit: float, check: Check) -> Any:
        """The worker's reply, or a `Crash` if it dies or goes `limit` seconds without finishing a draw."""
        for file in (self._log, self._answers):
            file.write_bytes(b"")
        with suppress(OSError):  # If it has died, the reply says so.
            self._child.stdin.write(pickle.dumps(request))
            self._child.stdin.flush()
        last_size = 0
        since = time.perf_counter()
        while True:
            with suppress(Empty):
                reply = self._replies.get(timeout=SECONDS_BETWEEN_CHECKS)
                return reply or Crash(None, ended(self._child.wait(), self._log))
            check()
            size = self._answers.stat().st_size
            if size != last_size:
                last_size = size
                since = time.perf_counter()
            elif time.perf_counter() - since > limit:
                stop(self._child)
                return too_late(limit)

    def _listen(self) -> None:
        with self._child.stdout as replies, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)


def _free_process() -> _Process:
    with suppress(IndexError):
        while not (process := _idle.pop()).is_alive:
            process.close()
        return process
    return _Process()


def _unpickled(content: bytes) -> Iterator[Any]:
    stream = io.BytesIO(content)
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


@atexit.register
def _close_all() -> None:
    while _idle:
        _idle.pop().close()
