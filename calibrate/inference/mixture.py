"""Normals and their mixtures, which stand in for a posterior wherever a method must propose."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...diagnostics.sampling.psis import effective_count

_LEAST_VARIANCE = 1e-20
_MOST_COMPONENTS = 6


@dataclass(frozen=True)
class Normal:
    """A multivariate normal, with these `variances` along the columns of `directions`, and 1 along all others."""

    centre: np.ndarray
    directions: np.ndarray
    variances: np.ndarray

    @classmethod
    def prior(cls, dimension: int) -> Self:
        return cls(np.zeros(dimension), np.empty((dimension, 0)), np.empty(0))

    @classmethod
    def fitted_to(cls, normals: np.ndarray, weights: np.ndarray | None = None) -> Self:
        """The normal with these draws' mean and covariance.

        Only directions whose variance differs from 1 by more than noise are kept (Marchenko and Pastur's edges).
        """
        shares: np.ndarray = np.full(len(normals), 1 / len(normals)) if weights is None else weights / weights.sum()
        centre = shares @ normals
        scaled = (normals - centre) * np.sqrt(shares)[:, None]
        variances, directions = np.linalg.eigh(scaled.T @ scaled)
        noise = np.sqrt(len(centre) / effective_count(shares))
        learnt = (variances < max(1 - noise, 0) ** 2) | (variances > (1 + noise) ** 2)
        return cls(centre, directions[:, learnt], np.maximum(variances[learnt], _LEAST_VARIANCE))

    @classmethod
    def from_jacobian(cls, centre: np.ndarray, jacobian: np.ndarray) -> Self:
        """The normal with the curvature of the prior and of residuals with this Jacobian, by parameter and target."""
        curvatures, directions = np.linalg.eigh(jacobian @ jacobian.T)
        return cls(centre, directions, 1 / (1 + np.maximum(curvatures, 0)))

    @property
    def log_volume(self) -> float:
        """The log of its volume over the prior's."""
        return 0.5 * float(np.log(self.variances).sum())

    def widened(self, factor: float) -> "Normal":
        """A copy with its variances multiplied, though none grows from below the prior's to above it."""
        return Normal(self.centre, self.directions, np.minimum(factor * self.variances, np.maximum(self.variances, 1)))

    def halfway(self) -> "Normal":
        """A normal between the prior and this one."""
        return Normal(np.sqrt(0.5) * self.centre, self.directions, np.sqrt(self.variances))

    def tempered(self, power: float) -> "Normal":
        """The prior to the power 1 - `power`, times this to the `power`."""
        precisions = 1 - power + power / self.variances
        along = self.centre @ self.directions
        centre = power * (self.centre + self.directions @ (along * (1 / (self.variances * precisions) - 1)))
        return Normal(centre, self.directions, 1 / precisions)

    def colour(self, standard: np.ndarray) -> np.ndarray:
        """Its draws, from standard normal ones."""
        return self.centre + self._stretched(standard, np.sqrt(self.variances))

    def whiten(self, normals: np.ndarray) -> np.ndarray:
        """The inverse of `colour`."""
        return self._stretched(normals - self.centre, 1 / np.sqrt(self.variances))

    def log_density(self, normals: np.ndarray) -> np.ndarray:
        """Its log density, without the constant that the prior's lacks too."""
        offsets = normals - self.centre
        along = (offsets @ self.directions) ** 2 @ (1 / self.variances - 1)
        return -0.5 * (np.einsum("...i,...i->...", offsets, offsets) + along) - self.log_volume

    def _stretched(self, offsets: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return offsets + (offsets @ self.directions * (factors - 1)) @ self.directions.T


class Mixture:
    """A mixture of normals, made from pairs of a share, on any scale, and a normal."""

    def __init__(self, parts: Sequence[tuple[float, Normal]]) -> None:
        shares = np.array([share for share, _ in parts])
        self.shares = shares / shares.sum()
        self.parts = [normal for _, normal in parts]

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """A mixture that draws that `share` from the other."""
        shares = np.r_[(1 - share) * self.shares, share * other.shares]
        return Mixture(list(zip(shares, self.parts + other.parts, strict=True)))

    def log_parts(self, normals: np.ndarray) -> np.ndarray:
        """The log of each part's density times its share, on a new first axis."""
        return np.array(
            [np.log(share) + part.log_density(normals) for share, part in zip(self.shares, self.parts, strict=True)]
        )

    def log_density(self, normals: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self.log_parts(normals), axis=0)

    def pick(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """A part for each of `count` draws, picked by share."""
        return np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(count))

    def colour(self, standard: np.ndarray, part: np.ndarray) -> np.ndarray:
        normals = np.empty_like(standard)
        for number, normal in enumerate(self.parts):
            normals[part == number] = normal.colour(standard[part == number])
        return normals

    def whiten(self, normals: np.ndarray, part: np.ndarray) -> np.ndarray:
        standard = np.empty_like(normals)
        for number, normal in enumerate(self.parts):
            standard[part == number] = normal.whiten(normals[part == number])
        return standard

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.colour(rng.standard_normal((count, len(self.parts[0].centre))), self.pick(rng, count))


def fit_components(normals: np.ndarray, rng: np.random.Generator) -> list[tuple[float, Normal]]:
    """The parts of a mixture for these draws, each with the number of draws that it stands for.

    The first fits them all. Where they are many for their dimension, several more follow their shape.
    """
    count, dimension = normals.shape
    whole = Normal.fitted_to(normals)
    wanted = min(_MOST_COMPONENTS, count // (8 * dimension + 16))
    if wanted < 2:
        return [(count, whole)]
    standard = whole.whiten(normals)
    centres = rng.permutation(standard)[:wanted, None]
    nearest = np.linalg.norm(standard - centres, axis=-1).argmin(axis=0)
    parts = []
    for _ in range(3):
        groups = [normals[nearest == part] for part in range(wanted)]
        parts = [(0.7 * len(group), Normal.fitted_to(group)) for group in groups if len(group) > 2 * dimension + 4]
        nearest = Mixture(parts).log_parts(normals).argmax(axis=0)
    return [(0.3 * count, whole), *parts]
