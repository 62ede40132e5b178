"""Which method should be the cheaper for a study, mostly from a short pilot of importance sampling."""

from dataclasses import replace

import numpy as np

from ...core.notices import Notice, failure, note
from ..studies.simulating.runner import duration
from ..studies.study import Study
from .importance import Pilot, adapt, effective_draws_wanted
from .job import Job
from .methods import METHODS
from .optima import Findings
from .prior_draws import PRIOR_DRAWS, PriorDraws
from .search import cost_of_a_run, is_large, search

# In effective draws for each sample. NUTS is seldom better, and a pilot that does worse says little about a long run.
_LEAST_EFFICIENCY = 0.005
# SMC's moves are blind, and slow down as parameters are added. With fewer than this, they cost less than a gradient.
_MOST_PARAMETERS_FOR_SMC = 12
# Where the data at least halve the variance in more directions than this, neither adapting nor SMC can keep up.
_MOST_INFORMED = 20
_LEAST_IF_INFORMED = 0.02  # Heavy weights there make a short pilot look better than it is.
_MOST_PARAMETERS_FOR_A_PILOT = 400  # The search that it needs grows with the cube of their number.
_RUNS_IN_A_GRADIENT = 4
_LONG_WAIT = 1e10  # In the nanoseconds of `cost_of_a_run`.


def run_pilot(study: Study, found: Findings, job: Job) -> Pilot:
    """Try importance sampling briefly.

    With many informed directions it lasts one round, unless the search's own normal does well.
    """
    least = _LEAST_IF_INFORMED if _is_informed_widely(study, found) else 0.0
    pilot = adapt(study, found, job, least)
    return pilot if pilot.efficiency >= least else replace(pilot, efficiency=0.0)


def rank_methods(study: Study, found: Findings, pilot: Pilot) -> tuple[list[str], Notice]:
    """The methods worth trying, in order, and a clause that says why the first is first."""
    if not study.has_gradients:
        others = ["smc"]
        why = note("sampling.no_gradient")
    elif _is_informed_widely(study, found):
        others = ["nuts"]
        why = note("sampling.widely_informed")
    elif len(study.priors.free) <= _MOST_PARAMETERS_FOR_SMC:
        others = ["smc", "nuts"]
        why = note("sampling.few_parameters")
    else:
        others = ["nuts", "smc"]
        why = note("sampling.many_parameters")
    if pilot.efficiency < _LEAST_EFFICIENCY:
        return others, note("sampling.pilot_did_poorly", why=why)
    return ["importance", *others], note("sampling.pilot_did_well", runs=1 / pilot.efficiency)


def cheaper_method(study: Study, prior: PriorDraws, rng: np.random.Generator) -> tuple[str, Notice]:
    """Advice before a fit: `importance` or `nuts`, or for a simulator `auto`; and the reason."""
    lhs = None if study.has_extra else _lhs_would_keep(study, prior)
    if not study.has_gradients:  # A pilot would cost as much as a fit.
        return "auto", note("sampling.advice_for_simulator", cost=simulator_cost(study), lhs=lhs)
    if len(study.priors.free) > _MOST_PARAMETERS_FOR_A_PILOT:
        return "nuts", note("sampling.too_many_for_a_pilot", lhs=lhs)
    study = prior.fine_enough(study)
    found = search(study, prior, rng)
    efficiency = 0.0 if is_large(study, found) else run_pilot(study, found, Job(rng)).efficiency
    if efficiency < _LEAST_EFFICIENCY:
        return "nuts", note("sampling.nuts_is_cheaper", lhs=lhs)
    return "importance", note("sampling.importance_is_cheaper", runs=1 / efficiency, lhs=lhs)


def _lhs_would_keep(study: Study, prior: PriorDraws) -> Notice:
    rows = [row for row, target in enumerate(study.targets) if target.is_fitted]
    low, high = np.transpose([study.targets[row].bounds for row in rows])
    predicted = prior.predicted[:, rows]
    fits = int(((predicted >= low) & (predicted <= high)).all(axis=1).sum())
    return note("sampling.lhs_would_keep", fits=fits, samples=PRIOR_DRAWS)


def simulator_cost(study: Study) -> Notice:
    """A note of what a simulator's fit will cost by each method, at the pace of its runs so far."""
    assert study.simulation
    pace = study.simulation.tally.pace
    cores = study.simulation.runner.slots
    each = pace / cores
    costs = []
    for method in (METHODS["smc"], METHODS["importance"]):
        assert method.usual_runs
        times = [duration(runs * each) for runs in method.usual_runs]
        costs.append(note("sampling.method_cost", method=method.label, runs=method.usual_runs, times=times))
    return note("sampling.simulator_cost", is_random=study.is_random, pace=duration(pace), cores=cores, costs=costs)


def sooner_by_auto(study: Study, found: Findings, gradients: int) -> list[Notice]:
    """A note, after a long fit by NUTS, if a pilot shows that importance sampling would have been much the sooner."""
    spent = _RUNS_IN_A_GRADIENT * gradients
    if spent * cost_of_a_run(study) < _LONG_WAIT or is_large(study, found):
        return []
    pilot = run_pilot(study, found, Job(np.random.default_rng(0)))
    if pilot.efficiency < _LEAST_EFFICIENCY:
        return []
    times = spent / (pilot.spent + effective_draws_wanted(study) / pilot.efficiency)
    return [note("sampling.sooner_by_auto", times=times)] if times >= 3 else []


def what_next(study: Study, found: Findings, failed: str) -> Notice:
    """What to try, now that a method without gradients has failed the gate."""
    if study.has_gradients:
        return failure("gate.needs_nuts", has_one_optimum=len(found.candidates) == 1)
    return failure("gate.simulator_needs_more", was_smc=failed == "smc", is_random=study.is_random)


def _is_informed_widely(study: Study, found: Findings) -> bool:
    return study.has_gradients and int(np.sum(found.candidates[0].normal.variances < 0.5)) > _MOST_INFORMED
