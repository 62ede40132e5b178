"""The likelihood families: how a survey's figure is distributed about the model's value.

A family turns a target into a column of numbers. Its log density is a function of those numbers, so that new figures
need no compiling. It is written once, for `xp` as PyTensor or as NumPy, and broadcasts over draws.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from ..studies.target import Target

# A model may predict exactly 0, where a log has no gradient.
TINY = 1e-100

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Family:
    """What every likelihood family gives. A target's `spread`, if it has one, follows its numbers."""

    name: str

    def numbers(self, target: Target) -> tuple[float, ...]:
        """What the density needs to know of a survey's design, such as its size."""
        raise NotImplementedError

    def observed(self, target: Target) -> float:
        """The figure whose density is taken: an estimate or a count."""
        raise NotImplementedError

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        """The log density of the observation, given the model's value."""
        raise NotImplementedError

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        """The signed root of the deviance, which is smooth where the model meets the survey."""
        raise NotImplementedError

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        """What a survey might observe: arrays from a NumPy generator, or a graph if `xp` is PyTensor."""
        raise NotImplementedError

    def as_estimate(self, observed: np.ndarray, *numbers: Any) -> np.ndarray:
        """An observation in the model's units."""
        return observed


# Estimates, with an interval or an error


class _Estimate(Family):
    def observed(self, target: Target) -> float:
        assert target.estimate is not None
        return target.estimate


class Interval(_Estimate):
    """An estimate with an interval.

    The survey's error is standard normal on a scale that puts the reported bounds at its 2.5% and 97.5% points.
    That scale is the logit of a proportion or the log of anything else, stretched by one factor below the reported
    estimate and by another above it. Where a bound is 0 (or 1), the scale is shifted to keep that bound finite, and a
    survey that would fall beyond it reports 0 (or 1).
    """

    name = "interval"

    def numbers(self, target: Target) -> tuple[float, ...]:
        low, high = target.bounds
        is_share = float(target.kind == "proportion")
        shift_low = high if low == 0 else 0.0
        shift_high = 1 - low if is_share and high == 1 else 0.0
        scale = (is_share, shift_low, shift_high)
        lower, centre, upper = (float(self._unbounded(np, x, *scale)) for x in (low, self.observed(target), high))
        z = special.ndtri((1 + target.level) / 2)
        below = (centre - lower) / z
        above = (upper - centre) / z
        extra = 0.0 if isinstance(target.extra_sd, str) else target.extra_sd
        return _widened(np, *scale, centre, below or above, above or below, extra)

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        is_share, shift_low, shift_high = numbers[:3]
        score, sd = self._score(xp, observed, *numbers)
        expected, _ = self._score(xp, predicted, *numbers)
        slope = 1 / (observed + shift_low) + is_share / xp.maximum(1 + shift_high - observed, TINY)
        density = -0.5 * (score - expected) ** 2 - _LOG_ROOT_TWO_PI + xp.log(slope / sd)
        beyond = xp.where(observed <= 0, score - expected, expected - score)
        return xp.where((observed <= 0) | (is_share * observed >= 1), _log_normal_cdf(xp, beyond), density)

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        return self._score(np, predicted, *numbers)[0] - self._score(np, observed, *numbers)[0]

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        return self._from_score(xp, rng.normal(self._score(xp, predicted, *numbers)[0], 1), *numbers)

    def reported_bounds(self, target: Target, observed: float) -> tuple[float, float]:
        """The interval of a survey like the target's that had found this estimate."""
        numbers = self.numbers(target)
        z = special.ndtri((1 + target.level) / 2)
        score, _ = self._score(np, observed, *numbers)
        low, high = self._from_score(np, score + np.array([-z, z]), *numbers)
        return float(low), float(high)

    @staticmethod
    def _from_score(xp: Any, score: Any, *numbers: Any) -> Any:
        is_share, shift_low, shift_high, centre, below, above = numbers
        odds = xp.exp(xp.minimum(centre + score * xp.where(score < 0, below, above), 700))
        share = xp.minimum(odds / (1 + odds) * (1 + shift_low + shift_high) - shift_low, 1)
        return xp.maximum(xp.where(is_share, share, odds - shift_low), 0)

    @staticmethod
    def _unbounded(xp: Any, x: Any, is_share: Any, shift_low: Any, shift_high: Any) -> Any:
        return xp.log(xp.maximum(x + shift_low, TINY)) - is_share * xp.log(xp.maximum(1 + shift_high - x, TINY))

    def _score(self, xp: Any, x: Any, *numbers: Any) -> tuple[Any, Any]:
        """A figure's distance from the reported estimate in sds, and the sd on its side."""
        centre, below, above = numbers[3:]
        distance = self._unbounded(xp, x, *numbers[:3]) - centre
        # The margin keeps the reported estimate on one side, however its log is rounded.
        sd = xp.where(distance < -1e-12, below, above)
        return distance / sd, sd


class WidenedInterval(Interval):
    """An interval whose error beyond sampling has a parameter for its size."""

    name = "widened_interval"

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        return super().log_density(observed, predicted, *_widened(xp, *numbers), xp=xp)

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        return super().residual(observed, predicted, *_widened(np, *numbers))

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        return super().simulate(rng, predicted, *_widened(xp, *numbers), xp=xp)


def _widened(xp: Any, *numbers: Any) -> tuple[Any, ...]:
    *scale, below, above, extra = numbers
    return *scale, xp.sqrt(below**2 + extra**2), xp.sqrt(above**2 + extra**2)


def _log_normal_cdf(xp: Any, x: Any) -> Any:
    # Past -30 erfc nears underflow, and its asymptote's growth takes over.
    near = xp.maximum(x, -30.0)
    return xp.log(0.5 * _special_functions(xp).erfc(near * -np.sqrt(0.5))) - 0.5 * (x**2 - near**2)


class SignedInterval(Interval):
    """An estimate of either sign with an interval: as `Interval`, on the quantity's own scale."""

    name = "signed_interval"

    def numbers(self, target: Target) -> tuple[float, ...]:
        low, high = target.bounds
        centre = self.observed(target)
        z = special.ndtri((1 + target.level) / 2)
        below = (centre - low) / z
        above = (high - centre) / z
        return centre, below or above, above or below

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        score, sd = self._score(xp, observed, *numbers)
        expected, _ = self._score(xp, predicted, *numbers)
        return -0.5 * (score - expected) ** 2 - xp.log(sd) - _LOG_ROOT_TWO_PI

    @staticmethod
    def _from_score(xp: Any, score: Any, *numbers: Any) -> Any:
        centre, below, above = numbers
        return centre + score * xp.where(score < 0, below, above)

    def _score(self, xp: Any, x: Any, *numbers: Any) -> tuple[Any, Any]:
        centre, below, above = numbers
        sd = xp.where(x < centre, below, above)
        return (x - centre) / sd, sd


class Normal(_Estimate):
    """An estimate with a normal error.

    Its numbers are sds, whose variances add: the known one, and then a parameter if the row names one.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def numbers(self, target: Target) -> tuple[float, ...]:
        return (target.total_sd(0.0 if isinstance(target.sd, str) else target.sd),)

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        sd = self._sd(xp, *numbers)
        return -0.5 * ((observed - predicted) / sd) ** 2 - xp.log(sd) - _LOG_ROOT_TWO_PI

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        return (predicted - observed) / self._sd(np, *numbers)

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        return rng.normal(predicted, self._sd(xp, *numbers))

    @staticmethod
    def _sd(xp: Any, known: Any, unknown: Any = None) -> Any:
        return known if unknown is None else xp.sqrt(xp.maximum(known**2 + unknown**2, TINY))


class Lognormal(Normal):
    """An estimate with a lognormal error. The model's value is its median."""

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        logged = xp.log(observed)
        return super().log_density(logged, xp.log(xp.maximum(predicted, TINY)), *numbers, xp=xp) - logged

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        return super().residual(np.log(observed), np.log(np.maximum(predicted, TINY)), *numbers)

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        return xp.exp(super().simulate(rng, xp.log(xp.maximum(predicted, TINY)), *numbers, xp=xp))


class Probit(Normal):
    """A proportion with a normal error on the probit scale, as in EPP. The model's value is its median."""

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        probit = _probit(xp, observed)
        log_slope = 0.5 * probit**2 + _LOG_ROOT_TWO_PI
        return super().log_density(probit, _probit(xp, predicted), *numbers, xp=xp) + log_slope

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        return super().residual(_probit(np, observed), _probit(np, predicted), *numbers)

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        probit = super().simulate(rng, _probit(xp, predicted), *numbers, xp=xp)
        return 0.5 * _special_functions(xp).erfc(probit * -np.sqrt(0.5))


def _probit(xp: Any, share: Any) -> Any:
    return -np.sqrt(2) * _special_functions(xp).erfcinv(2 * xp.minimum(xp.maximum(share, TINY), 1 - 1e-15))


# Counts of positives among people tested, and of events


class _Counts(Family):
    """A count and its denominator. A design effect divides both, so they need not be whole."""

    def numbers(self, target: Target) -> tuple[float, ...]:
        assert target.size is not None
        return (target.size / target.design_effect,)

    def observed(self, target: Target) -> float:
        assert target.count is not None
        return target.count / target.design_effect

    def as_estimate(self, observed: np.ndarray, *numbers: Any) -> np.ndarray:
        return observed / numbers[0]


class Binomial(_Counts):
    """Positives among people tested."""

    name = "positive"

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        negative = numbers[0] - observed
        ways = _log_ways(xp, observed, negative)
        of_positives = observed * xp.log(xp.maximum(predicted, TINY))
        of_negatives = negative * xp.log(xp.maximum(1 - predicted, TINY))
        return ways + of_positives + of_negatives

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        expected = np.clip(predicted, TINY, 1 - 1e-16) * numbers[0]
        half = special.kl_div(observed, expected) + special.kl_div(numbers[0] - observed, numbers[0] - expected)
        return _signed_root(expected - observed, half)

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        whole = xp.maximum(xp.round(numbers[0]), 1).astype("int64")
        return rng.binomial(whole, xp.clip(predicted, 0, 1)) * (numbers[0] / whole)


class Poisson(_Counts):
    """Events in some person-time."""

    name = "events"

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        expected = xp.maximum(predicted * numbers[0], TINY)
        return observed * xp.log(expected) - expected - _log_gamma(xp, observed + 1)

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        expected = np.maximum(predicted * numbers[0], TINY)
        return _signed_root(expected - observed, special.kl_div(observed, expected))

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        return 1.0 * rng.poisson(xp.clip(predicted * numbers[0], 0, 1e15))


def _shape(xp: Any, dispersion: Any) -> Any:
    # Below this floor the extra variance is nil, and differences of gammaln lose their digits.
    return 1 / xp.maximum(dispersion, 1e-8)


class NegativeBinomial(Poisson):
    """Events with the variance mean + dispersion x mean squared. The dispersion follows the row's numbers."""

    name = "overdispersed_events"

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        expected = xp.maximum(predicted * numbers[0], TINY)
        shape = _shape(xp, numbers[1])
        ways = _log_gamma(xp, observed + shape) - _log_gamma(xp, shape) - _log_gamma(xp, observed + 1)
        return ways - shape * xp.log1p(expected / shape) + observed * xp.log(expected / (expected + shape))

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        expected = np.maximum(predicted * numbers[0], TINY)
        shape = _shape(np, numbers[1])
        excess = (observed - expected) / (expected + shape)
        half = special.rel_entr(observed, expected) - (observed + shape) * np.log1p(excess)
        return _signed_root(expected - observed, half)

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        shape = _shape(xp, numbers[1]) + xp.zeros_like(predicted)
        return super().simulate(rng, predicted * rng.gamma(shape, 1 / shape), *numbers, xp=xp)


class BetaBinomial(Binomial):
    """Positives whose chance varies about the model's, as a beta whose two shapes sum to 1 / dispersion."""

    name = "overdispersed_positive"

    def log_density(self, observed: Any, predicted: Any, *numbers: Any, xp: Any = pt) -> Any:
        first, second = self._shapes(xp, predicted, numbers[1])
        negative = numbers[0] - observed
        ways = _log_ways(xp, observed, negative)
        return ways + _log_beta(xp, first + observed, second + negative) - _log_beta(xp, first, second)

    def residual(self, observed: np.ndarray, predicted: np.ndarray, *numbers: Any) -> np.ndarray:
        # The deviance has no closed form, so the binomial's is scaled by the variance.
        inflation = 1 + (numbers[0] - 1) / (_shape(np, numbers[1]) + 1)
        return super().residual(observed, predicted, *numbers) / np.sqrt(inflation)

    def simulate(self, rng: Any, predicted: Any, *numbers: Any, xp: Any = np) -> Any:
        return super().simulate(rng, rng.beta(*self._shapes(xp, predicted, numbers[1])), *numbers, xp=xp)

    @staticmethod
    def _shapes(xp: Any, predicted: Any, dispersion: Any) -> tuple[Any, Any]:
        total = _shape(xp, dispersion)
        return xp.maximum(predicted * total, TINY), xp.maximum((1 - predicted) * total, TINY)


def _special_functions(xp: Any) -> Any:
    return special if xp is np else pt


def _log_gamma(xp: Any, x: Any) -> Any:
    return _special_functions(xp).gammaln(x)


def _log_beta(xp: Any, first: Any, second: Any) -> Any:
    return _log_gamma(xp, first) + _log_gamma(xp, second) - _log_gamma(xp, first + second)


def _log_ways(xp: Any, positive: Any, negative: Any) -> Any:
    return _log_gamma(xp, positive + negative + 1) - _log_gamma(xp, positive + 1) - _log_gamma(xp, negative + 1)


def _signed_root(sign: np.ndarray, half_deviance: np.ndarray) -> np.ndarray:
    return np.sign(sign) * np.sqrt(2 * np.maximum(half_deviance, 0))


# By a target's form, and whether it has a spread.
FAMILIES: dict[tuple[str, bool], Family] = {
    ("interval", False): Interval(),
    ("binomial", False): Binomial(),
    ("poisson", False): Poisson(),
    ("binomial", True): BetaBinomial(),
    ("poisson", True): NegativeBinomial(),
    ("interval", True): WidenedInterval(),
    ("signed interval", False): SignedInterval(),
    ("normal", False): Normal("normal_error"),
    ("normal", True): Normal("unknown_normal_error"),
    ("lognormal", False): Lognormal("lognormal_error"),
    ("lognormal", True): Lognormal("unknown_lognormal_error"),
    ("probit", False): Probit("probit_error"),
    ("probit", True): Probit("unknown_probit_error"),
}


def family_of(target: Target) -> Family:
    """The likelihood family that a target is fitted by."""
    fitted = target.as_fitted
    form = "signed interval" if (fitted.form, fitted.kind) == ("interval", "real") else fitted.form
    return FAMILIES[form, bool(fitted.spread)]
