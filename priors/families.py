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

from .maths import ARRAYS, NEARLY_ONE, TINY, Rescaled, Truncated, log_jacobian, unbounded

Z_95 = float(special.ndtri(0.975))

# A normal's tail underflows soon after this, so a quantile stays level from here on.
FARTHEST = np.float64(35)
# It stands for a missing limit, since infinity would make a gradient NaN.
_NO_LIMIT = 1e100
# A heavy tail stays level from about 1e295, which leaves a double room for its gradient.
_LARGEST_LOG = np.float64(680)
# One that is cut at its other end stays level from this normal on, since its gradient passes through the tail's share.
_FARTHEST_CUT = np.float64(25)
# Below this log, a beta's or a gamma's tail is a plain power of the value, to 12 digits.
_LOG_NEAR_ZERO = -28
# Student's t is a multiple of the normal this near its centre, where its own formula has no gradient.
_NEAR_CENTRE = 1e-4
# A Cauchy's quantile is the tangent of a tail. That is the tail times a factor, which is level below this share.
_TINY_ANGLE = 1e-9

type Numbers = tuple[float, ...]
type Support = tuple[float, float]


def _normal_cdf(xp: Any, z: Any) -> Any:
    return 0.5 * xp.erfc(xp.clip(z, -FARTHEST, FARTHEST) * -np.sqrt(0.5))


def _log_normal_cdf(xp: Any, z: Any) -> Any:
    """Far below 0 it is Laplace's continued fraction, so that no gradient is divided by a tiny share."""
    depth = xp.clip(-z, np.float64(5), FARTHEST)
    fraction = depth
    for term in range(20, 0, -1):
        fraction = depth + term / fraction
    far = -(depth**2) / 2 - xp.log(fraction) - np.log(2 * np.pi) / 2
    tail = _normal_cdf(xp, xp.where(z > 0, -z, xp.maximum(z, np.float64(-6))))
    return xp.where(z > 0, xp.log1p(-tail), xp.where(z < -5, far, xp.log(tail)))


def _normal_score(xp: Any, below: Any, above: Any) -> Any:
    """The standard normal that has these shares below and above it."""
    tail = xp.maximum(xp.where(above < below, above, below), special.ndtr(-FARTHEST))
    return xp.where(above < below, np.sqrt(2), -np.sqrt(2)) * xp.erfcinv(2 * tail)


def _finite_exp(xp: Any, log: Any) -> Any:
    return xp.exp(xp.clip(log, -_LARGEST_LOG, _LARGEST_LOG))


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
    can_be_cut = False
    """Whether `limits` can keep it to fewer values than its reach."""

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

    can_be_cut = True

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
    """Its numbers are the whole normal's deviation, and then the ceiling if it is cut to one, or else both limits."""

    reach = (0, inf)
    can_be_cut = True

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return (estimate * float(np.sqrt(np.pi / 2)),)

    def limits(self, support: Support) -> Numbers:
        if support[0] > 0:
            return Normal().limits(support)
        return (support[1],) if support[1] < inf else ()

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        if len(numbers) == 3:
            return Normal().from_normal(xp, z, 0, *numbers)
        sd, *ceiling = numbers
        cut = 2 * _normal_cdf(xp, -ceiling[0] / sd) if ceiling else np.float64(0)
        tail = (1 - cut) * _normal_cdf(xp, xp.where(z > 0, -z, z))
        value = np.sqrt(2) * sd * xp.where(z > 0, xp.erfcinv(cut + tail), xp.erfinv(tail))
        return xp.minimum(value, ceiling[0]) if ceiling else value

    def scipy(self, *numbers: Any) -> Any:
        if len(numbers) == 3:
            return Normal().scipy(0, *numbers)
        sd, *ceiling = numbers
        return stats.truncnorm(0, ceiling[0] / sd, scale=sd) if ceiling else stats.halfnorm(scale=sd)


class LogitNormal(Normal):
    """Its numbers are those of the normal distribution of its log odds."""

    reach = (0, 1)

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return super().from_range(estimate, float(special.logit(low)), float(special.logit(high)))

    def limits(self, support: Support) -> Numbers:
        floor, ceiling = special.logit(np.clip(support, 0, 1)).tolist()
        return super().limits((floor, ceiling))

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        return xp.clip(xp.expit(super().from_normal(xp, z, *numbers)), TINY, NEARLY_ONE)

    def scipy(self, *numbers: Any) -> Any:
        return Rescaled(
            super().scipy(*numbers),
            inward=lambda x: unbounded(ARRAYS, x, 0, 1),
            outward=special.expit,
            log_jacobian=lambda x: log_jacobian(x, 0, 1),
        )


class CutByScores(Family):
    """A family that is cut by cutting the normal behind it, at the scores of its limits.

    It has `count` numbers, and then both limits if it is cut to any. A missing one is infinite.
    """

    can_be_cut = True
    count = 2

    def quantile(self, xp: Any, z: Any, *numbers: Any) -> Any:
        """As `from_normal`, for the whole distribution."""
        raise NotImplementedError

    def score(self, xp: Any, value: Any, *numbers: Any) -> Any:
        """The inverse of `quantile`."""
        raise NotImplementedError

    def whole(self, *numbers: Any) -> Any:
        """As `scipy`, for the whole distribution."""
        raise NotImplementedError

    def limits(self, support: Support) -> Numbers:
        floor = support[0] if support[0] > self.reach[0] else -inf
        return () if (floor, support[1]) == (-inf, inf) else (floor, support[1])

    def from_normal(self, xp: Any, z: Any, *numbers: Any) -> Any:
        own, limits = numbers[: self.count], numbers[self.count :]
        if not limits:
            return self.quantile(xp, z, *own)
        scores = []
        for limit, farthest in zip(limits, (-FARTHEST, FARTHEST), strict=True):
            is_missing = abs(limit) > _NO_LIMIT
            score = self.score(xp, xp.where(is_missing, np.float64(1), limit), *own)
            scores.append(xp.where(is_missing, farthest, score))
        kept = Normal().from_normal(xp, xp.clip(z, -_FARTHEST_CUT, _FARTHEST_CUT), 0, 1, *scores)
        return xp.clip(self.quantile(xp, kept, *own), *limits)

    def scipy(self, *numbers: Any) -> Any:
        whole = self.whole(*numbers[: self.count])
        return Truncated(whole, *numbers[self.count :]) if numbers[self.count :] else whole


class LogUniform(CutByScores):
    """Its numbers are the lowest value and the highest."""

    reach = (0, inf)

    def from_range(self, estimate: float, low: float, high: float) -> Numbers:
        return low, high

    def quantile(self, xp: Any, z: Any, *numbers: Any) -> Any:
        low, high = numbers
        return xp.clip(xp.exp(xp.log(low) + (xp.log(high) - xp.log(low)) * _normal_cdf(xp, z)), low, high)

    def score(self, xp: Any, value: Any, *numbers: Any) -> Any:
        low, high = numbers
        below = xp.log(value / low) / xp.log(high / low)
        return _normal_score(xp, below, 1 - below)

    def whole(self, *numbers: Any) -> Any:
        return stats.loguniform(*numbers)


class StudentT(CutByScores):
    """Its numbers are the degrees of freedom, the centre and the scale.

    With t in scales from the centre, `degrees / (degrees + t**2)` has the distribution beta(degrees / 2, 1 / 2).
    """

    count = 3

    def quantile(self, xp: Any, z: Any, *numbers: Any) -> Any:
        degrees, centre, scale = numbers
        shape = degrees / 2
        half = np.float64(0.5)
        depth = xp.where(z > 0, z, -z)
        log_tails = np.log(2) + _log_normal_cdf(xp, -depth)
        log_ratio = (log_tails + xp.log(shape) + self._log_beta(xp, degrees)) / shape
        is_far = log_ratio < _LOG_NEAR_ZERO
        is_central = depth < _NEAR_CENTRE
        tails = 2 * _normal_cdf(xp, xp.where(is_far, -_NEAR_CENTRE, xp.minimum(-depth, -_NEAR_CENTRE / 2)))
        # The ratio and its complement are found apart, so that whichever is small keeps its digits.
        inner = xp.sqrt(degrees * xp.betainccinv(half, shape, tails) / xp.betaincinv(shape, half, tails))
        size = xp.where(is_far, _finite_exp(xp, (xp.log(degrees) - log_ratio) / 2), inner)
        return centre + scale * xp.where(is_central, z * self._slope(xp, degrees), xp.where(z > 0, size, -size))

    def score(self, xp: Any, value: Any, *numbers: Any) -> Any:
        degrees, centre, scale = numbers
        t = (value - centre) / scale
        is_central = abs(t) < _NEAR_CENTRE
        squared = xp.where(is_central, np.float64(1), t) ** 2
        tail = xp.betainc(degrees / 2, np.float64(0.5), degrees / (degrees + squared)) / 2
        below_centre = _normal_score(xp, tail, 1 - tail)
        return xp.where(is_central, t / self._slope(xp, degrees), xp.where(t > 0, -below_centre, below_centre))

    def whole(self, *numbers: Any) -> Any:
        return stats.t(*numbers)

    @staticmethod
    def _log_beta(xp: Any, degrees: Any) -> Any:
        return xp.gammaln(degrees / 2) + np.log(np.pi) / 2 - xp.gammaln((degrees + 1) / 2)

    def _slope(self, xp: Any, degrees: Any) -> Any:
        """That of t against the normal, at the centre."""
        return xp.sqrt(degrees / (2 * np.pi)) * xp.exp(self._log_beta(xp, degrees))


class Cauchy(CutByScores):
    """Its numbers are the centre and the scale."""

    def quantile(self, xp: Any, z: Any, *numbers: Any) -> Any:
        centre, scale = numbers
        nearer = xp.where(z > 0, -z, z)
        tail = xp.maximum(_normal_cdf(xp, nearer), _TINY_ANGLE)
        size = tail * xp.cos(np.pi * tail) / xp.sin(np.pi * tail) * xp.exp(-_log_normal_cdf(xp, nearer))
        return centre + scale * xp.where(z > 0, size, -size)

    def score(self, xp: Any, value: Any, *numbers: Any) -> Any:
        return StudentT().score(xp, value, np.float64(1), *numbers)

    def whole(self, *numbers: Any) -> Any:
        return stats.cauchy(*numbers)


class HalfCauchy(CutByScores):
    """Its one number is the scale, which is also its median."""

    reach = (0, inf)
    count = 1

    def quantile(self, xp: Any, z: Any, *numbers: Any) -> Any:
        nearer = xp.where(z > 0, -z, z)
        tail = xp.maximum(_normal_cdf(xp, nearer), _TINY_ANGLE)
        log_tangent = _log_normal_cdf(xp, nearer) + xp.log(xp.sin(np.pi / 2 * tail) / xp.cos(np.pi / 2 * tail) / tail)
        return numbers[0] * xp.exp(xp.where(z > 0, -log_tangent, log_tangent))

    def score(self, xp: Any, value: Any, *numbers: Any) -> Any:
        squared = (value / numbers[0]) ** 2
        half = np.float64(0.5)
        below, above = (xp.betainc(half, half, part / (1 + squared)) for part in (squared, 1))
        return _normal_score(xp, below, above)

    def whole(self, *numbers: Any) -> Any:
        return stats.halfcauchy(scale=numbers[0])


class InverseGamma(CutByScores):
    """Its numbers are the shape and the scale. The scale is the rate of the gamma that 1 over it has."""

    reach = (0, inf)

    def quantile(self, xp: Any, z: Any, *numbers: Any) -> Any:
        shape, scale = numbers
        # With a small shape the gamma underflows, though its log does not.
        log_small = (_log_normal_cdf(xp, -z) + xp.gammaln(shape + 1)) / shape
        is_small = log_small < _LOG_NEAR_ZERO
        gamma = Gamma().from_normal(xp, xp.where(is_small, np.float64(-5), -z), shape, 1)
        return _finite_exp(xp, xp.log(scale) - xp.where(is_small, log_small, xp.log(gamma)))

    def score(self, xp: Any, value: Any, *numbers: Any) -> Any:
        shape, scale = numbers
        return _normal_score(xp, xp.gammaincc(shape, scale / value), xp.gammainc(shape, scale / value))

    def whole(self, *numbers: Any) -> Any:
        return stats.invgamma(numbers[0], scale=numbers[1])


class Weibull(CutByScores):
    """Its numbers are the shape and the scale."""

    reach = (0, inf)

    def quantile(self, xp: Any, z: Any, *numbers: Any) -> Any:
        shape, scale = numbers
        return _finite_exp(xp, xp.log(scale) + xp.log(-_log_normal_cdf(xp, -z)) / shape)

    def score(self, xp: Any, value: Any, *numbers: Any) -> Any:
        shape, scale = numbers
        hazard = _finite_exp(xp, shape * xp.log(value / scale))
        return _normal_score(xp, -xp.expm1(-hazard), xp.exp(-hazard))

    def whole(self, *numbers: Any) -> Any:
        return stats.weibull_min(numbers[0], scale=numbers[1])


FAMILIES: dict[str, Family] = {
    "uniform": Uniform(),
    "triangular": Triangular(),
    "beta": Beta(),
    "normal": Normal(),
    "lognormal": Lognormal(),
    "exponential": Exponential(),
    "gamma": Gamma(),
    "halfnormal": HalfNormal(),
    "logitnormal": LogitNormal(),
    "loguniform": LogUniform(),
    "student_t": StudentT(),
    "cauchy": Cauchy(),
    "halfcauchy": HalfCauchy(),
    "inverse_gamma": InverseGamma(),
    "weibull": Weibull(),
}
WALK = "random_walk"
