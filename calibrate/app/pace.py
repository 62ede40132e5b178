"""How far a job has come, and how long it may yet take."""

import time
from dataclasses import dataclass

from .jobs import Job
from .wording import say, term

# The share of a usual run's time that has gone when each phase begins and ends.
_SPANS = {
    "start": (0.0, 0.04),
    "read": (0.04, 0.06),
    "prior": (0.06, 0.14),
    "import": (0.14, 0.16),
    "build": (0.14, 0.2),
    "search": (0.16, 0.25),
    "sample": (0.25, 0.8),
    "allocate": (0.1, 0.6),
    "diagnose": (0.8, 0.83),
    "outcomes": (0.83, 0.92),
    "store": (0.92, 0.94),
    "report": (0.94, 1.0),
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
    now = time.time()
    first, last = _SPANS.get(progress["phase"], _UNKNOWN_SPAN)
    within = progress.get("share") or 0.0
    share = first + within * (last - first)
    spent = now - progress["began"]
    left = None
    if progress["phase"] == "sample" and _LEAST_TO_JUDGE_BY < within < 1:
        whole_phase = (progress["at"] - progress["since"]) / within
        left = max(whole_phase - (now - progress["since"]), 0) + whole_phase * (1 - last) / (last - first)
    elif share >= _SPANS["sample"][1]:
        left = spent * (1 - share) / share
    elif usual_seconds and usual_seconds > spent:
        left = usual_seconds - spent
    steps = len(job.steps)
    percent = int(100 * (progress["step"] + share) / steps)
    time_left = _time_left(left) if left is not None else say("jobs.time_unknown", seconds=round(spent))
    return Pace(term("phases", progress["phase"]), percent, time_left, progress["notices"])


def _time_left(seconds: float) -> str:
    if seconds < 55:
        return say("jobs.seconds_left", seconds=5 * int(seconds // 5 + 1))
    return say("jobs.minutes_left", count=round(seconds / 60))
