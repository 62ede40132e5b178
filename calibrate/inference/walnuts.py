"""NUTS that shortens a step only where it must: WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025).

One step size for a whole chain must suit the tightest corner of the posterior, or diverge there. Here a step whose
energy error is too large is taken again in 2, 4, 8 or more parts. Between gradients a point moves exactly as it would
in the normal that fits the posterior (Shahbaba et al. 2014), so only what is not normal limits the step.

A step always takes the fewest parts that will do, so a state's weight is either its density or, if the step back would
take fewer parts, 0. Such a step ends the trajectory, and the half that was being built is dropped, as after a U-turn.
That treats every state of a trajectory alike, which keeps the chain reversible.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import cos, exp, inf, isfinite, sin, sqrt
from typing import NamedTuple, Self

import numpy as np

from ..runtime.cores import stop_if_cancelled
from .job import Piece

type Density = Callable[[np.ndarray], tuple[float, np.ndarray]]

# How far the energy may range within a step, before the step is split.
_TOLERANCE = 2.0
_MOST_PARTS = 64
# As in Stan and nutpie.
_DIVERGENCE = 1000.0
_MOST_DEPTH = 10
# A trajectory has made a U-turn once the momentum at either end is 60 degrees off the sum of its momenta. At NUTS's 90,
# a normal's draws would mirror each other, which is twice the work and tells less about the tails.
_COSINE_OF_A_TURN = 0.5

_LONGEST_STEP = 1.0
_JITTER = 0.15


@dataclass(frozen=True)
class Metric:
    """The normal that a chain takes the posterior for: `centre` plus `root` times a standard normal."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def standard(cls, dimension: int) -> Self:
        return cls(np.zeros(dimension), np.eye(dimension))

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, (points - self.centre).T).T

    def refitted(self, points: np.ndarray, gradients: np.ndarray, weight: float) -> "Metric":
        """The normal that best gives these gradients at these points. This one counts as `weight` more points."""
        positions = self.whiten(points)
        slopes = gradients @ self.root

        def scatter(rows: np.ndarray) -> np.ndarray:
            offsets = rows - rows.mean(axis=0)
            return offsets.T @ offsets + weight * np.eye(len(self.centre))

        # The geometric mean of the points' covariance, and the inverse of the gradients', as in nutpie.
        half = _power(scatter(positions), 0.5)
        covariance = half @ _power(half @ scatter(slopes) @ half, -0.5) @ half
        centre = positions.mean(axis=0) + covariance @ slopes.mean(axis=0)
        return Metric(self.centre + self.root @ centre, self.root @ _power(covariance, 0.5))


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-12 * values[-1]) ** power @ axes.T


class _Place(NamedTuple):
    """A point, with its `position` in the metric's units and the `force` there beyond a standard normal's."""

    point: np.ndarray
    log_density: float
    gradient: np.ndarray
    position: np.ndarray
    force: np.ndarray


class _State(NamedTuple):
    place: _Place
    momentum: np.ndarray
    energy: float

    @classmethod
    def of(cls, place: _Place, momentum: np.ndarray) -> Self:
        energy = float(momentum @ momentum) / 2 - place.log_density
        return cls(place, momentum, energy if isfinite(energy) else inf)


class _Tree(NamedTuple):
    """A stretch of a trajectory, from `near` to `far`: the state chosen from it, and its total weight and momentum."""

    near: _State
    far: _State
    chosen: _State
    log_weight: float
    momentum: np.ndarray


class _Trajectory:
    """One draw's trajectory, with its statistics. `acceptances` are those of its steps before any was split."""

    def __init__(self, density: Density, metric: Metric, rng: np.random.Generator) -> None:
        self._density = density
        self._metric = metric
        self._rng = rng
        self._energy = 0.0
        self.gradients = 0
        self.depth = 0
        self.acceptances: list[float] = []
        self.has_diverged = False
        self.is_unsolved = False

    def draw(self, place: _Place, step: float, min_depth: int) -> _State:
        """Double the trajectory, either way, until it turns; and choose a state, favouring the latest half."""
        rng = self._rng
        start = _State.of(place, rng.standard_normal(len(place.point)))
        self._energy = start.energy
        tree = _Tree(start, start, start, 0.0, start.momentum)
        while self.depth < _MOST_DEPTH:
            if rng.random() < 0.5:
                tree = tree._replace(near=tree.far, far=tree.near)
                step = -step
            more = self._grow(tree.far, step, self.depth, min_depth)
            if more is None:
                break
            self.depth += 1
            has_turned = self.depth >= min_depth and _has_turned(tree, more)
            tree = _joined(tree, more, rng.random() < exp(min(more.log_weight - tree.log_weight, 0)))
            if has_turned:
                break
        return tree.chosen

    def _grow(self, last: _State, step: float, depth: int, min_depth: int) -> _Tree | None:
        """The next 2 ** `depth` states. None if they turn among themselves, or a step fails."""
        if not depth:
            state = self._step(last, step)
            return state and _Tree(state, state, state, self._energy - state.energy, state.momentum)
        first = self._grow(last, step, depth - 1, min_depth)
        second = first and self._grow(first.far, step, depth - 1, min_depth)
        if first is None or second is None or (depth >= min_depth and _has_turned(first, second)):
            return None
        share = exp(second.log_weight - np.logaddexp(first.log_weight, second.log_weight))
        return _joined(first, second, self._rng.random() < share)

    def _step(self, start: _State, step: float) -> _State | None:
        """One step, in the fewest parts that keep the energy. None if it diverges, or could not be retraced."""
        parts = 1
        end, error = self._integrate(start, step, parts)
        self.acceptances.append(exp(min(self._energy - end.energy, 0)))
        while error > _TOLERANCE and parts < _MOST_PARTS:
            parts *= 2
            end, error = self._integrate(start, step, parts)
        if error > _DIVERGENCE or end.energy - self._energy > _DIVERGENCE:
            self.has_diverged = True
            self.is_unsolved = end.energy == inf
            return None
        # The way back must take as many parts, or the chain would not be reversible.
        while parts > 1:
            parts //= 2
            if self._integrate(end, -step, parts)[1] <= _TOLERANCE:
                return None
        return end

    def _integrate(self, state: _State, step: float, parts: int) -> tuple[_State, float]:
        """Where a step in so many parts ends, and the energy's range on the way. It stops once that is too wide."""
        metric = self._metric
        length = step / parts
        along = cos(length)
        across = sin(length)
        limit = _TOLERANCE if parts < _MOST_PARTS else _DIVERGENCE
        lowest = highest = state.energy
        for _ in range(parts):
            momentum = state.momentum + length / 2 * state.place.force
            position = along * state.place.position + across * momentum
            momentum = along * momentum - across * state.place.position
            point = metric.centre + metric.root @ position
            log_density, gradient = self._density(point)
            self.gradients += 1
            force = gradient @ metric.root + position
            state = _State.of(_Place(point, log_density, gradient, position, force), momentum + length / 2 * force)
            lowest = min(lowest, state.energy)
            highest = max(highest, state.energy)
            if highest - lowest > limit:
                break
        return state, highest - lowest


def _joined(first: _Tree, second: _Tree, takes_second: bool) -> _Tree:
    log_weight = float(np.logaddexp(first.log_weight, second.log_weight))
    chosen = second.chosen if takes_second else first.chosen
    return _Tree(first.near, second.far, chosen, log_weight, first.momentum + second.momentum)


def _has_turned(first: _Tree, second: _Tree) -> bool:
    """Whether two stretches turn as a whole, or either with one state of the other, which catches a full circle."""
    spans = (
        (first.near, second.far, first.momentum + second.momentum),
        (first.near, second.near, first.momentum + second.near.momentum),
        (first.far, second.far, first.far.momentum + second.momentum),
    )
    return any(
        end.momentum @ chord < _COSINE_OF_A_TURN * sqrt((end.momentum @ end.momentum) * (chord @ chord))
        for *ends, chord in spans
        for end in ends
    )


@dataclass(frozen=True)
class Leg:
    """A stretch of a chain, with all that decides it but its start and its seed.

    With a `target_accept` it is a part of the warm-up, after `tuned` earlier draws, and the step changes as it goes.
    """

    draws: int
    metric: Metric
    step: float
    min_depth: int = 0
    target_accept: float | None = None
    tuned: int = 0

    def run(self, density: Density, start: np.ndarray, seed: int) -> Piece:
        """Each draw's point, gradient and statistics. `usual_step` is its step before that was jittered."""
        rng = np.random.default_rng(seed)
        log_density, gradient = density(start)
        position = self.metric.whiten(start)
        place = _Place(start, log_density, gradient, position, gradient @ self.metric.root + position)
        usual_step = self.step
        rows = []
        for number in range(self.draws):
            stop_if_cancelled()
            step = usual_step * rng.uniform(1 - _JITTER, 1 + _JITTER)
            trajectory = _Trajectory(density, self.metric, rng)
            with np.errstate(all="ignore"):
                place, _, energy = trajectory.draw(place, step, self.min_depth)
            if self.target_accept:
                excess = np.mean(trajectory.acceptances) - self.target_accept
                usual_step = min(usual_step * exp(2 * excess / sqrt(10 + self.tuned + number)), _LONGEST_STEP)
            rows.append(
                {
                    "point": place.point,
                    "gradient": place.gradient,
                    "logp": place.log_density,
                    "energy": energy,
                    "diverging": trajectory.has_diverged,
                    "unsolved": trajectory.is_unsolved,
                    "depth": trajectory.depth,
                    "n_steps": trajectory.gradients,
                    "step_size": step,
                    "usual_step": usual_step,
                }
            )
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
