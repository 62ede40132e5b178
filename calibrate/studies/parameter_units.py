"""A parameter's unit, held against the model's own and converted where that is sure."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from ...core.errors import InputError
from ...core.notices import Notice, fault, note
from ...models import PROPORTION, Model
from ...models.parameters import Support
from ..tables import read_table
from ..tables.cells import ParsedNumber
from ..tables.units import YEARS_IN, Unit, parse_unit
from .settings import builtin_models


def units_of(model: Model, name: str) -> Mapping[str, str]:
    """The units that a model declares. A built-in model's are those of its own table."""
    if priors := builtin_models().get(name):
        table = read_table(priors, required=["name"], optional=["unit"], numeric=[])
        return {row.text("name"): row.text("unit") for row in table.rows}
    return model.parameter_units


@dataclass(frozen=True)
class Conversion:
    """How a row's figures become the model's: times `factor`, they are in `unit`. `remark` tells the user so."""

    unit: str
    factor: Fraction = Fraction(1)
    is_percent: bool = False
    remark: Notice | None = None

    def of(self, number: ParsedNumber) -> float:
        """The figure in the model's unit, worked exactly, so that 24.4 percent is 0.244."""
        has_own_sign = number.percent and not self.is_percent
        return float(Fraction(repr(number.value)) * self.factor / (100 if has_own_sign else 1))


def conversion(name: str, given: str, own: str, support: Support, time_unit: str | None) -> Conversion:
    """The conversion of the parameter `name` from the unit `given` to the model's `own`. Either may be blank."""
    if not given or given == own:
        return Conversion(own, is_percent=parse_unit(own).is_hundredths)
    typed = parse_unit(given)
    is_percent = typed.is_hundredths and bool(re.search(r"%|cent|pct", given.lower()))
    if not own:
        return _without_own_unit(name, given, typed, is_percent, support, time_unit)
    wanted = parse_unit(own)
    as_written = note("parameters.unit_as_written", name=name, given=given, own=own)
    foreign = typed.words - wanted.words
    says_no_time = not typed.time and not foreign
    if (typed.time != wanted.time and not says_no_time) or (foreign and wanted.size != 1):
        if typed.size != 1 and wanted.size == 1:
            refusal = fault("parameters.inconvertible_unit", given=given, own=own)
            raise InputError(refusal.at(column="unit", subject=name))
        return Conversion(given, remark=as_written)
    years = Fraction(1) if says_no_time else typed.years / wanted.years
    if years != 1 and support == PROPORTION:
        refusal = fault("parameters.share_per_other_time", given=given, own=own)
        raise InputError(refusal.at(column="unit", subject=name))
    factor = typed.size / wanted.size * years
    if factor == 1:
        return Conversion(given, is_percent=is_percent, remark=as_written if foreign else None)
    converted = note("parameters.unit_converted", name=name, given=given, own=own, factor=float(factor))
    return Conversion(own, factor, is_percent, converted)


def _without_own_unit(
    name: str, given: str, typed: Unit, is_percent: bool, support: Support, time_unit: str | None
) -> Conversion:
    """Where the model declares no unit, only a percentage is converted, and any other doubt is noted."""
    is_share = support == PROPORTION
    if is_percent and (is_share or not (typed.time or typed.words)):
        unit = re.sub(r"%|per ?cent(?:age)?|pct", "proportion ", given, flags=re.I) if is_share else ""
        return Conversion(" ".join(unit.split()), typed.size, True, note("parameters.in_percent", name=name))
    is_other_time = typed.time and time_unit in YEARS_IN and typed.years != YEARS_IN[time_unit] ** typed.time
    if is_other_time or typed.size != 1:
        counted = time_unit if is_other_time else None
        return Conversion(given, remark=note("parameters.unit_undeclared", name=name, given=given, time_unit=counted))
    return Conversion(given)
