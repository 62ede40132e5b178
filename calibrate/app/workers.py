"""Kept processes that answer what needs a model, so that the server imports none and a screen waits for no imports."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from ...core.errors import InputError
from .jobs import end_tree
from .wording import Refused, refusal, refusal_of

_SECONDS_UNTIL_STUCK = 300
_MOST_ANSWERS = 64


class NotYet(Exception):
    """The answer is still being worked out."""


class Worker:
    """One process, which takes questions in turn. A question is a function of `answers` with its arguments."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pool: ProcessPoolExecutor | None = None
        self._answers: OrderedDict[Hashable, Future[Any]] = OrderedDict()
        self._lock = threading.Lock()

    def now[Answer](self, question: Callable[..., Answer], *arguments: Any) -> Answer:
        """Wait for a fresh answer."""
        with self._lock:
            future = self._submit(question, arguments)
        return _result(future, None)

    def within[Answer](
        self, seconds: float | None, version: str, question: Callable[..., Answer], *arguments: Any
    ) -> Answer:
        """The answer for this version of the files, if it is known or comes in time. Otherwise raises NotYet."""
        key = (version, question, repr(arguments))
        try:
            return _result(self.ahead(version, question, *arguments), seconds)
        except Refused as refused:
            if refused.status >= 500:  # That was no fault of the files, so asking again may do better.
                self._answers.pop(key, None)
            raise

    def ahead(self, version: str, question: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start on an answer that a screen will want."""
        key = (version, question, repr(arguments))
        with self._lock:
            if key not in self._answers:
                self._answers[key] = self._submit(question, arguments)
            self._answers.move_to_end(key)
            if len(self._answers) > _MOST_ANSWERS:
                self._answers.popitem(last=False)
            return self._answers[key]

    def close(self) -> None:
        """End the process, whatever it is doing. The next question starts another."""
        pool, self._pool = self._pool, None
        if pool:
            # Python has no public way to end a pool's processes before 3.14.
            for pid in list(vars(pool).get("_processes") or ()):
                with suppress(psutil.Error):
                    end_tree(psutil.Process(pid))
            pool.shutdown(cancel_futures=True)

    def _submit(self, question: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]:
        if self._pool:
            with suppress(BrokenProcessPool):
                return self._pool.submit(_answer, question, arguments)
            self.close()
        self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _settle_in, (self._folder,))
        return self._pool.submit(_answer, question, arguments)


def _result(future: Future[Any], seconds: float | None) -> Any:
    try:
        answer = future.result(seconds)
    except TimeoutError:
        raise NotYet from None
    except (BrokenProcessPool, CancelledError):
        raise refusal("errors.worker_died", status=500) from None
    if isinstance(answer, Refused):
        raise Refused(*answer.faults, status=answer.status)
    return answer


def _settle_in(folder: Path) -> None:
    """In the worker: leave the user's folders, and end when the server does."""
    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_server() -> None:
        if server := multiprocessing.parent_process():
            server.join()
            os._exit(0)

    threading.Thread(target=end_with_server, daemon=True).start()


def _answer(question: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """In the worker: the answer, or a refusal. No other error comes back, since its class might import a model."""
    watchdog = threading.Timer(_SECONDS_UNTIL_STUCK, os._exit, [1])
    watchdog.daemon = True
    watchdog.start()
    try:
        return question(*arguments)
    except Refused as refused:
        return refused
    except InputError as error:
        return refusal_of(error)
    except OSError as error:
        return refusal("errors.disk", status=500, reason=error.strerror or str(error))
    except (Exception, SystemExit) as error:
        logging.getLogger("prepcal").exception("%s failed", question.__name__)
        return refusal("errors.unexpected", status=500, reason=str(error))
    finally:
        watchdog.cancel()
