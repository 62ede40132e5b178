"""How far a job has come, and how long it may yet take.

Each phase is given a stretch of the bar as it starts, from where the last one's ended. So the bar never goes back,
though a fit may return to a phase as often as its checks demand.
"""

import time
from dataclasses import dataclass
from typing import Any

from .jobs import Job
from .wording import say, term

# The share of the time of a country's fit that has gone when each phase ends. Any other phase is brief.
_ENDS = {"start": 0.02, "read": 0.03, "prior": 0.04, "search": 0.06, "import": 0.07, "build": 0.08, "tune": 0.12}
_ENDS |= {"outcomes": 0.95, "store": 0.96, "report": 1.0, "compare": 1.0, "export": 1.0}
# These may come again and again. Each time, they take this share of what is left before the results are begun.
_REPEATED = ("sample", "sample_again", "allocate")
_SHARE_OF_A_TURN = 0.7
_RESULTS_BEGIN = 0.65
_LEAST_TO_JUDGE_BY = 0.03
_LEAST_SECONDS_OF_A_PHASE = 10


@dataclass(frozen=True)
class Pace:
    """A running job in words, with the `percent` of it that is done."""

    phase: str
    percent: int
    time_left: str
    notices: list[str]


def stretch_of(phase: str, reached: float) -> tuple[float, float]:
    """The part of the bar that a phase will fill."""
    if phase in _REPEATED:
        return reached, reached + _SHARE_OF_A_TURN * max(_RESULTS_BEGIN - reached, 0)
    return reached, max(reached, _ENDS.get(phase, 0))


def pace_of(job: Job, usual_seconds: float | None = None) -> Pace:
    """`usual_seconds` is what such a job took last time, which serves until sampling shows its own pace."""
    progress = job.progress
    if not progress:
        return Pace(say("jobs.waiting"), 0, "", [])
    first, last = progress["stretch"]
    share = first + (last - first) * _share_of_phase(progress)
    percent = int(100 * (progress["step"] + share) / len(job.steps))
    spent = time.time() - progress["began"]
    expected = _seconds_in_all(progress, usual_seconds)
    time_left = _time_left(expected - spent) if expected > spent else _time_spent(spent)
    return Pace(term("phases", progress["phase"]), percent, time_left, progress["notices"])


def _share_of_phase(progress: dict[str, Any]) -> float:
    """What the phase reports. It may do so seldom or never, so the bar also creeps on with time."""
    seconds = time.time() - progress["since"]
    halfway = max((progress["since"] - progress["began"]) / 4, _LEAST_SECONDS_OF_A_PHASE)
    creep = seconds / (seconds + halfway)
    return max(progress["share"] or 0, creep / 4 if progress["phase"] in ("sample", "sample_again") else creep)


def _seconds_in_all(progress: dict[str, Any], usual: float | None) -> float:
    """Judged by when sampling ended, or will. It is 0 where there is nothing to judge by."""
    if progress["phase"] in _REPEATED and (progress["share"] or 0) > _LEAST_TO_JUDGE_BY:
        sampling_ends = progress["since"] + (progress["at"] - progress["since"]) / progress["share"]
    elif progress["phase"] not in _REPEATED and "at" in progress:
        sampling_ends = progress["at"]
    else:
        return usual or 0
    return (sampling_ends - progress["began"]) / _RESULTS_BEGIN


def _time_left(seconds: float) -> str:
    if seconds < 55:
        return say("jobs.seconds_left", seconds=5 * int(seconds // 5 + 1))
    return say("jobs.minutes_left", count=round(seconds / 60))


def _time_spent(seconds: float) -> str:
    if seconds < 120:
        return say("jobs.seconds_spent", seconds=round(seconds))
    return say("jobs.minutes_spent", count=int(seconds // 60))
