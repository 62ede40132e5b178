"""A study's parameters: the names that they go by, and their priors gathered into one set.

Most are the model's own. Others are named only by a target, as the size of its error, or by another's prior.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...core.errors import InputError, did_you_mean
from ...core.notices import Notice, as_notice, fault, note, warning
from ...models import POSITIVE, REAL, Model, Query, Vector
from ...models.parameters import Support, entries_of
from ...priors.anchors import anchored, step_sd_of
from ...priors.arithmetic import PriorError
from ...priors.families import WALK
from ...priors.maths import ARRAYS, bounded
from ...priors.prior import Prior
from ...priors.prior_set import Correlations, PriorSet
from .settings import as_number
from .target import Target

# The first two dimensions of every array of draws.
_RESERVED = ("chain", "draw")


@lru_cache(maxsize=4096)
def as_name(text: str) -> str:
    """A name as tables spell it, whatever its case and separators: `Women 25-34` is `women_25_34`."""
    if "[" in text:
        text = re.sub(r"\s*([\[\],])\s*", r"\1", text)
    return re.sub(r"[\s\-\u2013]+", "_", text.strip().lower())


class ParameterNames:
    """The names of a study's scalars, vectors and vectors' entries.

    `supports` has an item for each scalar and for each entry of `vectors`, in the order of a draw's row.
    """

    def __init__(self, model: Model) -> None:
        declared = model.parameters
        self.vectors = {name: each for name, each in declared.items() if isinstance(each, Vector)}
        if faults := list(_vector_faults(self.vectors, declared)):
            raise InputError(*faults)
        self.supports = entries_of(declared)
        self.vector_of = {entry: name for name, vector in self.vectors.items() for entry in vector.entries(name)}
        self._spelt = {as_name(name): name for name in (*self.supports, *self.vectors)}

    def add(self, name: str, support: Support) -> None:
        """Add a parameter that a target or a prior names, and the model does not."""
        self.supports[name] = support
        self._spelt[as_name(name)] = name

    def find(self, text: str) -> str | None:
        """The scalar, vector or entry that is meant."""
        return text if text in self.supports or text in self.vectors else self._spelt.get(as_name(text))

    def entries(self, name: str) -> list[str]:
        """A vector's entries, or any other name alone."""
        return self.vectors[name].entries(name) if name in self.vectors else [name]

    def labels(self, entry: str) -> dict[str, str]:
        """An entry's label in each dimension. A scalar has none."""
        name = self.vector_of.get(entry)
        if name is None:
            return {}
        in_brackets = entry[len(name) + 1 : -1]
        return dict(zip(self.vectors[name].dims, in_brackets.split(","), strict=True))

    def beside(self, entry: str, name: str) -> str:
        """What `name` means in the row of `entry`: itself, or if it is a vector, its entry with the same labels."""
        if name not in self.vectors:
            return name
        labels = self.labels(entry)
        dims = list(self.vectors[name].dims)
        if not set(dims) <= labels.keys():
            other = self.vector_of.get(entry, entry)
            example = self.entries(name)[0]
            raise InputError(fault("parameters.entry_needed", name=name, dims=dims, other=other, example=example))
        return f"{name}[{','.join(labels[dim] for dim in dims)}]"

    def previous(self) -> dict[str, str]:
        """For each entry, the one before it along its vector's last dimension, or a blank."""
        before = {}
        for name, vector in self.vectors.items():
            entries = vector.entries(name)
            before |= {entry: entries[at - 1] if at % vector.shape[-1] else "" for at, entry in enumerate(entries)}
        return before

    def unstorable(self, free: Collection[str]) -> Iterator[Notice]:
        """A fault for each free parameter whose name a run's file of draws cannot hold."""
        dims = {dim for vector in self.vectors.values() for dim in vector.dims}
        for name in dict.fromkeys(self.vector_of.get(name, name) for name in free):
            if name in _RESERVED or name in dims:
                yield fault("parameters.named_as_dimension", name=name)
            elif "/" in name or name in ("", "."):
                yield fault("parameters.named_as_path", name=name)


def _vector_faults(vectors: Mapping[str, Vector], declared: Collection[str]) -> Iterator[Notice]:
    seen = {}
    for name, vector in vectors.items():
        if not name.isidentifier():
            yield fault("parameters.vector_name", name=name)
        if not vector.dims or not all(vector.shape):
            yield fault("parameters.vector_without_labels", name=name)
        elif len({as_name(entry) for entry in vector.entries(name)}) < len(vector.entries(name)):
            yield fault("parameters.repeated_label", name=name)
        for dim, labels in vector.dims.items():
            if dim in _RESERVED or dim in declared or not dim.isidentifier():
                yield fault("parameters.dimension_name", name=name, dim=dim)
            if seen.setdefault(dim, labels) != labels:
                yield fault("parameters.dimension_differs", name=name, dim=dim)
            if odd := [label for label in labels if not re.fullmatch(r"[^\[\],]+", str(label))]:
                yield fault("parameters.bad_label", name=name, label=str(odd[0]))
            if len({isinstance(label, str) for label in labels}) > 1:
                yield fault("parameters.mixed_labels", name=name, dim=dim)


def names_in(model: Model, targets: Sequence[Target]) -> ParameterNames:
    """The model's parameters, and then those that only its targets name."""
    names = ParameterNames(model)
    alone = {*error_parameters(model, []), *(cell for target in targets for cell in target.unknowns)}
    for name in sorted({*error_parameters(model, targets)} - names.supports.keys()):
        if name in names.vectors:
            raise InputError(fault("parameters.target_names_vector", name=name, example=names.entries(name)[0]))
        # One that is only in arithmetic, such as exp(log_sd), may have either sign.
        names.add(name, POSITIVE if name in alone else REAL)
    return names


def error_parameters(model: Model, targets: Sequence[Target]) -> list[str]:
    """The parameters that the targets name, and those of the model's usual errors, which a later survey may need."""
    names = [name for target in targets for name in target.parameters]
    for name, measure in model.measures.items():
        for group in measure.groups:
            if usual := model.usual_errors(Query(name, group)):
                names += [size for size in (usual.extra_sd, usual.shared_sd, usual.probit_sd) if isinstance(size, str)]
    return list(dict.fromkeys(names))


def make_prior(name: str, **fields: Any) -> Prior:
    """A `Prior`, or else an InputError about this parameter."""
    try:
        return Prior(name, **fields)
    except PriorError as error:
        raise InputError(*(each.at(subject=name) for each in error.notices)) from None


def shared_errors(targets: Sequence[Target]) -> dict[str, Prior]:
    """The priors of the errors that a survey's targets share, which no user lists."""
    surveys = {target.shared_error: target.survey for target in targets if target.shared_error}
    return {
        name: Prior(
            name,
            distribution="normal",
            unit="standard deviations",
            description=f"Error of {surveys[name]} as a whole",
            arguments=(("mean", 0.0), ("sd", 1.0)),
            support=REAL,
            assumed=False,
        )
        for name in sorted(surveys)
    }


def fixed_priors(
    text: str, value: Any, names: ParameterNames, model: Model, old: Mapping[str, Prior]
) -> dict[str, Prior]:
    """The priors that fix the parameter `text` for a run. A vector takes one number, or one for each entry."""
    name = names.find(text)
    if name is None and text in model.unused:
        raise InputError(fault("parameters.fixing_unused", name=text, reason=as_notice(model.unused[text])))
    if name is None:
        suggestion = did_you_mean(text, [*model.options, *names.vectors, *names.supports])
        raise InputError(fault("parameters.not_settable", name=text, suggestion=suggestion))
    entries = names.entries(name)
    values = [value]
    if name in names.vectors:
        values = value.strip("[]() ").split(",") if isinstance(value, str) else np.ravel(value).tolist()
    if len(values) == 1:
        values *= len(entries)
    if len(values) != len(entries):
        raise InputError(fault("parameters.wrong_count", name=name, given=len(values), entries=len(entries)))
    fixed = {}
    for entry, each in zip(entries, values, strict=True):
        kept = {}
        if before := old.get(entry):
            kept = {"unit": before.unit, "description": before.description, "step_sd": step_sd_of(before)}
        fixed[entry] = make_prior(
            entry, estimate=as_number(name, each), source="Set for this run", support=names.supports[entry], **kept
        )
    return fixed


def _uninformed(priors: Mapping[str, Prior], names: ParameterNames) -> Iterator[Notice]:
    """A warning for each vector whose fixed entries would say something of its free hyperparameters, were they data."""
    for vector in names.vectors:
        entries = [priors[entry] for entry in names.entries(vector)]
        pooled = {prior.name for prior in entries if prior.distribution != WALK and prior.hyperparameters}
        fixed = [prior.name for prior in entries if prior.is_fixed and (pooled or prior.step_sd is not None)]
        above = [name for prior in entries if prior.anchor or prior.name in pooled for name in prior.parents]
        free = [name for name in above if names.vector_of.get(name) != vector and not priors[name].is_fixed]
        if fixed and free:
            yield warning("parameters.fixed_is_no_evidence", fixed=fixed, names=list(dict.fromkeys(free)))


def prior_set(
    priors: Mapping[str, Prior],
    used: Collection[str],
    correlations: Correlations,
    names: ParameterNames,
    notes: list[Notice],
) -> PriorSet:
    """The priors of the parameters that are `used`, and of those on which they depend."""
    priors, unheld = anchored(priors, names.previous())
    notes += [warning("parameters.entry_not_held", fixed=fixed, name=name) for fixed, name in unheld.items()]
    needed = dict.fromkeys(used)
    newest = list(needed)
    while newest := [parent for name in newest for parent in priors[name].parents if parent not in needed]:
        needed |= dict.fromkeys(newest)
    if idle := [name for name in priors if name not in needed]:
        notes.append(note("parameters.left_out", names=idle))
    free = [name for name in needed if not priors[name].is_fixed]
    kept = {pair: value for pair, value in correlations.items() if set(pair).issubset(free)}
    lost = [pair for pair in correlations if pair not in kept and set(pair).intersection(free)]
    if fixed := [name for pair in lost for name in pair if name in needed and priors[name].is_fixed]:
        notes.append(warning("parameters.correlations_lost", names=list(dict.fromkeys(fixed))))
    notes += _uninformed(priors, names)
    for prior in priors.values():
        if prior.distribution == WALK and not prior.previous:
            limits = [limit if abs(limit) < np.inf else None for limit in prior.support]
            origin = bounded(ARRAYS, 0.0, *limits)
            notes.append(note("parameters.walk_origin", name=names.vector_of[prior.name], origin=origin))
    if faults := list(names.unstorable(free)):
        raise InputError(*faults)
    order = dict.fromkeys([*names.supports, *priors])
    try:
        return PriorSet((priors[name] for name in order if name in needed), kept, names.vectors)
    except PriorError as error:
        raise InputError(*error.notices) from None
