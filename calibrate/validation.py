"""Simulation-based calibration (Talts et al. 2018): fits to surveys that were simulated from a known truth.

Each replicate is simulated, then fitted by NUTS and filtered by LHS, and its truth is ranked among the draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from math import ceil

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.notices import Notice, fault
from ..diagnostics.comparing.comparison import QuantityKey
from ..diagnostics.sampling.convergence import judge
from ..diagnostics.sampling.sbc import RANKED_DRAWS, ranks_of
from .cluster.workers import Workers
from .compiling.log_density import LogDensity
from .inference.hypercube import BATCH, hypercube_batch
from .inference.nuts import Coordinates, run_chains, stricter
from .inference.prior_draws import PRIOR_DRAWS
from .inference.sample import ChainDraws, spread_over, statistics_of
from .inference.search import starting_points
from .likelihood.centring import centring_at
from .likelihood.families import Interval
from .likelihood.surveys import log_likelihood, surveys_of
from .likelihood.windows import Windows, reported_bounds
from .runs.results import headline_draws
from .runtime.cores import in_order, stop_if_cancelled
from .runtime.progress import Advance
from .studies.settings import changed
from .studies.study import Study

# A replicate only has to rank its truth among a few dozen draws, so its gate asks for less than a run's.
MAX_RHAT = 1.1
MIN_ESS = 50

# An interval's error is relative, so a model with no epidemic gives an estimate that no survey would print.
_SMALLEST_ESTIMATE = 1e-6
_MOST_TRIES_EACH = 500
_TRIES_AT_ONCE = 100


@dataclass(frozen=True)
class Replicate:
    """A truth, and what its surveys observed: by target, and NaN where a target is not a fitted survey."""

    number: int
    seed: int
    values: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True)
class ReplicateFit:
    """A replicate's evenly spaced draws, or None if it has too few, and how it failed the gate, if it did."""

    values: np.ndarray | None
    failures: Sequence[Notice]


def simulate_replicates(study: Study, count: int, rng: np.random.Generator) -> tuple[list[Replicate], int]:
    """Draw truths from the prior, and surveys of the study's design. Also counts those with a vanishing estimate.

    Those are set aside. Setting surveys aside by their own figures leaves every posterior, and so the test, unchanged
    (Modrak et al. 2023). Hard limits count as part of the prior.
    """
    replicates: list[Replicate] = []
    set_aside = 0
    for _ in range(_MOST_TRIES_EACH * count // _TRIES_AT_ONCE + 1):
        values = study.priors.from_normals(rng.standard_normal((_TRIES_AT_ONCE, len(study.priors.free))))
        predicted = study.predictor(values)
        is_possible = np.isfinite(predicted).all(axis=1) & Windows.of(study).inside(predicted).all(axis=1)
        values = values[is_possible]
        predicted = predicted[is_possible]
        observed, is_vanishing = _simulate_surveys(study, values, predicted, rng)
        for row in range(len(values)):
            if is_vanishing[row]:
                set_aside += 1
                continue
            seed = int(rng.integers(2**63))
            replicates.append(Replicate(len(replicates), seed, values[row], predicted[row], observed[row]))
            if len(replicates) == count:
                return replicates, set_aside
    raise InputError(fault("validate.too_few_truths"))


def _simulate_surveys(
    study: Study, values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """What each truth's surveys observe, and whether any of them gives a vanishing estimate."""
    observed = np.full(predicted.shape, np.nan)
    is_vanishing = np.zeros(len(values), dtype=bool)
    for surveys in surveys_of(study):
        figures = surveys.simulate(values, predicted, rng)
        observed[:, surveys.rows] = figures
        if isinstance(surveys.family, Interval):
            floor = _SMALLEST_ESTIMATE * np.minimum(surveys.observed / 1e-3, 1)
            is_vanishing |= ((figures > 0) & (figures < floor)).any(axis=1)
    return observed, is_vanishing


@lru_cache(maxsize=2)
def prepare(study: Study) -> tuple[LogDensity, np.ndarray, np.ndarray]:
    """Compile the density that all replicates share, and make the prior draws among which each picks its starts.

    Returns the density, those draws as standard normals, and what they predict.
    """
    normals = np.random.default_rng(0).standard_normal((PRIOR_DRAWS, len(study.priors.free)))
    predicted = study.predictor(study.priors.from_normals(normals))
    return Coordinates().density(study), normals, predicted


def fit_replicate(study: Study, replicate: Replicate) -> ReplicateFit:
    """Fit a replicate's surveys by NUTS, with stricter settings each time that it fails the gate."""
    _, prior_normals, prior_predicted = prepare(study)
    observed = {f"{each.family.name}_observed": replicate.observed[each.rows] for each in surveys_of(study)}
    starts = starting_points(study, prior_normals, prior_predicted, replicate.observed)
    rng = np.random.default_rng(replicate.seed)
    windows = Windows.of(study)
    settings = study.settings.sampler
    settings = changed(settings, draws=ceil(settings.draws / windows.expected_share))
    fit = ReplicateFit(None, [])
    normals = starts
    for _ in range(settings.rounds):
        coordinates = Coordinates(centring_at(study, normals, replicate.observed))
        density = coordinates.density(study).with_data(observed)
        seed = int(rng.integers(2**63))
        try:
            points, stats, _ = run_chains(density, settings, coordinates.to_points(starts), seed, _only_watch)
        except InputError as error:
            return ReplicateFit(None, error.notices)
        normals = coordinates.to_normals(points)
        chains = ChainDraws.of(study, study.priors.from_normals(normals))
        inside = windows.inside(chains.predicted).all(axis=-1)
        divergences = int(stats["diverging"].sum())
        verdict = judge(
            statistics_of(study, chains), divergences, inside.mean(), MAX_RHAT, MIN_ESS, targets=study.labels
        )
        fit = ReplicateFit(_thinned(chains.values[inside]), verdict.failures)
        if not verdict.failures:
            break
        settings = stricter(settings, verdict, MIN_ESS)
    return fit


def _only_watch(_done: float, _total: float) -> None:
    """Progress is counted in replicates, so a chain's own is only a chance to stop."""
    stop_if_cancelled()


def _thinned(draws: np.ndarray) -> np.ndarray | None:
    return draws[spread_over(len(draws), RANKED_DRAWS)] if len(draws) >= RANKED_DRAWS else None


def filter_replicates(
    study: Study, replicates: Sequence[Replicate], samples: int, seed: int, advance: Advance, workers: Workers
) -> list[np.ndarray | None]:
    """Filter one Latin hypercube for them all: each gets the first samples inside its windows, or None if too few."""
    bounds = np.array([reported_bounds(study, replicate.observed) for replicate in replicates])
    kept = [np.empty((0, len(study.priors.names))) for _ in replicates]
    batches = ceil(samples / BATCH)
    done = 0
    while done < batches:
        wanting = [at for at, fits in enumerate(kept) if len(fits) < RANKED_DRAWS]
        if not wanting:
            break
        numbers = range(done, min(batches, 2 * done + 2))
        finished = workers(partial(_filter_batch, bounds=bounds[wanting], seed=seed), study, numbers)
        for found in in_order(finished, done):
            for at, fits in zip(wanting, found, strict=True):
                kept[at] = np.concatenate([kept[at], fits])[:RANKED_DRAWS]
            done += 1
            advance(done, batches)
    return [fits if len(fits) == RANKED_DRAWS else None for fits in kept]


def _filter_batch(study: Study, number: int, *, bounds: np.ndarray, seed: int) -> list[np.ndarray]:
    values, predicted = hypercube_batch(study, seed, number, BATCH)
    by_target = np.ascontiguousarray(predicted.T)
    kept = []
    for low, high in bounds:
        fits = ((by_target >= low[:, None]) & (by_target <= high[:, None])).all(axis=0)
        kept.append(values[np.flatnonzero(fits)[:RANKED_DRAWS]])
    return kept


def rank_truths(
    study: Study, replicates: Sequence[Replicate], draws: Sequence[np.ndarray | None], rng: np.random.Generator
) -> pd.DataFrame:
    """Where each truth falls among its draws, for parameters, targets, headline outcomes and the log likelihood.

    There is a row for each replicate that has draws, by its number, and a column for each quantity that varies.
    """
    ranked = [(replicate, found) for replicate, found in zip(replicates, draws, strict=True) if found is not None]
    if not ranked:
        return pd.DataFrame()
    # By replicate, and then its truth followed by its draws.
    shape = (len(ranked), 1 + RANKED_DRAWS)
    values = np.array([[replicate.values, *found] for replicate, found in ranked])
    flat = values.reshape(-1, values.shape[-1])
    predicted = study.predictor(flat).reshape(*shape, -1)

    quantities = {}
    for prior in study.priors.free:
        quantities[QuantityKey("parameter", prior.name)] = values[..., study.priors.names.index(prior.name)]
    for row, target in enumerate(study.targets):
        if target.is_fitted:
            quantities[QuantityKey("target", target.name)] = predicted[..., row]
    for cell, found in headline_draws(study, flat).items():
        quantities[QuantityKey("outcome", *cell)] = found.reshape(shape)
    # It alone notices a fit that ignores the data, since the prior is calibrated for everything else.
    quantities[QuantityKey("likelihood", "log likelihood")] = np.array(
        [log_likelihood(study, values[at], predicted[at], each.observed) for at, (each, _) in enumerate(ranked)]
    )

    varying = {key: found for key, found in quantities.items() if len(np.unique(found)) > 1}
    ranks = np.transpose([ranks_of(found[:, 0], found[:, 1:], rng) for found in varying.values()])
    numbers = pd.Index([replicate.number for replicate, _ in ranked], name="replicate")
    return pd.DataFrame(ranks, numbers, pd.MultiIndex.from_tuples(list(varying), names=QuantityKey._fields))
