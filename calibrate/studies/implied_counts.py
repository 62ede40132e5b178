"""The few positives or events that an estimate and its interval came from.

An interval from few counts is no normal error on any scale, and its bounds depend much on the method that made them.
So each usual method is tried on each small count, to see which gives the printed figures back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache

import numpy as np
from scipy import special

FEW = 10

# Figures so coarse that counts further apart than this would print alike do not tell the count.
_MOST_DOUBT = 2
_SLACK = 0.002

type _Bounds = tuple[np.ndarray, np.ndarray]
type _Method = Callable[[np.ndarray, np.ndarray, float, bool], _Bounds]


@dataclass(frozen=True, order=True)
class ImpliedCounts:
    """Positives and tested, or events and person-time, with the method that turns them into the printed interval."""

    count: float
    size: float
    method: str


def _quantile(count: np.ndarray, rest: np.ndarray, size: np.ndarray, chance: float, is_share: bool) -> np.ndarray:
    return special.betaincinv(count, rest, chance) if is_share else special.gammaincinv(count, chance) / size


def _exact(count: np.ndarray, size: np.ndarray, tail: float, is_share: bool) -> _Bounds:
    rest = size - count
    return _quantile(count, rest + 1, size, tail, is_share), _quantile(count + 1, rest, size, 1 - tail, is_share)


def _jeffreys(count: np.ndarray, size: np.ndarray, tail: float, is_share: bool) -> _Bounds:
    low, high = (_quantile(count + 0.5, size - count + 0.5, size, chance, is_share) for chance in (tail, 1 - tail))
    return low, high


def _mid_p(count: np.ndarray, size: np.ndarray, tail: float, is_share: bool) -> _Bounds:
    def at_least(least: np.ndarray, x: np.ndarray) -> np.ndarray:
        return special.betainc(least, size - least + 1, x) if is_share else special.gammainc(least, x * size)

    bounds = []
    for chance in (tail, 1 - tail):
        low, high = (_quantile(least, size - least + 1, size, chance, is_share) for least in (count, count + 1))
        for _ in range(16):
            middle = (low + high) / 2
            is_under = at_least(count, middle) + at_least(count + 1, middle) < 2 * chance
            low = np.where(is_under, middle, low)
            high = np.where(is_under, high, middle)
        bounds.append(low)
    return bounds[0], bounds[1]


def _wilson(count: np.ndarray, size: np.ndarray, tail: float, is_share: bool) -> _Bounds:
    z = -special.ndtri(tail)
    half = z * np.sqrt(count * (1 - is_share * count / size) + z**2 / 4)
    centre = count + z**2 / 2
    divisor = size + is_share * z**2
    return (centre - half) / divisor, (centre + half) / divisor


def _wald(count: np.ndarray, size: np.ndarray, tail: float, is_share: bool) -> _Bounds:
    half = -special.ndtri(tail) * np.sqrt(count * (1 - is_share * count / size))
    return np.maximum(count - half, 0) / size, np.minimum((count + half) / size, 1 if is_share else np.inf)


def _agresti_coull(count: np.ndarray, size: np.ndarray, tail: float, is_share: bool) -> _Bounds:
    added = special.ndtri(tail) ** 2
    return _wald(count + added / 2, size + is_share * added, tail, is_share)


# The commonest first, since rounded figures may suit several.
_METHODS: dict[str, _Method] = {
    "exact": _exact,
    "Wilson": _wilson,
    "Wald": _wald,
    "mid-P": _mid_p,
    "Jeffreys": _jeffreys,
    "Agresti-Coull": _agresti_coull,
}


@lru_cache(maxsize=4096)
def implied_counts(kind: str, estimate: float, low: float, high: float, level: float) -> ImpliedCounts | None:
    """The counts behind an interval. None unless they are few positives, few negatives or few events."""
    tail = (1 - level) / 2
    is_share = kind == "proportion"
    if is_share and estimate > 0.5:
        mirrored = (float(1 - Decimal(repr(float(figure)))) for figure in (estimate, high, low))
        found = implied_counts(kind, *mirrored, level)
        return found and replace(found, count=found.size - found.count)
    if estimate == 0:
        if kind == "count" or (is_share and high == 1):
            return None
        size = np.log(tail) / (np.log1p(-high) if is_share else -high)
        return ImpliedCounts(0.0, float(size), "exact")
    rough_count = (2 * special.ndtri(tail) * estimate / (high - low)) ** 2 * (1 - is_share * estimate)
    is_only_a_limit = low == 0 and high == 2 * estimate  # as `<0.1` is read
    if rough_count > 3 * FEW or is_only_a_limit:
        return None
    figures = np.array([estimate, low, high])
    tolerances = _half_digits(estimate, low, high) + _SLACK * figures
    estimates = estimate + tolerances[0] * np.linspace(-1, 1, 41)
    whole = np.arange(1.0, FEW + _MOST_DOUBT + 2)[:, None]
    if kind == "count":
        # Any measurement may be a number, so only the skew of an exact interval shows that it was counted.
        return _best({"exact": _exact}, whole, np.ones((1, 1)), figures, tolerances, tail, False)
    sizes = np.round(whole / estimates) if is_share else whole / estimates
    if found := _best(_METHODS, whole, sizes, figures, tolerances, tail, is_share):
        return found
    # A survey's design effect leaves counts that are not whole (Korn and Graubard 1998).
    effective = np.geomspace(0.3, whole.max(), 400)[:, None]
    looser = tolerances + 0.005 * figures
    return _best({"exact": _exact}, effective, effective / estimates[::4], figures, looser, tail, is_share)


def _half_digits(*figures: float) -> np.ndarray:
    """How far each figure may have been rounded. Zeros may be lost from its end, so the others' digits count too."""
    decimals = [Decimal(repr(float(figure))).normalize() for figure in figures]
    finest = min(int(each.as_tuple().exponent) for each in decimals if each)
    places = [
        min(int(each.as_tuple().exponent), max(finest, each.adjusted() - 1)) if each else finest for each in decimals
    ]
    return 10.0 ** np.array(places) / 2


def _best(
    methods: dict[str, _Method],
    counts: np.ndarray,
    sizes: np.ndarray,
    figures: np.ndarray,
    tolerances: np.ndarray,
    tail: float,
    is_share: bool,
) -> ImpliedCounts | None:
    """The counts that give the figures back most nearly, by the first method that can. None if they leave doubt."""
    counts, sizes = (each.ravel() for each in np.broadcast_arrays(counts, sizes))
    fits: list[tuple[float, ImpliedCounts]] = []
    for name, method in methods.items():
        with np.errstate(all="ignore"):
            misses = (np.column_stack([counts / sizes, *method(counts, sizes, tail, is_share)]) - figures) / tolerances
        for at in np.flatnonzero((np.abs(misses) <= 1).all(axis=1)):
            fits.append((float(misses[at] @ misses[at]), ImpliedCounts(float(counts[at]), float(sizes[at]), name)))
    if not fits or np.ptp([found.count for _, found in fits]) > _MOST_DOUBT:
        return None
    best = min(fit for fit in fits if fit[1].method == fits[0][1].method)[1]
    return best if best.count <= FEW else None
