"""Fits a study again without each target whose influence reweighting cannot show, for the run to store."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from ...core.notices import failure, note
from ...diagnostics.criticism.goodness_of_fit import tail_probability
from ...diagnostics.criticism.leave_one_out import leave_one_out
from ...diagnostics.sampling.convergence import MIN_ESS
from ...diagnostics.stored.posterior import FEWEST_DRAWS, Posterior
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import median_and_interval
from ...models import Draws, Outcome, Parameters
from ..compiling.c_functions import compiling
from ..compiling.many_draws import Graph, ParameterDraws
from ..inference.job import Job
from ..inference.prior_draws import PriorDraws
from ..inference.sample import ChainDraws
from ..inference.sampling import quick_refit, sample_posterior
from ..inference.search import cost_of_a_run, graph_cost
from ..inference.solver import TOLERANCE
from ..likelihood.surveys import surveys_of
from ..runtime.progress import Progress
from ..studies.settings import Settings, changed
from ..studies.study import Study

# Costs are in nanoseconds, and are read from the graph and not timed, so that a seed decides what a run holds.
_BUDGET = 1.5e9
_OVERHEAD = 5000
_OVERHEAD_A_PARAMETER = 900
_USUAL_RUNS = 16_000
_MOST_RUNS = 100_000
_CHAINS = 4
_DRAWS = 500


def refits_of(
    run: StoredRun,
    study: Study,
    chains: ChainDraws,
    prior: PriorDraws,
    rng: np.random.Generator,
    at_any_cost: bool,
    progress: Progress,
) -> list[dict[str, Any]]:
    """The record's refits. Unless `at_any_cost`, there are none if they would take more than about a second in all."""
    posterior = Posterior(run)
    if not run.converged or not posterior.has("observed_data") or len(posterior.values) < FEWEST_DRAWS:
        return []
    # A quick refit stays near these draws, but a mode that a target ruled out may hold mass without it.
    is_single = len(run.record.modes) < 2
    cost = _USUAL_RUNS * (cost_of_a_run(study) + _OVERHEAD + _OVERHEAD_A_PARAMETER * len(study.priors.free))
    if not at_any_cost and (cost > _BUDGET or not is_single):
        return []
    table = leave_one_out(posterior, [])
    rows = [study.labels.index(label) for label in table.loc[~table["reliable"], "target"]]
    found = []
    for row in rows:
        entry: dict[str, Any] = {"target": study.labels[row], "converged": False}
        try:
            if not (at_any_cost or found or _are_cheap(len(rows), cost, study, chains, posterior)):
                break
            refit = _refit_quickly(study, row, chains, prior, rng) if is_single and cost <= _BUDGET else None
            if not refit and at_any_cost:
                progress.say(note("run.refitting", target=study.labels[row]), study.glossary)
                solved, sample = sample_posterior(_without(study, row, study.settings), prior, "auto", Job(rng))
                entry["failures"] = list(sample.verdict.failures)
                refit = None if sample.verdict.failures else (solved, sample.chains)
            if not (refit or at_any_cost):
                break  # The others are likely to be as hard.
            if refit:
                entry |= {"outcomes": _headlines(refit[0], refit[1].values, posterior)}
                entry |= _of_the_target(study, row, refit[1], rng)
        except Exception as error:  # The model may fail at values that the target ruled out. The fit itself stands.
            entry["failures"] = [failure("run.refit_crashed", kind=type(error).__name__, error=error)]
        found.append(entry)
        if not (entry["converged"] or at_any_cost):
            break
    return found


def _refit_quickly(
    study: Study, row: int, chains: ChainDraws, prior: PriorDraws, rng: np.random.Generator
) -> tuple[Study, ChainDraws] | None:
    sampler = changed(study.settings.sampler, chains=_CHAINS, draws=_DRAWS)
    without = _without(study, row, changed(study.settings, sampler=sampler))
    if study.has_extra or any(target.is_fitted for target in without.targets):
        values = quick_refit(without, study.priors.to_normals(chains.values), rng, _MOST_RUNS)
    else:
        values = prior.values[None, np.isfinite(prior.predicted).all(axis=1)]
    return (study, ChainDraws.of(study, values)) if values is not None and _is_accurate(study, values) else None


def _without(study: Study, row: int, settings: Settings) -> Study:
    targets = [replace(target, weight=0.0) if at == row else target for at, target in enumerate(study.targets)]
    without = replace(study, targets=targets, settings=settings)
    vars(without).update(predictor=study.predictor, simulation=study.simulation)  # No weight enters them.
    if study.has_extra:
        vars(without).update(extra_terms=study.extra_terms)
    return without


def _is_accurate(study: Study, values: np.ndarray) -> bool:
    """Whether the solver's step, which was chosen for the whole fit, also serves these wider draws."""
    if study.model.step is None:
        return True
    flat = values.reshape(-1, values.shape[-1])
    some = flat[:: max(1, len(flat) // 100)]
    coarse = study.predictor(some)
    fine = study.refined.predictor(some)
    return bool((np.abs(coarse - fine) <= TOLERANCE * np.ptp(fine, axis=0) + 1e-6 * np.abs(fine)).all())


def _of_the_target(study: Study, row: int, refit: ChainDraws, rng: np.random.Generator) -> dict[str, Any]:
    """What the refit predicts for the target that it left out."""
    (survey,) = surveys_of(study, [row])
    target = study.targets[row]
    simulated = survey.as_estimates(survey.simulate(refit.values, refit.predicted, rng)).ravel()
    log_densities = survey.log_densities(refit.values, refit.predicted) / target.weight
    return {
        "converged": True,
        "ess_min": MIN_ESS,
        "value": median_and_interval(refit.predicted[..., [row]]).ravel().tolist(),
        "tail_probability": float(tail_probability(simulated, np.asarray(target.estimate))),
        "elpd": float(np.asarray(logsumexp(log_densities)) - np.log(log_densities.size)),
    }


def _headline_outcomes(study: Study, draws: Draws, posterior: Posterior) -> Iterator[Outcome]:
    """The model's results as far as its last headline: those after it are not worked out."""
    step = min(study.model.step or np.inf, posterior.run.record.solver_step_outcomes or np.inf)
    results = iter((study.model if step in (np.inf, study.model.step) else study.model.with_step(step)).results(draws))
    for name in dict.fromkeys(headline.outcome for headline in posterior.headlines):
        with np.errstate(divide="ignore", invalid="ignore"):
            outcome = next(each for each in results if isinstance(each, Outcome) and each.name == name)
        yield outcome


def _headlines(study: Study, values: np.ndarray, posterior: Posterior) -> list[dict[str, Any]]:
    """In the order of `Posterior.headlines`. A chance is a percentage, with no interval."""
    draws = study.draws(values.reshape(-1, values.shape[-1]))
    figures = []
    for outcome in _headline_outcomes(study, draws, posterior):
        chosen = posterior.array(f"outcomes/{outcome.name}", outcome.name)["headline"].values.ravel() > 0
        cells = np.asarray(outcome.values, dtype=float).reshape(len(draws), -1)[:, chosen]
        if outcome.chance:
            figures += [[100 * share, None, None] for share in np.ma.masked_invalid(cells).mean(axis=0).filled(np.nan)]
        else:
            figures += median_and_interval(cells[None]).T.tolist()
    return [
        {"outcome": headline.outcome, "cell": headline.cell, "value": value}
        for headline, value in zip(posterior.headlines, figures, strict=True)
    ]


def _are_cheap(count: int, cost: float, study: Study, chains: ChainDraws, posterior: Posterior) -> bool:
    """Outcomes can cost far more than sampling, so a few draws go through them, to show the graphs that they run."""
    if count * cost > _BUDGET:
        return False
    few = chains.values.reshape(-1, chains.values.shape[-1])[:8]
    costs = []

    class Costed(ParameterDraws):
        def evaluate(self, graph: Graph, /, **inputs: float | np.ndarray) -> Any:
            def blank(shape: tuple[int, ...]) -> Any:
                return pt.tensor(shape=shape, dtype="float64")

            with compiling:
                p = Parameters(study.priors.names, blank(few.shape[1:]))
                answer = graph(p, **{name: blank(np.shape(value)[1:]) for name, value in inputs.items()})
            parts = answer.values() if isinstance(answer, dict) else [answer]
            costs.append(graph_cost([*map(pt.as_tensor, parts)]) * len(self) / len(few))
            return super().evaluate(graph, **inputs)

    list(_headline_outcomes(study, Costed(study.priors.names, few), posterior))
    return count * (cost + _CHAINS * _DRAWS * sum(costs)) <= _BUDGET
