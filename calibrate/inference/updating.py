"""Holds a run's draws against new data: how surprising the data are, and whether the draws can be carried over.

Draws are carried over, by filtering or reweighting, only where that gives what a new fit would.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.notices import Notice, failure, note
from ...diagnostics.sampling.convergence import MIN_ESS, Verdict, independent_statistics
from ...diagnostics.sampling.psis import effective_count, pareto_k_limit, resample, smoothed_weights
from ...diagnostics.stored.posterior import parameter_draws
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import median_and_interval
from ..likelihood.surveys import log_likelihood, surveys_of
from ..likelihood.windows import Windows
from ..studies.double_counting import missing_from
from ..studies.study import Study
from ..studies.target import Target
from ..tables.units import model_unit
from .hypercube import FEWEST_FITS
from .optima import Findings, modes_record
from .sample import ChainDraws, MethodResult, gate, positions_where
from .search import search_from_draws
from .solver import check_solver
from .tails import scout_tails

# The tail probabilities below which a new figure is called so.
SURPRISING = 0.05
IN_CONFLICT = 0.01
_SIMULATIONS = 20_000


class RefitNeeded(Exception):
    """The stored draws will not do, for this `reason`."""

    def __init__(self, reason: Notice) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Carried:
    """Draws that were carried over. `positions` say, chain by chain, which of the old draws the new ones are."""

    sample: MethodResult
    positions: np.ndarray
    how: str
    reason: Notice


def stored_values(run: StoredRun, old: Study, new: Study, rng: np.random.Generator) -> np.ndarray:
    """Every parameter's value, by chain and draw. One that comes with the new targets is drawn from its prior."""
    free = parameter_draws(run)
    values = old.priors.with_fixed(np.stack([free[prior.name] for prior in old.priors.free], axis=-1))
    if list(new.priors.names) == list(old.priors.names):
        return values
    old_normals = dict(zip((prior.name for prior in old.priors.free), old.priors.to_normals(values).T, strict=True))
    chains, draws, _ = values.shape
    normals = [old_normals.get(prior.name, rng.standard_normal((draws, chains))) for prior in new.priors.free]
    drawn = dict(zip(new.priors.names, new.priors.from_normals(np.array(normals).T).T, strict=True))
    known = drawn | dict(zip(old.priors.names, values.T, strict=True))
    return np.array([known[name] for name in new.priors.names]).T


def carry_over(
    parent: StoredRun, old: Study, new: Study, stored: ChainDraws, found: Findings, rng: np.random.Generator
) -> Carried:
    """The parent's draws as the new study's posterior, or else raise RefitNeeded.

    `stored` holds the parent's draws, with the predictions for the new study's targets.
    """
    old_predicted = np.asarray(parent.draws["fitted"]["value"])
    _check_support(parent, old, new)
    _check_same_predictions(old, new, stored, old_predicted)
    inside = Windows.of(new).inside(stored.predicted).all(axis=-1) & np.isfinite(stored.predicted).all(axis=-1)
    old_values = _old_columns(old, new, stored.values)
    log_ratio = log_likelihood(new, stored.values, stored.predicted) - log_likelihood(old, old_values, old_predicted)
    if not inside.any(axis=1).all():
        raise RefitNeeded(note("sampling.none_inside"))
    is_reweighted = np.ptp(log_ratio[inside]) >= 1e-9
    log_weights = np.where(inside, log_ratio, -np.inf)
    carried = (
        _reweight(parent, new, stored, log_weights, rng) if is_reweighted else _filter(parent, new, stored, inside)
    )

    sample = replace(carried.sample, normals=new.priors.to_normals(carried.sample.chains.values))
    solver = check_solver(new, sample, rng)
    if failures := [*sample.verdict.failures, *solver.failures]:
        raise RefitNeeded(note("sampling.would_fail_gate", how=carried.how, reason=failures[0]))
    found = search_from_draws(new, found, sample.normals)
    if found.outliers or not found.are_mixed(sample.normals):
        raise RefitNeeded(note("sampling.optimum_without_draws"))
    runs = _check_tails(old, new, found, stored, log_weights, sample.chains, rng) if is_reweighted else 0
    modes = modes_record(new, found, sample.normals)
    sample = sample.with_details(**solver.details, evaluations=inside.size + found.runs + runs, modes=modes)
    return replace(carried, sample=sample)


def _check_support(parent: StoredRun, old: Study, new: Study) -> None:
    """Raise RefitNeeded unless the old draws cover all that the new posterior may."""
    if not parent.converged:
        raise RefitNeeded(note("sampling.parent_failed"))
    if changed := [name for name in old.priors.differences(new.priors) if name in old.priors.names]:
        raise RefitNeeded(note("sampling.prior_replaced", parameters=changed))
    # No weight can bring back a region that the old figure ruled out.
    if lifted := [target for target in missing_from(old.targets, new.targets) if target.is_fitted]:
        raise RefitNeeded(note("sampling.target_replaced", target=lifted[0].name, is_window=old.is_window(lifted[0])))


def _check_same_predictions(old: Study, new: Study, stored: ChainDraws, old_predicted: np.ndarray) -> None:
    """Raise RefitNeeded unless the model still gives what the run stored."""
    for row, target in enumerate(old.targets):
        if target in new.targets:
            again = stored.predicted[..., new.targets.index(target)]
            # New dates can move a solver's steps, and its answers with them, by a sliver.
            slack = 0.01 * np.ptp(target.bounds) if target.low is not None and new.model.step else 0
            if not np.allclose(again, old_predicted[..., row], rtol=1e-6, atol=slack):
                raise RefitNeeded(note("sampling.predictions_changed", is_random=new.is_random))


def _check_tails(
    old: Study,
    new: Study,
    found: Findings,
    stored: ChainDraws,
    log_weights: np.ndarray,
    reweighted: ChainDraws,
    rng: np.random.Generator,
) -> int:
    """Raise RefitNeeded if the new data favour a tail where the old draws are too few. Gives the runs that it took."""

    def log_weight(_normals: np.ndarray, values: np.ndarray, predicted: np.ndarray, logs: np.ndarray) -> np.ndarray:
        old_values = _old_columns(old, new, values)
        if all(target in new.targets for target in old.targets):
            old_predicted = predicted[:, [new.targets.index(target) for target in old.targets]]
        else:
            old_predicted = old.predictor(old_values)
        return logs - log_likelihood(old, old_values, old_predicted)

    samples = np.concatenate(new.priors.to_normals(stored.values)), log_weights.ravel()
    scouting = scout_tails(new, found, reweighted, samples, log_weight, rng)
    if scouting.failures:
        raise RefitNeeded(note("sampling.would_fail_gate", how="reweighted", reason=scouting.failures[0]))
    return scouting.runs


def _old_columns(old: Study, new: Study, values: np.ndarray) -> np.ndarray:
    return values[..., [new.priors.names.index(name) for name in old.priors.names]]


def _filter(parent: StoredRun, new: Study, stored: ChainDraws, inside: np.ndarray) -> Carried:
    positions = positions_where(inside)
    chains = stored.take(positions)
    if parent.record.method == "lhs":
        accepted = positions.shape[1]
        failures = (
            [failure("gate.too_few_left", accepted=accepted, fewest=FEWEST_FITS)] if accepted < FEWEST_FITS else []
        )
        verdict = Verdict(independent_statistics([prior.name for prior in new.priors.free], accepted), failures)
        assert parent.record.samples and parent.record.accepted
        samples = round(parent.record.samples * inside.size / parent.record.accepted)
        sample = MethodResult("lhs", chains, verdict, {"samples": samples, "accepted": accepted})
    elif positions.size < MIN_ESS:
        raise RefitNeeded(note("sampling.few_inside", inside=inside.sum()))
    else:
        sample = MethodResult("filtered", chains, gate(new, chains), {})
    return Carried(sample, positions, "filtered", note("sampling.filtered", inside=inside.sum(), draws=inside.size))


def _reweight(
    parent: StoredRun, new: Study, stored: ChainDraws, log_weights: np.ndarray, rng: np.random.Generator
) -> Carried:
    assert parent.record.ess_min  # It passed the gate.
    weights, pareto_k = smoothed_weights(log_weights, parent.record.ess_min / log_weights.size)
    if pareto_k > (limit := pareto_k_limit(log_weights.size)):
        raise RefitNeeded(note("sampling.stored_weights_heavy", pareto_k=pareto_k, limit=limit))
    count = effective_count(weights)
    if count < MIN_ESS or not weights.any(axis=1).all():
        raise RefitNeeded(note("sampling.reweighting_leaves_few", ess=count, needed=MIN_ESS))
    positions = resample(weights, weights.shape[1], rng)
    chains = stored.take(positions)
    verdict = gate(new, chains, most_ess=count)
    reason = note("sampling.reweighted", pareto_k=pareto_k, ess=verdict.ess_min)
    return Carried(MethodResult("reweighted", chains, verdict, {"pareto_k": pareto_k}), positions, "reweighted", reason)


# How surprising the new data are


def surprise(
    study: Study, target: Target, label: str, values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    """How a new target stands to the old posterior, as `run.json` records it.

    `values` are the old draws, and `predicted` what each gives for the target.
    """
    predicted = predicted.ravel()
    chance = _tail_probability(study, target, values.reshape(-1, values.shape[-1]), predicted, rng)
    median, low, high = median_and_interval(predicted[None]).tolist()
    return {
        "target": label,
        "unit": model_unit(target.kind, study.model.time_unit),
        "estimate": target.estimate,
        "low": target.low,
        "high": target.high,
        "predicted_median": median,
        "predicted_low": low,
        "predicted_high": high,
        "tail_probability": chance,
        "verdict": _verdict_on(target, chance),
    }


def _tail_probability(
    study: Study, target: Target, values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator
) -> float:
    """The chance that a survey of this design would fall at least as far to either side as this one did.

    For a window with no estimate, it is the share of draws inside. It is NaN if there is nothing to compare.
    """
    solved = np.flatnonzero(np.isfinite(predicted))
    if not len(solved) or target.low is None:
        return np.nan
    if target.estimate is None:
        low, high = target.bounds
        return float(np.mean((predicted >= low) & (predicted <= high)))
    rows = np.resize(solved, max(_SIMULATIONS, len(solved)))
    (surveys,) = surveys_of(replace(study, targets=[target]), rows=[0])
    simulated = surveys.simulate(values[rows], predicted[rows, None], rng)
    below = np.mean(simulated < surveys.observed) + np.mean(simulated == surveys.observed) / 2
    return float(2 * min(below, 1 - below))


def _verdict_on(target: Target, chance: float) -> str:
    if not target.is_fitted:
        return "not fitted"
    if np.isnan(chance):
        return "not foreseen"
    if chance < IN_CONFLICT:
        return "in conflict"
    return "surprising" if chance < SURPRISING else "expected"
