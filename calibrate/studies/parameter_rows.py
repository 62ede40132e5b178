"""One row of `parameters.csv` as a prior, however its figures are written."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any, cast

import numpy as np

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note, warning
from ...models import PROPORTION, REAL
from ...models.parameters import Support
from ...priors.arithmetic import Formula, PriorError, Term, parse_arithmetic
from ...priors.families import FAMILIES, WALK, Z_95
from ...priors.maths import interval_at
from ...priors.printed import Arguments, argument_support, parse, scaled
from ...priors.prior import Prior
from ..tables import Row
from ..tables.cells import Figures, ParsedNumber, is_missing
from .parameter_columns import ANSWERS, FIGURES, TEXTS
from .parameter_units import Conversion
from .study_parameters import as_name, make_prior

_FROM_INTERVAL = ("normal", "lognormal", "beta", "gamma", "logitnormal")
# Low and high beside a printed prior are its interval if each leaves out about this much: 90% to 99%, when rounded.
_TAIL_OF_AN_INTERVAL = (0.002, 0.07)
_NEGLIGIBLE_TAIL = 0.001
# An sd that is not needed agrees with a prior if it is within this factor of the one that its 95% interval implies.
_SD_SLACK = 1.5


def read_prior(row: Row, name: str, support: Support, unit: Conversion, notes: list[Notice]) -> Prior:
    """The row's prior. Names among its arguments are left as typed."""
    faults = Faults()
    family = ""
    arguments: Arguments = ()
    cells: Figures = {}
    others: dict[str, Any] = {}
    with faults.caught(column="distribution", subject=name):
        family, arguments = _distribution(row)
    with faults.caught(subject=name):
        cells = _figures_of_row(row)
    with faults.caught(column="assumed", subject=name):
        others["assumed"] = _assumed(row)
    with faults.caught(column="step_sd", subject=name):
        others["step_sd"] = _step_sd(row)
    faults.raise_any()
    level = cells.pop("level", ParsedNumber(0)).value
    fields: dict[str, Any] = {column: unit.of(number) for column, number in cells.items()}
    fields |= {column: row.text(column) for column in TEXTS}
    fields |= {"distribution": family, "unit": unit.unit, "support": support, **others}
    remarks = [unit.remark] if unit.remark else []
    if arguments:
        prior = _prior_from_arguments(row, name, fields, arguments, unit, remarks)
    else:
        prior = _prior_from_figures(row, name, fields, level, unit, remarks)
    if prior.step_sd is not None and not prior.is_fixed:
        raise InputError(fault("parameters.bad_step_sd", text=row.text("step_sd")).at(column="step_sd", subject=name))
    if prior.sd is None and not is_missing(row.text("sd")):
        remarks.append(_spare_sd(row, prior, unit))
    notes += remarks
    return prior


def names_in_prior(row: Row) -> list[tuple[Support, str]]:
    """The parameters that a row's distribution names. One that is a whole argument has the values that suit it."""
    with suppress(InputError):
        family, arguments = _distribution(row)
        if (step_sd := _step_sd(row)) is not None:
            family, arguments = WALK, (("sd", step_sd),)
        return [
            (argument_support(family, keyword) if term.name else REAL, as_name(name))
            for keyword, term in arguments
            if isinstance(term, Formula)
            for name in term.names
        ]
    return []


def _assumed(row: Row) -> bool | None:
    text = row.text("assumed")
    if is_missing(text):
        return None
    if text.lower() not in ANSWERS:
        raise InputError(fault("parameters.not_yes_or_no", text=text))
    return ANSWERS[text.lower()]


def _step_sd(row: Row) -> Term | None:
    text = row.text("step_sd")
    if is_missing(text):
        return None
    try:
        step_sd = parse_arithmetic(text)
    except PriorError as error:
        raise InputError(*error.notices) from None
    if not isinstance(step_sd, Formula) and step_sd <= 0:
        raise InputError(fault("parameters.bad_step_sd", text=text))
    return step_sd


def _distribution(row: Row) -> tuple[str, Arguments]:
    """The family that a row names, and its arguments as typed."""
    text = row.text("distribution")
    try:
        return parse("" if is_missing(text) else text)
    except PriorError as error:
        raise InputError(*error.notices) from None


def _figures_of_row(row: Row) -> Figures:
    """The estimate, bounds and level, from columns of their own or from one cell such as `3.5 (2 to 6)`."""
    faults = Faults()
    found: Figures = {}
    for column in (*FIGURES, "range"):
        with faults.caught(column=column):
            figures = _figures_of_cell(row, column)
            if any(number.below for number in figures.values()):
                raise InputError(fault("parameters.only_a_limit", text=row.text(column)))
            kinds = [kind for kind in figures if kind in (*FIGURES, "level")]
            if len(kinds) < len(figures) and "low" not in figures:
                raise InputError(fault("parameters.counts_or_fraction", text=row.text(column)))
            # In "58% (53-64)", one sign serves all three.
            percent = any(figures[kind].percent for kind in FIGURES if kind in figures)
            for kind in kinds:
                number = figures[kind]._replace(percent=percent)
                earlier = found.setdefault(kind, number)
                if earlier != number:
                    raise InputError(fault("parameters.given_twice", kind=kind, one=earlier.value, other=number.value))
    faults.raise_any()
    return found


def _figures_of_cell(row: Row, column: str) -> Figures:
    with suppress(InputError):
        if column != "range" and (number := row.number(column)) is not None:
            return {column: ParsedNumber(number, row.is_percent(column), row.is_below(column))}
    if is_missing(row.text(column)):
        return {}
    figures = row.figures(column, "interval" if column == "range" else column)
    if not figures:
        raise InputError(fault("parameters.not_a_number", text=row.text(column)))
    return figures


def _prior_from_figures(
    row: Row, name: str, fields: dict[str, Any], level: float, unit: Conversion, notes: list[Notice]
) -> Prior:
    """The prior of a row that gives an estimate, bounds or an sd. `level` is 0 unless its interval states one."""
    family = fields["distribution"]
    if sd := _shaping_sd(row, name, fields, unit):
        fields = fields | {"sd": sd, "distribution": family or _usual_family(fields["support"])}
        if not family:
            notes.append(note("parameters.family_assumed", name=name, family=fields["distribution"]))
    elif level and not family:
        notes.append(note("parameters.uniform_assumed", name=name, level=level))
    prior = make_prior(name, **fields)
    if level not in (0, 0.95) and family in _FROM_INTERVAL and prior.low is not None and prior.high is not None:
        ends = [limit if abs(limit) < inf else None for limit in FAMILIES[family].reach]
        low, high = interval_at(prior.low, prior.high, level, *ends)
        prior = make_prior(name, **fields | {"low": low, "high": high})
        notes.append(note("parameters.level_converted", name=name, level=level, low=low, high=high))
    notes += _if_cut_off(prior)
    is_from_interval = family in _FROM_INTERVAL and ("low" in fields or "high" in fields)
    if is_from_interval and prior.estimate is not None and not 0.25 < prior.scipy.cdf(prior.estimate) < 0.75:
        notes.append(
            note("parameters.median_away", name=name, family=family, median=prior.median, estimate=prior.estimate)
        )
    return prior


def _sd(row: Row, name: str, unit: Conversion) -> float:
    try:
        return unit.of(ParsedNumber(row.number("sd") or 0.0, row.is_percent("sd")))
    except InputError as error:
        raise InputError(*(each.at(subject=name) for each in error.notices)) from None


def _shaping_sd(row: Row, name: str, fields: Mapping[str, Any], unit: Conversion) -> float | None:
    """The row's sd, if it is what shapes this prior."""
    family = fields["distribution"]
    is_by_mean = family == "exponential" or (family == "halfnormal" and "estimate" in fields)
    if "low" in fields or "high" in fields or family == "fixed" or is_by_mean:
        return None
    return _sd(row, name, unit)


def _spare_sd(row: Row, prior: Prior, unit: Conversion) -> Notice:
    """The note of an sd that the row's prior does not need. One that tells of another spread is refused."""
    text = row.text("sd")
    if not prior.is_fixed:
        implied = None if prior.is_conditional else float(np.ptp(prior.scipy.ppf([0.025, 0.975]))) / (2 * Z_95)
        if not implied or not 1 / _SD_SLACK < _sd(row, prior.name, unit) / implied < _SD_SLACK:
            refusal = fault("parameters.sd_disagrees", text=text, implied=implied and implied / float(unit.factor))
            raise InputError(refusal.at(column="sd", subject=prior.name))
    return note("parameters.sd_spare", name=prior.name, text=text, is_fixed=prior.is_fixed)


def _usual_family(support: Support) -> str:
    """The family for a mean and an sd: one that needs no cutting, and so keeps them both."""
    if support == PROPORTION:
        return "beta"
    return "lognormal" if support == (0, inf) else "normal"


def _prior_from_arguments(
    row: Row, name: str, fields: dict[str, Any], arguments: Arguments, unit: Conversion, notes: list[Notice]
) -> Prior:
    """The prior of a row whose distribution has arguments, such as `beta(3, 7)`."""
    family = fields["distribution"]
    ends = {column: fields[column] for column in ("low", "high") if column in fields}
    fields = {column: value for column, value in fields.items() if column not in ends}
    # A beta or a logitnormal is of a proportion, however the row's other figures are given.
    is_converted = unit.is_percent and (family in ("beta", "logitnormal") or "%" in row.text("distribution"))
    try:
        arguments = scaled(family, arguments, float(unit.factor * (100 if is_converted else 1)))
    except PriorError as error:
        raise InputError(*(each.at(column="distribution", subject=name) for each in error.notices)) from None
    prior = make_prior(name, **fields, arguments=arguments)
    estimate = prior.estimate
    notes += _if_cut_off(prior)
    if ends and _only_describe(prior, **ends):
        notes.append(note("parameters.cells_not_used", name=name, prior=prior.printed, columns=list(ends)))
    elif ends:
        prior = make_prior(name, **fields, **ends, arguments=arguments)
        notes.append(warning("parameters.cut_to_range", name=name, prior=prior.printed, low=prior.low, high=prior.high))
    if not prior.is_conditional and estimate is not None and not 0.025 < prior.scipy.cdf(estimate) < 0.975:
        notes.append(
            note(
                "parameters.median_far",
                name=name,
                prior=prior.printed,
                family=family,
                median=prior.median,
                estimate=estimate,
            )
        )
    if family == "uniform":  # Reports know a uniform prior by its two limits.
        low, high = (cast(float, value) for _, value in arguments)
        is_inside = estimate is not None and low <= estimate <= high
        return replace(prior, arguments=(), low=low, high=high, estimate=estimate if is_inside else None)
    return prior


def _only_describe(prior: Prior, low: float = -inf, high: float = inf) -> bool:
    """Whether a low and a high beside a printed prior are its own interval or its own limits, and so do not cut it."""
    if low <= prior.reach[0] and high >= prior.reach[1]:
        return True
    if prior.is_conditional:
        return False
    tails = prior.tails(low, high)
    least, most = _TAIL_OF_AN_INTERVAL
    is_negligible = max(tails) < _NEGLIGIBLE_TAIL and not FAMILIES[prior.distribution].can_be_cut
    return is_negligible or all(least < tail < most for tail in tails)


def _if_cut_off(prior: Prior) -> list[Notice]:
    """A note if more than 1% of the prior lies outside its parameter's support."""
    if prior.is_fixed or prior.is_conditional or not FAMILIES[prior.distribution].can_be_cut:
        return []
    share = sum(prior.tails(*prior.support))
    if share <= 0.01:
        return []
    return [note("parameters.cut_off", name=prior.name, family=prior.distribution, share=share)]
