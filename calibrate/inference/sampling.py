"""A fit: search for the optima, and then sample until the gate is passed, keeping all that each attempt finds."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notices import Notice, failure, note
from ..likelihood.luck import too_noisy
from ..studies.settings import Method
from ..studies.study import Study
from .advice import rank_methods, run_pilot, simulator_cost, sooner_by_auto, what_next
from .importance import Importance
from .job import Job, Sampler
from .methods import DEFAULT_METHOD, METHODS
from .optima import LEAST_WEIGHT, Findings, candidate_places, modes_record
from .prior_draws import PriorDraws
from .sample import MethodResult
from .search import clashing_windows, drop_faint_optima, is_large, search, search_from_draws
from .solver import check_solver


def sample_posterior(
    study: Study, prior: PriorDraws, method: Method, job: Job, found: Findings | None = None, advise: bool = False
) -> tuple[Study, MethodResult]:
    """The study as it was finally solved, and its draws. `found` is from `find_optima`, if that has been done.

    With `advise`, a note says if the default method was a slow choice.
    """
    if prior.too_random:
        raise InputError(replace(prior.too_random, severity="fault"))
    if found is None:
        study, found = find_optima(study, prior, job)
    fitting = _Fitting(study, found, job, hopeless=[*prior.failures(study), *clashing_windows(study, found)])
    result = fitting.by_the_best() if method == "auto" else fitting.by(method)
    if result.verdict.failures and not fitting.is_beyond_help():
        if luck := too_noisy(fitting.study, np.median(result.normals, axis=(0, 1))):
            result = result.failing(replace(luck, severity="failure"), first=True)
        elif method != "auto" and not METHODS[method].needs_gradients:
            result = result.failing(what_next(fitting.study, fitting.found, result.method))
    if advise and result.method == DEFAULT_METHOD:
        with job.progress.phase("diagnose"):
            result = replace(result, notes=sooner_by_auto(fitting.study, fitting.found, fitting.evaluations))
    return fitting.study, fitting.with_history(result, method)


def find_optima(study: Study, prior: PriorDraws, job: Job) -> tuple[Study, Findings]:
    """The study at a step that solves the prior's likeliest draws, and its optima."""
    if not study.has_gradients:
        job.progress.say(simulator_cost(study))
    with job.progress.phase("search", note("sampling.searching")):
        study = prior.fine_enough(study)
        return study, search(study, prior, job.rng)


def quick_refit(study: Study, near: np.ndarray, rng: np.random.Generator, most_runs: int) -> np.ndarray | None:
    """Parameter values by chain and draw, if importance sampling passes the gate within about that many runs.

    It optimises from `near`, a like study's normals by chain and draw, in place of a search, and checks no solver.
    """
    found = search_from_draws(study, Findings(), near)
    sampler = Importance(Job(rng), most_samples=most_runs)
    for _ in range(study.settings.sampler.rounds):
        result = sampler.attempt(study, found)
        if not result.verdict.failures:
            return result.chains.values
        if not sampler.try_harder(result):
            break
    return None


@dataclass
class _Fitting:
    """A fit under way, with its history. `hopeless` holds the failures that no amount of sampling mends."""

    study: Study
    found: Findings
    job: Job
    hopeless: list[Notice]
    attempts: list[dict[str, Any]] = field(default_factory=list)
    reasons: list[Notice] = field(default_factory=list)
    evaluations: int = 0
    is_models_fault: bool = False

    def by_the_best(self) -> MethodResult:
        """Sample by the method that a pilot favours, and by the next best if that fails."""
        if is_large(self.study, self.found):
            self._explain(note("sampling.needs_no_pilot"))
            return self.by("nuts")
        state_before = self.job.rng.bit_generator.state
        with self.job.progress.phase("sample", note("sampling.trying_a_pilot")):
            pilot = run_pilot(self.study, self.found, self.job)
        (first, *others), reason = rank_methods(self.study, self.found, pilot)
        self._explain(note("sampling.pilot_picked", method=METHODS[first].label, reason=reason))
        if first == "importance":
            # It goes on from the pilot, and is given up early, since another method stands ready.
            result = self.by(first, Importance(self.job, pilot, pilot.allowance))
        else:
            self.evaluations += pilot.spent
            self.job.rng.bit_generator.state = state_before  # So the draws are those of asking for it by name.
            result = self.by(first)
        for method in others:
            was_tried = any(attempt["method"] == method for attempt in self.attempts)
            if result.verdict.failures and not was_tried and not self.is_beyond_help():
                failed = METHODS[result.method].label
                self._explain(note("sampling.took_over", failed=failed, method=METHODS[method].label))
                result = self.by(method)
        return result

    def by(self, method: str, sampler: Sampler | None = None) -> MethodResult:
        """Sample by that method, unless it cannot weigh separate modes against each other."""
        result = self._until_passed(sampler or self._sampler(method))
        if not METHODS[method].weighs_modes and not self.is_beyond_help() and self._has_unweighed_modes(result):
            result = self._weigh_modes(result)
        if result.verdict.failures and len(self.found.candidates) > 1 and not self.is_beyond_help():
            result = result.failing(failure("gate.optima_not_weighed", optima=candidate_places(self.study, self.found)))
        return result

    def is_beyond_help(self) -> bool:
        return bool(self.hopeless) or self.is_models_fault

    def with_history(self, result: MethodResult, asked: Method) -> MethodResult:
        """The result, with the search and every attempt among its details."""
        found = self.found
        result = result.with_details(evaluations=self.evaluations + found.runs, method_asked=asked)
        if self.reasons:
            result = result.with_details(method_reason=note("sampling.method_reason", reasons=self.reasons))
        return result.with_details(
            search={"draws": found.draws, "climbs": found.optimisations, "evaluations": found.runs},
            modes=modes_record(self.study, found, None if result.verdict.failures else result.normals),
            attempts=self.attempts,
        )

    def _until_passed(self, sampler: Sampler) -> MethodResult:
        """Make attempts, each with more effort or a finer step, until one passes or there is no hope."""
        rounds = self.study.settings.sampler.rounds
        attempt = 0
        while True:
            attempt += 1
            result = sampler.attempt(self.study, self.found)
            with self.job.progress.phase("search"):
                self.found = search_from_draws(self.study, self.found, result.normals)
                if self._are_chains_apart(result):
                    self.found = drop_faint_optima(self.study, self.found, result.normals, self.job.rng)
            with self.job.progress.phase("diagnose"):
                solver = check_solver(self.study, result, self.job.rng)
            judged = result.failing(*self._trapped(), *solver.failures).failing(*self.hopeless, first=True)
            self._record(judged)
            is_impossible = not solver.halvings and bool(self.study.impossible(result.chains.predicted))
            self.is_models_fault = solver.is_beyond_mending or is_impossible

            # A tail that was lost only by trying again earns one attempt more, whose chains are longer.
            has_lost_tail = [each.code for each in judged.verdict.failures] == ["gate.lost_tail"]
            most_attempts = rounds + 1 if has_lost_tail else rounds
            if not judged.verdict.failures or attempt >= most_attempts or self.is_beyond_help():
                break
            if not solver.halvings:
                if self._are_chains_apart(result):
                    break
                if result.verdict.failures and not sampler.try_harder(result):
                    break
            elif [each.code for each in result.verdict.failures] == ["gate.divergences"]:
                sampler.try_harder(result)  # The solver may not be their cause, and attempts are few.
            self.job.progress.say(note("sampling.trying_again", reason=judged.verdict.failures[0]), self.study.glossary)
            self.study = solver.study
        if "sampler" in result.details:
            judged = judged.with_details(sampler=result.details["sampler"] | {"rounds": attempt})
        return judged.with_details(**solver.details)

    def _weigh_modes(self, first: MethodResult) -> MethodResult:
        """SMC's draws if several modes hold mass. If one holds it all, the method that was asked for has that one."""
        optima = candidate_places(self.study, self.found)
        self.job.progress.say(note("sampling.weighing_modes", optima=optima))
        self.attempts[-1]["failures"].append(failure("gate.attempt_did_not_weigh", optima=optima))
        weighed = self._until_passed(self._sampler("smc"))
        holds_mass = self.found.shares(weighed.normals).mean(axis=0) >= LEAST_WEIGHT
        if not weighed.verdict.failures and holds_mass.sum() == 1 and METHODS[first.method].is_local:
            was_right = not first.verdict.failures and holds_mass[self.found.nearest(first.normals)].mean() > 0.999
            empty = [each for each, held in zip(self.found.candidates, holds_mass, strict=True) if not held]
            self.found = self.found.leaving(empty)
            again = first if was_right else self._until_passed(self._sampler(first.method))
            if not again.verdict.failures and self.found.are_mixed(again.normals):
                return again
        self.reasons.append(note("sampling.smc_took_over", failed=METHODS[first.method].label))
        return weighed

    def _sampler(self, method: str) -> Sampler:
        make = METHODS[method].sampler
        assert make is not None
        return make(self.job)

    def _are_chains_apart(self, result: MethodResult) -> bool:
        return METHODS[result.method].is_local and not self.found.are_mixed(result.normals)

    def _has_unweighed_modes(self, result: MethodResult) -> bool:
        if METHODS[result.method].is_local:
            return self._are_chains_apart(result)
        return bool(result.verdict.failures) and len(self.found.candidates) > 1

    def _trapped(self) -> list[Notice]:
        if not self.found.outliers:
            return []
        return [failure("gate.trapped", below=self.found.optima[0].log_density - min(self.found.outliers))]

    def _record(self, result: MethodResult) -> None:
        self.evaluations += result.details["evaluations"]
        summary = note("sampling.attempt", summary=result.summary, step=self.study.model.step)
        self.attempts.append({"method": result.method, "summary": summary, "failures": list(result.verdict.failures)})

    def _explain(self, reason: Notice) -> None:
        self.reasons.append(reason)
        self.job.progress.say(reason)
