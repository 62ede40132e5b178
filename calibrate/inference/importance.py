"""Importance sampling, from a mixture of normals that is adapted over a few rounds.

The prior is always a part of the proposal, which bounds every weight. That bound is too high to vouch for a tail, so
scouts look for one before the draws pass, and the next proposal covers what they find.
"""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from ...core.notices import failure, note
from ...diagnostics.sampling.convergence import MIN_ESS
from ...diagnostics.sampling.psis import effective_count, pareto_k_limit, resample, smoothed_weights
from ..runtime.cores import in_order
from ..runtime.progress import Advance
from ..studies.study import Study
from .job import Job
from .mixture import Mixture, Normal, fit_components
from .optima import Findings
from .posterior import LogPosterior, log_prior
from .sample import ChainDraws, MethodResult, gate
from .tails import scout_tails

MOST_SAMPLES = 2_000_000
_BATCH = 2000
_MOST_ADAPTATIONS = 10
_WIDENING = 1.2
_SHARE_FOR_SCOUTED = 0.4
# A sample whose log weight is this far below its batch's best adds nothing, and is not held.
_NEGLIGIBLE = 20


@dataclass(frozen=True)
class Pilot:
    """A proposal, the samples spent on it, and the effective draws for each sample of the last round."""

    proposal: Mixture
    spent: int
    efficiency: float

    @property
    def allowance(self) -> int:
        """A few times the samples that a fit should need."""
        return int(min(MOST_SAMPLES, 25 * MIN_ESS / self.efficiency))


@dataclass(frozen=True)
class _Samples:
    """Samples from a proposal. `log_ratio` is of the prior over the proposal."""

    normals: np.ndarray
    log_ratio: np.ndarray
    log_likelihood: np.ndarray
    inside: np.ndarray

    @classmethod
    def joined(cls, parts: "list[_Samples]") -> "_Samples":
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, by_field))

    @property
    def log_weights(self) -> np.ndarray:
        return np.where(self.inside, self.log_ratio + self.log_likelihood, -np.inf)

    def tempered_weights(self, power: float) -> np.ndarray:
        """The weights with the likelihood raised to a power, and the windows as penalties."""
        return _from_logs(self.log_ratio + power * self.log_likelihood)

    def take(self, rows: np.ndarray) -> "_Samples":
        return _Samples(self.normals[rows], self.log_ratio[rows], self.log_likelihood[rows], self.inside[rows])


class Importance:
    """The importance sampler. It may go on from a `pilot`, and spends about `most_samples` at most in all attempts."""

    def __init__(self, job: Job, pilot: Pilot | None = None, most_samples: int | None = None) -> None:
        self._job = job
        self._pilot = pilot
        self._samples_left = most_samples or MOST_SAMPLES
        self._growth = 1
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._scouted: list[tuple[float, Normal]] = []

    def attempt(self, study: Study, found: Findings) -> MethodResult:
        self._samples_left = min(self._samples_left, study.affordable(MOST_SAMPLES))
        progress = self._job.progress
        with progress.phase("sample", note("sampling.importance_sampling")) as advance:
            proposal, spent_adapting = self._proposal(study, found)
            if self._scouted:
                proposal = proposal.blended(Mixture(self._scouted), _SHARE_FOR_SCOUTED)
            goal = self._growth * effective_draws_wanted(study)
            drawn, spent = self._draw_enough(study, proposal, goal, advance)
        self._samples_left -= spent
        with progress.phase("diagnose"):
            weights, pareto_k = smoothed_weights(drawn.log_weights)
            count = effective_count(weights)
            self._last = (drawn.normals, weights)
            # With nothing to weigh, the proposal's draws are stored, to inspect. They fail the gate.
            normals = self._resample(study, drawn.normals, weights) if count else self._unweighted(study, proposal)
            chains = ChainDraws.of(study, study.priors.from_normals(normals))
            verdict = gate(study, chains, most_ess=count)
        details = {"evaluations": spent_adapting + spent, "pareto_k": pareto_k, **_evidence(drawn.log_weights, spent)}
        summary = note("sampling.importance_summary", samples=spent)
        result = MethodResult("importance", chains, verdict, details, normals=normals, summary=summary)
        if pareto_k > (limit := pareto_k_limit(spent)):
            return result.failing(failure("gate.heavy_weights", pareto_k=pareto_k, limit=limit), first=True)
        if verdict.failures:
            return result
        with progress.phase("diagnose"):
            return self._with_tails_scouted(study, found, proposal, drawn, result)

    def try_harder(self, result: MethodResult) -> bool:
        self._growth *= 2
        return self._samples_left > 0 and result.verdict.ess_min >= MIN_ESS / 20

    def _with_tails_scouted(
        self, study: Study, found: Findings, proposal: Mixture, drawn: _Samples, result: MethodResult
    ) -> MethodResult:
        """The result, failing if the proposal is too thin in some tail. Later proposals then cover that too."""

        def log_weight(normals: np.ndarray, _values: object, _predicted: object, logs: np.ndarray) -> np.ndarray:
            return logs + log_prior(normals) - proposal.log_density(normals)

        rng = self._job.rng
        scouting = scout_tails(study, found, result.chains, (drawn.normals, drawn.log_weights), log_weight, rng)
        if scouting.failures:
            for size, normal in fit_components(scouting.normals, rng):
                self._scouted += [(0.7 * size, normal.widened(_WIDENING)), (0.3 * size, normal.widened(4))]
        evaluations = result.details["evaluations"] + scouting.runs
        return result.failing(*scouting.failures).with_details(evaluations=evaluations)

    def _proposal(self, study: Study, found: Findings) -> tuple[Mixture, int]:
        """A proposal from the last attempt's samples if they are enough, or else a pilot's; and the samples it took."""
        if self._last:
            normals, weights = self._last
            if effective_count(weights) >= _fewest_to_fit(len(study.priors.free)):
                return _fit_proposal(found, normals, weights, self._job.rng), 0
        pilot = self._pilot or adapt(study, found, self._job)
        self._pilot = None
        return pilot.proposal, pilot.spent

    def _draw_enough(self, study: Study, proposal: Mixture, goal: float, advance: Advance) -> tuple[_Samples, int]:
        """Draw until there are `goal` effective draws, or it is plain that the samples left would not pass the gate."""
        most = max(self._samples_left, _BATCH)
        batches = 2 * ceil(goal / _BATCH)
        parts = []
        spent = 0
        while True:
            parts.append(_draw(study, proposal, batches, self._job, prune=True))
            spent += batches * _BATCH
            count = effective_count(_from_logs(np.concatenate([part.log_weights for part in parts])))
            advance(min(count, goal), goal)
            is_hopeless = spent >= most / 20 and count / spent < MIN_ESS / most
            if count >= goal or spent >= most or is_hopeless:
                return _Samples.joined(parts), spent
            wanted = min(spent * (1.1 * goal / max(count, 1) - 1), 2 * spent, most - spent)
            batches = 2 * ceil(wanted / _BATCH / 2)

    def _resample(self, study: Study, normals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Deal the samples into independent sets and resample each apart, so that they can be judged as chains are."""
        settings = study.settings.sampler
        dealt = np.arange(len(weights) // settings.chains * settings.chains).reshape(-1, settings.chains).T
        picked = resample(weights[dealt], settings.draws, self._job.rng)
        return normals[np.take_along_axis(dealt, picked, axis=1)]

    def _unweighted(self, study: Study, proposal: Mixture) -> np.ndarray:
        normals = proposal.draw(self._job.rng, _BATCH)
        return self._resample(study, normals, LogPosterior(study).evaluate(normals).solved.astype(float))


def effective_draws_wanted(study: Study) -> float:
    """The effective sample size at which a first attempt stops."""
    return max(study.settings.sampler.chains * study.settings.sampler.draws / 2, 2 * MIN_ESS)


def _draw(study: Study, proposal: Mixture, batches: int, job: Job, prune: bool = False) -> _Samples:
    work = partial(_draw_batch, proposal=proposal, seed=int(job.rng.integers(2**63)), prune=prune)
    return _Samples.joined(list(in_order(job.workers(work, study, range(batches)))))


def _draw_batch(study: Study, number: int, proposal: Mixture, seed: int, prune: bool) -> _Samples:
    normals = proposal.draw(np.random.default_rng([seed, number]), _BATCH)
    evaluated = LogPosterior(study).evaluate(normals)
    log_ratio = log_prior(normals) - proposal.log_density(normals)
    drawn = _Samples(normals, log_ratio, evaluated.log_likelihood, evaluated.inside)
    return drawn.take(drawn.log_weights > drawn.log_weights.max() - _NEGLIGIBLE) if prune else drawn


def _from_logs(logs: np.ndarray) -> np.ndarray:
    """Weights, scaled so that the largest is 1."""
    return np.exp(logs - logs.max()) if np.isfinite(logs).any() else np.zeros(len(logs))


def _evidence(log_weights: np.ndarray, samples: int) -> dict[str, float]:
    """The log of the mean weight and its error, where the samples that were not held count as 0."""
    weights = _from_logs(log_weights)
    if not weights.any():
        return {}
    return {
        "log_evidence": float(log_weights.max() + np.log(weights.sum() / samples)),
        "log_evidence_error": float(np.sqrt(max(1 / effective_count(weights) - 1 / samples, 0))),
    }


# The proposal


def adapt(study: Study, found: Findings, job: Job, least: float = 0) -> Pilot:
    """Adapt a proposal to the posterior, giving up at a round whose efficiency is under `least`.

    The likelihood comes in by powers, each as high as leaves enough effective draws to fit the next proposal to.
    """
    dimension = len(study.priors.free)
    fewest = _fewest_to_fit(dimension)
    enough = 3 * fewest
    batches = 2 * ceil(dimension / 30)
    about_optima = [(1 / len(found.candidates), each.normal) for each in found.candidates]
    proposal = _defensive_mixture(about_optima, found, prior_share=0.7)
    power = 1e-12
    spent = 0
    efficiency = 0.0
    for _ in range(_MOST_ADAPTATIONS):
        drawn = _draw(study, proposal, batches, job)
        spent += batches * _BATCH
        efficiency = effective_count(_from_logs(drawn.log_weights)) / (batches * _BATCH)
        at_hand = effective_count(drawn.tempered_weights(power))
        if at_hand < fewest or efficiency < least:
            break
        higher = _highest_power(drawn, power, goal=np.clip(at_hand / 2, fewest, enough))
        proposal = _fit_proposal(found, drawn.normals, drawn.tempered_weights(higher), job.rng, higher)
        if power == 1 or effective_count(drawn.tempered_weights(1)) >= 2 * enough:
            break
        power = higher
    return Pilot(proposal, spent, efficiency)


def _highest_power(drawn: _Samples, low: float, goal: float) -> float:
    """The highest power of the likelihood, from `low` to 1, that leaves `goal` effective draws."""
    if effective_count(drawn.tempered_weights(1)) >= goal:
        return 1.0
    high = 1.0
    while high / low > 1.05:
        middle = np.sqrt(low * high)
        if effective_count(drawn.tempered_weights(middle)) >= goal:
            low = middle
        else:
            high = middle
    return low


def _fewest_to_fit(dimension: int) -> int:
    """The effective draws that a normal needs. Fitted to fewer, it can collapse, and its weights would look sound."""
    return max(70, 2 * dimension)


def _fit_proposal(
    found: Findings, normals: np.ndarray, weights: np.ndarray, rng: np.random.Generator, power: float = 1.0
) -> Mixture:
    """A proposal with normals for each mode: from its weighted draws, or from the search if they are too few."""
    nearest = found.nearest(normals)
    modes = len(found.candidates)
    fits = []
    for place, optimum in enumerate(found.candidates):
        own = np.where(nearest == place, weights, 0) / weights.sum()
        share = 0.9 * own.sum() + 0.1 / modes
        count = effective_count(own) if own.sum() > 1e-100 else 0
        if count < _fewest_to_fit(normals.shape[1]) / modes:
            fits.append((share, optimum.normal.tempered(power)))
            continue
        picked = normals[resample(own[None], int(count), rng)[0]]
        (size_of_whole, _), *components = fit_components(picked, rng)
        fits.append((share * size_of_whole / len(picked), Normal.fitted_to(normals, own)))
        fits += [(share * size / len(picked), normal) for size, normal in components]
    return _defensive_mixture(fits, found, prior_share=0.05)


def _defensive_mixture(fits: list[tuple[float, Normal]], found: Findings, prior_share: float) -> Mixture:
    """These normals, with wider copies, the search's own and the prior, so that no tail is left thin."""
    dimension = len(found.candidates[0].point)
    return Mixture(
        [
            *((0.65 * share, normal.widened(_WIDENING)) for share, normal in fits),
            *((0.12 * share, normal.widened(4)) for share, normal in fits),
            *((0.15 * share, normal.widened(_WIDENING).halfway()) for share, normal in fits),
            *((0.03 / len(found.candidates), each.normal.widened(2)) for each in found.candidates),
            (prior_share, Normal.prior(dimension)),
        ]
    )
