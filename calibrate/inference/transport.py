"""Learns a transport map: coordinates in which a posterior's ridges are straight and of even width.

It is fitted to rough draws, which a sampler's last attempt or `randomise_then_optimise` gives. The map decides a
sampler's speed, and never the posterior.
"""

from collections.abc import Callable

import numpy as np

from ..compiling.transport import Shear, TransportMap, squash
from ..studies.study import Study
from .mixture import Normal
from .optimiser import jacobian_at
from .posterior import LogPosterior
from .sample import spread_over

type Gradient = Callable[[np.ndarray], np.ndarray]

_MOST_LAYERS = 48
_MOST_WATCHED = 20
_DRAWS_FOR_A_TERM = 12
# A direction is stiff if the posterior's curvature along it is this many times the prior's.
_STIFF = 3.0
# A curve is kept if it leaves no more than this share of a straight line's error, in draws that it was not fitted to.
_WORTH_A_CURVE = 0.8
_PENALTIES = np.geomspace(1e-9, 1e-2, 8)

_MOST_DIRECTIONS = 40
# With more, the draws would stray so far from the ridges that a map fitted to them would do harm.
_MOST_INFORMED = 80
_MOST_STEPS = 20
_LONGEST_STEP = 0.7


def draws_wanted(dimension: int) -> int:
    """How many rough draws a map of this many parameters should be fitted to."""
    watched = min(dimension, _MOST_WATCHED)
    return max(500, _DRAWS_FOR_A_TERM * (dimension + watched * (watched + 5) // 2))


def fit_transport_map(gradient_at: Gradient, draws: np.ndarray) -> TransportMap | None:
    """A map with a layer for each stiff direction. None if nothing is stiff, or the draws are too few to tell."""
    dimension = draws.shape[1]
    if len(draws) < draws_wanted(dimension) / 3:
        return None
    _, gradients = typical_gradients(gradient_at, draws)
    curvatures, directions = np.linalg.eigh(gradients.T @ gradients / max(len(gradients), 1))
    stiff = directions[:, curvatures > _STIFF][:, -_MOST_LAYERS:]
    if not stiff.size:
        return None

    centre = np.median(draws, axis=0)
    watched = np.sort(np.argsort(-(gradients**2).sum(axis=0), kind="stable")[:_MOST_WATCHED])
    along = (draws - centre) @ stiff
    offsets = draws - centre - along @ stiff.T
    layers = []
    for direction, places in zip(stiff.T, along.T, strict=True):  # The thinnest comes last, and follows all others.
        layers.append(_fit_layer(direction, places, offsets, watched))
        offsets = offsets + places[:, None] * direction
    return TransportMap(centre, watched, layers) if all(layer.spread > 1e-12 for layer in layers) else None


def typical_gradients(gradient_at: Gradient, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Enough of these rough draws to show the posterior's curvature, and the gradients there."""
    some = draws[spread_over(len(draws), 100 + 6 * draws.shape[1])]
    gradients = np.array([gradient_at(draw) for draw in some])
    sizes = np.nan_to_num(np.linalg.norm(gradients, axis=1), nan=np.inf)
    # A few rough draws lie up a wall, and would speak for all.
    is_typical = sizes < np.sort(sizes)[int(0.95 * len(sizes))]
    return some[is_typical], gradients[is_typical]


def _fit_layer(direction: np.ndarray, places: np.ndarray, offsets: np.ndarray, watched: np.ndarray) -> Shear:
    """Regress the draws' places along a direction on their other offsets, by a curve if that is worth its terms."""
    count = len(watched)
    seen = squash(offsets[:, watched])
    pairs = np.triu_indices(count)
    linear = np.column_stack([np.ones(len(places)), offsets])
    terms = np.column_stack([linear, seen, seen**3, seen[:, pairs[0]] * seen[:, pairs[1]]])
    line, line_error = _ridge_regression(linear, places)
    weights, error = _ridge_regression(terms, places)
    curves = np.zeros((2 + count, count))
    if error > _WORTH_A_CURVE * line_error:
        return Shear(direction, line_error, line[0], line[1:], curves)
    line, powers, products = np.split(weights, [len(line), len(line) + 2 * count])
    curves[:2] = powers.reshape(2, count)
    curves[2:][pairs] = products / 2
    curves[2:] = curves[2:] + curves[2:].T
    return Shear(direction, error, line[0], line[1:], curves)


def _ridge_regression(terms: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients with the penalty that does best on the last quarter of the draws, and their error there."""
    fitted = 3 * len(places) // 4
    squares, axes = np.linalg.eigh(terms[:fitted].T @ terms[:fitted] / fitted)
    projected = places[:fitted] @ terms[:fitted] @ axes / fitted
    weights = axes @ (projected[:, None] / (squares[:, None] + _PENALTIES))
    errors = np.sqrt(((terms[fitted:] @ weights - places[fitted:, None]) ** 2).mean(axis=0))
    return weights[:, errors.argmin()], float(errors.min())


def randomise_then_optimise(
    study: Study, optimum: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Up to `count` rough draws about an optimum, which follow its ridges; and the runs of the model that they took.

    Each fits the targets and the prior after both are jolted by their errors (Bardsley et al. 2014). With no weights
    they are not the posterior's draws, so they only ever shape a sampler's coordinates.
    """
    posterior = _WindowsAsIntervals(study)
    jacobian = jacobian_at(posterior, optimum)
    directions, lengths, mixes = np.linalg.svd(jacobian, full_matrices=False)
    informed = int((lengths > 1).sum())
    if informed > _MOST_INFORMED:
        return np.empty((0, len(optimum))), posterior.runs
    kept = max(1, min(_MOST_DIRECTIONS, informed))
    # Any informed directions beyond those that are followed are taken to be straight.
    straight = Normal(optimum, directions[:, kept:informed], 1 / (1 + lengths[kept:informed] ** 2))
    directions = directions[:, :kept]
    lengths = lengths[:kept]
    mixes = mixes[:kept]
    spreads = 1 / np.hypot(1, lengths)
    _, at_optimum = posterior.with_residuals(optimum[None])
    noise = rng.standard_normal((count, len(optimum)))
    goals = noise @ directions
    normals = straight.colour(noise) + (goals * (spreads - 1)) @ directions.T

    def shortfalls(rows: np.ndarray) -> np.ndarray:
        _, residuals = posterior.with_residuals(normals[rows])
        # A model's own terms have no residuals, and are taken to be normal.
        of_extra = (normals[rows] - optimum) @ jacobian[:, residuals.shape[1] :]
        from_targets = np.hstack([residuals - at_optimum, of_extra]) @ mixes.T * lengths
        from_prior = (normals[rows] - optimum) @ directions
        return (from_targets + from_prior) * spreads - goals[rows]

    # Broyden's method, since it takes one run a step. In these units its first guess is the identity.
    inverses = np.tile(np.eye(len(spreads)), (count, 1, 1))
    with np.errstate(all="ignore"):
        short = shortfalls(np.arange(count))
        for _ in range(_MOST_STEPS):
            rows = np.flatnonzero(_is_far(short) & np.isfinite(short).all(axis=1))
            if not len(rows):
                break
            steps = -np.einsum("pij,pj->pi", inverses[rows], short[rows])
            steps /= np.maximum(np.abs(steps * spreads).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            normals[rows] += (steps * spreads) @ directions.T
            now = shortfalls(rows)
            foreseen = np.einsum("pij,pj->pi", inverses[rows], now - short[rows])
            back = steps[:, None] @ inverses[rows]
            inverses[rows] += (steps - foreseen)[..., None] * back / (steps * foreseen).sum(axis=1)[:, None, None]
            short[rows] = now
    return normals[~_is_far(short)], posterior.runs


def _is_far(short: np.ndarray) -> np.ndarray:
    return ~(np.abs(short).max(axis=1) < 0.3)


class _WindowsAsIntervals(LogPosterior):
    """A posterior in which an interval of the same width stands in for each window, since a window is flat inside."""

    def _window_residuals(self, predicted: np.ndarray) -> np.ndarray:
        low, high, _ = self.windows.numbers
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((predicted[..., self.windows.rows] - (low + high) / 2) / (high - low) * np.sqrt(12))
