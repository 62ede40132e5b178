"""Which method should be the cheaper for a study, from a short pilot of importance sampling."""

from dataclasses import replace

import numpy as np

from ....core.words import number
from ...studies.study import Study
from ..costs import cost_in_words
from ..job import Job
from ..prior_draws import PRIOR_DRAWS, PriorDraws
from ..search.effort import cost_of_a_run
from ..search.findings import Findings
from ..search.searching import search
from .sampler import Pilot, adapt, effective_draws_wanted

# In effective draws for each sample. NUTS is seldom better, and a pilot that does worse says little about a long run.
_LEAST_EFFICIENCY = 0.005
# SMC's moves are blind, and slow down as parameters are added. With fewer than this, they cost less than a gradient.
_MOST_PARAMETERS_FOR_SMC = 12
# Where the data at least halve the variance in more directions than this, neither adapting nor SMC can keep up.
_MOST_INFORMED = 20
_LEAST_IF_INFORMED = 0.02  # Heavy weights there make a short pilot look better than it is.
_RUNS_IN_A_GRADIENT = 4
_LONG_WAIT = 1e10  # In the nanoseconds of `cost_of_a_run`.


def _is_informed_widely(study: Study, found: Findings) -> bool:
    return not study.simulation and int(np.sum(found.candidates[0].normal.variances < 0.5)) > _MOST_INFORMED


def piloted(study: Study, found: Findings, job: Job) -> Pilot:
    """With many informed directions it lasts one round, unless the search's own normal does well."""
    least = _LEAST_IF_INFORMED * _is_informed_widely(study, found)
    pilot = adapt(study, found, job, least)
    return pilot if pilot.efficiency >= least else replace(pilot, efficiency=0.0)


def best_first(study: Study, found: Findings, pilot: Pilot) -> tuple[list[str], str]:
    """The methods worth trying, in order, and why the first is first."""
    if study.simulation:
        others, why = ["smc"], "a simulator has no gradient"
    elif _is_informed_widely(study, found):
        others, why = ["nuts"], "the data inform many parameters"
    elif len(study.priors.free) <= _MOST_PARAMETERS_FOR_SMC:
        others, why = ["smc", "nuts"], "the parameters are few"
    else:
        others, why = ["nuts", "smc"], "the parameters are many"
    if pilot.efficiency < _LEAST_EFFICIENCY:
        return others, f"importance sampling did poorly, and {why}"
    runs = number(1 / pilot.efficiency, 2)
    return ["importance", *others], f"it took {runs} runs of the model for each effective draw"


def sooner_by_auto(study: Study, found: Findings, gradients: int) -> list[str]:
    """A note, after a long fit by NUTS, if a pilot shows that importance sampling would have been much the sooner."""
    spent = _RUNS_IN_A_GRADIENT * gradients
    if spent * cost_of_a_run(study) < _LONG_WAIT:
        return []
    pilot = piloted(study, found, Job(np.random.default_rng(0)))
    if pilot.efficiency < _LEAST_EFFICIENCY:
        return []
    times = spent / (pilot.spent + effective_draws_wanted(study) / pilot.efficiency)
    return [f"`--method auto` should sample about {number(times, 1)} times sooner than NUTS did."] if times >= 3 else []


def cheaper_method(study: Study, prior: PriorDraws, rng: np.random.Generator) -> tuple[str, str]:
    """`importance` or `nuts`, or for a simulator `auto`, and the reason in sentences."""
    rows = [row for row, target in enumerate(study.targets) if target.is_fitted]
    low, high = np.transpose([study.targets[row].bounds for row in rows])
    fits = int(((prior.predicted[:, rows] >= low) & (prior.predicted[:, rows] <= high)).all(axis=1).sum())
    lhs = f"LHS filtering would keep {f'about {fits:,}' if fits else 'fewer than 1'} of every {PRIOR_DRAWS:,} samples."
    if study.simulation:  # A pilot would cost as much as a fit.
        return "auto", f"{cost_in_words(study)} {lhs}"
    study = prior.fine_enough(study)
    efficiency = piloted(study, search(study, prior, rng), Job(rng)).efficiency
    if efficiency < _LEAST_EFFICIENCY:
        return "nuts", f"NUTS, the default, should be the cheaper: importance sampling did poorly in a pilot. {lhs}"
    return "importance", (
        f"`fit --method importance` should be the cheaper: in a pilot it took {number(1 / efficiency, 2)} runs of the "
        f"model for each effective draw, where NUTS takes hundreds or thousands. {lhs}"
    )
