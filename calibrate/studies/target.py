"""A target: one survey's figure in the model's units, and its interval."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import hypot
from typing import Any, Literal

import numpy as np
from scipy import special

from ...core.errors import InputError
from ...core.notices import Location, fault
from ...models import Query
from ...priors.arithmetic import Formula, parse_arithmetic
from ...priors.maths import ARRAYS
from ...priors.prior import Prior
from .implied_counts import ImpliedCounts, implied_counts

type FormName = Literal["interval", "binomial", "poisson", "normal", "lognormal", "probit"]

ERROR_FORMS = ("normal", "lognormal", "probit")
"""The forms of an estimate whose error is normal on some scale."""


@dataclass(frozen=True)
class Target:
    """One survey's figure, with all that its likelihood needs.

    `count` and `size` are positive and tested, or events and person-years; the bounds then follow from them. They also
    follow from the `se` and `sd` of one of the `ERROR_FORMS`. `bias`, `dispersion`, `sd`, `extra_sd` and `shared_sd`
    are each a number or a parameter's name, and `sd` may also be arithmetic on parameters. `is_limit` marks a window.
    `dates` is the query's time, if it was given as calendar dates, and `where` is the row that it was read from.
    `is_official` marks another model's estimate, which comes from `official.csv` and is no survey.
    """

    query: Query
    kind: str
    form: FormName
    estimate: float | None
    low: float | None
    high: float | None
    count: float | None = None
    size: float | None = None
    level: float = 0.95
    design_effect: float = 1.0
    weight: float = 1.0
    is_limit: bool = False
    bias: float | str = 1.0
    dispersion: float | str = 0.0
    place: str = ""
    source: str = ""
    note: str = field(default="", compare=False)
    where: Location | None = field(default=None, compare=False)
    se: float = 0.0
    sd: float | str = 0.0
    extra_sd: float | str = 0.0
    shared_sd: float | str = 0.0
    survey: str = ""
    has_own_errors: bool = field(default=False, compare=False)
    dates: str = field(default="", compare=False)
    year_as_published: str = field(default="", compare=False)
    is_official: bool = False
    left_out_because: str = field(default="", compare=False)

    @property
    def year(self) -> str:
        """Its time on the model's scale, as a table has it: `2016.5`, `2016-2017` or blank."""
        query = self.query
        if query.start is None:
            return ""
        return f"{query.start:.10g}" if query.start == query.end else f"{query.start:.10g}-{query.end:.10g}"

    @property
    def name(self) -> str:
        return " ".join(part for part in (self.query.measure, self.query.group, self.dates or self.year) if part)

    @property
    def is_fitted(self) -> bool:
        return self.weight > 0

    @property
    def parameters(self) -> list[str]:
        """The parameters that the row names, alone or in arithmetic."""
        return [name for cell in self.unknowns for name in names_in_cell(cell)]

    @property
    def unknowns(self) -> list[str]:
        """Its cells that hold a parameter's name or arithmetic, each of which stands for something positive."""
        cells = self.bias, self.dispersion, self.sd, self.extra_sd, self.shared_sd
        return [cell for cell in cells if isinstance(cell, str)]

    @property
    def shared_error(self) -> str:
        """The name of the standard normal that this row shares with its survey's others of the measure, if any."""
        return re.sub(r"\W+", "_", f"error_{self.query.measure}_{self.survey}".lower()) if self.shared_sd else ""

    @property
    def spread(self) -> float | str:
        """What its likelihood takes beside the row's own figures: a dispersion, or the name of an unknown sd."""
        return self.dispersion or next((cell for cell in (self.sd, self.extra_sd) if isinstance(cell, str)), 0.0)

    @property
    def may_be_negative(self) -> bool:
        return self.kind == "real" or (self.form == "normal" and self.kind != "proportion")

    @property
    def implied_counts(self) -> ImpliedCounts | None:
        """The few counts that its interval came from, if it came from few."""
        if self.form != "interval" or self.extra_sd or self.estimate is None or self.low is None or self.kind == "real":
            return None
        return implied_counts(self.kind, self.estimate, *self.bounds, self.level)

    @property
    def as_fitted(self) -> "Target":
        """The target, or the few counts that its interval came from."""
        if not (found := self.implied_counts):
            return self
        form = "binomial" if self.kind == "proportion" else "poisson"
        return replace(self, form=form, count=found.count, size=found.size)

    def total_sd(self, sd: float) -> float:
        """The sd of the whole error on its own scale, with `sd` beside the standard error."""
        return hypot(self.se / self.slope_at(self.estimate) if self.estimate else self.se, sd)

    def slope_at(self, value: Any) -> Any:
        """How fast a value moves with the scale of this error. By the delta method, it converts a standard error."""
        if self.form == "probit":
            return np.exp(-0.5 * special.ndtri(value) ** 2) / np.sqrt(2 * np.pi)
        return value if self.form == "lognormal" else 1.0

    @property
    def bounds(self) -> tuple[float, float]:
        """The interval, which every fitted target has."""
        assert self.low is not None and self.high is not None
        return self.low, self.high


def is_arithmetic(text: str) -> bool:
    """Whether a cell holds an operator or a function. A hyphen with no spaces about it may be part of a name."""
    return bool(re.search(r"[+*/^()\u00b2\u00b7\u00d7\u00f7]|(^|\s)[-\u2212]", re.sub(r"\[[^\[\]]*\]", "", text)))


def _formula_in(cell: str) -> Formula:
    formula = parse_arithmetic(cell) if is_arithmetic(cell) else Formula(name=cell)
    assert isinstance(formula, Formula)  # Arithmetic on numbers alone is read as a number.
    return formula


def names_in_cell(cell: str) -> list[str]:
    """The parameters that a name or arithmetic reads."""
    return _formula_in(cell).names


def value_of_cell(cell: float | str, value_of: Callable[[str], Any], xp: Any = ARRAYS) -> Any:
    """A cell's number, or what its name or arithmetic gives, from each parameter's value. Below 0 counts as 0."""
    if not isinstance(cell, str):
        return cell
    if not is_arithmetic(cell):
        return value_of(cell)
    with np.errstate(all="ignore"):
        return xp.maximum(_formula_in(cell).evaluate(xp, value_of), 0.0)


def labels(targets: Sequence[Target]) -> list[str]:
    """A short name for each target, lengthened where two would share one."""
    shared = Counter(target.name for target in targets)
    names = [f"{t.name}, {t.place}" if shared[t.name] > 1 and t.place else t.name for t in targets]
    numbers = {name: itertools.count(1) for name, rows in Counter(names).items() if rows > 1}
    return [f"{name} ({next(numbers[name])})" if name in numbers else name for name in names]


def with_prior_spread(target: Target, priors: Mapping[str, Prior]) -> Target:
    """The target with the interval that it has at the prior median of its dispersion or its unknown sd."""
    if not target.spread:
        return target
    spread = float(value_of_cell(target.spread, lambda name: np.float64(priors[name].median)))
    if isinstance(target.sd, str) and is_arithmetic(target.sd) and not 0 < target.total_sd(spread) < np.inf:
        raise InputError(fault("likelihood.sd_not_positive", text=target.sd).at(target.where, column="sd"))
    return with_spread(target, spread)


def with_spread(target: Target, spread: float) -> Target:
    """The target with its 95% interval, were its dispersion or its sd this number."""
    if target.count is not None and target.size is not None:
        # A dispersion widens counts' interval as a design effect would.
        count = target.count / target.design_effect
        size = target.size / target.design_effect
        inflation = 1 + (spread * count if target.form == "poisson" else (size - 1) * spread / (1 + spread))
        low, high = exact_interval(target.form, count / inflation, size / inflation)
    elif target.form != "interval" and target.estimate is not None:
        ends = special.ndtri(0.975) * target.total_sd(spread) * np.array([-1, 1])
        low, high = _moved(target.form, target.estimate, ends).tolist()
        if target.kind == "proportion" and 0 <= target.estimate <= 1:
            low = max(low, 0.0)
            high = min(high, 1.0)
    else:
        return target
    return replace(target, low=low, high=high)


def _moved(form: str, estimate: float, errors: np.ndarray) -> np.ndarray:
    """The estimate with each of these errors, which are on the scale of its form."""
    if form == "probit":
        return special.ndtr(special.ndtri(estimate) + errors)
    with np.errstate(over="ignore"):  # A heavy-tailed prior on the sd leaves no upper bound.
        return estimate + errors if form == "normal" else estimate * np.exp(errors)


def exact_interval(form: str, count: float, size: float) -> tuple[float, float]:
    """The 95% interval of Clopper and Pearson for a proportion, or of Garwood for a rate."""
    if form == "binomial":
        low = special.betaincinv(count, size - count + 1, 0.025) if count > 0 else 0
        high = special.betaincinv(count + 1, size - count, 0.975) if count < size else 1
        return float(low), float(high)
    low = special.gammaincinv(count, 0.025) if count > 0 else 0
    high = special.gammaincinv(count + 1, 0.975)
    return float(low / size), float(high / size)
