"""Each family of priors: its numbers from an interval or from moments, and its quantile function.

The sampler moves a standard normal `z`, and `from_normal` carries it to the parameter's own units. That method is
written once, over a module of maths (`xp`), and serves both the PyTensor graph and arrays of draws. Each works from
the nearer tail, which keeps full precision on both sides.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from .maths import ARRAYS, NEARLY_ONE, TINY, Rescaled, log_jacobian, unbounded

Z_95 = float(special.ndtri(0.975))

# A normal's tail underflows soon after this, so a quantile stays level from here on.
FARTHEST = np.float64(35)
# It stands for a missing limit, since infinity would make a gradient NaN.
_NO_LIMIT = 1e100

type Numbers = tuple[float, ...]
type Support = tuple[float, float]


def _normal_cdf(xp: Any, z: Any) -> Any:
    return 0.5 * xp.erfc(xp.clip(z, -FARTHEST, FARTHEST) * -np.sqrt(0.5))


def _from_nearer_tail(xp: Any, z: Any, below: Any, above: Any, *shapes: Any) -> Any:
    """The quantile at `z`, by `below`, the inverse of the lower tail, or by `above`, that of the upper."""
    # The side that is not taken gets the share whose quantile is 0, which costs nothing.
    lower = below(*shapes, xp.where(z > 0, np.float64(0), _normal_cdf(xp, z)))
    return lower + above(*shapes, xp.where(z > 0, _normal_cdf(xp, -z), np.float64(1)))


def _log_root(excess: Callable[[float], float], guess: float) -> float:
    """The number above 0 at which a rising function is 0, in a bracket that widens from the guess."""
    low = high = np.log(guess)
    while excess(np.exp(low)) > 0 and low > -50:
        low -= 1
    while excess(np.exp(high)) <= 0 and high < 690:
        high += 1
    log_root = optimize.brentq(lambda log: excess(np.exp(log)), low, high, xtol=1e-14)
    return float(np.exp(np.asarray(log_root)))


class Family:
    """A kind of distribution. Its `numbers` are its own parameters, in the order that `from_normal` takes them."""

    reach: Support = (-inf, inf)
    """The values that it covers, unless it is cut."""

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        """Its numbers, from a table's estimate, low and high."""
        raise NotImplementedError

    def from_moments(self, xp: Any, mean: Any, sd: Any) -> tuple[Any, ...]:
        """Its numbers, from its mean and standard deviation."""
        raise NotImplementedError

    def limits(self, support: Support) -> Numbers:
        """What follows its numbers, if it is cut to this support."""
        return ()

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        """The value at the same quantile as the standard normal `z`."""
        raise NotImplementedError

    def scipy(self, *numbers: Any) -> Any:
        """The same distribution in SciPy, for its density and its cumulative probability."""
        raise NotImplementedError


class Uniform(Family):
    """Its numbers are the lowest value and the width."""

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return low, high - low

    def from_moments(self, xp: Any, mean: Any, sd: Any) -> tuple[Any, ...]:
        return mean - np.sqrt(3) * sd, 2 * np.sqrt(3) * sd

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        low, width = numbers
        return low + width * _normal_cdf(xp, z)

    def scipy(self, *numbers: Any) -> Any:
        return stats.uniform(*numbers)


class Triangular(Family):
    """Its numbers are the lowest value, the width, and the share of that width at which the peak lies."""

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return low, high - low, (estimate - low) / (high - low)

    def from_moments(self, xp: Any, mean: Any, sd: Any) -> tuple[Any, ...]:
        return mean - np.sqrt(6) * sd, 2 * np.sqrt(6) * sd, 0.5

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        low, width, peak = numbers
        below = _normal_cdf(xp, z)
        above = _normal_cdf(xp, -z)
        # Separate roots keep the gradient finite when the peak sits on a bound.
        rising = xp.sqrt(peak) * xp.sqrt(below)
        falling = 1 - xp.sqrt(1 - peak) * xp.sqrt(above)
        return low + width * xp.where(below < peak, rising, falling)

    def scipy(self, *numbers: Any) -> Any:
        low, width, peak = numbers
        return stats.triang(peak, low, width)


class Beta(Family):
    """Its numbers are the two shapes."""

    reach = (0, 1)

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        middle = (low + high) / 2

        def second_shape(first: float) -> float:
            return _log_root(lambda second: special.betainc(first, second, low) - 0.025, first * (1 - middle) / middle)

        # The variance of a logit is about 1/a + 1/b.
        logit_sd = (special.logit(high) - special.logit(low)) / (2 * Z_95)
        guess = 1 / (logit_sd**2 * (1 - middle))
        first = _log_root(lambda first: special.betainc(first, second_shape(first), high) - 0.975, guess)
        return first, second_shape(first)

    def from_moments(self, xp: Any, mean: Any, sd: Any) -> tuple[Any, ...]:
        size = mean * (1 - mean) / sd**2 - 1
        return mean * size, (1 - mean) * size

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        a, b = numbers
        # SciPy's inverse can fail within rounding of 0 or 1. There the tail is a plain power of the gap to that end.
        near = xp.where(z > 0, b, a)
        far = xp.where(z > 0, a, b)
        depth = xp.where(z > 0, -z, z)
        log_scale = xp.gammaln(near + 1) + xp.gammaln(far) - xp.gammaln(a + b)
        gap = xp.exp(xp.minimum((xp.log(_normal_cdf(xp, depth)) + log_scale) / near, 0))
        at_end = gap * (1 + far) < 1e-12
        inner = _from_nearer_tail(xp, xp.where(at_end, np.float64(0), z), xp.betaincinv, xp.betainccinv, a, b)
        outer = xp.where(z > 0, 1 - gap, gap)
        return xp.clip(xp.where(at_end, outer, inner), TINY, NEARLY_ONE)

    def scipy(self, *numbers: Any) -> Any:
        return stats.beta(*numbers)


class Normal(Family):
    """Its numbers are the mean and the deviation, and then the limits if it is cut to any."""

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return (low + high) / 2, (high - low) / (2 * Z_95)

    def from_moments(self, xp: Any, mean: Any, sd: Any) -> tuple[Any, ...]:
        return mean, sd

    def limits(self, support: Support) -> Numbers:
        return () if support == (-inf, inf) else (max(support[0], -_NO_LIMIT), min(support[1], _NO_LIMIT))

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        mean, sd, *limits = numbers
        if not limits:
            return mean + sd * z
        first, last = ((limit - mean) / sd for limit in limits)
        # The result's share on either side is a blend of the limits' shares, and the smaller keeps its digits.
        below = _normal_cdf(xp, z)
        above = _normal_cdf(xp, -z)
        lower = above * _normal_cdf(xp, first) + below * _normal_cdf(xp, last)
        upper = above * _normal_cdf(xp, -first) + below * _normal_cdf(xp, -last)
        side = xp.where(upper < lower, np.sqrt(2), -np.sqrt(2))
        tail = xp.where(upper < lower, upper, lower)
        return xp.clip(mean + sd * side * xp.erfcinv(2 * tail), *limits)

    def scipy(self, *numbers: Any) -> Any:
        mean, sd, *limits = numbers
        if not limits:
            return stats.norm(mean, sd)
        ends = (np.where(np.abs(limit) < _NO_LIMIT, (limit - mean) / sd, np.copysign(inf, limit)) for limit in limits)
        return stats.truncnorm(*ends, mean, sd)


class Lognormal(Normal):
    """Its numbers are those of the normal distribution of its log."""

    reach = (0, inf)

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return super().from_range(estimate, float(np.log(low)), float(np.log(high)))

    def from_moments(self, xp: Any, mean: Any, sd: Any) -> tuple[Any, ...]:
        variance = xp.log1p((sd / mean) ** 2)
        return xp.log(mean) - variance / 2, xp.sqrt(variance)

    def limits(self, support: Support) -> Numbers:
        floor, ceiling = (float(np.log(limit)) if limit > 0 else -inf for limit in support)
        return super().limits((floor, ceiling))

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        return xp.exp(super().from_normal(xp, z, *numbers))

    def scipy(self, *numbers: Any) -> Any:
        return Rescaled(
            super().scipy(*numbers),
            inward=lambda x: unbounded(ARRAYS, x, 0),
            outward=np.exp,
            log_jacobian=lambda x: log_jacobian(x, 0),
        )


class Exponential(Family):
    """Its one number is the mean."""

    reach = (0, inf)

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return (estimate,)

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        nearer_tail = _normal_cdf(xp, xp.where(z > 0, -z, z))
        return -numbers[0] * xp.where(z > 0, xp.log(nearer_tail), xp.log1p(-nearer_tail))

    def scipy(self, *numbers: Any) -> Any:
        return stats.expon(scale=numbers[0])


class Gamma(Family):
    """Its numbers are the shape and the scale."""

    reach = (0, inf)

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        def excess(shape: float) -> float:
            return 0.025 - float(special.gammainc(shape, special.gammaincinv(shape, 0.975) * low / high))

        shape = _log_root(excess, (2 * Z_95 / np.log(high / low)) ** 2)
        return shape, high / float(special.gammaincinv(shape, 0.975))

    def from_moments(self, xp: Any, mean: Any, sd: Any) -> tuple[Any, ...]:
        return (mean / sd) ** 2, sd**2 / mean

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        shape, scale = numbers
        return xp.maximum(scale * _from_nearer_tail(xp, z, xp.gammaincinv, xp.gammainccinv, shape), TINY)

    def scipy(self, *numbers: Any) -> Any:
        return stats.gamma(numbers[0], scale=numbers[1])


class HalfNormal(Family):
    """Its numbers are the whole normal's deviation, and then the ceiling if it is cut to one."""

    reach = (0, inf)

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return (estimate * float(np.sqrt(np.pi / 2)),)

    def limits(self, support: Support) -> Numbers:
        return (support[1],) if support[1] < inf else ()

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        sd, *ceiling = numbers
        cut = 2 * _normal_cdf(xp, -ceiling[0] / sd) if ceiling else np.float64(0)
        tail = (1 - cut) * _normal_cdf(xp, xp.where(z > 0, -z, z))
        value = np.sqrt(2) * sd * xp.where(z > 0, xp.erfcinv(cut + tail), xp.erfinv(tail))
        return xp.minimum(value, ceiling[0]) if ceiling else value

    def scipy(self, *numbers: Any) -> Any:
        sd, *ceiling = numbers
        return stats.truncnorm(0, ceiling[0] / sd, scale=sd) if ceiling else stats.halfnorm(scale=sd)


FAMILIES: dict[str, Family] = {
    "uniform": Uniform(),
    "triangular": Triangular(),
    "beta": Beta(),
    "normal": Normal(),
    "lognormal": Lognormal(),
    "exponential": Exponential(),
    "gamma": Gamma(),
    "halfnormal": HalfNormal(),
}
WALK = "random_walk"
