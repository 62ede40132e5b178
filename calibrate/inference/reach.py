"""Whether the prior can reach each target at all."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.words import figure_in_words
from ..likelihood.bounds import bounds_at
from ..likelihood.surveys import soft_log_likelihood
from ..studies.study import Study
from ..studies.units import model_unit
from .landscape import log_prior
from .mixture import Mixture
from .search.searching import search

if TYPE_CHECKING:
    from .prior_draws import PriorDraws

# The chance below which a target is out of reach: the largest published hypercubes would hold no sample that meets it.
_LEVELS_OF_A_TENTH = 6
_DRAWS_ABOUT_OPTIMA = 1000


def out_of_reach(study: Study, prior: "PriorDraws", rng: np.random.Generator) -> dict[int, str]:
    """By row, a sentence for each such target."""
    unreached, (lows, highs) = {}, bounds_at(study, prior.values, 0.999)
    for row, (target, low, high) in enumerate(zip(study.targets, lows, highs, strict=True)):
        for direction, bound in ((1, low), (-1, high)) if low <= high else ():
            goal = direction * bound
            nearest = direction * _furthest(study, row, direction, goal, prior.normals, prior.predicted, rng)
            if direction * nearest < goal:
                unit = model_unit(target.kind, study.model.time_unit)
                unreached[row] = (
                    f"The prior cannot reach {study.labels[row]}: the target is "
                    f"{figure_in_words(bound, unit)} or {'more' if direction > 0 else 'less'}, and the nearest that "
                    f"the model came is {figure_in_words(nearest, unit)}. Check the target's unit, or widen the priors."
                )
    has_a_start = np.isfinite(soft_log_likelihood(study, prior.values, prior.predicted)).any()
    if study.simulation or not has_a_start or not any(study.targets[row].is_fitted for row in unreached):
        return unreached
    shares = _met_about_optima(prior.fine_enough(study), prior, lows, highs, rng)
    return {row: sentence for row, sentence in unreached.items() if shares[row] < 0.1**_LEVELS_OF_A_TENTH}


def _met_about_optima(
    study: Study, prior: "PriorDraws", low: np.ndarray, high: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The share of the prior that meets each target there. Pushing a value uphill passes a narrow peak by."""
    about = Mixture([(1, each.normal.widened(4)) for each in search(study, prior, rng).candidates])
    normals = about.draw(rng, _DRAWS_ABOUT_OPTIMA)
    predicted = study.predictor(study.priors.from_normals(normals))
    weights = np.exp(log_prior(normals) - about.log_density(normals))
    return weights @ ((predicted >= low) & (predicted <= high)) / len(normals)


def _furthest(
    study: Study,
    row: int,
    direction: int,
    goal: float,
    normals: np.ndarray,
    predicted: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Push one target's value in `direction` until it meets `goal`, or the prior has only a millionth of its mass left.

    This is subset simulation (Au and Beck 2001): keep the furthest tenth, and spread it by moves that leave the prior
    unchanged and never fall back.
    """
    scores, population, stride = direction * predicted[:, row], 300, 0.6
    for _ in range(_LEVELS_OF_A_TENTH):
        if scores.max() >= goal:
            return goal
        best = np.argsort(-scores)[: len(scores) // 10]
        level = scores[best].min()
        parents = np.resize(best, population)
        normals, scores = normals[parents], scores[parents]
        for _ in range(5):
            proposed = np.sqrt(1 - stride**2) * normals + stride * rng.standard_normal(normals.shape)
            proposed_scores = direction * study.predictor(study.priors.from_normals(proposed))[:, row]
            moved = proposed_scores >= level
            normals[moved], scores[moved] = proposed[moved], proposed_scores[moved]
            stride = min(0.95, stride * np.exp(moved.mean() - 0.4))
    return float(np.quantile(scores, 0.5))
