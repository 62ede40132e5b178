"""Tempered sequential Monte Carlo, in independent populations of particles that are judged by their agreement.

Each population is carried from the prior to the posterior as the likelihood's power rises from 0 to 1. Reports call
a population a set of particles, and `run.json` a cloud.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ...core.notices import Notice, failure, note
from ...diagnostics.sampling.convergence import MIN_ESS, ess_between
from ...diagnostics.sampling.psis import effective_count, resample
from ..cluster.workers import on_this_machine
from ..compiling.transport import TransportMap
from ..runtime.progress import Advance
from ..studies.study import Study
from .job import Job, Piece
from .moves import Kernel, Particles
from .optima import Findings, candidate_places
from .optimiser import gradients_at
from .posterior import LogPosterior, log_prior
from .sample import ChainDraws, MethodResult, gate, quantities_of
from .transport import draws_wanted, fit_transport_map, randomise_then_optimise

# Split R-hat halves each chain, and so compares whole populations.
_POPULATIONS_IN_A_CHAIN = 2
_FEWEST_PARTICLES = 200
_LAPLACE_SAMPLES = 300

_MOST_STAGES = 150
_SHARE_KEPT = 0.5
# The next stage is narrower still, so after this many in a row that could not be spread, a population gives up.
_MOST_STUCK = 2
_FEWEST_INSIDE = 10

_MOST_MOVES = 100


class Smc:
    """The SMC sampler. After a failure it takes more particles, and moves them further at each stage."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._growth = 1.0
        self._correlation = 0.5
        self._is_stuck = False

    def attempt(self, study: Study, found: Findings) -> MethodResult:
        settings = study.settings.sampler
        progress = self._job.progress
        posterior = LogPosterior(study)
        count = _POPULATIONS_IN_A_CHAIN * settings.chains
        kept = ceil(self._growth * settings.draws / _POPULATIONS_IN_A_CHAIN)
        particles = max(kept, _FEWEST_PARTICLES, 10 * posterior.dimension)
        summary = note("sampling.smc_summary", populations=count, particles=particles)

        with progress.phase("sample", note("sampling.tempering", populations=count, particles=particles)) as advance:
            laplace = _LaplaceSamples.draw(posterior, found, self._job.rng)
            plan = _Plan(particles, self._correlation, found, laplace, _transport_map(posterior, found))
            seeds = self._job.rng.integers(2**63, size=count).tolist()
            populations = self._run_populations(study, plan, seeds, advance)
        with progress.phase("diagnose"):
            normals = populations["normals"][:, np.arange(kept) * particles // kept]
            normals = normals.reshape(settings.chains, -1, posterior.dimension)
            chains = ChainDraws.of(study, study.priors.from_normals(normals))
            quantities, _ = quantities_of(study, chains)
            verdict = gate(study, chains, most_ess=ess_between(quantities.reshape(count, kept, -1)))

        details = {
            "evaluations": posterior.runs + int(populations["runs"].sum()),
            "smc": {"clouds": count, "particles": particles, "stages": int(populations["stages"].max())},
        }
        evidence = _evidence(populations)
        failures = _stuck(study, populations)
        self._is_stuck = bool(failures)
        if not self._is_stuck:
            failures = [*verdict.failures, *_missed_modes(study, plan, normals, evidence["log_evidence"])]
            details |= evidence
        verdict = replace(verdict, failures=failures)
        return MethodResult("smc", chains, verdict, details, normals=normals, summary=summary)

    def try_harder(self, result: MethodResult) -> bool:
        self._growth *= float(np.clip(2 * MIN_ESS / max(np.nan_to_num(result.verdict.ess_min), 1), 1.5, 4))
        self._correlation = max(0.3, self._correlation - 0.1)
        return not self._is_stuck

    def _run_populations(self, study: Study, plan: "_Plan", seeds: list[int], advance: Advance) -> Piece:
        """What `run_population` gives, with a row for each seed."""
        inputs = plan.identity + repr(sorted(study.model_files.items())).encode()
        finished = {seed: piece for seed in seeds if (piece := self._job.checkpoints.load(inputs, seed))}
        waiting = [seed for seed in seeds if seed not in finished]
        done = dict.fromkeys(seeds, 0.0) | dict.fromkeys(finished, 1.0)

        def report(seed: int, power: float) -> None:
            done[seed] = max(done[seed], 0.9 * power**0.2)  # The power rises by factors.
            advance(sum(done.values()), len(seeds))

        work = partial(_timed_population, plan=plan, report=report if self._job.workers is on_this_machine else None)
        for seed, (piece, seconds) in self._job.workers(work, study, waiting):
            finished[seed] = piece
            done[seed] = 1.0
            self._job.checkpoints.save(inputs, seed, piece, seconds)
            advance(sum(done.values()), len(seeds))
        return {name: np.stack([finished[seed][name] for seed in seeds]) for name in finished[seeds[0]]}


def _evidence(populations: Piece) -> dict[str, float]:
    """The log evidence, and its error: from the populations' scatter, or from their weights if that is greater."""
    logs = populations["log_evidence"]
    pooled = float(special.logsumexp(logs, b=1 / len(logs)))  # pyright: ignore[reportArgumentType]
    variance = max(np.exp(logs - pooled).var(ddof=1), populations["variance"].mean())
    return {"log_evidence": pooled, "log_evidence_error": float(np.sqrt(variance / len(logs)))}


def _stuck(study: Study, populations: Piece) -> list[Notice]:
    """A failure if particles could hardly move. Such populations can agree, and all be too narrow."""
    if not populations["is_inside"].all():
        return [failure("gate.no_particle_inside")]
    if not populations["has_spread"].all():
        return [failure("gate.particles_stuck", is_random=study.is_random)]
    return []


def _missed_modes(study: Study, plan: "_Plan", normals: np.ndarray, log_evidence: float) -> list[Notice]:
    """A failure if a mode holds far fewer particles than its mass deserves. Agreement cannot show that."""
    at_least = np.exp(np.minimum(plan.laplace.log_masses(1, constrained=True) - log_evidence, 50))
    if not (at_least > 0.002 + 2 * plan.found.shares(normals).mean(axis=0)).any():
        return []
    return [failure("gate.particles_miss_mass", optima=candidate_places(study, plan.found))]


# What every population is given


class _LaplaceSamples(NamedTuple):
    """Draws from the normal about each candidate, which tell of its mass when no particle is there to.

    The arrays are by candidate and draw. `log_ratio` is of the prior over the density that they were drawn from.
    """

    log_ratio: np.ndarray
    log_likelihood: np.ndarray
    inside: np.ndarray

    @classmethod
    def draw(cls, posterior: LogPosterior, found: Findings, rng: np.random.Generator) -> Self:
        rows = []
        for place, optimum in enumerate(found.candidates):
            normal = optimum.normal.widened(1.5)
            normals = normal.colour(rng.standard_normal((_LAPLACE_SAMPLES, posterior.dimension)))
            evaluated = posterior.evaluate(normals)
            is_own = found.nearest(normals) == place
            log_ratio = np.where(is_own, log_prior(normals) - normal.log_density(normals), -np.inf)
            rows.append((log_ratio, evaluated.log_likelihood, evaluated.inside))
        return cls(*map(np.array, zip(*rows, strict=True)))

    def log_masses(self, power: float, constrained: bool = False) -> np.ndarray:
        """Each candidate's part of the evidence. The heaviest sample is left out, so that it errs low."""
        logs = self.log_ratio + max(power, 1e-300) * self.log_likelihood
        if constrained:
            logs = np.where(self.inside, logs, -np.inf)
        return np.logaddexp.reduce(np.sort(logs, axis=1)[:, :-1], axis=1) - np.log(_LAPLACE_SAMPLES)


@dataclass(frozen=True)
class _Plan:
    """How to run a population. `correlation` is what a stage's moves may leave between a particle and its parent."""

    particles: int
    correlation: float
    found: Findings
    laplace: _LaplaceSamples
    transport: TransportMap | None

    @property
    def identity(self) -> bytes:
        """All of it that decides a population. The Laplace samples' likelihoods stand for the priors and the data."""
        arrays = [*self.laplace, *(array for each in self.found.candidates for array in vars(each.normal).values())]
        if self.transport:
            arrays.append(self.transport.numbers)
        return b"".join(each.tobytes() for each in arrays) + repr((self.particles, self.correlation)).encode()


def _transport_map(posterior: LogPosterior, found: Findings) -> TransportMap | None:
    """A map for one mode on a curved ridge. It keeps the prior's scale, since the ridge narrows as the power rises."""
    if len(found.candidates) > 1 or not posterior.study.has_gradients:
        return None

    def gradient_at(draw: np.ndarray) -> np.ndarray:
        of_likelihood, _ = gradients_at(posterior, draw[None])
        return of_likelihood[0] - draw

    wanted = draws_wanted(posterior.dimension)
    rough, runs = randomise_then_optimise(posterior.study, found.candidates[0].point, wanted, np.random.default_rng(0))
    posterior.runs += runs
    transport = fit_transport_map(gradient_at, rough)
    if not transport or not any(layer.curves.any() for layer in transport.layers):
        return None
    return replace(transport, layers=[replace(layer, spread=1.0) for layer in transport.layers])


# One population


def _timed_population(
    study: Study, seed: int, plan: _Plan, report: Callable[[int, float], None] | None
) -> tuple[Piece, float]:
    started = time.perf_counter()
    piece = run_population(study, seed, plan, lambda power: report(seed, power) if report else None)
    return piece, time.perf_counter() - started


def run_population(study: Study, seed: int, plan: _Plan, report: Callable[[float], None]) -> Piece:
    """Temper one population: its particles, each beside its kin, and how they fared.

    `report` is told the power after every move.
    """
    posterior = LogPosterior(study)
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((plan.particles, posterior.dimension))
    evaluated = posterior.evaluate(normals)
    particles = Particles(normals, evaluated.log_likelihood, evaluated.inside)
    power = 0.0
    log_evidence = 0.0
    variance = 0.0
    stages = 0
    stuck = 0
    kernel = Kernel(posterior, plan.found, plan.transport, rng, lambda: report(power))

    def reweight(log_weights: np.ndarray) -> Particles:
        nonlocal log_evidence, variance
        weights = np.exp(log_weights - log_weights.max())
        log_evidence += log_weights.max() + np.log(weights.mean())
        variance += 1 / effective_count(weights) - 1 / len(weights)
        return particles.take(resample(weights[None], len(weights), rng)[0])

    while power < 1 and stages < _MOST_STAGES and stuck < _MOST_STUCK and np.isfinite(particles.log_likelihood).any():
        higher = _next_power(particles.log_likelihood, power, log_evidence, plan.laplace)
        particles = reweight((higher - power) * particles.log_likelihood)
        power = higher
        stages += 1
        stuck = 0 if kernel.spread(particles, power, plan.correlation, _MOST_MOVES) else stuck + 1

    is_inside = particles.inside.sum() >= _FEWEST_INSIDE
    has_spread = False
    if power == 1 and is_inside:
        particles = reweight(np.where(particles.inside, 0.0, -np.inf))
        has_spread = kernel.spread(particles, power, 0.6 * plan.correlation, 4 * _MOST_MOVES, constrained=True)
    return {
        "normals": particles.normals,
        "log_evidence": np.array(log_evidence),
        "variance": np.array(variance),
        "stages": np.array(stages),
        "runs": np.array(posterior.runs),
        "has_spread": np.array(has_spread),
        "is_inside": np.array(is_inside or power < 1),
    }


def _next_power(log_likelihood: np.ndarray, power: float, log_evidence: float, laplace: _LaplaceSamples) -> float:
    """The highest power that keeps half the particles' worth, and lets no mode grow from next to nothing to much."""
    solved = log_likelihood[np.isfinite(log_likelihood)]
    before = laplace.log_masses(power) - log_evidence
    allowed = np.where(before > np.log(0.3), np.inf, np.maximum(before + np.log(3), np.log(0.02)))

    def is_gentle(rise: float) -> bool:
        weights = np.exp(rise * (solved - solved.max()))
        evidence = log_evidence + rise * solved.max() + np.log(weights.sum() / len(log_likelihood))
        shares = laplace.log_masses(power + rise) - evidence
        return effective_count(weights) >= _SHARE_KEPT * len(solved) and bool((shares <= allowed).all())

    low = max(1e-30, 1e-3 * power)
    high = 1 - power
    if low >= high or is_gentle(high):
        return 1.0
    while high / low > 1.02:
        middle = np.sqrt(low * high)
        if is_gentle(middle):
            low = middle
        else:
            high = middle
    return power + low
