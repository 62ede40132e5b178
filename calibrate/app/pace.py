"""How far a job has come, and how long it may yet take."""

import time
from dataclasses import dataclass
from typing import Any

from .jobs import Job
from .wording import say, term

# The share of the time of a country's fit that has gone when each phase begins and ends.
_SPANS = {
    "start": (0.0, 0.02),
    "read": (0.02, 0.03),
    "prior": (0.03, 0.08),
    "import": (0.08, 0.1),
    "search": (0.08, 0.12),
    "build": (0.12, 0.15),
    "sample": (0.15, 0.6),
    "allocate": (0.1, 0.6),
    "diagnose": (0.6, 0.65),
    "outcomes": (0.65, 0.93),
    "store": (0.93, 0.95),
    "report": (0.95, 1.0),
}
_UNKNOWN_SPAN = (0.2, 1.0)
_LEAST_TO_JUDGE_BY = 0.03


@dataclass(frozen=True)
class Pace:
    """A running job in words, with the `percent` of it that is done."""

    phase: str
    percent: int
    time_left: str
    notices: list[str]


def pace_of(job: Job, usual_seconds: float | None = None) -> Pace:
    """`usual_seconds` is what such a job took last time, which serves until sampling shows its own pace."""
    progress = job.progress
    if not progress:
        return Pace(say("jobs.waiting"), 0, "", [])
    spent = time.time() - progress["began"]
    share, left = _share_and_time_left(progress, spent, usual_seconds)
    if left is not None:  # A sampler may report only now and then, and the bar should move meanwhile.
        share = max(share, min(spent / (spent + left), _SPANS.get(progress["phase"], _UNKNOWN_SPAN)[1]))
    percent = int(100 * (progress["step"] + share) / len(job.steps))
    time_left = _time_left(left) if left is not None else say("jobs.time_unknown", seconds=round(spent))
    return Pace(term("phases", progress["phase"]), percent, time_left, progress["notices"])


def _share_and_time_left(progress: dict[str, Any], spent: float, usual: float | None) -> tuple[float, float | None]:
    phase = progress["phase"]
    if phase == "diagnose" and "at" not in progress:
        phase = "search"  # The solver is checked before sampling too.
    first, last = _SPANS.get(phase, _UNKNOWN_SPAN)
    within = progress.get("share") or 0.0
    share = first + within * (last - first)
    before = progress["since"] - progress["began"]
    if phase == "sample" and within > _LEAST_TO_JUDGE_BY:
        whole_phase = (progress["at"] - progress["since"]) / within
        return share, max(before + whole_phase - spent, 0) + whole_phase * (1 - last) / (last - first)
    if "at" in progress and first >= _SPANS["sample"][1]:
        expected = before / first
    else:
        expected = usual or (before / first if phase == "sample" else 0)
    return share, expected - spent if expected > spent else None


def _time_left(seconds: float) -> str:
    if seconds < 55:
        return say("jobs.seconds_left", seconds=5 * int(seconds // 5 + 1))
    return say("jobs.minutes_left", count=round(seconds / 60))
