"""`parameters.csv` and `correlations.csv`: from tables to priors, however their figures are written, and back."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations
from math import inf
from typing import Any, cast

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Location, Notice, fault, note, warning
from ...models import PROPORTION, REAL, Model
from ...models.parameters import Support
from ...priors.anchors import step_sd_of
from ...priors.arithmetic import Formula, PriorError, Term, as_text, parse_arithmetic
from ...priors.families import FAMILIES, WALK, Z_95
from ...priors.maths import interval_at
from ...priors.printed import FORMS, Arguments, argument_support, parse, scaled
from ...priors.prior import Prior
from ...priors.prior_set import Correlations, PriorSet
from ..tables import InputTable, Row, Source, read_table
from ..tables.cells import Figures, ParsedNumber, is_missing
from ..tables.headers import column_meant, is_remark
from ..tables.table import Column, read_columns
from ..tables.units import YEARS_IN, Unit, parse_unit
from .model_defaults import default_file, note_defaults
from .settings import builtin_models
from .study_parameters import ParameterNames, as_name, make_prior

_FIGURES = ("estimate", "low", "high")
_TEXTS = ("distribution", "unit", "description", "source", "note")
_FROM_INTERVAL = ("normal", "lognormal", "beta", "gamma", "logitnormal")
_ANSWERS = {"yes": True, "y": True, "true": True, "1": True, "no": False, "n": False, "false": False, "0": False}
# Low and high beside a printed prior are its interval if each leaves out about this much: 90% to 99%, when rounded.
_TAIL_OF_AN_INTERVAL = (0.002, 0.07)
_NEGLIGIBLE_TAIL = 0.001
# An sd that is not needed agrees with a prior if it is within this factor of the one that its 95% interval implies.
_SD_SLACK = 1.5


def _has_figures(row: Row, header: str) -> bool:
    is_range = re.search(r"\d ?(?:-|\u2013|to)", row.text(header))
    with suppress(InputError):
        return bool(row.figures(header, "interval" if is_range else "low"))
    return False


def _has_family(row: Row, header: str) -> bool:
    with suppress(PriorError):
        return bool(parse(row.text(header))[0])
    return "(" in row.text(header)


def _figure(*synonyms: str, refuses_near_miss: bool = True) -> Column:
    return Column(synonyms, is_numeric=True, refuses_near_miss=refuses_near_miss, reads=_has_figures)


_COLUMNS = {
    "name": Column(("parameter", "parameter name", "param", "variable"), is_required=True),
    "estimate": _figure(
        "value", "mean", "point estimate", "central estimate", "best estimate", "base case", "baseline"
    ),
    "low": _figure("lower", "lower bound", "lower limit", "lower ci", "min", "minimum", "lb", "lo", "lcl", "2.5%"),
    "high": _figure("upper", "upper bound", "upper limit", "upper ci", "max", "maximum", "ub", "hi", "ucl", "97.5%"),
    "range": _figure("interval", "ci", "95% ci", "uncertainty range", "bounds", refuses_near_miss=False),
    "sd": _figure("standard deviation", "std", "stdev", "std dev", "se", "standard error", refuses_near_miss=False),
    "distribution": Column(
        ("dist", "distr", "prior", "prior distribution", "family", "distribution type"),
        refuses_near_miss=True,
        reads=_has_family,
    ),
    "step_sd": Column(),
    "assumed": Column(("is assumed",)),
    "unit": Column(("units",), refuses_near_miss=True),
    "description": Column(("definition", "meaning")),
    "source": Column(("sources", "reference", "references", "ref", "citation")),
    "note": Column(("notes", "comment", "comments")),
}
_CORRELATION_COLUMNS = {
    "name": Column(("parameter", "parameter 1", "name 1", "first"), is_required=True),
    "other": Column(("parameter 2", "name 2", "second", "with"), is_required=True),
    "correlation": Column(("rho", "r", "corr", "cor"), is_required=True, is_numeric=True),
    "source": Column(("reference",)),
    "note": Column(("notes", "comment")),
}
# A header with one of these words speaks of a prior, whatever its cells hold.
_WORDS_OF_PRIORS = {
    *("estimate", "value", "low", "lower", "min", "high", "upper", "max", "se", "variance", "cv", "correlation"),
    *("distribution", "alpha", "beta", "mu", "sigma", "log", "transform", "fixed", "free", "multiplier"),
    *(keyword for forms in FORMS.values() for form in forms for keyword in form if keyword[1:]),
}


def read_priors(
    source: Source,
    model: Model,
    names: ParameterNames,
    units: Mapping[str, str],
    spare: Collection[str] | None,
    faults: Faults,
    notes: list[Notice],
) -> dict[str, Prior]:
    """The sound rows' priors. A fault is recorded for every other row, and for every parameter with no row.

    Parameters that only other priors name are added to `names`. Rows that nothing uses are passed over if they are
    among `spare`, or if that is None.
    """
    table = _read_table(source, _COLUMNS, "parameters", notes)
    rows = [*table.rows, *_default_rows(table.rows, model, names, notes)]
    _check_retired(table.rows, model, faults, notes)
    _add_hyperparameters(rows, names)
    passed_over = {as_name(name) for name in (*model.unused, *(spare or ()))}
    named_by = {name: as_name(row.text("name")) for row in rows for _, name in _names_in_prior(row)}
    # A misspelt row is fault enough, without the rows that only its prior names.
    passed_over |= {name for name, by in named_by.items() if by not in named_by}
    typed = {names.find(row.text("name")) for row in table.rows}
    stated: dict[str, Prior] = {}
    places: dict[str, Location] = {}
    for row in rows:
        with faults.caught(row.where):
            text = row.text("name")
            name = names.find(text) or as_name(text)
            if not name:
                raise InputError(fault("parameters.blank_name").at(column="name"))
            if name in places:
                raise InputError(fault("parameters.repeated", name=name, earlier=places[name]).at(column="name"))
            if name in names.supports or name in names.vectors:
                places[name] = row.where
                support = names.supports[names.entries(name)[0]]
                own_unit = units.get(name) or units.get(names.vector_of.get(name, ""), "")
                unit = conversion(name, row.text("unit"), own_unit, support, model.time_unit)
                stated[name] = _read_prior(row, name, support, unit, notes)
            elif spare is not None and name not in passed_over:
                known = [*names.vectors, *names.supports]
                suggestion = did_you_mean(text, [name for name in known if name not in typed] or known)
                raise InputError(fault("parameters.unknown", name=text, suggestion=suggestion).at(column="name"))
    priors = {}
    previous = names.previous()
    for entry in names.supports:
        name = entry if entry in places else names.vector_of.get(entry)
        if name in stated:
            with faults.caught(places[name], column="distribution", subject=name):
                prior = stated[name]
                if prior.is_fixed and "step_sd" not in table.columns:
                    # A fixed entry lies on its vector's walk, or failing such a row, on that of the entry before.
                    walk = stated.get(names.vector_of.get(entry, "")) or priors.get(previous.get(entry, ""))
                    prior = replace(prior, step_sd=step_sd_of(walk) if walk else None)
                priors[entry] = _for_entry(prior, entry, names, previous)
    if missing := _missing(names, places):
        faults.add(fault("parameters.no_row", names=missing).at(table.location))
    return priors


def _default_rows(rows: list[Row], model: Model, names: ParameterNames, notes: list[Notice]) -> list[Row]:
    """The model's own rows for each scalar, and each whole vector, of which the study says nothing."""

    def parameter_of(row: Row) -> str | None:
        name = names.find(row.text("name"))
        return name and names.vector_of.get(name, name)

    file = default_file(model, "priors.csv")
    given = {None, *map(parameter_of, rows)}
    defaults = read_columns(file, _COLUMNS, "parameters").rows if file else []
    lacking = [row for row in defaults if parameter_of(row) not in given]
    note_defaults(notes, parameters=[str(parameter_of(row)) for row in lacking])
    return lacking


def _check_retired(rows: list[Row], model: Model, faults: Faults, notes: list[Notice]) -> None:
    """Note the rows that the model once shipped and no longer uses. One that has been edited is refused.

    A study that has such a row is also told of the parameters whose meaning has moved since.
    """

    def stated(row: Row) -> tuple[Any, ...]:
        return _distribution(row), {kind: number.value for kind, number in _figures_of_row(row).items()}

    file = default_file(model, "retired.csv")
    listed = {row.text("name"): row for row in read_columns(file, _COLUMNS, "parameters").rows} if file else {}
    moved = [f"{name} {row.text('note')}" for name, row in listed.items() if name not in model.unused]
    for row in rows:
        name = as_name(row.text("name"))
        if name in listed and name in model.unused:
            with faults.caught(row.where):
                if stated(row) != stated(listed[name]):
                    raise InputError(fault("parameters.retired_row_edited", name=name, reason=model.unused[name]))
                note_defaults(notes, retired=[name], moved=moved)


def priors_as_table(priors: PriorSet) -> pd.DataFrame:
    """A table that reads back as these priors, with a row for each scalar and entry."""
    sd = ["sd"] if any(prior.sd for prior in priors) else []
    columns = ("name", *_FIGURES, *sd, *_TEXTS)
    rows = [{column: getattr(prior, column) for column in columns} for prior in priors]
    table = pd.DataFrame(rows).assign(distribution=[prior.printed for prior in priors])
    if any(prior.is_fixed for prior in priors) and any(step_sd_of(prior) is not None for prior in priors):
        table["step_sd"] = ["" if prior.step_sd is None else as_text(prior.step_sd) for prior in priors]
    return table.assign(assumed=["yes" if prior.is_assumed else "no" for prior in priors])


def _read_table(source: Source, columns: Mapping[str, Column], name: str, notes: list[Notice]) -> InputTable:
    """The table, with a note of each column that is read under another name, or not at all.

    A column that is not read is refused if it might change a result.
    """
    table = read_columns(source, columns, name)
    for role, header in table.synonyms.items():
        notes.append(note("parameters.column_renamed", header=header, role=role).at(table.location))
    if not table.ignored:
        return table
    absent = [column for column in columns if column not in table.columns]
    first = table.synonyms.get("name", "name")
    unread = read_table(source, required=[first], optional=table.ignored, numeric=[], name=name).rows
    faults = Faults()
    for header in table.ignored:
        filled = {row.where: row for row in unread if not is_missing(row.text(header))}
        beside = [row for row in table.rows if row.where in filled]
        if not beside or is_remark(header):
            continue
        if columns is _COLUMNS and "corr" in header.lower():
            faults.add(fault("parameters.correlations_elsewhere").at(table.location, column=header))
        elif columns is not _COLUMNS or _may_shape_priors(header, list(filled.values()), beside):
            refusal = fault("table.column_not_read", meant=column_meant(header, absent), absent=absent)
            faults.add(refusal.at(table.location, column=header))
    faults.raise_any()
    notes.append(note("parameters.columns_ignored", headers=table.ignored).at(table.location))
    return table


def _may_shape_priors(header: str, unread: list[Row], rows: list[Row]) -> bool:
    """Whether a column holds more than words, or whole numbers such as pages. Both lists are of its filled rows."""
    if _WORDS_OF_PRIORS.intersection(re.findall(r"[a-z]+", header.lower())):
        return True
    texts = [row.text(header) for row in unread]
    if all(text.lower() in (*_ANSWERS, "x") for text in texts):
        return True
    for row, text in zip(unread, texts, strict=True):
        with suppress(PriorError):
            if text[1:] and parse(text)[0]:
                return True
        if not text.isdecimal() and not re.search(r"[^\W\deE]", text.replace("to", "")) and _has_figures(row, header):
            return True
    # Beside rows that have no spread of their own, whole numbers may be that spread.
    spreads = (row.text(column) for row in rows for column in ("low", "high", "range", "sd"))
    is_bracketed = any("(" in row.text("estimate") + row.text("distribution") for row in rows)
    return all(map(str.isdecimal, texts)) and all(map(is_missing, spreads)) and not is_bracketed


def _names_in_prior(row: Row) -> list[tuple[Support, str]]:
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


def _add_hyperparameters(rows: list[Row], names: ParameterNames) -> None:
    """Add the parameters that only priors name. Each can take the values that suit every argument that names it."""
    by_name = {as_name(row.text("name")): row for row in rows}
    waiting = [row for row in rows if names.find(row.text("name"))]
    added: dict[str, Support] = {}
    for row in waiting:  # The list grows as it is read.
        for (low, high), name in _names_in_prior(row):
            if names.find(name) or name not in by_name:
                continue
            if name not in added:
                waiting.append(by_name[name])
            floor, ceiling = added.get(name, REAL)
            added[name] = max(floor, low), min(ceiling, high)
    for name in sorted(added):
        names.add(name, added[name])


def _for_entry(prior: Prior, entry: str, names: ParameterNames, previous: Mapping[str, str]) -> Prior:
    """A row's prior for one of its entries, with its arguments' names spelt as the study's are."""

    def meant(text: str) -> str:
        name = names.find(text)
        if name is None:
            raise InputError(fault("parameters.argument_without_row", name=text))
        return names.beside(entry, name)

    def spelt(term: Any) -> Any:
        return term.renamed(meant) if isinstance(term, Formula) else term

    arguments = tuple((keyword, spelt(term)) for keyword, term in prior.arguments)
    if step_sd_of(prior) is not None and entry not in previous:
        raise InputError(fault("parameters.walk_of_scalar"))
    before = previous[entry] if prior.distribution == WALK else ""
    return replace(prior, name=entry, arguments=arguments, previous=before, step_sd=spelt(prior.step_sd))


def _missing(names: ParameterNames, given: Collection[str]) -> list[str]:
    """The parameters with no row. A vector stands for its entries, if none of them has one."""
    missing = [name for name in names.supports if name not in given and names.vector_of.get(name) not in given]
    whole = {name for name in names.vectors if set(names.entries(name)) <= set(missing)}
    stands_for = {entry: name for entry, name in names.vector_of.items() if name in whole}
    return list(dict.fromkeys(stands_for.get(name, name) for name in missing))


# A row's unit, held against the model's own and converted where that is sure.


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


# One row as a prior.


def _read_prior(row: Row, name: str, support: Support, unit: Conversion, notes: list[Notice]) -> Prior:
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
    fields |= {column: row.text(column) for column in _TEXTS}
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


def _assumed(row: Row) -> bool | None:
    text = row.text("assumed")
    if is_missing(text):
        return None
    if text.lower() not in _ANSWERS:
        raise InputError(fault("parameters.not_yes_or_no", text=text))
    return _ANSWERS[text.lower()]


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
    for column in (*_FIGURES, "range"):
        with faults.caught(column=column):
            figures = _figures_of_cell(row, column)
            if any(number.below for number in figures.values()):
                raise InputError(fault("parameters.only_a_limit", text=row.text(column)))
            kinds = [kind for kind in figures if kind in (*_FIGURES, "level")]
            if len(kinds) < len(figures) and "low" not in figures:
                raise InputError(fault("parameters.counts_or_fraction", text=row.text(column)))
            # In "58% (53-64)", one sign serves all three.
            percent = any(figures[kind].percent for kind in _FIGURES if kind in figures)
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


# Correlations between priors.


def read_correlations(source: Source, names: ParameterNames, faults: Faults, notes: list[Notice]) -> Correlations:
    """The correlations by pairs of scalars and entries, each pair in the order of the names.

    A fault is recorded for each unsound row.
    """
    table = _read_table(source, _CORRELATION_COLUMNS, "correlations", notes)
    order = {name: at for at, name in enumerate(names.supports)}
    found: dict[tuple[str, str], float] = {}
    for row in table.rows:
        with faults.caught(row.where):
            correlation = row.number("correlation")
            if correlation is not None and row.is_percent("correlation"):
                correlation /= 100
            pairs = _pairs(row, names)
            if not pairs and correlation == 1:  # A whole matrix, written as a list, has its diagonal.
                continue
            if correlation is None or row.is_below("correlation") or not -1 < correlation < 1:
                refusal = fault("parameters.bad_correlation", text=row.text("correlation"))
                raise InputError(refusal.at(column="correlation"))
            if not pairs:
                raise InputError(fault("parameters.paired_with_itself", name=row.text("name")).at(column="other"))
            for pair in pairs:
                first, second = sorted(pair, key=order.__getitem__)
                if found.setdefault((first, second), correlation) != correlation:
                    raise InputError(fault("parameters.two_correlations", one=first, other=second))
    return {pair: correlation for pair, correlation in found.items() if correlation}


def correlations_as_table(correlations: Correlations) -> pd.DataFrame:
    """A table that reads back as these correlations."""
    rows = [(*pair, correlation) for pair, correlation in correlations.items()]
    return pd.DataFrame(rows, columns=["name", "other", "correlation"])


def _pairs(row: Row, names: ParameterNames) -> list[tuple[str, str]]:
    """The pairs that a row means. A vector pairs with another by their labels, and with itself in every way."""
    found = []
    for column in ("name", "other"):
        text = row.text(column)
        name = names.find(text)
        if name is None:
            suggestion = did_you_mean(text, [*names.vectors, *names.supports])
            raise InputError(fault("parameters.unknown_in_pair", name=text, suggestion=suggestion).at(column=column))
        found.append(name)
    fewer, more = sorted(found, key=lambda name: len(names.entries(name)))
    if fewer == more:
        return list(combinations(names.entries(more), 2))
    pairs = [(entry, names.beside(entry, fewer)) for entry in names.entries(more)]
    return [(entry, other) for entry, other in pairs if other != entry]
