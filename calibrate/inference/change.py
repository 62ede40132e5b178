"""A change to a study, and whether it can alter the fit. If it cannot, a run's draws serve as they are."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pytensor.tensor as pt

from ...core.notices import Notice, note
from ...models import Parameters, Tensor
from ...models.what_ifs import has_what_ifs
from ..compiling.c_functions import compiling
from ..compiling.dependence import reads
from ..compiling.fingerprint import fingerprint, foreign_operations
from ..studies.study import Study


class Change:
    """What differs from one study to another of the same model."""

    def __init__(self, old: Study, new: Study) -> None:
        self.old = old
        self.new = new

    @cached_property
    def options(self) -> list[str]:
        return [name for name, value in self.new.model.chosen.items() if self.old.model.chosen.get(name) != value]

    @cached_property
    def tables(self) -> list[str]:
        old = self.old.model_files
        new = self.new.model_files
        return [name for name in new if old.get(name) != new[name]]

    @cached_property
    def parameters(self) -> list[str]:
        """The new study's parameters whose own prior or value differs."""
        old = {prior.name: prior for prior in self.old.priors}

        def differs(name: str) -> bool:
            before = old.get(name)
            after = self.new.priors[name]
            if before and before.is_fixed and after.is_fixed:
                return before.estimate != after.estimate
            return before != after

        return [name for name in self.new.priors.names if differs(name)]

    @cached_property
    def moved(self) -> list[str]:
        """The changed parameters, and all whose priors depend on them."""
        moved = list(self.parameters)
        for name in moved:
            moved += [prior.name for prior in self.new.priors.free if name in prior.parents and prior.name not in moved]
        return moved

    @property
    def is_empty(self) -> bool:
        return not (self.options or self.tables or self.parameters)

    @cached_property
    def is_what_if(self) -> bool:
        """Whether only the model's `what_if_inputs` differ, and no target names any of them."""
        model = self.new.model
        if not has_what_ifs(model) or list(self.old.targets) != list(self.new.targets):
            return False
        tables = [name.removesuffix(".csv") for name in self.tables]
        vectors = [name.partition("[")[0] for name in self.moved]
        is_declared = {*self.options, *tables, *vectors} <= set(model.what_if_inputs)
        return is_declared and not self._named_by_targets.intersection(self.moved)

    @cached_property
    def _named_by_targets(self) -> set[str]:
        return {name for target in self.new.targets for name in target.parameters}

    def objections(self) -> Iterator[Notice]:
        """A clause for each reason why the fit might differ. With none, the old draws serve."""
        old = self.old
        new = self.new
        settings = [*self.options, *self.tables]
        if self.is_empty:
            return
        if not new.has_gradients:
            yield note("sampling.change_to_simulator", changed=[*settings, *self.parameters])
            return
        if list(old.targets) != list(new.targets):
            yield note("sampling.change_alters_targets", changed=settings or self.parameters)
            return
        if not self.is_what_if:
            yield from self._objections_of_graph(settings)
        correlated = {name for study in (old, new) for pair in study.priors.correlations for name in pair}
        if tied := [name for name in self.moved if name in correlated and not new.priors[name].is_fixed]:
            yield note("sampling.change_is_correlated", parameters=tied)

    def _objections_of_graph(self, settings: list[str]) -> Iterator[Notice]:
        old = self.old
        new = self.new
        names = list(dict.fromkeys([*old.priors.names, *new.priors.names]))
        vector = pt.tensor("values", shape=(len(names),), dtype="float64")
        with compiling:
            graph = new.all_fitted(Parameters(names, vector))
            if settings and foreign_operations([graph]):
                yield note("sampling.change_to_own_operation", changed=settings)
            elif settings:
                old_graph = old.all_fitted(Parameters(names, vector))
                if fingerprint([vector], [graph]) != fingerprint([vector], [old_graph]):
                    yield note("sampling.change_reaches_equations", changed=settings)
        for name in self._fitted(graph, vector, names):
            parents = [] if name in self.parameters else self.parameters
            yield note("sampling.change_is_fitted", parameter=name, parents=parents)

    def carried(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The new study's values for the old one's draws. One whose prior has moved keeps its place in that prior."""
        old = self.old.priors
        new = self.new.priors
        carried = np.tile(new.from_normals(np.zeros(len(new.free))), (*values.shape[:-1], 1))
        kept = [name for name in new.names if name not in self.moved]
        carried[..., [new.names.index(name) for name in kept]] = values[..., [old.names.index(name) for name in kept]]
        redrawn = [prior.name for prior in new.free if prior.name in self.moved]
        if not redrawn:
            return carried

        old_normals = np.moveaxis(old.to_normals(values), -1, 0)
        places = dict(zip((prior.name for prior in old.free), old_normals, strict=True))
        normals = new.to_normals(carried)
        fresh = rng.standard_normal((len(redrawn), *values.shape[:-1]))
        chosen = [places.get(name, drawn) for name, drawn in zip(redrawn, fresh, strict=True)]
        normals[..., new.free_columns(redrawn)] = np.stack(chosen, axis=-1)
        columns = [new.names.index(name) for name in redrawn]
        carried[..., columns] = new.from_normals(normals)[..., columns]
        return carried

    def _fitted(self, graph: Tensor, vector: Tensor, names: list[str]) -> list[str]:
        """A few of the moved parameters that the likelihood reads, if it reads any."""
        named = self._named_by_targets
        if not named.intersection(self.moved) and not reads(graph, vector, np.isin(names, self.moved)):
            return []
        found = (name for name in self.moved if name in named or reads(graph, vector, np.isin(names, [name])))
        return list(islice(found, 3))
