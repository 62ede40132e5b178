"""Searches for every mode of a posterior before it is sampled, and again from where a sampler's draws lie.

It also answers what follows from the optima: where chains should start, and whether the windows can all be met.
"""

from dataclasses import replace
from itertools import combinations
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from scipy.spatial.distance import cdist

from ...core.errors import InputError
from ...core.notices import Notice, failure, fault, note
from ...models import Parameters
from ...models.ode.equations import TooManySteps
from ...models.ode.op import Solve
from ..compiling.c_functions import compiling
from ..likelihood.surveys import penalised_log_likelihood
from ..likelihood.windows import Windows, once_a_study
from ..studies.study import Study
from .mixture import Mixture, Normal, fit_components
from .optima import Findings, Optimum
from .optimiser import Paths, jacobian_at, optimise
from .posterior import LogPosterior, log_prior

if TYPE_CHECKING:
    from .prior_draws import PriorDraws

_BATCH = 20_000
_POOL = 1000
_MOST_WAVES = 4
# Once the highest optimum has been reached this often, a higher one with as wide a basin is unlikely to be left.
_ENOUGH_ARRIVALS = 5
# In log units. An optimum so far below the best holds no mass, whether it is true or false.
_FAR_BELOW = 50

# In nanoseconds, roughly, as are all costs here.
_BUDGET = 1.5e9
_USUAL_STEPS = 40
_SLOW_QUANTILES = ("beta", "gamma", "inverse_gamma", "student_t")

_SLOW_RUN = 200_000
_LARGE_DIMENSIONS = range(30, 400)  # With more, a dense metric costs as much as the model.
_FEW_INFORMED = 8

# Less than the Monte Carlo error of a 2.5% tail, at the 400 effective draws that the gate asks for.
_FAINT = 0.005
_MASS_BATCHES = 7
_MASS_BATCH = 2000


def search(study: Study, prior: "PriorDraws", rng: np.random.Generator) -> Findings:
    """Find the posterior's optima, by waves of optimisations from the prior's likeliest draws and its most varied."""
    posterior = LogPosterior(study)
    draws, wave_size = _effort(study)
    prior_scores = posterior.evaluate_predicted(prior.values, prior.predicted).log_likelihood
    best, scores = _highest(prior.normals, prior_scores, _POOL // 5)
    if study.is_random and len(best):
        return _one_wide_optimum(best, scores, draws=len(prior.normals))

    for done in range(len(prior.normals), draws, _BATCH):
        normals = rng.standard_normal((min(_BATCH, draws - done), posterior.dimension))
        best, scores = _highest(np.vstack([best, normals]), np.r_[scores, posterior.log_likelihood(normals)], _POOL)
    found = Findings(draws=len(prior.normals) + posterior.runs)
    ordinary, _ = _highest(prior.normals, prior_scores, _POOL)
    starts = _interleave([best, _most_varied(best), _most_varied(ordinary)])

    for wave in range(_MOST_WAVES):
        chosen = starts[wave * wave_size : (wave + 1) * wave_size]
        if not len(chosen):
            break
        if found.optima:  # On a rugged posterior, a higher peak is often beside the highest so far.
            hops = rng.standard_normal((wave_size // 2, posterior.dimension))
            chosen = np.vstack([chosen, found.optima[0].point + hops * np.geomspace(0.05, 0.7, len(hops))[:, None]])
        found = found.with_paths(posterior, _past_false_optima(posterior, optimise(posterior, chosen)))
        if len(found.optima) == 1 or len(found.optima[0].starting_points) >= _ENOUGH_ARRIVALS:
            break
    if not found.optima:
        raise InputError(fault("sampling.no_finite_likelihood"))
    # Under many vague priors every draw can lie where the model is saturated, and no optimiser finds a slope.
    if posterior.log_density(np.zeros((1, posterior.dimension)))[0] > found.optima[0].log_density + _FAR_BELOW:
        paths = optimise(posterior, _central_starts(study))
        found = found.with_paths(posterior, _past_false_optima(posterior, paths))
    return replace(found, runs=posterior.runs)


def _central_starts(study: Study) -> np.ndarray:
    """The priors' medians; and the same with each parameter that others depend on moved far out, either way.

    The median of a vague prior on a spread can be so wide that nothing which depends on it can be moved.
    """
    parents = {name for prior in study.priors.free for name in prior.parents}
    axes = np.eye(len(study.priors.free))[[prior.name in parents for prior in study.priors.free]]
    return np.vstack([np.zeros(axes.shape[1]), *(distance * axes for distance in (-3, -2, 2, 3))])


def search_from_draws(study: Study, found: Findings, normals: np.ndarray) -> Findings:
    """Add to the findings by optimising from the end of each chain, and from the highest of some of their draws."""
    posterior = LogPosterior(study)
    some = normals[:, :: max(1, normals.shape[1] // 25)].reshape(-1, posterior.dimension)
    if study.is_random:
        return found if found.optima else _one_wide_optimum(some, posterior.log_likelihood(some))
    starts = np.vstack([normals[:, -1], some[np.argmax(posterior.log_density(some))]])
    paths = optimise(posterior, starts)
    with_stand_in = found
    if found.optima:  # With none, there is no second mode to mistake.
        paths = _past_false_optima(posterior, paths)
        with_stand_in = _with_unexplained_mass(posterior, found, normals, some)
    updated = with_stand_in.with_paths(posterior, paths, from_draws=True)
    if with_stand_in is not found and not updated.are_mixed(normals):
        # On a thin, curved ridge the stand-in is only the one optimum's own mode, and must not pass for a second.
        without = found.with_paths(posterior, paths, from_draws=True)
        if without.are_mixed(normals):
            updated = without
    return replace(updated, runs=updated.runs + posterior.runs)


def drop_faint_optima(study: Study, found: Findings, normals: np.ndarray, rng: np.random.Generator) -> Findings:
    """Leave the optima that can hold next to none of the mass that a sampler's draws show to lie elsewhere.

    The search must keep them, since on a curved ridge it sees only a sliver of the best optimum's mass. Only an
    optimum on which a chain began, and none stayed, can be left.
    """
    deserted = [each for each in found.candidates[: len(normals)] if each.held == "unknown"]
    if not deserted or not any(each.held == "draws" for each in found.candidates):
        return found
    posterior = LogPosterior(study)
    enough = _least_log_mass(posterior, normals, rng) + np.log(_FAINT)
    faint = []
    for optimum in sorted(deserted, key=lambda each: each.most_mass):
        if np.logaddexp.reduce([each.most_mass for each in (*faint, optimum)]) < enough:
            faint.append(optimum)
    return replace(found.leaving(faint), runs=found.runs + posterior.runs)


def _past_false_optima(posterior: LogPosterior, paths: Paths) -> Paths:
    """The paths, with any that ends on an optimum of the solver's making led on to one of the model's.

    Near its limit of stability, a step makes a fast rate look slow. Every step has such a limit, so a finer one would
    only move the false optimum. An end that half the step scores otherwise is optimised at that step, and then at the
    study's own again. A true optimum, however roughly solved, comes back to where it was.
    """
    if posterior.study.model.step is None:
        return paths
    finer = LogPosterior(posterior.study.refined)
    heights = paths.log_densities[-1]
    try:
        again = finer.log_density(paths.ends)
    except TooManySteps:
        return paths
    with np.errstate(invalid="ignore"):
        doubted = np.flatnonzero((np.abs(heights - again) > 1) & (heights > again.max() - _FAR_BELOW))
    points = paths.points.copy()
    log_densities = paths.log_densities.copy()
    if len(doubted):
        back = optimise(posterior, optimise(finer, paths.ends[doubted]).ends)
        has_left = np.isfinite(back.log_densities[-1]) & (np.abs(back.ends - paths.ends[doubted]).max(axis=1) > 0.1)
        points[:, doubted[has_left]] = back.ends[has_left]
        log_densities[:, doubted[has_left]] = back.log_densities[-1, has_left]
    posterior.runs += finer.runs
    return Paths(points, log_densities)


def _with_unexplained_mass(posterior: LogPosterior, found: Findings, normals: np.ndarray, some: np.ndarray) -> Findings:
    """The findings, with a stand-in for an optimum where the draws lie, if far more mass is there than at any optimum.

    A vague prior on a spread makes a funnel, whose density is highest in its neck. Optimisations stall at one place
    or another along that, and each would pass for a mode. Beside the stand-in they are seen to hold nothing.
    """
    normal = Normal.fitted_to(normals.reshape(-1, posterior.dimension))
    enough = max(each.most_mass for each in found.optima) - np.log(_FAINT)
    at_most = posterior.log_density(some).mean() + posterior.dimension / 2 + normal.log_volume  # Gibbs' inequality.
    if not (posterior.study.has_gradients and at_most > enough):
        return found
    mass = _least_log_mass(posterior, normals, np.random.default_rng(0))
    if not mass > enough:
        return found
    stand_in = Optimum(normal.centre, mass - normal.log_volume, normal, mass, some, held="draws")
    return replace(found, optima=[*(replace(each, held="unknown") for each in found.optima), stand_in])


def _one_wide_optimum(normals: np.ndarray, log_likelihood: np.ndarray, draws: int = 0) -> Findings:
    """Findings that stand for where these draws lie. A random simulator has no gradient, and its peaks are luck."""
    normal = Normal.fitted_to(normals)
    log_density = float((log_likelihood + log_prior(normals)).max())
    return Findings([Optimum(normal.centre, log_density, normal, log_density + normal.log_volume, normals[:0])], draws)


def _highest(normals: np.ndarray, scores: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` of the draws with a finite score, from the best down; and their scores."""
    order = np.argsort(-scores, kind="stable")[: min(count, np.isfinite(scores).sum())]
    return normals[order], scores[order]


def _most_varied(normals: np.ndarray) -> np.ndarray:
    """Draws that run from the best down, put in order of how far each lies from any better one (Preuss 2010)."""
    distances = np.where(np.tri(len(normals), k=-1, dtype=bool), cdist(normals, normals), np.inf)
    return normals[np.argsort(-distances.min(axis=1, initial=np.inf), kind="stable")]


def _interleave(queues: list[np.ndarray]) -> np.ndarray:
    """A point from each queue in turn, with none repeated."""
    points = np.array([queue[place] for place in range(_POOL) for queue in queues if place < len(queue)])
    if not len(points):
        return points
    _, first_places = np.unique(points, axis=0, return_index=True)
    return points[np.sort(first_places)]


def _least_log_mass(posterior: LogPosterior, normals: np.ndarray, rng: np.random.Generator) -> float:
    """The log of the mass about these draws, by importance sampling. Poor draws make it low, and not high."""
    proposal = Mixture(fit_components(normals.reshape(-1, posterior.dimension), rng))
    samples = proposal.draw(rng, _MASS_BATCHES * _MASS_BATCH)
    log_weights = posterior.log_density(samples) - proposal.log_density(samples)
    by_batch = np.logaddexp.reduce(log_weights.reshape(_MASS_BATCHES, _MASS_BATCH), axis=1)
    return float(np.median(by_batch) - np.log(_MASS_BATCH))


# How hard to search


def _effort(study: Study) -> tuple[int, int]:
    """How many prior draws to look through, and how many optimisations to run in each wave."""
    dimension = len(study.priors.free)
    # Among many parameters a blind draw seldom finds what an optimiser would miss.
    runs = _BUDGET * min(1, 8 / dimension) / cost_of_a_run(study)
    optimisations = runs / ((dimension + 5) * _USUAL_STEPS)
    return int(np.clip(runs, 0, 200_000)), int(np.clip(optimisations, 8, 48))


def is_large(study: Study, found: Findings) -> bool:
    """Whether a slow model has many parameters, one mode, and data that inform more than a few directions.

    Importance sampling is then hopeless, and WALNUTS's own arithmetic is slight beside a gradient's.
    """
    if not study.has_gradients or len(found.candidates) > 1 or len(Windows.of(study).rows):
        return False
    if len(study.priors.free) not in _LARGE_DIMENSIONS or cost_of_a_run(study) < _SLOW_RUN:
        return False
    jacobian = jacobian_at(LogPosterior(study), found.candidates[0].point)
    return int(np.sum(np.linalg.svdvals(jacobian) > 1)) > _FEW_INFORMED


@once_a_study
def cost_of_a_run(study: Study) -> float:
    """Rough nanoseconds for a run of the model: read from its graph and not timed, so that a seed decides the draws."""
    if not study.has_gradients:
        return np.inf  # So a simulator gets the least of any work that is optional.
    names = study.priors.names
    with compiling:
        predicted = study.all_fitted(Parameters(names, pt.tensor(shape=(len(names),), dtype="float64")))
    quantiles = sum(2000 if prior.distribution in _SLOW_QUANTILES else 60 for prior in study.priors.free)
    return graph_cost([predicted]) + quantiles + 100 * len(study.targets)


def graph_cost(outputs: list[Any]) -> float:
    """Rough nanoseconds to evaluate a graph once."""
    total = 0.0
    for node in toposort(outputs):
        if isinstance(node.op, Solve):
            total += 30 * _size(node.inputs[1]) * (node.outputs[1].type.shape[1] or 1)
        elif isinstance(node.op, HasInnerGraph):
            repeats = max((shape[0] or 100 for shape in map(_shape, node.outputs) if shape), default=1)
            total += repeats * graph_cost(node.op.inner_outputs) / 10  # A step is fused, and allocates little.
        else:
            total += 20 + 2 * sum(map(_size, node.outputs))
    return total


def _size(variable: Any) -> int:
    return prod(length or 4 for length in _shape(variable))


def _shape(variable: Any) -> tuple[int | None, ...]:
    return getattr(variable.type, "shape", ())


# Where chains start


def chain_starts(study: Study, found: Findings, chains: int, rng: np.random.Generator) -> np.ndarray:
    """For each chain, starting points in order of preference, far enough apart for R-hat to mean something.

    The chains take the candidates in turn. A candidate's first chain starts at twice its spread. Its second starts
    where a path from the prior entered its basin, which notices a broad base about a narrow peak; and so on by turns.
    """
    posterior = LogPosterior(study)
    starts = []
    for chain in range(chains):
        turn, place = divmod(chain, len(found.candidates))
        optimum = found.candidates[place]
        scattered = optimum.normal.widened(4).colour(rng.standard_normal((1, posterior.dimension)))
        if turn % 2 and len(optimum.starting_points):
            scattered = rng.permutation(optimum.starting_points)[:1]
        # Back to a curved ridge by the shortest way, which keeps the start's place along it.
        start = optimise(posterior, scattered, proximal=1, high_enough=optimum.basin_floor).ends[0]
        retreat = optimum.point + 0.5 ** np.arange(12)[:, None] * (start - optimum.point)
        is_fit = (posterior.log_density(retreat) >= optimum.basin_floor - 10) & (found.nearest(retreat) == place)
        starts.append(retreat[np.argsort(~is_fit, kind="stable")] if is_fit.any() else retreat[::-1])
    return np.array(starts)


def starting_points(
    study: Study, normals: np.ndarray, predicted: np.ndarray, observed: np.ndarray | None = None
) -> np.ndarray:
    """Starts that need no search: the likeliest fiftieth of these draws.

    They are far apart, yet clear of the plateau where an epidemic never starts.
    """
    score = penalised_log_likelihood(study, study.priors.from_normals(normals), predicted, observed)
    return normals[np.argsort(-score, kind="stable")[: max(len(normals) // 50, 20)]]


# Whether the windows can all be met


def clashing_windows(study: Study, found: Findings) -> list[Notice]:
    """A failure if no draw can meet the windows together, so that no amount of sampling would help.

    Two windows on one quantity may not overlap. Or the model's equations may keep windows apart: with the prior's pull
    let go, the optimiser still ends outside.
    """
    windows = Windows.of(study)
    remedy = note("gate.no_samples_will_do")
    if pair := _disjoint_windows(study):
        return [failure("gate.disjoint_windows", first=pair[0], second=pair[1], remedy=remedy)]
    if len(windows.rows) < 2 or study.is_random:
        return []
    posterior = _WindowsAlone(study)
    ends = optimise(posterior, np.array([each.point for each in found.optima]), proximal=1e-4).ends
    _, residuals = posterior.with_residuals(ends)
    misses = np.nan_to_num(np.abs(residuals), nan=np.inf)
    nearest = misses[misses.max(axis=1).argmin()]
    if nearest.max() < 0.05:
        return []
    missed = [study.labels[row] for row in windows.rows[nearest > nearest.max() / 10]]
    return [failure("gate.clashing_windows", targets=missed, remedy=remedy)]


def _disjoint_windows(study: Study) -> tuple[str, str] | None:
    """The labels of two windows on one quantity that do not overlap, if there are such."""
    for (first, low, high), (second, other_low, other_high) in combinations(zip(*Windows.of(study), strict=True), 2):
        one = study.targets[first]
        other = study.targets[second]
        is_alike = (one.query, one.bias, one.shared_error) == (other.query, other.bias, other.shared_error)
        if is_alike and max(low, other_low) > min(high, other_high):
            return study.labels[first], study.labels[second]
    return None


class _WindowsAlone(LogPosterior):
    """A posterior that ignores every target but the windows."""

    def extra_log_likelihood(self, normals: np.ndarray) -> np.ndarray:
        return np.zeros(normals.shape[:-1])

    def _log_likelihood(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return np.nan_to_num(log_prior(self._residuals(values, predicted)), nan=-np.inf, neginf=-np.inf)

    def _residuals(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return self._window_residuals(predicted)
