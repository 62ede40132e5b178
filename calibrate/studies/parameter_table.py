"""`parameters.csv`: from a table to priors, and back."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from ...core.errors import Faults, InputError
from ...models import REAL, Model
from ...priors.families import WALK
from ...priors.printed import PriorError, argument_support, parse
from ...priors.prior import Prior
from ...priors.prior_set import PriorSet
from ..runtime.errors import suggest
from ..tables import Row, Source
from .parameters.columns import Column, read_columns
from .parameters.names import Names, as_name
from .parameters.row import FIGURES, TEXTS, printed_in, read_prior
from .parameters.units import conversion


def _has_figures(row: Row, header: str) -> bool:
    with suppress(InputError):
        return bool(row.figures(header, "interval" if re.search(r"\d ?(?:-|\u2013|to)", row.text(header)) else "low"))
    return False


def _has_family(row: Row, header: str) -> bool:
    with suppress(PriorError):
        return bool(parse(row.text(header))[0])
    return "(" in row.text(header)


def _figure(*synonyms: str, shapes_priors: bool = True) -> Column:
    return Column(synonyms, is_numeric=True, shapes_priors=shapes_priors, reads=_has_figures)


_COLUMNS = {
    "name": Column(("parameter", "parameter name", "param", "variable"), is_required=True),
    "estimate": _figure(
        "value", "mean", "point estimate", "central estimate", "best estimate", "base case", "baseline"
    ),
    "low": _figure("lower", "lower bound", "lower limit", "lower ci", "min", "minimum", "lb", "lo", "lcl", "2.5%"),
    "high": _figure("upper", "upper bound", "upper limit", "upper ci", "max", "maximum", "ub", "hi", "ucl", "97.5%"),
    "range": _figure("interval", "ci", "95% ci", "uncertainty range", "bounds", shapes_priors=False),
    "sd": _figure("standard deviation", "std", "stdev", "std dev", "se", "standard error", shapes_priors=False),
    "distribution": Column(
        ("dist", "distr", "prior", "prior distribution", "family", "distribution type"),
        shapes_priors=True,
        reads=_has_family,
    ),
    "unit": Column(("units",), shapes_priors=True),
    "description": Column(("definition", "meaning")),
    "source": Column(("sources", "reference", "references", "ref", "citation")),
    "note": Column(("notes", "comment", "comments")),
}


def read_priors(
    source: Source,
    model: Model,
    names: Names,
    units: Mapping[str, str],
    spare: Collection[str] | None,
    faults: Faults,
    notes: list[str],
) -> dict[str, Prior]:
    """The sound rows' priors. A fault is recorded for every other row, and for every parameter with no row.

    Parameters that only other priors name are added to `names`. Rows that nothing uses are passed over if they are
    among `spare`, or if that is None.
    """
    table = read_columns(source, _COLUMNS, "parameters", notes)
    _add_hyperparameters(table.rows, names)
    passed_over = {as_name(name) for name in (*model.unused, *(spare or ()))}
    named = {name: as_name(row.text("name")) for row in table.rows for name in _named_by(row)}
    # A misspelt row is fault enough, without the rows that only its prior names.
    passed_over |= {name for name, by in named.items() if by not in named}
    typed = {names.find(row.text("name")) for row in table.rows}
    stated: dict[str, Prior] = {}
    first_row: dict[str, str] = {}
    for row in table.rows:
        with faults.caught(row.where):
            name = names.find(text := row.text("name")) or as_name(text)
            if not name:
                raise InputError("the name is blank. Give one, or remove the row.")
            if name in first_row:
                raise InputError(f"'{name}' is repeated: it is also at {first_row[name]}. Keep one of the rows.")
            if name in names.supports or name in names.vectors:
                first_row[name] = row.where
                with_unit = units.get(name) or units.get(names.vector_of.get(name, ""), "")
                stated[name] = _stated(row, name, names, with_unit, model, notes)
            elif spare is not None and name not in passed_over:
                known = [*names.vectors, *names.supports]
                hint = suggest(text, [name for name in known if name not in typed] or known)
                raise InputError(f"the model has no parameter '{text}'. {hint}")
    priors, previous = {}, names.previous()
    for entry in names.supports:
        if (name := entry if entry in first_row else names.vector_of.get(entry)) in stated:
            with faults.caught(f"{first_row[name]}: {name}"):
                priors[entry] = _for_entry(stated[name], entry, names, previous)
    if missing := _missing(names, first_row):
        faults.add(f"{table.name}: no row for {', '.join(missing)}. Add each, with an estimate or with low and high.")
    return priors


def _stated(row: Row, name: str, names: Names, own_unit: str, model: Model, notes: list[str]) -> Prior:
    support = names.supports[names.entries(name)[0]]
    try:
        unit = conversion(row.text("unit"), own_unit, support, model.time_unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return read_prior(row, name, support, unit, notes)


def _named_by(row: Row) -> list[str]:
    with suppress(InputError):
        return [as_name(value) for _, value in printed_in(row)[1] if isinstance(value, str)]
    return []


def _add_hyperparameters(rows: list[Row], names: Names) -> None:
    """Each can take the values that suit every argument that names it."""
    by_name = {as_name(row.text("name")): row for row in rows}
    waiting = [row for row in rows if names.find(row.text("name"))]
    added = {}
    for row in waiting:
        with suppress(InputError):
            family, arguments = printed_in(row)
            for keyword, value in arguments:
                if isinstance(value, str) and not names.find(value) and (name := as_name(value)) in by_name:
                    waiting += [] if name in added else [by_name[name]]
                    floors, ceilings = zip(added.get(name, REAL), argument_support(family, keyword), strict=True)
                    added[name] = max(floors), min(ceilings)
    for name in sorted(added):
        names.add(name, added[name])


def _for_entry(prior: Prior, entry: str, names: Names, previous: Mapping[str, str]) -> Prior:
    """A row's prior for one of its entries, with its arguments' names spelt as the study's are."""
    arguments = []
    for keyword, value in prior.arguments:
        if isinstance(value, str):
            if (name := names.find(value)) is None:
                raise InputError(f"its prior names '{value}', which has no row. Add one, or correct the name.")
            value = names.beside(entry, name)
        arguments.append((keyword, value))
    if prior.distribution != WALK:
        return replace(prior, name=entry, arguments=tuple(arguments))
    if entry not in previous:
        raise InputError("a random walk runs along a vector, but the model declares this as one number.")
    return replace(prior, name=entry, arguments=tuple(arguments), previous=previous[entry])


def _missing(names: Names, given: Collection[str]) -> list[str]:
    """A vector stands for its entries, if none of them has a row."""
    missing = [name for name in names.supports if name not in given and names.vector_of.get(name) not in given]
    whole = {name for name in names.vectors if set(names.entries(name)) <= set(missing)}
    return list(dict.fromkeys(vector if (vector := names.vector_of.get(name)) in whole else name for name in missing))


def priors_as_table(priors: PriorSet) -> pd.DataFrame:
    """A row for each scalar and entry."""
    columns = ("name", *FIGURES, *(["sd"] if any(prior.sd for prior in priors) else []), *TEXTS)
    rows = [{column: getattr(prior, column) for column in columns} for prior in priors]
    return pd.DataFrame(rows).assign(distribution=[prior.printed for prior in priors])
