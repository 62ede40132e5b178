"""Coordinates in which pooled priors and random walks have no funnel, whether the data are weak or strong.

Standard normals suit weak data. Strong data hold each entry still, so its normal must move whenever the spread does,
along a thin curved ridge. Here the data are taken for a normal likelihood, and each entry is measured from the mean,
and in the deviations, that it would then have given its parents. That is a change of variables with a known Jacobian:
a poor approximation costs speed, and never changes the posterior.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from .arithmetic import Lookup
from .maths import ARRAYS, GRAPHS
from .prior_set import Block, PriorSet

# Entries that the data correlate less than this are centred one by one, at a cost in step with their number.
_WEAK_CORRELATION = 0.1
# A longer block is rotated in stretches, which keeps that cost too in step with its length.
_LONGEST_WHOLE = 64
_STRETCH = 16


class Centring:
    """A change of variables between the priors' standard normals and the points that a sampler moves.

    It is made at the normals `near`, from the targets' `residuals` there, in standard errors, and their `jacobian`,
    which has a row for each normal.
    """

    def __init__(self, priors: PriorSet, near: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray) -> None:
        self._priors = priors
        self._likelihoods: dict[Block, _NormalLikelihood] = {}
        values_of = priors.lookup(priors.from_normals(near))
        correlated = {name for pair in priors.correlations for name in pair}
        for block in priors.pooled_blocks:
            columns = priors.free_columns(block.names)
            middle = np.clip(near[columns], -2, 2)
            place, scale = block.place_and_scale(ARRAYS, middle, block.numbers, values_of)
            is_centred = np.isfinite(place) & (scale > 0) & [name not in correlated for name in block.names]
            own = jacobian[columns] * is_centred[:, None]
            curvature = own @ own.T
            gradient = curvature @ near[columns] - own @ residuals
            curvature, gradient, axes = _principal_axes(curvature, gradient, block.spreads, is_centred)
            rows = [middle, np.where(is_centred, place, 0), np.where(is_centred, scale, 1), curvature, gradient]
            self._likelihoods[block] = _NormalLikelihood(np.array(rows), axes)

    def to_normals(self, points: np.ndarray) -> np.ndarray:
        """The priors' standard normals at these points."""
        normals = points.copy()

        def adjust(block: Block, given: np.ndarray, inputs: np.ndarray, values_of: Lookup) -> np.ndarray:
            if block not in self._likelihoods:
                return given
            moved, _ = self._likelihoods[block].transform(ARRAYS, block, given, inputs, values_of)
            # Correlated entries come mixed and are not moved, so only the change is carried over.
            normals[..., self._priors.free_columns(block.names)] += moved - given
            return moved

        self._priors.from_normals(points, adjust)
        return normals

    def to_points(self, normals: np.ndarray) -> np.ndarray:
        """The inverse of `to_normals`."""
        points = normals.copy()
        values_of = self._priors.lookup(self._priors.from_normals(normals))
        for block, likelihood in self._likelihoods.items():
            columns = self._priors.free_columns(block.names)
            moved, _ = likelihood.transform(ARRAYS, block, normals[..., columns], block.numbers, values_of, back=True)
            points[..., columns] = moved
        return points

    def graph(self, points: Any, as_data: Callable[[str, np.ndarray], Any]) -> tuple[list[str], Any, Any]:
        """As `PriorSet.graph`, and then what the points' log density has beyond a standard normal's."""
        gains = []

        def adjust(block: Block, given: Any, inputs: Any, values_of: Lookup) -> Any:
            if block not in self._likelihoods:
                return given
            arrays = self._likelihoods[block]
            axes = None if arrays.axes is None else as_data(f"centring_axes_{len(gains)}", arrays.axes)
            likelihood = _NormalLikelihood(as_data(f"centring_{len(gains)}", arrays.numbers), axes)
            moved, precision = likelihood.transform(GRAPHS, block, given, inputs, values_of)
            gains.append((given**2 - moved**2 - GRAPHS.log(precision)).sum() / 2)
            return moved

        names, values = self._priors.graph(points, as_data, adjust)
        return names, values, sum(gains)


@dataclass(frozen=True)
class _NormalLikelihood:
    """What the data say of one block. `numbers` has a column for each entry, and `axes` a rotation for each stretch.

    Its rows are the normals at which the data were evaluated; the prior's place and scale there; and along each axis,
    the log likelihood's curvature and its gradient at 0. With no `axes`, they are the entries themselves.
    """

    numbers: Any
    axes: Any = None

    def transform(self, xp: Any, block: Block, given: Any, inputs: Any, values_of: Lookup, back: bool = False) -> Any:
        """The normals at these coordinates, or if `back` the reverse, and the precision along each axis."""
        near, old_place, old_scale, curvature, gradient = (self.numbers[row] for row in range(5))
        place, scale = block.place_and_scale(xp, near, inputs, values_of)
        count = len(block.names)
        ratio = scale / old_scale
        precision = 1 + ratio**2 * curvature
        shift = self._rotate(xp, (place - old_place) / old_scale, count)
        mean = ratio * (gradient - curvature * shift) / precision
        along = self._rotate(xp, given, count)
        moved = (along - mean) * xp.sqrt(precision) if back else mean + along / xp.sqrt(precision)
        return given + self._rotate(xp, moved - along, count, back=True), precision

    def _rotate(self, xp: Any, entries: Any, count: int, back: bool = False) -> Any:
        """From entries to axes. The last stretch is filled up with entries that no axis in use weighs."""
        if self.axes is None:
            return entries
        stretches, width, _ = self.axes.shape if xp is ARRAYS else self.axes.type.shape
        places = np.arange(stretches * width).reshape(stretches, width) % count
        axes = self.axes.transpose(0, 2, 1) if back else self.axes
        if xp is ARRAYS:
            rotated = np.einsum("...si,sij->...sj", entries[..., places], axes)
            return rotated.reshape(*entries.shape[:-1], -1)[..., :count]
        return (entries[places][:, :, None] * axes).sum(axis=1).ravel()[:count]


def _principal_axes(
    curvature: np.ndarray, gradient: np.ndarray, spreads: list[str], is_centred: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The curvature and gradient along each axis, and the axes. Entries share one only if they share a spread."""
    count = len(gradient)
    by_spread = defaultdict(list)
    for at in np.flatnonzero(is_centred):
        by_spread[spreads[at]].append(at)
    axis_curvature = np.diag(curvature).copy()
    axis_gradient = gradient.copy()
    precision = 1 + axis_curvature
    correlation = np.abs(curvature - np.diag(axis_curvature)) / np.sqrt(np.outer(precision, precision))
    correlated = [
        np.array(group)
        for group in by_spread.values()
        if correlation[np.ix_(group, group)].sum(axis=1).max() > _WEAK_CORRELATION
    ]
    if not correlated:
        return axis_curvature, axis_gradient, None
    width = count if count <= _LONGEST_WHOLE else _STRETCH
    axes = np.tile(np.eye(width), (ceil(count / width), 1, 1))
    for group in correlated:
        curvatures, directions = np.linalg.eigh(curvature[np.ix_(group, group)])
        covariance = directions / (1 + np.maximum(curvatures, 0)) @ directions.T
        mean = covariance @ gradient[group]
        for stretch in np.unique(group // width):
            # Each stretch as it is known when the rest of its group is not.
            inside = group // width == stretch
            variances, directions = np.linalg.eigh(covariance[np.ix_(inside, inside)])
            variances = np.clip(variances, 1e-15, 1)
            at = group[inside]
            axis_curvature[at] = 1 / variances - 1
            axis_gradient[at] = mean[inside] @ directions / variances
            axes[stretch][np.ix_(at % width, at % width)] = directions
    return axis_curvature, axis_gradient, axes
