"""Gathers a study's priors: from its tables, from `--set`, and from surveys of the model's inputs."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ....core.errors import Faults, InputError
from ....core.words import listed
from ....models import POSITIVE, REAL, Model, Query
from ....priors.copula import Correlations
from ....priors.families import WALK
from ....priors.maths import ARRAYS
from ....priors.printed import PriorError
from ....priors.prior import Prior
from ....priors.prior_set import PriorSet
from ....priors.scales import bounded
from ...runtime.errors import suggest
from ..model_loading import as_number
from ..target import Target
from .names import Names
from .row import make_prior


def error_parameters(model: Model, targets: Sequence[Target]) -> list[str]:
    """Those that the targets name, and those of the model's usual errors, which a later survey may need."""
    queries = (Query(name, group) for name, measure in model.measures.items() for group in measure.groups)
    usual = [size for each in map(model.usual_errors, queries) if each for size in (each.extra_sd, each.shared_sd)]
    named = [name for target in targets for name in target.parameters]
    return list(dict.fromkeys([*named, *(size for size in usual if isinstance(size, str))]))


def names_in(model: Model, targets: Sequence[Target]) -> Names:
    """The model's parameters, and then those that only its targets name."""
    names = Names(model)
    for name in sorted({*error_parameters(model, targets)} - names.supports.keys()):
        if name in names.vectors:
            raise InputError(f"a target names the vector {name}. Name one entry, such as {names.entries(name)[0]}.")
        names.add(name, POSITIVE)
    return names


def shared_errors(targets: Sequence[Target]) -> dict[str, Prior]:
    """Priors that no user lists."""
    surveys = {target.shared_error: target.survey for target in targets}
    return {
        name: Prior(
            name,
            None,
            None,
            None,
            "normal",
            "standard deviations",
            f"Error of {surveys[name]} as a whole",
            arguments=(("mean", 0.0), ("sd", 1.0)),
            support=REAL,
        )
        for name in sorted({target.shared_error for target in targets} - {""})
    }


def fixed_by_flag(text: str, value: Any, names: Names, model: Model, old: Mapping[str, Prior]) -> dict[str, Prior]:
    """A vector takes one number for all its entries, or a number for each."""
    if (name := names.find(text)) is None:
        if text in model.unused:
            raise InputError(f"fixing {text} would change nothing: {model.unused[text]}.")
        hint = suggest(text, [*model.options, *names.vectors, *names.supports])
        raise InputError(f"'{text}' is neither an option nor a parameter. {hint}")
    entries, values = names.entries(name), [value]
    if name in names.vectors:
        values = value.strip("[]() ").split(",") if isinstance(value, str) else np.ravel(value).tolist()
        if len(values) not in (1, len(entries)):
            raise InputError(f"{name} is given {len(values)} numbers, but takes 1, or {len(entries)} for its entries.")
    fixed = {}
    for entry, each in zip(entries, values * (len(entries) // len(values)), strict=True):
        texts = {"unit": old[entry].unit, "description": old[entry].description} if entry in old else {}
        number, support = as_number(name, each), names.supports[entry]
        fixed[entry] = make_prior(entry, estimate=number, source="Set for this run", support=support, **texts)
    return fixed


def prior_set(
    priors: Mapping[str, Prior], used: Collection[str], correlations: Correlations, names: Names, notes: list[str]
) -> PriorSet:
    """The priors of the parameters that are `used`, and of those on which they depend."""
    needed = dict.fromkeys(used)
    for name in (waiting := list(used)):
        waiting += [parent for parent in priors[name].parents if parent not in needed]
        needed |= dict.fromkeys(priors[name].parents)
    if idle := [name for name in priors if name not in needed]:
        notes.append(
            f"No prior depends on {listed(idle, 6)} any more, so the study leaves {'them' if idle[1:] else 'it'} out."
        )
    free = [name for name in needed if not priors[name].is_fixed]
    kept = {pair: value for pair, value in correlations.items() if {*pair} <= {*free}}
    if lost := {name: None for pair in correlations for name in pair if name in needed and priors[name].is_fixed}:
        notes.append(f"Correlations with {listed(list(lost), 6)} are not used, as a fixed parameter has none.")
    for prior in (prior for prior in priors.values() if prior.distribution == WALK and not prior.previous):
        origin = bounded(ARRAYS, 0.0, *(limit if abs(limit) < np.inf else None for limit in prior.support))
        notes.append(
            f"The random walk of {names.vector_of[prior.name]} starts one step from {origin:g}. To start it "
            "elsewhere, give its first entry a row of its own."
        )
    faults = Faults()
    for fault in names.unstorable(free):
        faults.add(fault)
    faults.raise_any()
    try:
        order = {**names.supports, **priors}
        return PriorSet((priors[name] for name in order if name in needed), kept, names.vectors)
    except PriorError as error:
        raise InputError(*error.args) from None
