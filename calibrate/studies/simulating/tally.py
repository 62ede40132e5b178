"""Counts a simulator's runs and crashes, and puts them in words."""

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.words import counted, number
from .calls import Answer, Batch
from .exchange import SEED

_MOST_KINDS, _KINDS_SHOWN, _VALUES_SHOWN = 20, 3, 6


@dataclass
class Tally:
    """`kinds` holds each kind of crash, with its count and the first draw that met it. `latest` is a reason."""

    names: Sequence[str]
    runs: int = 0
    calls: int = 0
    seconds: float = 0.0
    quickest_call: float = 0.0
    crashed: int = 0
    timed_out: int = 0
    not_finite: int = 0
    latest: str = ""
    kinds: dict[str, dict[str, Any]] = field(default_factory=dict)
    split_batches: list[str] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def failed(self) -> int:
        return self.crashed + self.timed_out + self.not_finite

    @property
    def pace(self) -> float:
        """Seconds for a run, on one core."""
        return self.seconds / max(self.runs, 1)

    @property
    def pace_once_started(self) -> float:
        return (self.seconds - self.calls * self.quickest_call) / max(self.runs, 1)

    def add(self, batch: Batch, answer: Answer) -> None:
        with self._lock:
            self.runs, self.seconds = self.runs + len(batch.rows), self.seconds + answer.seconds
            self.quickest_call = min(self.quickest_call, answer.seconds) if self.calls else answer.seconds
            self.calls += 1
            self.not_finite += int((~np.isfinite(answer.values).all(axis=1)).sum())
            for row, reason, is_late in answer.crashes:
                if row is None:
                    self.split_batches.append(reason)
                    continue
                self.not_finite, self.latest = self.not_finite - 1, reason
                self.timed_out, self.crashed = self.timed_out + is_late, self.crashed + (not is_late)
                kind = re.sub(r"(?<!line )(?<!\d)-?\d[\d.e+-]*", "", reason)
                if kind in self.kinds or len(self.kinds) < _MOST_KINDS:
                    draw = dict(zip(self.names, batch.rows[row].tolist(), strict=True)) | {SEED: int(batch.seeds[row])}
                    self.kinds.setdefault(kind, {"count": 0, "reason": reason, "draw": draw})["count"] += 1

    def record(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in ("runs", "calls", "crashed", "timed_out", "not_finite")}
        return counts | {"seconds_per_run": self.pace, "crashes": self._commonest()}

    def so_far(self) -> str:
        failed = f", of which {self.failed:,} failed" if self.failed else ""
        return f"  {counted(self.runs, 'run')} of the simulator so far{failed}; {duration(self.pace)} each"

    def notes(self) -> list[str]:
        counts = {"crashed": self.crashed, "ran out of time": self.timed_out, "gave no finite value": self.not_finite}
        failed = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        notes = [f"Of {counted(self.runs, 'run')} of the simulator, {failed}. Those draws are rejected."] * bool(failed)
        notes += self.crashes_in_words()
        if self.split_batches:
            notes.append(
                f"The command failed on {len(self.split_batches):,} of its batches, which then worked in smaller "
                f"parts. That costs time, and no draws. The first: {self.split_batches[0]}"
            )
        return notes

    def crashes_in_words(self) -> list[str]:
        return [
            f"In {counted(kind['count'], 'run')}, such as at {_in_words(kind['draw'])}: {kind['reason']}"
            for kind in self._commonest()[:_KINDS_SHOWN]
        ]

    def _commonest(self) -> list[dict[str, Any]]:
        return sorted(self.kinds.values(), key=lambda kind: -kind["count"])


def _in_words(draw: dict[str, float]) -> str:
    values = [f"{name} = {value:.4g}" for name, value in draw.items() if name != SEED]
    return ", ".join(values[:_VALUES_SHOWN] + ["..."] * (len(values) > _VALUES_SHOWN))


def duration(seconds: float) -> str:
    units = (("days", 86_400, 2), ("hours", 3600, 2), ("minutes", 60, 2), ("s", 1, 0.1), ("ms", 1e-3, 0))
    name, size = next((name, size) for name, size, least in units if seconds >= least * size)
    return f"{number(seconds / size, 2)} {name}"
