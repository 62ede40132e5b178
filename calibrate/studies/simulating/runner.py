"""Shares a simulator's draws among the cores, runs none twice while it remembers the answer, and counts the runs."""

import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import ceil
from typing import Any

import numpy as np

from ....core.notices import Notice, note
from ...runtime.cores import available_cores, stop_if_cancelled
from .calls import EXTRA, SECONDS_BETWEEN_CHECKS, SEED, Answer, Batch, Caller, Crash

_SECONDS_BETWEEN_LINES = 30
_BYTES_REMEMBERED = 50e6
_MOST_CALLS_SENT = 1024
_MOST_KINDS = 20
_KINDS_SHOWN = 3
_VALUES_SHOWN = 6


class Runner:
    """Turns a batch of draws into values, by calls of a simulator.

    `slots` calls are made at once, however many threads ask. `say` is told how the work is going.
    """

    def __init__(self, caller: Caller, tally: "Tally") -> None:
        self.caller = caller
        self.tally = tally
        cores = available_cores()
        self._count_slots: Callable[[], int] = lambda: cores
        self.say: Callable[[Notice], None] = lambda _: None
        self._pool = ThreadPoolExecutor(cores)
        self._last_line = time.perf_counter()
        self._known: OrderedDict[Any, bytes] = OrderedDict()
        self._lock = threading.Lock()

    @property
    def slots(self) -> int:
        return self._count_slots()

    @contextmanager
    def calling(self, caller: Caller, count_slots: Callable[[], int]) -> Generator[None]:
        """Within the block, the calls are made by a cluster's caller, whose slots may come and go.

        Calls are sent without waiting for a slot, so that a worker which joins finds some in the cluster's queue.
        """
        before = (self.caller, self._count_slots, self._pool)
        with ThreadPoolExecutor(_MOST_CALLS_SENT) as pool:
            self.caller = caller
            self._count_slots = count_slots
            self._pool = pool
            try:
                yield
            finally:
                self.caller, self._count_slots, self._pool = before

    def __call__(self, batch: Batch) -> np.ndarray:
        """Values by draw and query. A draw that is not finite is not run, and its values are NaN."""
        asked = hash(tuple(map(repr, batch.queries)))
        keys = [(asked, row.tobytes(), seed) for row, seed in zip(batch.rows, batch.seeds.tolist(), strict=True)]
        with self._lock:
            found = {key: self._known[key] for key in keys if key in self._known}
        is_finite = np.isfinite(batch.rows).all(axis=1)
        new_rows = {key: row for row, key in enumerate(keys) if key not in found and is_finite[row]}
        if new_rows:
            values = self.run_afresh(batch.take(np.array(list(new_rows.values()))))
            found |= zip(new_rows, map(np.ndarray.tobytes, values), strict=True)
        self._remember(found, bytes_each=350 + 8 * (batch.rows.shape[1] + len(batch.queries)))

        blank = np.full(len(batch.queries), np.nan).tobytes()
        joined = bytearray().join(found.get(key, blank) for key in keys)
        return np.frombuffer(joined).reshape(len(keys), len(batch.queries))

    def run_afresh(self, batch: Batch) -> np.ndarray:
        """Values by draw and query, from running every draw, even one whose answer is remembered."""
        given_up = threading.Event()

        def check() -> None:
            if given_up.is_set():
                raise CancelledError

        def call(part: Batch) -> np.ndarray:
            check()
            answer = self.caller(part, check)
            self.tally.add(part, answer)
            return answer.values

        draws = len(batch.rows)
        parts = np.array_split(np.arange(draws), self._number_of_calls(draws))
        futures = [self._pool.submit(call, batch.take(part)) for part in parts]
        try:
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, SECONDS_BETWEEN_CHECKS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                stop_if_cancelled()
                self._show_progress()
            return np.concatenate([future.result() for future in futures])
        finally:
            given_up.set()

    def _remember(self, answers: dict[Any, bytes], bytes_each: int) -> None:
        """Keep these answers, and forget those that were least recently used."""
        with self._lock:
            for key, answer in answers.items():
                self._known[key] = answer
                self._known.move_to_end(key)
            while len(self._known) > _BYTES_REMEMBERED / bytes_each:
                self._known.popitem(last=False)

    def _number_of_calls(self, draws: int) -> int:
        """How many calls to share the draws among. Timings alone decide this, and no answer depends on it."""
        least, most = self.caller.seconds
        tally = self.tally
        needed = ceil(draws * tally.pace / most)
        # A program may take longer to start than to run, and then more calls only add starts.
        worthwhile = int(draws * tally.pace_once_started / max(least, 2 * tally.quickest_call))
        slots = self.slots
        calls = slots * ceil(needed / slots) if needed > 1 else min(worthwhile, slots)
        return min(max(calls, 1), draws)

    def _show_progress(self) -> None:
        if time.perf_counter() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.perf_counter()
            tally = self.tally
            self.say(note("simulator.so_far", runs=tally.runs, failed=tally.failed, duration=duration(tally.pace)))


@dataclass
class _CrashKind:
    """Crashes whose reasons differ only in their numbers, with the first reason and the draw that met it."""

    reason: Notice
    draw: dict[str, Any]
    count: int = 0


@dataclass
class Tally:
    """The count of a simulator's runs, their time and their failures. `names` are the model's parameters."""

    names: Sequence[str]
    runs: int = 0
    calls: int = 0
    seconds: float = 0.0
    quickest_call: float = 0.0
    crashed: int = 0
    timed_out: int = 0
    not_finite: int = 0
    latest_reason: Notice | None = None
    _kinds: dict[object, _CrashKind] = field(default_factory=dict)
    _split_batches: list[Notice] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def unanswered(self) -> int:
        """The runs that crashed or ran out of time."""
        return self.crashed + self.timed_out

    @property
    def failed(self) -> int:
        """The runs that gave no finite value, for any reason."""
        return self.unanswered + self.not_finite

    @property
    def pace(self) -> float:
        """Seconds for a run, on one core."""
        return self.seconds / max(self.runs, 1)

    @property
    def pace_once_started(self) -> float:
        """The same, less the time that each call takes to start."""
        return (self.seconds - self.calls * self.quickest_call) / max(self.runs, 1)

    def add(self, batch: Batch, answer: Answer) -> None:
        with self._lock:
            self.runs += len(batch.rows)
            self.seconds += answer.seconds
            self.quickest_call = min(self.quickest_call, answer.seconds) if self.calls else answer.seconds
            self.calls += 1
            is_ruled_out = np.isneginf(answer.values) & (batch.queries == EXTRA)  # A likelihood of 0 is an answer.
            self.not_finite += int((~(np.isfinite(answer.values) | is_ruled_out).all(axis=1)).sum())
            for crash in answer.crashes:
                self._add_crash(batch, crash)

    def _add_crash(self, batch: Batch, crash: Crash) -> None:
        if crash.row is None:
            self._split_batches.append(crash.reason)
            return
        self.not_finite -= 1  # Its values are NaN, so it was counted there too.
        self.latest_reason = crash.reason
        if crash.is_late:
            self.timed_out += 1
        else:
            self.crashed += 1
        kind = _without_numbers(crash.reason)
        if kind not in self._kinds and len(self._kinds) < _MOST_KINDS:
            draw = dict(zip(self.names, batch.rows[crash.row].tolist(), strict=True))
            self._kinds[kind] = _CrashKind(crash.reason, draw | {SEED: int(batch.seeds[crash.row])})
        if kind in self._kinds:
            self._kinds[kind].count += 1

    def record(self) -> dict[str, Any]:
        """The tally as a run stores it."""
        counts = {name: getattr(self, name) for name in ("runs", "calls", "crashed", "timed_out", "not_finite")}
        crashes = [{"count": kind.count, "reason": str(kind.reason), "draw": kind.draw} for kind in self._commonest()]
        return counts | {"seconds_per_run": self.pace, "crashes": crashes}

    def notices(self) -> list[Notice]:
        """Notes on the runs that failed, if any did."""
        notes = []
        if self.failed:
            notes.append(
                note(
                    "simulator.runs_failed",
                    runs=self.runs,
                    crashed=self.crashed,
                    timed_out=self.timed_out,
                    not_finite=self.not_finite,
                )
            )
        notes += self.crash_notices()
        if self._split_batches:
            notes.append(note("simulator.batches_split", count=len(self._split_batches), reason=self._split_batches[0]))
        return notes

    def crash_notices(self) -> list[Notice]:
        """A note for each of the commonest kinds of crash."""
        notes = []
        for kind in self._commonest()[:_KINDS_SHOWN]:
            values = [(name, value) for name, value in kind.draw.items() if name != SEED]
            shown = values[:_VALUES_SHOWN]
            has_more = len(values) > len(shown)
            notes.append(note("simulator.crashes", runs=kind.count, draw=shown, has_more=has_more, reason=kind.reason))
        return notes

    def _commonest(self) -> list[_CrashKind]:
        return sorted(self._kinds.values(), key=lambda kind: -kind.count)


def _without_numbers(reason: Any) -> object:
    """What two crashes of one kind share: all but the numbers in their reasons. The number of a line of code counts."""
    if isinstance(reason, Notice):
        return reason.code, reason.file, reason.figures.get("line"), _without_numbers(list(reason.figures.values()))
    if isinstance(reason, list):
        return tuple(map(_without_numbers, reason))
    if isinstance(reason, str):  # What the user's code raised or printed.
        return re.sub(r"(?<!line )(?<!\d)-?\d[\d.e+-]*", "", reason)
    return None


def duration(seconds: float) -> Notice:
    """A length of time in a unit that suits it, as a clause for another notice."""
    # Each unit's name, its seconds, and the fewest of it that are worth writing.
    units = (("days", 86_400, 2), ("hours", 3600, 2), ("minutes", 60, 2), ("s", 1, 0.1))
    unit, size = next(((unit, size) for unit, size, fewest in units if seconds >= fewest * size), ("ms", 1e-3))
    return note("simulator.duration", amount=seconds / size, unit=unit)
