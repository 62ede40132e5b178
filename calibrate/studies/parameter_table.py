"""`parameters.csv`: from a table to a prior for each of a study's parameters, and back."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Location, Notice, fault
from ...models import REAL, Model
from ...models.parameters import Support
from ...priors.anchors import step_sd_of
from ...priors.arithmetic import Formula, as_text
from ...priors.families import WALK
from ...priors.prior import Prior
from ...priors.prior_set import PriorSet
from ..tables import InputTable, Row
from .model_defaults import default_rows
from .parameter_columns import FIGURES, TEXTS
from .parameter_rows import names_in_prior, read_prior
from .parameter_units import conversion
from .study_parameters import ParameterNames, as_name


def read_priors(
    table: InputTable,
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
    rows = [*table.rows, *default_rows(table.rows, model, names, notes)]
    _add_hyperparameters(rows, names)
    passed_over = {as_name(name) for name in (*model.unused, *(spare or ()))}
    named_by = {name: as_name(row.text("name")) for row in rows for _, name in names_in_prior(row)}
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
                stated[name] = read_prior(row, name, support, unit, notes)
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


def priors_as_table(priors: PriorSet) -> pd.DataFrame:
    """A table that reads back as these priors, with a row for each scalar and entry."""
    sd = ["sd"] if any(prior.sd for prior in priors) else []
    columns = ("name", *FIGURES, *sd, *TEXTS)
    rows = [{column: getattr(prior, column) for column in columns} for prior in priors]
    table = pd.DataFrame(rows).assign(distribution=[prior.printed for prior in priors])
    if any(prior.is_fixed for prior in priors) and any(step_sd_of(prior) is not None for prior in priors):
        table["step_sd"] = ["" if prior.step_sd is None else as_text(prior.step_sd) for prior in priors]
    return table.assign(assumed=["yes" if prior.is_assumed else "no" for prior in priors])


def _add_hyperparameters(rows: list[Row], names: ParameterNames) -> None:
    """Add the parameters that only priors name. Each can take the values that suit every argument that names it."""
    by_name = {as_name(row.text("name")): row for row in rows}
    waiting = [row for row in rows if names.find(row.text("name"))]
    added: dict[str, Support] = {}
    for row in waiting:  # The list grows as it is read.
        for (low, high), name in names_in_prior(row):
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
