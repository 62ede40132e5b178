"""Latin hypercube filtering: sample the priors, and keep the draws inside every window."""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from scipy.stats import qmc

from ...core.notices import Notice, failure, note
from ...diagnostics.sampling.convergence import Verdict, independent_statistics
from ..cluster.workers import Workers, on_this_machine
from ..likelihood.windows import Windows
from ..runtime.cores import in_order
from ..runtime.progress import Advance
from ..studies.study import Study
from .job import Job
from .prior_draws import PriorDraws
from .sample import ChainDraws, MethodResult
from .search import clashing_windows, search
from .solver import check_solver

# Each batch is a hypercube of its own with its own seed, so memory is bounded and the cores do not affect the draws.
BATCH = 10_000
MOST_STORED = 20_000

# Two or three draws then lie beyond each end of a 95% interval.
FEWEST_FITS = 100

_FIRST_SAMPLES = 50_000
_MOST_SAMPLES = 2_000_000
_ENOUGH_FITS = 1000


@dataclass(frozen=True)
class Filtered:
    """What some batches gave. `inside` counts the samples within each window."""

    samples: int
    accepted: int
    unsolved: int
    inside: np.ndarray
    values: np.ndarray
    predicted: np.ndarray

    def __add__(self, other: "Filtered") -> "Filtered":
        room = MOST_STORED - len(self.values)
        return Filtered(
            self.samples + other.samples,
            self.accepted + other.accepted,
            self.unsolved + other.unsolved,
            self.inside + other.inside,
            np.concatenate([self.values, other.values[:room]]) if room else self.values,
            np.concatenate([self.predicted, other.predicted[:room]]) if room else self.predicted,
        )


def sample_hypercube(
    study: Study, prior: PriorDraws, samples: int | None, seed: int, job: Job
) -> tuple[Study, MethodResult]:
    """The study as it was finally solved, and the samples that fit.

    With no number of `samples` given, they double until a thousand fit, within a bound.
    """
    study = prior.fine_enough(study)
    first = samples or BATCH * ceil(study.affordable(_FIRST_SAMPLES) / BATCH)
    most = samples or study.affordable(_MOST_SAMPLES)
    study.announce(first, job.progress.say)
    attempt = 0
    while True:
        attempt += 1
        with job.progress.phase("sample", note("sampling.filtering")) as advance:
            found = filter_samples(study, seed, 0, first, advance, job.workers)
            clash = [] if found.accepted else clashing_windows(study, search(study, prior, job.rng))
            hopeless = prior.failures(study) or clash
            while not hopeless and found.accepted < _ENOUGH_FITS and found.samples < most:
                last = min(2 * found.samples, most)
                found += filter_samples(study, seed, found.samples, last, advance, job.workers)
        sample = _as_result(study, found, hopeless or _too_few(study, found))
        with job.progress.phase("diagnose"):
            solver = check_solver(study, sample, job.rng)
        if not solver.halvings or attempt >= study.settings.sampler.rounds:
            return study, sample.failing(*solver.failures).with_details(**solver.details)
        job.progress.say(note("sampling.trying_again", reason=solver.failures[0]))
        study = solver.study


def filter_samples(
    study: Study, seed: int, first: int, last: int, advance: Advance, workers: Workers = on_this_machine
) -> Filtered:
    """Filter the samples from `first` to `last`, where `first` starts a batch."""
    numbers = range(first // BATCH, ceil(last / BATCH))
    batches = in_order(workers(partial(filter_batch, seed=seed, last=last), study, numbers), numbers.start)
    found = next(batches)
    for batch in batches:
        found += batch
        advance(first + found.samples, last)
    return found


def filter_batch(study: Study, number: int, *, seed: int, last: int) -> Filtered:
    """Filter one batch, which is cut short at the sample `last`."""
    size = min(BATCH, last - number * BATCH)
    values, predicted = hypercube_batch(study, seed, number, size)
    inside = Windows.of(study).inside(predicted)
    solved = np.isfinite(predicted).all(axis=1)
    fits = inside.all(axis=1) & solved
    return Filtered(size, int(fits.sum()), int(size - solved.sum()), inside.sum(axis=0), values[fits], predicted[fits])


def hypercube_batch(study: Study, seed: int, number: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The parameter values of one hypercube, and the model's predictions for them."""
    shares = qmc.LatinHypercube(len(study.priors.free), rng=np.random.default_rng([seed, number])).random(size)
    values = study.priors.from_shares(shares)
    return values, study.predictor(values)


def _as_result(study: Study, found: Filtered, failures: list[Notice]) -> MethodResult:
    acceptance = np.full(len(study.targets), np.nan)
    acceptance[Windows.of(study).rows] = found.inside / found.samples
    counts = {"samples": found.samples, "accepted": found.accepted, "unsolved": found.unsolved}
    statistics = independent_statistics([prior.name for prior in study.priors.free], len(found.values))
    notes = []
    if found.accepted > MOST_STORED:
        notes.append(note("sampling.first_fits_stored", stored=MOST_STORED, accepted=found.accepted))
    return MethodResult(
        "lhs",
        ChainDraws(found.values[None], found.predicted[None]),
        Verdict(statistics, [*failures, *study.impossible(found.predicted)]),
        counts | {"evaluations": found.samples},
        target_columns={"acceptance": acceptance},
        notes=notes,
        normals=study.priors.to_normals(found.values[None]),
    )


def _too_few(study: Study, found: Filtered) -> list[Notice]:
    """A failure if too few samples fit, with the strictest window and a guess at the samples needed."""
    if found.accepted >= FEWEST_FITS:
        return []
    shares = found.inside / found.samples
    # With no fit at all, the windows' own rates give a guess, and the lack of a fit a ceiling on it.
    rate = found.accepted / found.samples or min(float(shares.prod()), 1 / found.samples)
    if rate:
        needed = 1.5 * FEWEST_FITS / rate
        second_digit = 10 ** (int(np.log10(needed)) - 1)
        needed = ceil(needed / second_digit) * second_digit
    else:
        needed = FEWEST_FITS * found.samples // 3
    too_few = failure(
        "gate.too_few_fits",
        accepted=found.accepted,
        samples=found.samples,
        fewest=FEWEST_FITS,
        strictest=study.labels[Windows.of(study).rows[shares.argmin()]],
        share=shares.min(),
        needed=needed,
        is_lower_bound=not rate,
    )
    return [too_few]
