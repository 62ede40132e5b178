"""The progress of a running verb: its phases and their times, the observer who watches it, and cancelling.

What belongs to a verb is found through a context variable, so that two verbs in two threads do not mix.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, Self

from ...core.notices import Notice, as_notice
from ...core.wording import Glossary, sentence

type EventKind = Literal["start", "advance", "end", "notice"]
type Advance = Callable[[float, float], None]

_SECONDS_BETWEEN_EVENTS = 0.1


@dataclass(frozen=True)
class Event:
    """One thing that a running verb tells its observer.

    Attributes:
        kind: `start`, `advance` or `end` of a phase, or a `notice` for the user.
        phase: The phase under way, such as `read`, `search`, `sample` or `report`, or None between phases. A phase
            may come more than once, and one may lie within another.
        share: The share of the phase that is done, from 0 to 1, or None where that cannot be told. At the `end` it is
            1, unless the phase was cut short.
        runs: The runs of the model that have been counted in this phase.
        notice: What a `notice` has to say, or the heading of a phase at its `start`. A brief phase has none.
        text: That notice as a sentence, in the study's own words.
    """

    kind: EventKind
    phase: str | None = None
    share: float | None = None
    runs: int = 0
    notice: Notice | None = None
    text: str = ""


class Observer:
    """Watches a verb, and can cancel it. Subclass it, override `notify`, and pass one as the verb's `progress`.

    Examples:
        >>> class Impatient(calibrate.Observer):
        ...     def notify(self, event):
        ...         if event.phase == "prior":
        ...             self.cancel()
        >>> try:
        ...     calibrate.check("template-bernoulli", progress=Impatient())
        ... except calibrate.Cancelled:
        ...     print("stopped")
        stopped
    """

    _cancelled = False

    def notify(self, event: Event) -> None:
        """Take one event. A verb's events come one at a time, from any of its threads, and it waits meanwhile.

        Args:
            event: What has happened.
        """

    def cancel(self) -> None:
        """Make the verb raise `Cancelled` as soon as it can. Call it from any thread, or from `notify`.

        An observer stays cancelled, so give the next verb a new one.
        """
        self._cancelled = True


class Cancelled(BaseException):
    """Raised by a verb whose observer cancelled it.

    As after Ctrl-C, no folder is left half written, and finished chains are kept for the same call to resume from.
    Like KeyboardInterrupt, it passes through `except Exception`.
    """


type ProgressArgument = Observer | bool
"""What a verb takes as `progress`. True shows a bar on standard error."""

# Outermost first. There are several where one verb's work includes another's, as with a refit.
_running: ContextVar[tuple["Progress", ...]] = ContextVar("running", default=())


class _Work:
    """How far a phase has come."""

    def __init__(self, phase: str | None) -> None:
        self.phase = phase
        self.share: float | None = None
        self.runs = 0
        self.last_told = -_SECONDS_BETWEEN_EVENTS


class Progress:
    """A verb's side of its progress: it times the phases, and tells the observer.

    A verb does its work within `with Progress(progress) as progress:`, so that code which is handed no Progress can
    still count its runs, announce a notice and be cancelled. A phase does the same for its own length.

    Attributes:
        seconds: The time in each phase, with all compiling counted apart, under `compile`.
        compile_seconds: The time spent compiling, or loading what was compiled before, within a phase or not.
    """

    def __init__(self, observer: ProgressArgument = False) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.compile_seconds = 0.0
        self._observer = _as_observer(observer)
        self._work = _Work(None)
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        _running.set((*_running.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _running.set(_running.get()[:-1])

    def say(self, message: Notice | str, glossary: Glossary | None = None) -> None:
        """Tell the observer, if there is one."""
        self._tell("notice", self._work, as_notice(message, "note"), glossary)

    @contextmanager
    def phase(self, name: str, heading: Notice | str | None = None) -> Generator[Advance]:
        """Time the block as a phase. Yields a function that takes the work done and the work in all.

        That function raises Cancelled if the observer has cancelled, and so do the phase's start and end.
        """
        outer = self._work
        work = _Work(name)
        started = time.perf_counter()
        compiled_before = self.compile_seconds
        with self:
            running = _running.get()

            def advance(done: float, total: float) -> None:
                self._advance(work, done / total)
                _stop_if_any_cancelled(running)

            _stop_if_any_cancelled(running)
            self._work = work
            try:
                self._tell("start", work, as_notice(heading, "note") if heading else None)
                _stop_if_any_cancelled(running)
                yield advance
                work.share = 1.0
            finally:
                compiling = self.compile_seconds - compiled_before
                self.seconds["compile"] += compiling
                self.seconds[name] += time.perf_counter() - started - compiling
                self._work = outer
                self._tell("end", work)
            _stop_if_any_cancelled(running)

    def _advance(self, work: _Work, share: float) -> None:
        is_new_percentage = work.share is None or round(100 * share) != round(100 * work.share)
        work.share = float(share)
        if is_new_percentage or self._is_due(work):
            self._tell("advance", work)

    def _count(self, runs: int) -> None:
        with self._lock:
            work = self._work
            is_first = not work.runs
            work.runs += runs
            if work.phase and (is_first or self._is_due(work)):
                self._tell("advance", work)

    def _is_due(self, work: _Work) -> bool:
        return self._observer is not None and time.perf_counter() - work.last_told >= _SECONDS_BETWEEN_EVENTS

    def _tell(
        self, kind: EventKind, work: _Work, notice: Notice | None = None, glossary: Glossary | None = None
    ) -> None:
        if self._observer is None:
            return
        text = sentence(notice, glossary) if notice else ""
        with self._lock:
            work.last_told = time.perf_counter()
            runs = work.runs if work.phase else 0
            self._observer.notify(Event(kind, work.phase, work.share, runs, notice, text))


def _as_observer(given: ProgressArgument) -> Observer | None:
    if isinstance(given, Observer):
        return given
    if not given:
        return None
    from .observers import Terminal  # Rich is slow to import.

    return Terminal()


def announce(notice: Notice) -> None:
    """Tell the user what they must not miss: by the running verb's observer, or failing one by the log `prepcal`."""
    watched = [progress for progress in _running.get() if progress._observer is not None]
    if watched:
        watched[-1].say(notice)
    else:
        logging.getLogger("prepcal").warning(sentence(notice))


def count_runs(runs: int) -> None:
    """Count runs of the model, which show that work of an unknown length goes on. It may raise Cancelled."""
    running = _running.get()
    for progress in dict.fromkeys(running):
        progress._count(runs)
    _stop_if_any_cancelled(running)


@contextmanager
def counted_as_compiling() -> Generator[None]:
    """Count the block's time as compiling, and not as its phase. It may be nested, and counts each second once."""
    started = time.perf_counter()
    before = {progress: progress.compile_seconds for progress in _running.get()}
    try:
        yield
    finally:
        for progress, seconds in before.items():
            progress.compile_seconds = seconds + time.perf_counter() - started


def stop_if_observer_cancelled() -> None:
    """Raise Cancelled if the running verb's observer has cancelled. Long work calls `cores.stop_if_cancelled`."""
    _stop_if_any_cancelled(_running.get())


def _stop_if_any_cancelled(running: tuple[Progress, ...]) -> None:
    if any(progress._observer is not None and progress._observer._cancelled for progress in running):
        raise Cancelled
