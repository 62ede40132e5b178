"""Picks the points to climb from: the prior's best draws, its most varied, and later a sampler's own."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from ....core.errors import InputError
from ...studies.study import Study
from ..landscape import Landscape, log_prior
from ..mixture import Normal
from .climbing import climb
from .effort import effort_for
from .findings import Findings
from .optima import Optimum

if TYPE_CHECKING:
    from ..prior_draws import PriorDraws

_BATCH = 20_000
_POOL = 1000
_MOST_WAVES = 4
# Once the highest optimum has been reached this often, a higher one with as wide a basin is unlikely to be left.
_ENOUGH_ARRIVALS = 5


def search(study: Study, prior: "PriorDraws", rng: np.random.Generator) -> Findings:
    landscape, effort = Landscape(study), effort_for(study)
    ordinary = prior.normals, landscape.weigh_predicted(prior.values, prior.predicted).soft
    best = _highest(*ordinary, _POOL // 5)
    if study.is_random and len(best[0]):
        return _unclimbed(*best, draws=len(prior.normals))
    for done in range(len(prior.normals), effort.draws, _BATCH):
        normals = rng.standard_normal((min(_BATCH, effort.draws - done), landscape.dimension))
        best = _highest(np.vstack([best[0], normals]), np.r_[best[1], landscape.weigh(normals).soft], _POOL)
    found = Findings(draws=len(prior.normals) + landscape.runs)
    queues = [best[0], _most_varied(*best), _most_varied(*_highest(*ordinary, _POOL))]
    starts = np.array([queue[place] for place in range(_POOL) for queue in queues if place < len(queue)])
    starts = starts[np.sort(np.unique(starts, axis=0, return_index=True)[1])] if len(starts) else starts
    for wave in range(_MOST_WAVES):
        if not len(chosen := starts[wave * effort.climbs : (wave + 1) * effort.climbs]):
            break
        if found.optima:  # On rugged ground, a higher peak is often beside the highest so far.
            hops = rng.standard_normal((effort.climbs // 2, landscape.dimension))
            chosen = np.vstack([chosen, found.optima[0].top + hops * np.geomspace(0.05, 0.7, len(hops))[:, None]])
        found = found.with_climbs(landscape, climb(landscape, chosen))
        if len(found.optima) == 1 or len(found.optima[0].slopes) >= _ENOUGH_ARRIVALS:
            break
    if not found.optima:
        raise InputError("no draw from the prior gives the targets a finite likelihood. Run `prepcal check`.")
    return replace(found, runs=landscape.runs)


def following(study: Study, found: Findings, normals: np.ndarray) -> Findings:
    """The findings, with wherever a climb leads from the end of each chain, and from the highest of some draws."""
    landscape = Landscape(study)
    some = normals[:, :: max(1, normals.shape[1] // 25)].reshape(-1, landscape.dimension)
    if study.is_random:
        return found if found.optima else _unclimbed(some, landscape.weigh(some).soft)
    starts = np.vstack([normals[:, -1], some[np.argmax(landscape.weigh(some).soft + log_prior(some))]])
    found = found.with_climbs(landscape, climb(landscape, starts), from_draws=True)
    return replace(found, runs=found.runs + landscape.runs)


def _unclimbed(normals: np.ndarray, soft: np.ndarray, draws: int = 0) -> Findings:
    """A random simulator has no slopes, and its peaks are luck. One wide hill stands for where these draws lie."""
    normal = Normal.fitted_to(normals)
    height = float((soft + log_prior(normals)).max())
    return Findings([Optimum(normal.centre, height, normal, height + normal.log_volume, normals[:0])], draws)


def _highest(normals: np.ndarray, scores: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(-scores, kind="stable")[: min(count, np.isfinite(scores).sum())]
    return normals[order], scores[order]


def _most_varied(normals: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Draws that run from the best down, put in order of how far each lies from any better one (Preuss 2010)."""
    distances = np.where(np.tri(len(scores), k=-1, dtype=bool), cdist(normals, normals), np.inf)
    return normals[np.argsort(-distances.min(axis=1, initial=np.inf), kind="stable")]
