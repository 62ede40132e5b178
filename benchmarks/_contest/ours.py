"""prepcal's methods, as `fit` and `lhs` run them. The search for modes, pilots and failed attempts all count."""

import signal
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from _stopwatch import GOAL, Call, calls_of, count_processor_time, gradients_of, seconds_drawing
from _timing import seconds_per_call

from prepcal.calibrate.inference import nuts, sampling
from prepcal.calibrate.inference.hypercube import BATCH, filter_batch
from prepcal.calibrate.inference.importance import Importance
from prepcal.calibrate.inference.job import Job
from prepcal.calibrate.inference.smc import Smc
from prepcal.calibrate.runtime import progress
from prepcal.calibrate.studies.settings import Method, changed

from .contest import CHAINS, Contest, Result

_FEWEST_TO_SCALE = 50
_DRAWING = {"nuts": (nuts, "run_chains"), "importance": (Importance, "_draw_enough"), "smc": (Smc, "_run_populations")}


class _OutOfTime(BaseException):
    pass


def prepcal_fit(contest: Contest, method: Method) -> Result:
    settings = contest.study.settings
    sampler = changed(settings.sampler, chains=CHAINS, draws=contest.draws or None)
    study = replace(contest.study, settings=changed(settings, sampler=sampler))
    if contest.draws:  # They are too few for the gate, so nothing is tried again.
        sampling._Fitting.is_beyond_help = lambda _: True
    count_processor_time(progress)
    job, pilots = Job(contest.rng), calls_of(sampling, "run_pilot")
    drawing = {name: calls_of(*where) for name, where in _DRAWING.items()}
    phases, works = job.progress.seconds, calls_of(progress._Work, "__init__")

    def spent() -> float:
        return phases["search"] + phases["sample"]

    def stop(*_: Any) -> None:
        raise _OutOfTime

    def from_its_start(draw: Callable[..., Any]) -> Callable[..., Any]:
        def limited(*arguments: Any, **keywords: Any) -> Any:
            if not signal.getitimer(signal.ITIMER_PROF)[0]:
                signal.setitimer(signal.ITIMER_PROF, contest.limit)
            return draw(*arguments, **keywords)

        return limited

    # Stopped before it draws, a method would leave nothing to scale from.
    signal.signal(signal.SIGPROF, stop)
    for owner, name in _DRAWING.values():
        setattr(owner, name, from_its_start(getattr(owner, name)))
    try:
        _, sample = sampling.sample_posterior(study, contest.prior, method, job)
    except _OutOfTime:
        return _stopped(spent(), drawing[method] if method != "auto" else [], works[-1].arguments[0].share, method)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    is_short = contest.draws and sample.verdict.ess_min >= _FEWEST_TO_SCALE and sample.method != "importance"
    if sample.verdict.failures and not is_short:
        return Result(seconds=spent(), remark="failed its gate", **_gradients(drawing["nuts"]))
    # Only the last attempt's draws are kept, so only its drawing grows with the draws that are wanted.
    last = drawing[sample.method][-1]
    seconds = seconds_drawing(last) if sample.method == "nuts" else last.seconds
    methods = {attempt["method"] for attempt in sample.details["attempts"]}
    return Result(
        compiling=contest.setting_up + phases["compile"] + phases["build"],
        tuning=spent() - seconds,
        seconds=seconds,
        effective=sample.verdict.ess_min,
        values=sample.chains.values,
        picked=" and ".join(sorted(methods)),
        unused_pilot=0 if "importance" in methods else sum(pilot.seconds for pilot in pilots),
        **_gradients(drawing["nuts"]),
    )


def _stopped(spent: float, attempts: list[Call], share: float | None, method: Method) -> Result:
    """Scaled to the end of its attempt, which is given the benefit of the doubt: that it would reach the goal."""
    gradients = _gradients(attempts) if method == "nuts" else {}
    if not (attempts and share):
        return Result(seconds=spent, remark="stopped", **gradients)
    if gradients:
        gradients["counts"]["sampling"] /= share
    seconds, remark = attempts[-1].seconds, f"stopped at {share:.0%}"
    return Result(tuning=spent - seconds, seconds=seconds / share, effective=GOAL, remark=remark, **gradients)


def _gradients(attempts: list[Call]) -> dict[str, Any]:
    """The seconds for one, and how many the last attempt took: if it was stopped, as many as it had time for."""
    if not attempts:
        return {}
    last = attempts[-1]
    density, _, starts, *_ = last.arguments
    per_call = seconds_per_call(lambda: density(np.reshape(starts, (-1, density.dimension))[0]))
    counts = gradients_of(last) if last.answer else {"tuning": 0, "sampling": last.seconds / per_call}
    return {"per_call": per_call, "counts": counts}


def prepcal_lhs(contest: Contest) -> Result:
    def batch(number: int) -> np.ndarray:
        return filter_batch(contest.study, number, seed=1, last=10**12).values

    return contest.filtered(batch, BATCH)
