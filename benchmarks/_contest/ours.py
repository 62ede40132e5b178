"""prepcal's methods, as `fit` and `lhs` run them. The search for modes, pilots and failed attempts all count."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from _as_user import count_processor_time

from prepcal.calibrate.inference import nuts
from prepcal.calibrate.inference.hypercube import BATCH, filter_batch
from prepcal.calibrate.inference.importance import Importance
from prepcal.calibrate.inference.job import Job
from prepcal.calibrate.inference.sampling import sample_posterior
from prepcal.calibrate.inference.smc import Smc
from prepcal.calibrate.studies.settings import Method, changed

from .contest import CHAINS, Contest
from .result import Result

_DRAWING = {"nuts": (nuts, "run_chains"), "importance": (Importance, "_draw_enough"), "smc": (Smc, "_run_populations")}
_SHORT_CHAINS = {"draws": 300, "rounds": 1}


def prepcal_auto(contest: Contest) -> Result:
    return _fit(contest, "auto")


def prepcal_nuts(contest: Contest) -> Result:
    """One attempt with short chains, which is scaled although it may be too short for the gate."""
    result = _fit(contest, "nuts", **_SHORT_CHAINS)
    return replace(result, compiling=result.compiling + contest.compiling_predictions)


def prepcal_lhs(contest: Contest) -> Result:
    def batch(number: int) -> np.ndarray:
        return filter_batch(contest.study, number, seed=1, last=10**12).values

    batch(0)  # Loads the compiled model.
    return contest.filtered(batch, BATCH, compiling=contest.compiling_predictions)


def _fit(contest: Contest, method: Method, **shortened: int) -> Result:
    started = time.process_time()
    prior = contest.prior
    setting_up = time.process_time() - started
    settings = contest.study.settings
    sampler = changed(settings.sampler, chains=CHAINS, **shortened)
    study = replace(contest.study, settings=changed(settings, sampler=sampler))
    count_processor_time()
    job, drawing = Job(contest.rng), {name: _calls_of(*where) for name, where in _DRAWING.items()}
    _, sample = sample_posterior(study, prior, method, job)
    phases = job.progress.seconds
    spent, compiling = phases["search"] + phases["sample"], phases["compile"] + phases["build"]
    counts = {}
    if not shortened:
        compiling += setting_up
        counts = {"setting up": setting_up}
        if sample.verdict.failures:
            return Result(compiling, seconds=spent, counts=counts, remark="FAILED its gate")

    # Only the last attempt's draws are kept, so only its drawing grows with the draws that are wanted.
    seconds, answer = drawing[sample.method][-1]
    per_call = 0.0
    if sample.method == "nuts":
        _, stats, totals = answer
        sampling = int(stats["n_steps"].sum())
        counts |= {"tuning": totals["evaluations"] - sampling, "sampling": sampling}
        per_call = seconds / totals["evaluations"]
        seconds = per_call * sampling
    remark = f"by {sample.method}" if method == "auto" else ""
    effective, values = sample.verdict.ess_min, sample.chains.values
    return Result(compiling, spent - seconds, seconds, effective, per_call, values, counts=counts, remark=remark)


def _calls_of(owner: Any, name: str) -> list[tuple[float, Any]]:
    """A list to which the seconds and the answer of each later call of that function are added."""
    function, calls = getattr(owner, name), []

    def timed(*arguments: Any, **keywords: Any) -> Any:
        started = time.process_time()
        answer = function(*arguments, **keywords)
        calls.append((time.process_time() - started, answer))
        return answer

    setattr(owner, name, timed)
    return calls
