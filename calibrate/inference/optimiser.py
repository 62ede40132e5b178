"""Optimises the log posterior from many points at once, by Levenberg and Marquardt's damped least squares.

Gradients come from differences of batched runs, so the model needs none of its own.
"""

from dataclasses import dataclass

import numpy as np

from .posterior import LogPosterior, log_prior

_DIFFERENCE = 1e-6
# A simulator may have an adaptive solver, or print only six digits.
_SIMULATOR_DIFFERENCE = 1e-3
_MOST_STEPS = 100
_DAMPINGS = np.array([0.1, 1, 10, 300])
# In the prior's standard deviations. A longer step would leap to wherever the targets are flat.
_LONGEST_STEP = 1.0
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Paths:
    """Each optimisation's point and log density, by step. One that has ended stays where it is."""

    points: np.ndarray
    log_densities: np.ndarray

    @property
    def ends(self) -> np.ndarray:
        return self.points[-1]


def optimise(
    posterior: LogPosterior, starts: np.ndarray, *, proximal: float | None = None, high_enough: float = np.inf
) -> Paths:
    """Maximise the posterior from each start, until it stops rising or its log density is `high_enough`.

    With `proximal`, a normal of that precision about each start takes the prior's place, so that the optimum is a
    point of high likelihood near that start.
    """
    centres = np.zeros_like(starts) if proximal is None else starts
    precision = 1.0 if proximal is None else proximal
    points = starts.copy()
    damping = np.ones(len(starts))
    log_likelihood = posterior.log_likelihood(points)
    path = [starts]
    log_densities = [log_likelihood + log_prior(points)]
    going = np.isfinite(log_likelihood) & (log_densities[0] < high_enough)
    idle = np.zeros(len(starts))
    while going.any() and len(path) <= _MOST_STEPS:
        at = np.flatnonzero(going)
        gradient, jacobian = gradients_at(posterior, points[at])
        gradient -= precision * (points[at] - centres[at])
        ridges = precision * (1 + damping[at, None] * _DAMPINGS)
        trials = points[at, None] + _damped_steps(gradient, jacobian, ridges)
        trial_likelihood = posterior.log_likelihood(trials)
        objective = trial_likelihood + precision * log_prior(trials - centres[at, None])

        rows = np.arange(len(at))
        best = objective.argmax(axis=1)
        gain = objective[rows, best] - log_likelihood[at] - precision * log_prior(points[at] - centres[at])
        rose = gain > 0
        points[at[rose]] = trials[rows, best][rose]
        log_likelihood[at[rose]] = trial_likelihood[rows, best][rose]
        damping[at] = np.maximum(damping[at] * np.where(rose, _DAMPINGS[best], 3000), 0.01)
        log_density = log_likelihood + log_prior(points)
        path.append(points.copy())
        log_densities.append(log_density)

        # A path far below the best need not find its own optimum exactly.
        slight = precision * 0.003 + 1e-4 * (log_density.max() - log_density[at])
        idle[at] = np.where(gain < slight, idle[at] + np.where(rose, 1, 0.5), 0)
        going[at] = (idle[at] < 2) & (log_density[at] < high_enough)
    return Paths(np.array(path), np.array(log_densities))


def gradients_at(posterior: LogPosterior, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood's gradient, and the residuals' Jacobian by point, parameter and target.

    Both are forward differences, and are 0 where the model gave no usable answer. A model's own terms have no
    residuals, so further columns stand for their curvature.
    """
    difference = _DIFFERENCE if posterior.study.has_gradients else _SIMULATOR_DIFFERENCE
    shifts = difference * np.eye(1 + posterior.dimension, posterior.dimension, -1)
    batches = np.array_split(points, min(len(points), 1 + len(points) * len(shifts) // _ROWS_AT_ONCE))
    evaluated = [posterior.with_residuals(batch[:, None] + shifts) for batch in batches]
    log_likelihood, residuals = map(np.concatenate, zip(*evaluated, strict=True))
    with np.errstate(all="ignore"):
        gradient = (log_likelihood[:, 1:] - log_likelihood[:, :1]) / difference
        jacobian = (residuals[:, 1:] - residuals[:, :1]) / difference
    if posterior.study.has_extra:
        roots = [_root_of_curvature(posterior, point, difference ** (2 / 3)) for point in points]
        jacobian = np.concatenate([jacobian, roots], axis=-1)
    return np.where(np.abs(gradient) < 1e100, gradient, 0), np.where(np.abs(jacobian) < 1e50, jacobian, 0)


def _root_of_curvature(posterior: LogPosterior, point: np.ndarray, difference: float) -> np.ndarray:
    """A matrix J for which J J' is the Hessian of the model's own terms, with every eigenvalue made positive."""
    shifts = difference * np.eye(1 + posterior.dimension, posterior.dimension, -1)
    one, other = np.triu_indices(len(shifts))
    at = np.empty((len(shifts), len(shifts)))
    at[one, other] = at[other, one] = posterior.extra_log_likelihood(point + shifts[one] + shifts[other])
    with np.errstate(all="ignore"):
        hessian = (at[1:, 1:] - at[:1, 1:] - at[1:, :1] + at[0, 0]) / difference**2
    curvatures, directions = np.linalg.eigh(np.where(np.abs(hessian) < 1e100, hessian, 0))
    return directions * np.sqrt(np.abs(curvatures))


def jacobian_at(posterior: LogPosterior, point: np.ndarray) -> np.ndarray:
    """The residuals' Jacobian at one point, by parameter and target."""
    _, jacobians = gradients_at(posterior, point[None])
    return jacobians[0]


def _damped_steps(gradient: np.ndarray, jacobian: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """For each point and ridge, the solution of (J J' + ridge) step = gradient, cut to the longest step."""
    directions, lengths, _ = np.linalg.svd(jacobian, full_matrices=False)
    along = np.einsum("pdk,pd->pk", directions, gradient)
    across = gradient - np.einsum("pdk,pk->pd", directions, along)
    informed = along[:, None] / (lengths[:, None] ** 2 + ridges[..., None])
    steps = np.einsum("pdk,prk->prd", directions, informed) + across[:, None] / ridges[..., None]
    return steps / np.maximum(np.abs(steps).max(axis=-1, keepdims=True) / _LONGEST_STEP, 1)
