"""The maths of priors, written once for arrays and for graphs: special functions, and changes of scale.

A function that takes `xp` is given `ARRAYS` or `GRAPHS`, which hold the same functions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.scalar.math import BetaIncInv, GammaIncInv, betaln, gammaln
from pytensor.tensor.elemwise import Elemwise
from scipy import special

TINY = 1e-300
NEARLY_ONE = 1 - 2**-53
_SHAPE_STEP = 1e-5


class _Special:
    """A beta's or a gamma's tail, or its inverse, as a PyTensor op with its gradient. The shapes come first.

    PyTensor's own gradients of these overflow once a shape passes a few hundred, and none in a shape compiles.
    """

    nfunc_spec: tuple[str, int, int]
    direction = 1.0
    is_inverse = True

    def log_density(self, x: Any, *shapes: Any) -> Any:
        raise NotImplementedError

    def impl(self, *inputs: float) -> Any:
        return getattr(special, self.nfunc_spec[0].rpartition(".")[2])(*inputs)

    def pullback(self: Any, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        *shapes, last = inputs

        def nudged(which: int, step: float) -> Any:
            factors = [1 + step if at == which else 1.0 for at in range(len(shapes))]
            return self(*(shape * np.float64(factor) for shape, factor in zip(shapes, factors, strict=True)), last)

        # No closed form is known for the derivative in a shape.
        slopes = [
            (nudged(at, _SHAPE_STEP) - nudged(at, -_SHAPE_STEP)) / (2 * _SHAPE_STEP * shape)
            for at, shape in enumerate(shapes)
        ]
        # That in the last input is the density, or for an inverse 1 over it.
        log_slope = -self.log_density(outputs[0], *shapes) if self.is_inverse else self.log_density(last, *shapes)
        slopes.append(self.direction * ps.exp(ps.minimum(log_slope, np.float64(700))))
        return [cotangents[0] * slope for slope in slopes]


class _BetaBelow(_Special, BetaIncInv):  # pyright: ignore[reportIncompatibleMethodOverride]
    nfunc_spec = ("scipy.special.betaincinv", 3, 1)

    def log_density(self, x: Any, *shapes: Any) -> Any:
        a, b = shapes
        x = ps.clip(x, TINY, NEARLY_ONE)
        return (a - 1) * ps.log(x) + (b - 1) * ps.log1p(-x) - betaln(a, b)


class _BetaAbove(_BetaBelow):
    name = "betainccinv"
    nfunc_spec = ("scipy.special.betainccinv", 3, 1)
    direction = -1.0


class _GammaBelow(_Special, GammaIncInv):  # pyright: ignore[reportIncompatibleMethodOverride]
    nfunc_spec = ("scipy.special.gammaincinv", 2, 1)

    def log_density(self, x: Any, *shapes: Any) -> Any:
        x = ps.maximum(x, TINY)
        return (shapes[0] - 1) * ps.log(x) - x - gammaln(shapes[0])


class _GammaAbove(_GammaBelow):
    name = "gammainccinv"
    nfunc_spec = ("scipy.special.gammainccinv", 2, 1)
    direction = -1.0


class _BetaShareBelow(_BetaBelow):
    name = "betainc"
    nfunc_spec = ("scipy.special.betainc", 3, 1)
    is_inverse = False


class _GammaShareBelow(_GammaBelow):
    name = "gammainc"
    nfunc_spec = ("scipy.special.gammainc", 2, 1)
    is_inverse = False


class _GammaShareAbove(_GammaAbove):
    name = "gammaincc"
    nfunc_spec = ("scipy.special.gammaincc", 2, 1)
    is_inverse = False


_OWN_OPS = {
    "betainc": _BetaShareBelow,
    "gammainc": _GammaShareBelow,
    "gammaincc": _GammaShareAbove,
    "betaincinv": _BetaBelow,
    "betainccinv": _BetaAbove,
    "gammaincinv": _GammaBelow,
    "gammainccinv": _GammaAbove,
}
_PLAIN = ("where", "sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "clip", "maximum", "minimum", "cumsum")
_SPECIAL = ("erfc", "erfinv", "erfcinv", "expit", "gammaln")

ARRAYS = SimpleNamespace(
    **{name: getattr(np, name) for name in _PLAIN},
    **{name: getattr(special, name) for name in (*_SPECIAL, *_OWN_OPS)},
)
GRAPHS = SimpleNamespace(
    **{name: getattr(pt, name) for name in (*_PLAIN, *_SPECIAL)},
    **{name: Elemwise(kind()) for name, kind in _OWN_OPS.items()},
)


def unbounded(xp: Any, x: Any, floor: Any = None, ceiling: Any = None) -> Any:
    """The logit between two limits, the log of the distance from one, or else the value itself."""
    if floor is not None and ceiling is not None:
        share = xp.clip((x - floor) / (ceiling - floor), TINY, NEARLY_ONE)
        return xp.log(share) - xp.log1p(-share)
    if ceiling is not None:
        return -xp.log(xp.maximum(ceiling - x, TINY))
    return x if floor is None else xp.log(xp.maximum(x - floor, TINY))


def bounded(xp: Any, y: Any, floor: Any = None, ceiling: Any = None) -> Any:
    """The inverse of `unbounded`."""
    if floor is not None and ceiling is not None:
        return floor + (ceiling - floor) * xp.expit(y)
    if ceiling is not None:
        return ceiling - xp.exp(-y)
    return y if floor is None else floor + xp.exp(y)


def log_jacobian(x: Any, floor: Any = None, ceiling: Any = None) -> Any:
    """The log of the derivative of `unbounded`."""
    gaps = [np.maximum(abs(x - limit), TINY) for limit in (floor, ceiling) if limit is not None]
    log_width = np.log(ceiling - floor) if len(gaps) == 2 else 0
    return log_width - sum(np.log(gap) for gap in gaps)


@dataclass(frozen=True)
class Rescaled:
    """A frozen SciPy distribution of `inward(x)`, as a distribution of x. `log_jacobian` is that of `inward`."""

    inner: Any
    inward: Callable[[Any], Any]
    outward: Callable[[Any], Any]
    log_jacobian: Callable[[Any], Any]

    def ppf(self, share: Any) -> Any:
        return self.outward(self.inner.ppf(share))

    def cdf(self, value: Any) -> Any:
        return self.inner.cdf(self.inward(np.asarray(value)))

    def sf(self, value: Any) -> Any:
        return self.inner.sf(self.inward(np.asarray(value)))

    def logpdf(self, value: Any) -> Any:
        value = np.asarray(value)
        return self.inner.logpdf(self.inward(value)) + self.log_jacobian(value)


@dataclass(frozen=True)
class Truncated:
    """A frozen SciPy distribution, cut to the values from `floor` to `ceiling`."""

    whole: Any
    floor: Any
    ceiling: Any

    def ppf(self, share: Any) -> Any:
        share = np.asarray(share)
        below = self.whole.cdf(self.floor) + share * self._kept
        above = self.whole.sf(self.ceiling) + (1 - share) * self._kept
        return self._clip(np.where(below < above, self.whole.ppf(below), self.whole.isf(above)))

    def cdf(self, value: Any) -> Any:
        return self._between(self.floor, self._clip(value)) / self._kept

    def sf(self, value: Any) -> Any:
        return self._between(self._clip(value), self.ceiling) / self._kept

    def logpdf(self, value: Any) -> Any:
        return np.where(self._clip(value) == value, self.whole.logpdf(value) - np.log(self._kept), -np.inf)

    @property
    def _kept(self) -> Any:
        return self._between(self.floor, self.ceiling)

    def _clip(self, value: Any) -> Any:
        return np.clip(value, self.floor, self.ceiling)

    def _between(self, low: Any, high: Any) -> Any:
        """The whole distribution's share between two values, worked from the nearer tail."""
        below = self.whole.cdf(low)
        return np.where(below < 0.5, self.whole.cdf(high) - below, self.whole.sf(low) - self.whole.sf(high))


def interval_at(low: float, high: float, level: float, *ends: float | None) -> tuple[float, float]:
    """The 95% interval that goes with one of another level, if the error is normal on the unbounded scale."""
    first = unbounded(ARRAYS, low, *ends)
    last = unbounded(ARRAYS, high, *ends)
    middle = (first + last) / 2
    half = (last - first) / 2 * special.ndtri(0.975) / special.ndtri((1 + level) / 2)
    return float(bounded(ARRAYS, middle - half, *ends)), float(bounded(ARRAYS, middle + half, *ends))
