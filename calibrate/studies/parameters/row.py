"""One row of `parameters.csv` as a prior, however its figures are written."""

from dataclasses import replace
from fractions import Fraction
from math import inf
from typing import Any

from ....core.errors import Faults, InputError
from ....models import PROPORTION
from ....models.vectors import Support
from ....priors.printed import Arguments, PriorError, parse, scaled
from ....priors.prior import Prior
from ....priors.scales import interval_at
from ...tables import Row
from ...tables.cells import ParsedNumber, is_missing
from .units import Conversion

FIGURES = ("estimate", "low", "high")
TEXTS = ("distribution", "unit", "description", "source", "note")
_FROM_INTERVAL = ("normal", "lognormal", "beta", "gamma")


def make_prior(name: str, **fields: Any) -> Prior:
    try:
        return Prior(name, **fields)
    except PriorError as error:
        raise InputError(*(f"{name}: {fault}" for fault in error.args)) from None


def printed_in(row: Row) -> tuple[str, Arguments]:
    """The family that a row names, and its arguments as typed."""
    try:
        return parse("" if is_missing(row.text("distribution")) else row.text("distribution"))
    except PriorError as error:
        raise InputError(*error.args) from None


def read_prior(row: Row, name: str, support: Support, unit: Conversion, notes: list[str]) -> Prior:
    """Names among its arguments are left as typed."""
    faults, remarks = Faults(), [unit.remark] if unit.remark else []
    family, arguments, cells = "", (), {}
    with faults.caught(name):
        family, arguments = printed_in(row)
    with faults.caught(name):
        cells = _cells(row)
    faults.raise_any()
    level = cells.pop("level", ParsedNumber(0)).value
    fields: dict[str, Any] = {column: _in_unit(number, unit) for column, number in cells.items()}
    fields |= {column: row.text(column) for column in TEXTS} | {"distribution": family, "unit": unit.unit}
    if arguments:
        return _printed(row, name, fields, arguments, support, unit, remarks, notes)
    has_range = "low" in fields or "high" in fields
    if sd := _sd(row, fields, unit, remarks):
        fields |= {"sd": sd, "distribution": family or _usual_family(support)}
        if not family:
            remarks.append(f"has a mean and an sd but no distribution, so its prior is {fields['distribution']}.")
    elif level and not family:
        remarks.append(f"has a {level:.0%} interval but no distribution, so its prior is uniform between those ends.")
    prior = make_prior(name, **fields, support=support)
    if level not in (0, 0.95) and family in _FROM_INTERVAL and prior.low is not None and prior.high is not None:
        ends = {"normal": (None, None), "beta": (0, 1)}.get(family, (0, None))
        low, high = interval_at(prior.low, prior.high, level, *ends)
        prior = make_prior(name, **fields | {"low": low, "high": high}, support=support)
        remarks.append(f"has a {level:.0%} interval, which makes a 95% one of {low:.3g} to {high:.3g}.")
    notes += [f"{name} {remark}" for remark in remarks] + _cut_note(prior)
    is_shown = has_range and family in _FROM_INTERVAL and prior.estimate is not None
    if is_shown and not 0.25 < prior.scipy.cdf(prior.estimate) < 0.75:
        notes.append(
            f"{name}: its {family} prior comes from low and high alone, and has the median {prior.median:.3g}, "
            f"away from the estimate of {prior.estimate:g}."
        )
    return prior


def _cells(row: Row) -> dict[str, ParsedNumber]:
    """The estimate, bounds and level, from columns of their own or from one cell such as `3.5 (2 to 6)`."""
    faults, found = Faults(), dict[str, ParsedNumber]()
    for column in (*FIGURES, "range"):
        if column == "range" and {"low", "high"} <= found.keys():
            break
        with faults.caught():
            figures = _figures(row, column)
            if any(number.below for number in figures.values()):
                raise InputError(f"{column} is '{row.text(column)}', but a prior needs a number. Give a range.")
            if figures.keys() - {*FIGURES, "level"} and "low" not in figures:
                raise InputError(
                    f"{column} is '{row.text(column)}', which may be counts or a fraction. Write a decimal, or "
                    "for counts a distribution such as beta(31, 89)."
                )
            # In "58% (53-64)", one sign serves all three.
            percent = any(figures[kind].percent for kind in FIGURES if kind in figures)
            for kind in figures.keys() & {*FIGURES, "level"}:
                number = figures[kind]._replace(percent=percent)
                if found.setdefault(kind, number) != number:
                    raise InputError(f"{kind} is given twice, as {found[kind].value:g} and {number.value:g}. Keep one.")
    faults.raise_any()
    return found


def _figures(row: Row, column: str) -> dict[str, ParsedNumber]:
    try:
        number = row.number(column) if column != "range" else None
    except InputError:
        number = None
    if number is not None:
        return {column: ParsedNumber(number, row.is_percent(column), row.is_below(column))}
    if is_missing(row.text(column)):
        return {}
    if not (figures := row.figures(column, "interval" if column == "range" else column)):
        raise InputError(f"{column} is '{row.text(column)}', but a number was expected, such as 0.25.")
    return figures


def _in_unit(number: ParsedNumber, unit: Conversion) -> float:
    """Exactly, so that 24.4 percent is 0.244."""
    return float(Fraction(repr(number.value)) * unit.factor / (100 if number.percent and not unit.is_percent else 1))


def _sd(row: Row, fields: dict[str, Any], unit: Conversion, remarks: list[str]) -> float | None:
    """The sd, if it is what shapes this prior."""
    if is_missing(row.text("sd")):
        return None
    family = fields["distribution"]
    if "low" in fields or "high" in fields:
        reason = "low and high give its prior"
    elif family in ("fixed", "exponential") or (family == "halfnormal" and "estimate" in fields):
        reason = f"its estimate alone gives a {family} prior"
    else:
        try:
            return _in_unit(ParsedNumber(row.number("sd") or 0.0, row.is_percent("sd")), unit)
        except InputError as error:
            if family:
                raise InputError(f"{row.text('name')}: {error}") from None
            reason = "it is not a number, which leaves the parameter fixed"
    remarks.append(f"has the sd '{row.text('sd')}', which is not used, since {reason}.")
    return None


def _usual_family(support: Support) -> str:
    """One that needs no cutting, and so keeps the mean and the sd."""
    return "beta" if support == PROPORTION else "lognormal" if support == (0, inf) else "normal"


def _printed(
    row: Row,
    name: str,
    fields: dict[str, Any],
    arguments: Arguments,
    support: Support,
    unit: Conversion,
    remarks: list[str],
    notes: list[str],
) -> Prior:
    family, low, high = fields["distribution"], fields.pop("low", None), fields.pop("high", None)
    # A beta is of a proportion, however the row's other figures are given.
    is_converted = unit.is_percent and (family == "beta" or "%" in row.text("distribution"))
    try:
        arguments = scaled(family, arguments, float(unit.factor * (100 if is_converted else 1)))
    except PriorError as error:
        raise InputError(f"{name}: {error}") from None
    prior = make_prior(name, **fields, arguments=arguments, support=support)
    notes += [f"{name} {remark}" for remark in remarks] + _cut_note(prior)
    if unread := [column for column, cell in (("low", low), ("high", high)) if cell is not None] + (
        [] if is_missing(row.text("sd")) else ["sd"]
    ):
        notes.append(f"{name} has the prior {prior.printed}, which leaves unused: {', '.join(unread)}.")
    if not prior.is_conditional and prior.estimate is not None and not 0.025 < prior.scipy.cdf(prior.estimate) < 0.975:
        notes.append(
            f"{name}: its prior {prior.printed} has the median {prior.median:.3g}, far from the estimate of "
            f"{prior.estimate:g}. Check its numbers{', which are of the log' * (family == 'lognormal')}."
        )
    if family == "uniform":  # Reports know a uniform prior by its two limits.
        low, high = (float(value) for _, value in arguments)
        estimate = prior.estimate if prior.estimate is not None and low <= prior.estimate <= high else None
        return replace(prior, arguments=(), low=low, high=high, estimate=estimate)
    return prior


def _cut_note(prior: Prior) -> list[str]:
    if prior.distribution not in ("normal", "lognormal", "halfnormal") or prior.is_conditional:
        return []
    whole = replace(prior, support=(-inf, inf)).scipy
    if (cut := whole.cdf(prior.support[0]) + whole.sf(prior.support[1])) <= 0.01:
        return []
    return [
        f"{prior.name}: {cut:.0%} of its {prior.distribution} prior lies outside what the parameter can be, and is "
        "cut off."
    ]
