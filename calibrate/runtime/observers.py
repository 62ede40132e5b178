"""The observers that come with prepcal: one for a person at a terminal, and one for a program."""

import json
import threading
from typing import TextIO

from rich import progress as bars
from rich.console import Console

from ...core.notices import as_stored
from .progress import Event, Observer

# The label of a phase with no heading of its own, once it has lasted so long that the user may wonder.
_WAITING_FOR = {
    "start": "Loading the libraries",
    "import": "Loading the sampler",
    "read": "Reading",
    "search": "Searching for modes",
    "sample": "Sampling",
    "diagnose": "Checking the draws",
    "compare": "Comparing the runs",
    "batch": "Making the runs",
    "store": "Storing the run",
    "report": "Writing the report",
}
_SECONDS_UNANNOUNCED = 2.5
_SECONDS_TO_FIRST_LINE = 3
_SECONDS_BETWEEN_LINES = 15
_SECONDS_BETWEEN_FRAMES = 0.25


class JsonLines(Observer):
    """Writes each event to a stream as one line of JSON, with the fields of `Event`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def notify(self, event: Event) -> None:
        fields = vars(event) | {"notice": event.notice and as_stored(event.notice)}
        print(json.dumps(fields), file=self._stream, flush=True)


class Terminal(Observer):
    """Shows each phase on standard error: as a bar, or in a log file as a line now and then."""

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
        self._open: list[_Display] = []

    def notify(self, event: Event) -> None:
        match event.kind:
            case "notice":
                self._console.print(event.text)
            case "start":
                self._open.append(_Display(self._console, event))
            case "advance" if self._open:
                self._open[-1].latest = event
            case "end" if self._open:
                self._open.pop().close(event)


class _Display:
    """One phase on the screen. A thread of its own draws it, since most work is in calls that never report."""

    def __init__(self, console: Console, start: Event) -> None:
        self.latest = start
        self._console = console
        self._has_heading = bool(start.text)
        self._label = start.text or _WAITING_FOR.get(start.phase or "", "Working")
        self._is_over = threading.Event()
        if self._has_heading and not console.is_terminal:
            console.print(f"{self._label}...")
        self._thread = threading.Thread(target=self._show, daemon=True)
        self._thread.start()

    def close(self, end: Event) -> None:
        self.latest = end
        self._is_over.set()
        self._thread.join()

    def _show(self) -> None:
        if not self._has_heading and self._is_over.wait(_SECONDS_UNANNOUNCED):
            return
        if self._console.is_terminal:
            self._show_bar()
        else:
            self._show_lines()

    def _show_bar(self) -> None:
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.fields[figure]}", markup=False),
        )
        with bars.Progress(*columns, console=self._console, auto_refresh=False) as bar:
            task = bar.add_task(self._label, total=None, figure="")
            is_over = False
            while not is_over:
                is_over = self._is_over.wait(_SECONDS_BETWEEN_FRAMES)
                event = self.latest
                total = None if event.share is None else 1
                bar.update(task, completed=event.share, total=total, figure=_figure(event), refresh=True)

    def _show_lines(self) -> None:
        if not self._has_heading:
            self._console.print(f"{self._label}...")
        shown = ""
        pause = _SECONDS_TO_FIRST_LINE
        while not self._is_over.wait(pause):
            event = self.latest
            if event.kind != "end" and _figure(event) != shown:
                shown = _figure(event)
                self._console.print(f"  {shown}")
                pause = _SECONDS_BETWEEN_LINES


def _figure(event: Event) -> str:
    if event.share is not None:
        return f"{event.share:.0%}"
    return f"{event.runs:,} runs of the model" if event.runs else ""
