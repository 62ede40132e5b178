"""The optima that a search has found: the normal that fits each, which are distinct, and which are modes of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Literal

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ...core.notices import Notice, note
from ..likelihood.centring import centring_at
from ..studies.study import Study
from .mixture import Mixture, Normal
from .optimiser import Paths, jacobian_at
from .posterior import LogPosterior

# A mode with a smaller share of the draws moves no end of a 95% interval.
LEAST_WEIGHT = 0.001

# In log units of mass: a share of 1 in 3,000, on top of the doubt between an optimum's two masses.
_MARGIN = 8.0
_MOST_OPTIMA = 40
_MOST_CANDIDATES = 24
_PROBES = 6

# In log units. NUTS crosses a lower barrier with ease.
_HIGH_BARRIER = 2.0
_SLIGHT_BARRIER = 0.3
_POINTS_ON_A_LINE = 17
_DRAWS_COMPARED = 500
_PAIRS_COMPARED = 5

_MOST_EMPTY_RECORDED = 5
_MOST_PARAMETERS_RECORDED = 3


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local maximum of the posterior.

    `normal` fits the density about it, but along straight lines, which leave a curved ridge too soon. So `least_mass`
    is apt to be low, while `most_mass` takes the ridge for straight. Both are logs. `starting_points` lie on the
    optimiser's paths to it, and are already in its basin. `held` is whether a sampler's draws lay there, or were found
    not to belong.
    """

    point: np.ndarray
    log_density: float
    normal: Normal
    most_mass: float
    starting_points: np.ndarray
    held: Literal["unknown", "draws", "nothing"] = "unknown"

    @property
    def least_mass(self) -> float:
        return self.log_density + self.normal.log_volume

    @property
    def basin_floor(self) -> float:
        """The log density above which a start is in its basin. Typical draws lie half the dimension below it."""
        return self.log_density - len(self.point) - 20


@dataclass(frozen=True)
class Findings:
    """What a search has found so far. It only grows, so no attempt forgets what an earlier one met.

    `optima` run from the highest down. `draws`, `optimisations` and `runs` count the work done. `outliers` are the log
    densities of any optima, far too low to hold mass, to which a sampler's latest draws led.
    """

    optima: Sequence[Optimum] = ()
    draws: int = 0
    optimisations: int = 0
    runs: int = 0
    outliers: Sequence[float] = ()

    @cached_property
    def candidates(self) -> list[Optimum]:
        """The optima that may hold mass, the likeliest first."""
        open_to_doubt = [each for each in self.optima if each.held != "nothing"]
        enough = max(each.least_mass for each in open_to_doubt) - _MARGIN
        kept = [each for each in open_to_doubt if each.held == "draws" or each.most_mass > enough]
        return sorted(kept, key=lambda each: -each.least_mass)[:_MOST_CANDIDATES]

    def nearest(self, normals: np.ndarray) -> np.ndarray:
        """The position among `candidates` of the one that each draw most likely belongs to."""
        if len(self.candidates) == 1:
            return np.zeros(normals.shape[:-1], dtype=int)
        best = self.candidates[0].least_mass
        parts = [(np.exp(max(each.least_mass - best, -_MARGIN)), each.normal) for each in self.candidates]
        return Mixture(parts).log_parts(normals).argmax(axis=0)

    def shares(self, normals: np.ndarray) -> np.ndarray:
        """The share of each chain's draws that belongs to each candidate."""
        return (self.nearest(normals)[..., None] == np.arange(len(self.candidates))).mean(axis=1)

    def are_mixed(self, normals: np.ndarray) -> bool:
        """Whether every chain has been to every candidate, about as much as the others have."""
        shares = self.shares(normals)
        return bool((shares.min(axis=0) > shares.max(axis=0) / 3).all())

    def leaving(self, empty: Sequence[Optimum]) -> "Findings":
        """The findings, with these optima known to hold nothing."""
        return replace(self, optima=[replace(each, held="nothing") if each in empty else each for each in self.optima])

    def with_paths(self, posterior: LogPosterior, paths: Paths, from_draws: bool = False) -> "Findings":
        """The findings, once each path's end has joined the optimum in whose basin it lies, or has become one."""
        optima = list(self.optima)
        outliers = []
        for number in np.argsort(-paths.log_densities[-1], kind="stable"):
            point = paths.ends[number]
            log_density = float(paths.log_densities[-1, number])
            if not np.isfinite(log_density):
                break
            enough = max((each.least_mass for each in optima), default=-np.inf) - _MARGIN
            if log_density < enough and len(optima) >= _MOST_OPTIMA and not from_draws:
                break

            at = _basin_of(posterior, point, log_density, optima)
            if at is None:
                at = len(optima)
                optima.append(_approximate(posterior, point, log_density, probe=log_density > enough))
            elif log_density > optima[at].log_density + 1:
                higher = _approximate(posterior, point, log_density, probe=log_density > enough)
                optima[at] = replace(higher, held=optima[at].held)

            optimum = optima[at]
            if not from_draws:
                step = np.argmax(paths.log_densities[:, number] >= min(log_density, optimum.basin_floor))
                starting_points = np.vstack([optimum.starting_points, paths.points[step, number]])
                optima[at] = replace(optimum, starting_points=starting_points)
            elif optimum.log_density < enough - len(point) - 20:
                outliers.append(optimum.log_density)
            elif optimum.most_mass > enough or _is_nearest(optimum, paths.points[0, number], optima):
                # Otherwise the path has run up the neck of a funnel, where the density is high and no draw lies.
                optima[at] = replace(optimum, held="draws")
        optima.sort(key=lambda each: -each.log_density)
        return replace(self, optima=optima, optimisations=self.optimisations + len(paths.ends), outliers=outliers)


def _is_nearest(optimum: Optimum, draw: np.ndarray, optima: Sequence[Optimum]) -> bool:
    """Whether an optimum's normal accounts for a draw better than that of the optimum with the most mass does."""
    heaviest = max(optima, key=lambda each: each.least_mass)
    return bool(optimum.normal.log_density(draw) >= heaviest.normal.log_density(draw))


# The normal that fits an optimum


def _approximate(posterior: LogPosterior, point: np.ndarray, log_density: float, probe: bool) -> Optimum:
    """An optimum with its Laplace approximation, from least squares.

    Those are blind to walls and flat tops, so with `probe` the spread in each direction is then measured.
    """
    laplace = Normal.from_jacobian(point, jacobian_at(posterior, point))
    normal = _probe(posterior, laplace, log_density) if probe else laplace
    log_volume = float(np.log(np.maximum(normal.variances, laplace.variances)).sum()) / 2
    return Optimum(point, log_density, normal, log_density + log_volume, np.empty((0, len(point))))


def _probe(posterior: LogPosterior, normal: Normal, log_density: float) -> Normal:
    """A normal with the same directions, and the posterior's own spread along each.

    A normal's log density falls by 2 at two standard deviations, so bisection finds how far out the posterior's does.
    """
    ways = np.array([1.0, -1.0])[:, None, None] * normal.directions.T
    log_reach = np.log(2 * np.sqrt(normal.variances)) + np.zeros((2, 1))
    near = log_reach - 8
    far = np.minimum(log_reach + 8, np.log(6))
    for _ in range(_PROBES):
        fallen = log_density - posterior.log_density(normal.centre + np.exp(log_reach)[..., None] * ways)
        near = np.where(fallen < 2, log_reach, near)
        far = np.where(fallen < 2, far, log_reach)
        with np.errstate(all="ignore"):
            if_normal = log_reach + 0.5 * np.log(2 / fallen)
        log_reach = np.where((near <= if_normal) & (if_normal <= far), if_normal, (near + far) / 2)
        if (np.abs(fallen - 2) < 0.5).all():
            break
    forwards, backwards = np.exp(log_reach)
    centre = normal.centre + normal.directions @ (forwards - backwards) / 4
    return Normal(centre, normal.directions, np.minimum((forwards + backwards) / 4, 1.5) ** 2)


# Whether a barrier parts two optima


def _basin_of(posterior: LogPosterior, point: np.ndarray, log_density: float, optima: Sequence[Optimum]) -> int | None:
    """The position of the optimum in whose basin a path's end lies, or None if it is a new one."""
    if not optima:
        return None
    distances = np.array(
        [np.linalg.norm(each.normal.whiten(point) - each.normal.whiten(each.point)) for each in optima]
    )
    nearest = int(distances.argmin())
    if distances.min() < 0.3 and abs(log_density - optima[nearest].log_density) < 0.3:
        return nearest

    points = np.array([each.point for each in optima])
    near = np.union1d(np.argsort(distances)[:3], np.argsort(np.linalg.norm(points - point, axis=1))[:2])
    barriers = _barriers(posterior, point, points[near])
    at = int(near[barriers.argmin()])
    if barriers.min() < 0.01:
        return at
    if barriers.min() > _HIGH_BARRIER:
        return None
    # Beside a narrow peak a broad one counts apart, however low the barrier: a chain would seldom pass between.
    log_volume = _approximate(posterior, point, log_density, probe=True).normal.log_volume
    return at if log_volume < optima[at].normal.log_volume + 4 else None


def _barriers(posterior: LogPosterior, point: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How far the log density, on the way to each of the others, dips below the lower of its peaks on either side.

    The way is a straight line, or if that dips less, one that is straight once pooled parameters are centred: strong
    data bend them into a ridge.
    """
    barriers = _deepest_dip(posterior, _line(point, others))
    if centring := centring_at(posterior.study, np.atleast_2d(point)[0]):
        with np.errstate(all="ignore"):
            curve = centring.to_normals(_line(centring.to_points(point), centring.to_points(others)))
        is_usable = np.isfinite(curve).all(axis=(0, -1))
        barriers = np.minimum(barriers, np.where(is_usable, _deepest_dip(posterior, curve), np.inf))
    return barriers


def _line(point: np.ndarray, others: np.ndarray) -> np.ndarray:
    # The points crowd at the ends, where the barrier about a narrow peak lies.
    shares = 1 / (1 + np.exp(-np.linspace(-5, 5, _POINTS_ON_A_LINE)))
    return point + np.r_[0, shares, 1][:, None, None] * (others - point)


def _deepest_dip(posterior: LogPosterior, line: np.ndarray) -> np.ndarray:
    log_densities = np.maximum(posterior.log_density(line), -1e300)
    peak_before = np.maximum.accumulate(log_densities)
    peak_after = np.maximum.accumulate(log_densities[::-1])[::-1]
    return (np.minimum(peak_before, peak_after) - log_densities).max(axis=0)


# The modes, as a run records them


def modes_record(study: Study, found: Findings, normals: np.ndarray | None) -> list[dict[str, Any]]:
    """The modes that hold these draws, or with none, those that may. The highest few of the other optima follow."""
    shares = [None] * len(found.candidates) if normals is None else _mode_weights(study, found, normals).tolist()
    pairs = list(zip(found.candidates, shares, strict=True))
    modes = [(each, share) for each, share in pairs if share is None or share >= LEAST_WEIGHT]
    modes.sort(key=lambda pair: -(pair[1] or 0))
    # An optimum whose share is NaN is a part of another's mode, and is not listed apart.
    counted = [each for each, share in pairs if share is None or not share < LEAST_WEIGHT]
    # What is higher than every mode and yet holds nothing is the neck of a funnel, and no optimum of its own.
    highest = max(each.log_density for each in counted)
    empty = [each for each in found.optima if each not in counted and each.log_density <= highest]
    modes += [(each, 0.0) for each in empty[:_MOST_EMPTY_RECORDED]]
    places = _telling_values(study, [each for each, _ in modes])
    return [
        {"weight": weight, "below": highest - each.log_density, "parameters": place}
        for (each, weight), place in zip(modes, places, strict=True)
    ]


def candidate_places(study: Study, found: Findings) -> list[Notice]:
    """A clause for each candidate, which says where it lies."""
    return [note("sampling.near", parameters=place) for place in _telling_values(study, found.candidates)]


def _mode_weights(study: Study, found: Findings, normals: np.ndarray) -> np.ndarray:
    """Each candidate's share of the draws.

    Candidates whose draws touch are one mode. The highest of them has its whole share, and the others NaN.
    """
    flat = normals.reshape(-1, normals.shape[-1])
    posterior = LogPosterior(study)
    count = len(found.candidates)
    nearest = found.nearest(flat)
    members = [flat[nearest == place] for place in range(count)]
    some = [each[:: 1 + len(each) // _DRAWS_COMPARED] for each in members]
    touches = np.zeros((count, count), dtype=bool)
    for one, other in combinations([place for place in range(count) if len(some[place])], 2):
        gaps = cdist(some[one], some[other])
        ours, theirs = np.unravel_index(np.argsort(gaps, axis=None)[:_PAIRS_COMPARED], gaps.shape)
        touches[one, other] = _barriers(posterior, some[one][ours], some[other][theirs]).min() < _SLIGHT_BARRIER

    _, mode_of = connected_components(touches, directed=False)
    weights = np.full(count, np.nan)
    for mode in set(mode_of):
        places = np.flatnonzero(mode_of == mode)
        highest = max(places, key=lambda place: found.candidates[place].log_density)
        weights[highest] = np.isin(nearest, places).mean()
    return weights


def _telling_values(study: Study, optima: Sequence[Optimum]) -> list[dict[str, float]]:
    """Each optimum's values of the few parameters that tell them apart."""
    points = np.array([each.point for each in optima])
    first = optima[0].normal
    spread = np.sqrt(1 + first.directions**2 @ (first.variances - 1) + 1e-12)
    apart = np.ptp(points, axis=0) / spread
    furthest = np.argsort(-apart, kind="stable")[:_MOST_PARAMETERS_RECORDED]
    telling = [at for at in furthest if apart[at] > apart.max() / 5]
    values = study.priors.free_of(study.priors.from_normals(points))
    return [{study.priors.free[at].name: float(row[at]) for at in telling} for row in values]
