"""Markov moves for a whole population of particles at once, which need no gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..compiling.transport import TransportMap
from .mixture import Mixture, Normal, fit_components
from .optima import Findings
from .optimiser import gradients_at
from .posterior import LogPosterior, log_prior

_ACCEPTANCE = 0.3
_CHANCE_OF_A_JUMP = 0.4
_MOVES_BETWEEN_FITS = 12
_OUTPOSTS = 4
_SHARE_FOR_OUTPOSTS = 0.2


@dataclass
class Particles:
    """A population. `step` is the usual size of a move, where 1 or more forgets the last place altogether."""

    normals: np.ndarray
    log_likelihood: np.ndarray
    inside: np.ndarray
    step: float = 0.7

    def take(self, rows: np.ndarray | slice) -> "Particles":
        return Particles(self.normals[rows], self.log_likelihood[rows], self.inside[rows], self.step)


@dataclass(frozen=True)
class Kernel:
    """The Markov moves that spread a population out again, and leave its distribution as it is.

    They are Crank-Nicolson steps (Cotter et al. 2013) about a mixture of normals. A particle is taken to belong to one
    part, and may keep its standardised place while it changes part, which carries it between modes and round curves.
    With a `transport` map, the normals are fitted and the steps are taken where the posterior's ridge is straight.
    """

    posterior: LogPosterior
    found: Findings
    transport: TransportMap | None
    rng: np.random.Generator
    between_moves: Callable[[], None] = lambda: None

    def spread(
        self, particles: Particles, power: float, correlation: float, most: int, constrained: bool = False
    ) -> bool:
        """Move them until no more than that `correlation` with their start is left, and say if they got that far."""
        began = self._places(particles)
        middle = len(particles.normals) // 2
        halves = (slice(middle), slice(middle, None))
        mixtures = []
        fewest = 2 if len(self.found.candidates) == 1 else 8  # The modes' shares must settle too.
        for move in range(most):
            if move % _MOVES_BETWEEN_FITS == 0:
                # A mixture fitted to the particles that it moves would draw them in, so each half uses the other's.
                mixtures = [self._mixture(particles.take(half), power) for half in halves[::-1]]
            self._move(particles, halves, mixtures, power, constrained)
            self.between_moves()
            if move + 1 >= fewest and _highest_correlation(began, self._places(particles)) <= correlation:
                return True
        return False

    def _move(
        self,
        particles: Particles,
        halves: tuple[slice, slice],
        mixtures: list[Mixture],
        power: float,
        constrained: bool,
    ) -> None:
        proposals = [
            self._propose(particles.normals[half], mixture, particles.step)
            for half, mixture in zip(halves, mixtures, strict=True)
        ]
        normals, log_odds, kept_part = map(np.concatenate, zip(*proposals, strict=True))
        evaluated = self.posterior.evaluate(normals)
        log_likelihood = evaluated.constrained if constrained else evaluated.log_likelihood
        with np.errstate(invalid="ignore"):
            log_odds += power * (log_likelihood - particles.log_likelihood)
        moved = -self.rng.standard_exponential(len(normals)) < log_odds
        particles.normals[moved] = normals[moved]
        particles.log_likelihood[moved] = evaluated.log_likelihood[moved]
        particles.inside[moved] = evaluated.inside[moved]
        # However short a step, a random simulator's fresh luck may refuse it, so shortening it would never end.
        shortest = 2 / np.sqrt(self.posterior.dimension) if self.posterior.study.is_random else 0.0
        step = particles.step * np.exp(1.5 * (moved[kept_part].mean() - _ACCEPTANCE))
        particles.step = min(3.0, max(step, shortest))

    def _propose(self, normals: np.ndarray, mixture: Mixture, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """New places, their log odds but for the likelihood, and which kept their part."""
        points = self._straight(normals)
        count = len(points)
        parts = mixture.log_parts(points)
        part = (parts + self.rng.gumbel(size=parts.shape)).argmax(axis=0)
        new_part = np.where(self.rng.random(count) < _CHANCE_OF_A_JUMP, mixture.pick(self.rng, count), part)
        # Mixed sizes free a particle from a tail or a neck, where the usual size is too great.
        size = np.minimum(step * np.exp(self.rng.uniform(-1.2, 0.6, (count, 1))), 1)
        standard = np.sqrt(1 - size**2) * mixture.whiten(points, part) + size * self.rng.standard_normal(normals.shape)
        new_points = mixture.colour(standard, new_part)
        new_normals = self.transport.forward(new_points) if self.transport else new_points
        before = log_prior(normals) - np.logaddexp.reduce(parts, axis=0)
        after = log_prior(new_normals) - mixture.log_density(new_points)
        return new_normals, after - before, new_part == part

    def _straight(self, normals: np.ndarray) -> np.ndarray:
        return self.transport.inverse(normals) if self.transport else normals

    def _mixture(self, particles: Particles, power: float) -> Mixture:
        """Normals fitted to each mode's particles, and the search's own, which can bring particles to an empty one."""
        normals = self._straight(particles.normals)
        _, first_of_each = np.unique(normals[:, 0], return_index=True)
        distinct = normals[first_of_each]
        candidates = self.found.candidates
        share = 0.03 if len(candidates) == 1 else 0.2 / len(candidates)
        parts = [(share, each.normal.tempered(power)) for each in candidates]
        nearest = self.found.nearest(distinct)
        for place in range(len(candidates)):
            members = distinct[nearest == place]
            if len(members) > normals.shape[1] + 10:
                components = fit_components(members, self.rng)
                parts += [(count / len(distinct), normal.widened(1.15)) for count, normal in components]
        mixture = Mixture(parts)
        if self.transport or not self.posterior.study.has_gradients:
            return mixture
        return mixture.blended(self._outposts(particles.take(first_of_each), mixture, power), _SHARE_FOR_OUTPOSTS)

    def _outposts(self, particles: Particles, mixture: Mixture, power: float) -> Mixture:
        """Normals with the posterior's own curvature, about the particles that the mixture serves worst.

        A tail that bends and narrows has too few particles to fit a normal to, so none could move in it or into it.
        """
        normals = particles.normals
        neglect = log_prior(normals) + power * particles.log_likelihood - mixture.log_density(normals)
        points = normals[np.argsort(-neglect, kind="stable")[:_OUTPOSTS]]
        _, jacobians = gradients_at(self.posterior, points)
        pairs = zip(points, jacobians, strict=True)
        return Mixture([(1, Normal.from_jacobian(point, np.sqrt(power) * jacobian)) for point, jacobian in pairs])

    def _places(self, particles: Particles) -> np.ndarray:
        """Each particle's normals and winsorised log likelihood, from the middle of its mode."""
        winsorised = np.maximum(particles.log_likelihood, np.quantile(particles.log_likelihood, 0.05))
        places = np.column_stack([particles.normals, winsorised])
        nearest = self.found.nearest(particles.normals)
        for place in np.unique(nearest):
            places[nearest == place] -= places[nearest == place].mean(axis=0)
        return places


def _highest_correlation(before: np.ndarray, after: np.ndarray) -> float:
    """The highest correlation between two centred arrays, over the columns that vary."""
    scale = np.sqrt((before**2).mean(axis=0) * (after**2).mean(axis=0))
    return float(((before * after).mean(axis=0) / np.where(scale > 1e-20, scale, np.inf)).max())
