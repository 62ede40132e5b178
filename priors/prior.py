"""One parameter's prior: a row of a parameter table, how it turns a standard normal into a value, and its checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, nan
from typing import Any

import numpy as np
from scipy import stats

from ..core.assumptions import says_assumed
from ..core.notices import Notice, fault, note
from .arithmetic import Formula, PriorError, Term, names_of
from .families import FAMILIES, WALK, Numbers, Support
from .maths import ARRAYS, Rescaled, bounded, log_jacobian, unbounded
from .printed import BY_MOMENTS, FORMS, Arguments, argument_support, as_text, expected_in

_BY_MEAN = ("exponential", "halfnormal")
_BY_ARGUMENTS_ONLY = ("student_t", "cauchy", "halfcauchy", "inverse_gamma", "weibull")
_ONLY_OF_NUMBERS = ("uniform", "triangular")
BY_LIMITS = (*_ONLY_OF_NUMBERS, "loguniform")
"""The families whose low and high are their limits."""
# A cut that leaves less than this share of a prior is taken for a mistake.
_LEAST_KEPT = 1e-6


@dataclass(frozen=True)
class Prior:
    """One parameter's prior. Raises PriorError if it makes no distribution on the parameter's `support`.

    It is given by printed `arguments`, which `low` and `high` then cut; by `estimate` as its mean, with `sd`; or by
    `low` and `high` alone. Those are the limits of a family in `BY_LIMITS`, and any other's central 95%. With no
    `distribution` named, a range is uniform and an estimate alone is fixed. `bias` names a parameter that divides this
    one, or its odds. `centre` stands for the median where that depends on others. `assumed` is None if left blank.

    A random walk steps from the entry `previous`, if there is one. A fixed entry of a walk has the sd of the step into
    it as `step_sd`. Each entry that it holds names it as `anchor`, with the variance of the steps between as `ahead`.
    """

    name: str
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    distribution: str = ""
    unit: str = ""
    description: str = ""
    source: str = ""
    note: str = ""
    support: Support = (-inf, inf)
    sd: float | None = None
    arguments: Arguments = ()
    previous: str = ""
    bias: str = ""
    centre: float = field(default=nan, compare=False)
    assumed: bool | None = field(default=None, compare=False)
    step_sd: Term | None = None
    anchor: str = ""
    ahead: Term = 0.0

    def __post_init__(self) -> None:
        if not self.distribution:
            object.__setattr__(self, "distribution", "fixed" if self.low == self.high else "uniform")
        if self.is_fixed and self.estimate is None and self.low == self.high:
            object.__setattr__(self, "estimate", self.low)
        if faults := _faults_of(self):
            raise PriorError(*faults)

    @property
    def is_fixed(self) -> bool:
        return self.distribution == "fixed"

    @property
    def is_assumed(self) -> bool:
        """Whether no study stands behind it."""
        return says_assumed(self.source) if self.assumed is None else self.assumed

    @property
    def printed(self) -> str:
        """The distribution as a paper would print it, such as `beta(a=2, b=8)`."""
        return as_text(self.distribution, self.arguments)

    @property
    def parents(self) -> list[str]:
        """The parameters on which its distribution depends."""
        names = (*self.hyperparameters, *names_of(self.ahead), self.previous, self.anchor, self.bias)
        return list(dict.fromkeys(filter(None, names)))

    @property
    def hyperparameters(self) -> list[str]:
        """The parameters that its arguments name."""
        return [name for _, value in self.arguments for name in names_of(value)]

    @property
    def bounds(self) -> Support:
        """The values to which it is cut: its support, and any `low` and `high` beside its arguments."""
        floor, ceiling = self.support
        if self.arguments and self.low is not None:
            floor = max(floor, self.low)
        if self.arguments and self.high is not None:
            ceiling = min(ceiling, self.high)
        return floor, ceiling

    @property
    def is_conditional(self) -> bool:
        """Whether it has a distribution only beside other parameters, or as a step of a walk."""
        return bool(self.parents) or self.distribution == WALK

    @cached_property
    def recipe(self) -> "Recipe":
        keywords = tuple(keyword for keyword, _ in self.arguments) if self.hyperparameters else ()
        floor, ceiling = self.support
        is_rescaled = self.distribution == WALK or bool(self.bias or self.anchor)
        ends = (floor > -inf, ceiling < inf) if is_rescaled else None
        return Recipe(self.distribution, keywords, ends, bool(self.bias), bool(self.anchor))

    @cached_property
    def inputs(self) -> tuple[Term, ...]:
        """What its recipe takes: numbers, and formulas of other parameters."""
        if self.is_fixed:
            return self.numbers
        is_walk = self.distribution == WALK
        given = [value for _, value in self.arguments]
        inputs: list[Term] = given if is_walk or self.recipe.keywords else [*self.numbers]
        if not is_walk:
            inputs += FAMILIES[self.distribution].limits(self.bounds)
        if self.recipe.ends:
            inputs += [limit for limit in self.support if abs(limit) < inf]
        if self.anchor:
            inputs += [self.ahead, Formula(name=self.anchor)]
        if self.bias:
            inputs.append(Formula(name=self.bias))
        return tuple(inputs)

    @cached_property
    def numbers(self) -> Numbers:
        """The family's own numbers, where no argument is a parameter."""
        estimate, low, high = (nan if figure is None else figure for figure in (self.estimate, self.low, self.high))
        if self.is_fixed:
            return (estimate,)
        if self.arguments:
            keywords, values = zip(*self.arguments, strict=True)
            return FORMS[self.distribution][keywords](ARRAYS, *values)
        family = FAMILIES[self.distribution]
        if self.sd is not None:
            return family.from_moments(ARRAYS, estimate, self.sd)
        return family.from_range(estimate, low, high)

    @cached_property
    def scipy(self) -> Any:
        """The `ppf`, `cdf` and `logpdf` of a free prior that depends on no other, in the table's units."""
        assert not self.is_conditional
        return self.recipe.scipy(*self.inputs)

    @property
    def median(self) -> float:
        if self.is_fixed:
            return self.numbers[0]
        return self.centre if self.is_conditional else float(self.scipy.ppf(0.5))

    @property
    def reach(self) -> Support:
        """The lowest and highest value that it can give."""
        if self.is_fixed:
            return self.numbers[0], self.numbers[0]
        floor, ceiling = FAMILIES[self.distribution].reach if self.distribution in FAMILIES else self.support
        if self.distribution in _ONLY_OF_NUMBERS and not self.is_conditional:
            low, width, *_ = self.numbers
            return low, low + width
        if self.distribution == "loguniform" and not self.is_conditional:
            floor, ceiling = self.numbers
        return max(floor, self.bounds[0]), min(ceiling, self.bounds[1])

    def tails(self, low: float, high: float) -> tuple[float, float]:
        """The shares of its uncut distribution below `low` and above `high`, if it depends on no other."""
        whole = FAMILIES[self.distribution].scipy(*self.numbers)
        return float(whole.cdf(low)), float(whole.sf(high))


@dataclass(frozen=True)
class Recipe:
    """How a prior turns a standard normal into a value. Priors with one recipe are worked out together, as one block.

    Its inputs are the family's numbers, or the arguments that `keywords` name, and then any limits that cut it. A walk,
    an anchor and a bias work on the unbounded scale. For them there follow the ends of the support that `ends` marks as
    finite, and last either the bias, or the variance ahead and the anchor.
    """

    family: str
    keywords: tuple[str, ...] = ()
    ends: tuple[bool, bool] | None = None
    is_biased: bool = False
    is_anchored: bool = False

    def from_normal(self, xp: Any, z: Any, *inputs: Any) -> Any:
        numbers, ends = self._split(xp, inputs)
        value = FAMILIES[self.family].from_normal(xp, z, *self._held(xp, numbers, inputs, ends))
        if not self.is_biased:
            return value
        return bounded(xp, unbounded(xp, value, *ends) - xp.log(inputs[-1]), *ends)

    def walk(self, xp: Any, z: Any, origins: Any, firsts: Any, *inputs: Any) -> Any:
        """Walks that lie end to end. Each entry's began at the position `firsts`, with a step from `origins`."""
        (sd,), ends = self._split(xp, inputs)
        start = self._level(xp, origins, ends)

        def running_sum(steps: Any) -> Any:
            totals = xp.cumsum(steps, axis=-1)
            return totals - (totals - steps)[..., firsts]

        if not self.is_anchored:
            return bounded(xp, start + running_sum(sd * z), *ends)
        # In a Brownian bridge, the gap to the anchor over the variance ahead is itself a plain walk.
        after, anchor = inputs[-2], unbounded(xp, inputs[-1], *ends)
        before = after + sd**2
        gaps = (start - anchor) / before[..., firsts] + running_sum(z * sd / xp.sqrt(before) / xp.sqrt(after))
        return bounded(xp, anchor + after * gaps, *ends)

    def scipy(self, *inputs: Any, previous: Any = None) -> Any:
        """The distribution, given its inputs and, in a walk, the entry before."""
        numbers, ends = self._split(ARRAYS, inputs)
        if self.family == WALK:
            return Rescaled(
                stats.norm(*self._held(ARRAYS, [self._level(ARRAYS, previous, ends), *numbers], inputs, ends)),
                inward=lambda x: unbounded(ARRAYS, x, *ends),
                outward=lambda y: bounded(ARRAYS, y, *ends),
                log_jacobian=lambda x: log_jacobian(x, *ends),
            )
        plain = FAMILIES[self.family].scipy(*self._held(ARRAYS, numbers, inputs, ends))
        if not self.is_biased:
            return plain

        def shifted(x: Any, sign: int = 1) -> Any:
            return bounded(ARRAYS, unbounded(ARRAYS, x, *ends) + sign * ARRAYS.log(inputs[-1]), *ends)

        return Rescaled(
            plain,
            inward=shifted,
            outward=lambda x: shifted(x, -1),
            log_jacobian=lambda x: log_jacobian(x, *ends) - log_jacobian(shifted(x), *ends),
        )

    @staticmethod
    def _level(xp: Any, value: Any, ends: Sequence[Any]) -> Any:
        """Where a walk steps from, on the unbounded scale."""
        return 0.0 if value is None else unbounded(xp, value, *ends)

    def _held(self, xp: Any, numbers: list[Any], inputs: Sequence[Any], ends: Sequence[Any]) -> list[Any]:
        """A normal's mean and sd, and any limits, given that the walk goes on from it to the anchor, if it has one."""
        if not self.is_anchored:
            return numbers
        mean, sd, *limits = numbers
        ahead, anchor = inputs[-2], unbounded(xp, inputs[-1], *ends)
        weight = ahead / (ahead + sd**2)
        return [anchor + weight * (mean - anchor), sd * xp.sqrt(weight), *limits]

    def _split(self, xp: Any, inputs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """The family's own numbers, and the ends of the support, with None for one that is infinite."""
        numbers = list(inputs[: len(inputs) - self.is_biased - 2 * self.is_anchored])
        ends = []
        for is_finite in reversed(self.ends or ()):
            ends.insert(0, numbers.pop() if is_finite else None)
        if count := len(self.keywords):
            numbers[:count] = FORMS[self.family][self.keywords](xp, *numbers[:count])
        return numbers, ends


def _faults_of(prior: Prior) -> list[Notice]:
    if prior.arguments:
        misshapen = _check_arguments(prior)
    elif prior.sd is not None:
        misshapen = _check_moments(prior, prior.sd)
    else:
        misshapen = _check_range(prior)
    faults = [each for each in (_check_figures_in_support(prior), misshapen) if each]
    # Only a prior that makes a distribution has a width to check.
    if not faults and _is_wider_than_support(prior):
        floor, ceiling = prior.support
        faults.append(fault("priors.wider_than_support", family=prior.distribution, floor=floor, ceiling=ceiling))
    if not faults and prior.bounds != prior.support and (miscut := _check_cut(prior)):
        faults.append(miscut)
    return faults


def _check_cut(prior: Prior) -> Notice | None:
    """The fault of a printed prior that its low and high cannot cut."""
    floor, ceiling = prior.bounds
    if prior.distribution == WALK or not FAMILIES[prior.distribution].can_be_cut:
        return fault("priors.cannot_be_cut", printed=prior.printed)
    if floor > ceiling:
        return fault("priors.low_above_high", low=floor, high=ceiling)
    is_far_out = not prior.is_conditional and sum(prior.tails(floor, ceiling)) > 1 - _LEAST_KEPT
    if is_far_out or prior.reach[0] >= prior.reach[1]:
        return fault("priors.nothing_left", printed=prior.printed)
    return None


def _check_arguments(prior: Prior) -> Notice | None:
    """The first fault of a prior that is given by printed arguments."""
    family = prior.distribution
    printed = prior.printed
    given = dict(prior.arguments)
    figures = {keyword: value for keyword, value in given.items() if not isinstance(value, Formula)}
    for keyword, value in figures.items():
        floor, ceiling = argument_support(family, keyword)
        if not floor < value < ceiling:
            expected = expected_in((floor, ceiling))
            return fault(
                "priors.argument_out_of_range", printed=printed, keyword=keyword, value=value, expected=expected
            )
    is_beta_by_moments = family == "beta" and given.keys() == {"mean", "sd"}
    if family not in BY_LIMITS and not is_beta_by_moments:
        return None
    if figures != given:
        return None if family == "loguniform" else fault("priors.takes_only_numbers", printed=printed, family=family)
    if is_beta_by_moments:
        return _check_beta_spread(figures["mean"], figures["sd"])
    if list(figures.values()) != sorted(figures.values()) or figures["low"] == figures["high"]:
        return fault("priors.arguments_not_rising", printed=printed)
    return None


def _check_moments(prior: Prior, sd: float) -> Notice | None:
    """The first fault of a prior that is given by its mean and sd."""
    family = prior.distribution
    mean = prior.estimate
    if mean is None or family not in FAMILIES:
        return fault("priors.sd_without_mean")
    if family not in BY_MOMENTS:
        return _needs_arguments(family)
    if sd <= 0:
        return fault("priors.sd_not_positive", sd=sd)
    floor, ceiling = FAMILIES[family].reach
    if not floor < mean < ceiling:
        return fault("priors.mean_out_of_range", mean=mean, family=family, expected=expected_in((floor, ceiling)))
    return _check_beta_spread(mean, sd) if family == "beta" else None


def _needs_arguments(family: str) -> Notice:
    return fault("priors.needs_arguments", family=family, form=next(iter(FORMS[family])))


def _check_beta_spread(mean: float, sd: float) -> Notice | None:
    most = (mean * (1 - mean)) ** 0.5
    return fault("priors.beta_too_spread", sd=sd, mean=mean, most=most) if sd >= most else None


def _check_range(prior: Prior) -> Notice | None:
    """The first fault of a prior that is given by its estimate, low and high."""
    family = prior.distribution
    estimate = prior.estimate
    low = prior.low
    high = prior.high
    if prior.is_fixed:
        return fault("priors.no_value") if estimate is None else None
    if family == WALK:
        return fault("priors.walk_without_steps")
    if family in _BY_ARGUMENTS_ONLY:
        return _needs_arguments(family)
    if family in _BY_MEAN:
        if estimate is None or estimate <= 0 or low is not None or high is not None:
            return fault("priors.takes_only_mean", family=family)
        return None
    if low is None or high is None:
        return fault("priors.half_a_range", family=family)
    if low > high:
        return fault("priors.low_above_high", low=low, high=high)
    if low == high:
        return fault("priors.no_width", low=low, family=family)
    if estimate is not None and not low <= estimate <= high:
        return fault("priors.estimate_outside_range", estimate=estimate, low=low, high=high)
    if family == "triangular" and estimate is None:
        return fault("priors.no_peak")
    if family in ("lognormal", "gamma", "loguniform") and low <= 0:
        return fault("priors.low_not_positive", low=low, family=family)
    if family in ("beta", "logitnormal") and not 0 < low < high < 1:
        return fault("priors.range_not_proportions", family=family, low=low, high=high)
    return None


def _check_figures_in_support(prior: Prior) -> Notice | None:
    """The fault of a row whose own figures are values that its parameter cannot take."""
    floor, ceiling = prior.support
    figures = {"estimate": prior.estimate, "low": prior.low, "high": prior.high}
    if prior.distribution == "normal":
        # A normal is cut to the support, so its tails may lie outside, but not its centre.
        mean = dict(prior.arguments).get("mean")
        if prior.low is not None and prior.high is not None and not prior.arguments:
            figures = {"estimate": prior.estimate, "middle": (prior.low + prior.high) / 2}
        elif not isinstance(mean, Formula):
            figures["mean"] = mean
    outside = {name: value for name, value in figures.items() if value is not None and not floor <= value <= ceiling}
    if not outside:
        return None
    given = [note("priors.figure", name=name, value=value) for name, value in outside.items()]
    if prior.support == (0, 1):
        return fault("priors.not_a_proportion", given=given, largest=max(outside.values()))
    return fault("priors.outside_support", given=given, floor=floor, ceiling=None if ceiling == inf else ceiling)


def _is_wider_than_support(prior: Prior) -> bool:
    """Whether the distribution covers values that its parameter cannot take, and is not cut to leave them out."""
    family = prior.distribution
    floor, ceiling = prior.support
    if family not in FAMILIES or family == "normal":
        return False
    low, high = FAMILIES[family].reach
    if family in _ONLY_OF_NUMBERS:
        if not prior.arguments and prior.sd is None:
            return False
        low, high = prior.reach
    elif family in ("halfnormal", "halfcauchy"):
        high = min(high, ceiling)
    elif FAMILIES[family].can_be_cut:
        if prior.recipe.keywords:
            return False
        # It is cut, which leaves something so long as its median is inside. Limits that a row gives must be inside too.
        with np.errstate(over="ignore"):
            median = FAMILIES[family].from_normal(ARRAYS, np.float64(0), *prior.numbers)
        low, high = prior.numbers if family in BY_LIMITS else (median, median)
    return low < floor - 1e-12 or high > ceiling + 1e-12
