"""Times the phases of a job, and shows them on standard error."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import contextmanager, nullcontext

from rich import progress as bars
from rich.console import Console

from ...core.notices import Notice, as_notice
from ...core.wording import Glossary, sentence

type Advance = Callable[[float, float], None]

# What is said of a phase with no message of its own, once it has lasted so long that the user may wonder.
_WAITING_FOR = {
    "start": "Loading the libraries",
    "import": "Loading the sampler",
    "read": "Reading",
    "search": "Searching for modes",
    "sample": "Sampling",
    "diagnose": "Checking the draws",
    "compare": "Comparing the runs",
    "store": "Storing the run",
    "report": "Writing the report",
}
_SECONDS_UNANNOUNCED = 2.5
_SECONDS_TO_FIRST_LINE, _SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_FRAMES = 3, 15, 0.25
_runs = 0
_compile_seconds = 0.0


def compile_seconds() -> float:
    """The time that this process has spent compiling, or loading what it compiled before."""
    return _compile_seconds


@contextmanager
def counted_as_compiling() -> Generator[None]:
    """It may be nested, and counts each second once."""
    global _compile_seconds
    started, before = time.perf_counter(), _compile_seconds
    try:
        yield
    finally:
        _compile_seconds = before + time.perf_counter() - started


def count_runs(runs: int) -> None:
    """Work that cannot tell how much is left shows these."""
    global _runs
    _runs += runs


class _Work:
    """How far a phase has come."""

    def __init__(self) -> None:
        self.share: float | None = None
        self.is_over, self._runs_before = threading.Event(), _runs

    def advance(self, done: float, total: float) -> None:
        self.share = done / total

    def figure(self) -> str:
        if self.share is not None:
            return f"{self.share:.0%}"
        return f"{_runs - self._runs_before:,} runs of the model" if _runs > self._runs_before else ""


class Progress:
    """`seconds` holds the time in each phase, with all compiling counted apart, under `compile`."""

    def __init__(self, shown: bool = False) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._console = Console(stderr=True, quiet=not shown, highlight=False, markup=False, soft_wrap=True)

    def say(self, message: Notice | str, glossary: Glossary | None = None) -> None:
        self._console.print(sentence(as_notice(message, "note"), glossary))

    @contextmanager
    def phase(self, name: str, message: Notice | str = "") -> Generator[Advance]:
        """Yields a function that takes the work done and the work in all. With no message, a short phase is silent."""
        started, compiled_before, work = time.perf_counter(), compile_seconds(), _Work()
        try:
            with nullcontext() if self._console.quiet else self._shown(work, name, str(message)):
                yield work.advance
        finally:
            compiling = compile_seconds() - compiled_before
            self.seconds["compile"] += compiling
            self.seconds[name] += time.perf_counter() - started - compiling

    @contextmanager
    def _shown(self, work: _Work, name: str, message: str) -> Generator[None]:
        """By a thread of its own, since most work is in calls that do not come back to report."""

        def show() -> None:
            if message or not work.is_over.wait(_SECONDS_UNANNOUNCED):
                words = message or _WAITING_FOR.get(name, "Working")
                if self._console.is_terminal:
                    self._bar(work, words)
                else:
                    self._lines(work, "" if message else words)

        if message and not self._console.is_terminal:
            self.say(f"{message}...")
        (thread := threading.Thread(target=show, daemon=True)).start()
        try:
            yield
            work.share = 1
        finally:
            work.is_over.set()
            thread.join()

    def _bar(self, work: _Work, message: str) -> None:
        words, figure = (
            bars.TextColumn(f"{{task.{part}}}", markup=False) for part in ("description", "fields[figure]")
        )
        columns = words, bars.BarColumn(), bars.TimeElapsedColumn(), figure
        with bars.Progress(*columns, console=self._console, auto_refresh=False) as bar:
            task, is_over = bar.add_task(message, total=None, figure=""), False
            while not is_over:
                is_over = work.is_over.wait(_SECONDS_BETWEEN_FRAMES)
                total = None if work.share is None else 1
                bar.update(task, completed=work.share, total=total, figure=work.figure(), refresh=True)

    def _lines(self, work: _Work, heading: str) -> None:
        if heading:
            self.say(f"{heading}...")
        shown, pause = "", _SECONDS_TO_FIRST_LINE
        while not work.is_over.wait(pause):
            if (figure := work.figure()) != shown and not work.is_over.is_set():
                self.say(f"  {figure}")
                shown, pause = figure, _SECONDS_BETWEEN_LINES
