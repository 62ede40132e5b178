"""Whether a random simulator's likelihood hangs so much on luck that no sampler can fit it.

Both tests run the simulator afresh at fixed points. A draw's seed is a hash of its values, so a nudge gives another.
"""

from itertools import product

import numpy as np

from ...core.notices import Notice, warning
from ..studies.study import Study
from .surveys import surveys_of

_NUDGE = 1e-6
# Most simulators pass on the first few runs. If none of the second number fits, SMC cannot move, and importance
# sampling cannot reach 400 effective draws in the 200,000 runs that it may take.
_RUNS = (50, 500)
_POINTS = 4
_TRUTHS = 10
# In log units, below the run that the data came from.
_HOPELESS_SHORTFALL = 10.0
# A pseudo-marginal sampler is cheapest with an sd of 1 to 1.7 (Doucet et al. 2015), and sticks well beyond that.
_NOISY = 2.0


def too_random(study: Study, likeliest: np.ndarray) -> Notice | None:
    """A warning if one run of the simulator next to never fits data that were made from another.

    That must hold at each of the first few of these points. Made-up data leave only the simulator's chance to blame,
    however far a point is from fitting the real ones.
    """
    if not (study.simulation and study.simulation.has_random_targets and any(surveys_of(study))):
        return None
    for normals, runs in product(likeliest[:_POINTS], _RUNS):
        values = _nudged(study, normals, runs)
        predicted = study.predictor(values)
        solved = np.isfinite(predicted).all(axis=1)
        if solved.sum() <= _TRUTHS or not _shortfall(study, values[solved], predicted[solved]) > _HOPELESS_SHORTFALL:
            return None
    return warning("likelihood.too_random", runs=_RUNS[-1])


def too_noisy(study: Study, normals: np.ndarray) -> Notice | None:
    """A warning if the model's own estimate of its likelihood is too noisy. The point must be one that fits."""
    if not (study.simulation and study.simulation.has_random_extra):
        return None
    estimates = study.extra_log_likelihood(_nudged(study, normals, _RUNS[0]))
    finite = estimates[np.isfinite(estimates)]
    sd = float(finite.std()) if len(finite) > len(estimates) / 2 else None
    return warning("likelihood.too_noisy", sd=sd) if sd is None or sd > _NOISY else None


def _nudged(study: Study, normals: np.ndarray, runs: int) -> np.ndarray:
    return study.priors.from_normals(normals + _NUDGE * np.random.default_rng(0).standard_normal((runs, len(normals))))


def _shortfall(study: Study, values: np.ndarray, predicted: np.ndarray) -> float:
    """How far, as a rule, the best other run's log likelihood lies below that of the run that made the data."""
    rng = np.random.default_rng(0)
    shortfalls = []
    for truth in range(_TRUTHS):
        made_up = [
            each._replace(observed=each.simulate(values[truth], predicted[truth], rng)) for each in surveys_of(study)
        ]
        scores = np.sum([each.log_densities(values, predicted).sum(axis=1) for each in made_up], axis=0)
        shortfalls.append(scores[truth] - np.delete(scores, truth).max())
    return float(np.median(shortfalls))
