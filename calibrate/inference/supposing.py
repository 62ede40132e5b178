"""A few draws of a posterior under a supposition: that some further targets are right.

The fit's draws are reweighted where that is reliable. Otherwise many short chains start from them, and are run until
those that began where the fit lies agree with those that began where a normal approximation puts the new posterior.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...diagnostics.sampling.psis import effective_count, pareto_k_limit, resample, smoothed_weights
from ..likelihood.surveys import surveys_of
from ..runtime.cores import stop_if_cancelled
from ..studies.study import Study
from .mixture import Normal
from .posterior import LogPosterior, log_prior
from .sample import spread_over

_FEWEST_EFFECTIVE = 100
_RESAMPLED = 400

_CHAINS = 96
_STEPS_A_ROUND = 40
_MOST_ROUNDS = 10
_ACCEPTANCE = 0.3
# In standard errors. A false alarm costs only another round.
_MOST_DISAGREEMENT = 2.5


@dataclass(frozen=True)
class Supposed:
    """Equally weighted draws, how they were got, and how many independent ones they are worth.

    `values` are every parameter's, by chain and draw, and `predicted` the supposed targets', by draw.
    """

    values: np.ndarray
    predicted: np.ndarray
    how: Literal["reweighted", "sampled"]
    ess: float


def suppose(
    joint: Study, count: int, values: np.ndarray, ess: float, rng: np.random.Generator, may_sample: bool = True
) -> Supposed | None:
    """Draws of the posterior of `joint`, whose last `count` targets are supposed. None if no check vouches for any.

    `values` are rows of draws from the posterior without those targets, and are worth `ess` independent ones.
    """
    rows = range(len(joint.targets) - count, len(joint.targets))
    (supposed,) = surveys_of(joint, rows)
    predicted = joint.predictor(values)
    log_weights = supposed.log_densities(values, predicted).sum(axis=1)
    relative_ess = min(ess / len(values), 1.0)
    weights, pareto_k = smoothed_weights(log_weights, relative_ess)
    left = relative_ess * effective_count(weights)
    if pareto_k <= pareto_k_limit(len(values)) and left >= _FEWEST_EFFECTIVE:
        picked = resample(weights[None], _RESAMPLED, rng)
        return Supposed(values[picked], predicted[picked[0]][:, supposed.rows], "reweighted", min(left, _RESAMPLED))

    residuals = supposed.residuals(values, predicted)
    if not may_sample or len(values) < 2 * _CHAINS or not np.isfinite(residuals).all():
        return None
    normals = joint.priors.to_normals(values)
    chains = _Chains(joint, supposed.rows, normals, _moved(normals, residuals, rng), rng)
    chains.run_round()
    for _ in range(_MOST_ROUNDS - 1):
        points, watched = chains.run_round()
        if _have_settled(watched):
            # The chains are independent, so each is worth at least one draw.
            steps = [_STEPS_A_ROUND // 2, -1]
            kept = joint.priors.from_normals(np.concatenate(points[steps])[None])
            return Supposed(kept, np.concatenate(watched[steps])[:, :count], "sampled", _CHAINS)
    return None


def _have_settled(watched: np.ndarray) -> bool:
    """Whether the two kinds of chain agree, and so do a round's two halves, on figures by step, chain and quantity."""
    means = watched.mean(axis=0)
    early, late = (half.mean(axis=0) for half in np.split(watched, 2))
    for differences in (means[::2] - means[1::2], late - early):
        error = differences.std(axis=0, ddof=1) / np.sqrt(len(differences))
        if not (np.abs(differences.mean(axis=0)) <= _MOST_DISAGREEMENT * error).all():
            return False
    return True


def _moved(normals: np.ndarray, residuals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The draws as an ensemble Kalman filter would move them: exactly right, were all normal and linear."""
    size = normals.shape[1]
    covariance = np.cov(np.hstack([normals, residuals]), rowvar=False)
    gain = np.linalg.solve(covariance[size:, size:] + np.eye(residuals.shape[1]), covariance[size:, :size])
    return normals + (rng.standard_normal(residuals.shape) - residuals) @ gain


class _Chains:
    """Independent chains of Crank-Nicolson steps (Cotter et al. 2013), about a normal that follows them.

    The even ones start from `moved` draws, and the odd ones from the fit's own.
    """

    def __init__(
        self, joint: Study, rows: np.ndarray, normals: np.ndarray, moved: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.posterior = LogPosterior(joint)
        self.rows = rows
        self.rng = rng
        self.normal = Normal.fitted_to(moved)
        self.step = 0.3
        picked = spread_over(len(normals), _CHAINS)
        self.points = normals[picked]
        self.log_density, self.watched = self._evaluate(self.points)
        # A draw that was moved out of a window, or to where the model has no answer, stays where it was.
        self._offer(moved[picked], np.where(np.arange(_CHAINS) % 2, -np.inf, np.inf))

    def run_round(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and what is watched of them, by step and chain. The normal is then centred on them anew."""
        points = []
        watched = []
        for _ in range(_STEPS_A_ROUND):
            self._take_step()
            points.append(self.points.copy())
            watched.append(self.watched.copy())
        centre = np.mean(points[_STEPS_A_ROUND // 2 :], axis=(0, 1))
        self.normal = Normal(centre, self.normal.directions, self.normal.variances)
        return np.array(points), np.array(watched)

    def _take_step(self) -> None:
        # Mixed sizes free a chain from a tail or a neck, where the usual size is too great.
        size = np.minimum(self.step * np.exp(self.rng.uniform(-0.7, 0.7, (_CHAINS, 1))), 1)
        before = self.normal.whiten(self.points)
        after = np.sqrt(1 - size**2) * before + size * self.rng.standard_normal(before.shape)
        accepted = self._offer(self.normal.colour(after), log_prior(before) - log_prior(after))
        self.step = min(self.step * np.exp(0.5 * (accepted - _ACCEPTANCE)), 2.0)

    def _offer(self, points: np.ndarray, log_odds: np.ndarray) -> float:
        """Accept each point by its log density and these further odds, and give the share that were."""
        log_density, watched = self._evaluate(points)
        with np.errstate(invalid="ignore"):
            is_taken = -self.rng.standard_exponential(_CHAINS) < log_odds + log_density - self.log_density
        self.points[is_taken] = points[is_taken]
        self.log_density[is_taken] = log_density[is_taken]
        self.watched[is_taken] = watched[is_taken]
        return float(is_taken.mean())

    def _evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density; and that again, beside the model's values for the supposed targets."""
        stop_if_cancelled()
        study = self.posterior.study
        with np.errstate(all="ignore"):
            values = study.priors.from_normals(points)
        predicted = study.predictor(values)
        log_density = self.posterior.evaluate_predicted(values, predicted).constrained + log_prior(points)
        return log_density, np.column_stack([predicted[:, self.rows], log_density])
