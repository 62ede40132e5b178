"""Each target's interval, and windows: the intervals that are hard limits, as LHS filtering applies them.

NUTS cannot cross a wall, so it samples a density that is flat inside each window with Gaussian shoulders outside.
Dropping the draws on the shoulders then leaves exactly the prior, cut to the windows.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..studies.study import Study
from ..studies.target import Target, exact_interval, value_of_cell, with_spread
from .families import Interval, SignedInterval


def once_a_study[T](work: Callable[[Study], T]) -> Callable[[Study], T]:
    """Keeps each study's answer for as long as the study lives. Threads that race only repeat the work."""
    answers: WeakKeyDictionary[Study, T] = WeakKeyDictionary()

    def remembered(study: Study) -> T:
        if study not in answers:
            answers[study] = work(study)
        return answers[study]

    return remembered


class Windows(NamedTuple):
    """A study's windows. `rows` are their positions among all the study's targets."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @staticmethod
    def of(study: Study) -> "Windows":
        return _windows_of(study)

    @property
    def shoulder(self) -> float:
        """A shoulder's sd over its window's width. It narrows as windows multiply, so that some 40% are kept."""
        return 0.4 / max(len(self.rows), 4)

    @property
    def expected_share(self) -> float:
        """The share of draws kept where the prior is flat across each window."""
        return float((1 + self.shoulder * np.sqrt(2 * np.pi)) ** -len(self.rows))

    @property
    def numbers(self) -> np.ndarray:
        """A row of lows, one of highs, and one of the shoulders' sds."""
        return np.array([self.low, self.high, self.shoulder * (self.high - self.low)])

    def inside(self, predicted: np.ndarray) -> np.ndarray:
        """Whether each window holds its prediction. A NaN is inside none."""
        values = predicted[..., self.rows]
        return (values >= self.low) & (values <= self.high)


@once_a_study
def _windows_of(study: Study) -> Windows:
    rows = np.flatnonzero([study.is_window(target) for target in study.targets])
    low, high = bounds_at(study)
    return Windows(rows, low[rows], high[rows])


def log_shoulders(xp: Any, predicted: Any, low: Any, high: Any, shoulder: Any) -> Any:
    """Each window's penalty: 0 inside it, and a normal's log density outside."""
    beyond = xp.maximum(low - predicted, 0) + xp.maximum(predicted - high, 0)
    return -0.5 * (beyond / shoulder) ** 2


# Each target's interval, where the size of its error may be a parameter


def bounds_at(study: Study, values: np.ndarray | None = None, share: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """By target, the low and high with every error of its own allowed for; NaN where there are none.

    An error of unknown size is taken at the quantile `share` of these draws, or else at its prior's median.
    """
    sizes = _sizes(study, values, share)
    bounds = [(np.nan, np.nan) if target.low is None else _bounds(target, sizes) for target in study.targets]
    low, high = np.array(bounds, dtype=float).reshape(-1, 2).T
    return low, high


def reported_bounds(study: Study, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By target, the window that LHS filtering would apply, had the surveys observed these figures."""
    sizes = _sizes(study, None, 0.5)
    bounds = np.tile([-np.inf, np.inf], (len(study.targets), 1))
    for row, (target, figure) in enumerate(zip(study.targets, observed.tolist(), strict=True)):
        if study.is_window(target):
            bounds[row] = _bounds(target, sizes)
        elif target.is_fitted:
            bounds[row] = _bounds_around(target.as_fitted, figure, sizes)
    return bounds[:, 0], bounds[:, 1]


def _sizes(study: Study, values: np.ndarray | None, share: float) -> dict[str, float]:
    """A value for each name or arithmetic that is the size of some target's error."""
    names = {target.spread for target in study.targets if isinstance(target.spread, str)}
    if not names:
        return {}
    if values is None:
        values = study.priors.from_normals(np.zeros((1, len(study.priors.free))))
    columns = dict(zip(study.priors.names, np.moveaxis(values, -1, 0), strict=True))
    return {name: float(np.nanquantile(value_of_cell(name, columns.__getitem__), share)) for name in names}


def _size(cell: float | str, sizes: Mapping[str, float]) -> float:
    return sizes[cell] if isinstance(cell, str) else cell


def _bounds(target: Target, sizes: Mapping[str, float]) -> tuple[float, float]:
    if target.extra_sd and target.estimate is not None:
        return _bounds_around(target, target.estimate, sizes)
    return with_spread(target, _size(target.spread, sizes)).bounds if target.spread else target.bounds


def _bounds_around(target: Target, observed: float, sizes: Mapping[str, float]) -> tuple[float, float]:
    if target.form == "interval":
        family = SignedInterval() if target.kind == "real" else Interval()
        return family.reported_bounds(replace(target, extra_sd=_size(target.extra_sd, sizes)), observed)
    if target.size is None:
        se = target.se * target.slope_at(observed) / target.slope_at(target.estimate)
        return with_spread(replace(target, estimate=observed, se=se), _size(target.sd, sizes)).bounds
    if not target.dispersion:
        return exact_interval(target.form, observed, target.size / target.design_effect)
    return with_spread(replace(target, count=observed * target.design_effect), _size(target.dispersion, sizes)).bounds
