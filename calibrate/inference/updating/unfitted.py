"""Changes to a study that cannot alter its fit, so that a run's draws serve as they are."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from ....core.words import listed
from ....models import Parameters, Simulator, Tensor
from ...compiling.c_functions import compiling
from ...compiling.dependence import reads
from ...compiling.fingerprint import fingerprint, foreign_operations
from ...studies.study import Study


class Change:
    """From one study to another of the same model."""

    def __init__(self, old: Study, new: Study) -> None:
        self.old, self.new = old, new

    @cached_property
    def options(self) -> list[str]:
        return [name for name, value in self.new.model.chosen.items() if self.old.model.chosen.get(name) != value]

    @cached_property
    def tables(self) -> list[str]:
        old, new = self.old.model_files, self.new.model_files
        return [name for name in new if old.get(name) != new[name]]

    @cached_property
    def parameters(self) -> list[str]:
        """Those of the new study whose own prior or value differs."""
        old = {prior.name: prior for prior in self.old.priors}

        def differs(name: str) -> bool:
            before, after = old.get(name), self.new.priors[name]
            if before and before.is_fixed and after.is_fixed:
                return before.estimate != after.estimate
            return before != after

        return [name for name in self.new.priors.names if differs(name)]

    @cached_property
    def moved(self) -> list[str]:
        """Those, and all whose priors depend on them."""
        moved = list(self.parameters)
        for name in moved:
            moved += [prior.name for prior in self.new.priors.free if name in prior.parents and prior.name not in moved]
        return moved

    @property
    def is_empty(self) -> bool:
        return not (self.options or self.tables or self.parameters)

    def objections(self) -> Iterator[str]:
        """Why the fit might differ, if it might."""
        old, new, settings = self.old, self.new, listed([*self.options, *self.tables])
        if self.is_empty:
            return
        if isinstance(new.model, Simulator):
            changed = listed([*self.options, *self.tables, *self.parameters])
            yield f"the model is a Simulator, with no graph to show whether {changed} could alter the fit"
            return
        if list(old.targets) != list(new.targets):
            yield f"the change to {settings or listed(self.parameters)} alters how the targets are read"
            return
        names = list(dict.fromkeys([*old.priors.names, *new.priors.names]))
        vector = pt.tensor("values", shape=(len(names),), dtype="float64")
        with compiling:
            graph = new.predict(Parameters(names, vector))
            if settings and foreign_operations([graph]):
                yield f"the model has an operation of its own, so no graph shows whether {settings} alters the fit"
            elif settings and fingerprint([vector], [graph]) != fingerprint(
                [vector], [old.predict(Parameters(names, vector))]
            ):
                yield f"the change to {settings} reaches the equations that are fitted to the targets"
        fitted = self._fitted(graph, vector, names)
        for name in fitted:
            how = "" if name in self.parameters else f", whose prior depends on {listed(self.parameters)}"
            yield f"the fit to the targets reads {name}{how}"
        correlated = {name for study in (old, new) for pair in study.priors.correlations for name in pair}
        if tied := [name for name in self.moved if name in correlated and not new.priors[name].is_fixed]:
            yield f"the prior of {listed(tied)} would change, and is correlated with others"

    def _fitted(self, graph: Tensor, vector: Tensor, names: list[str]) -> list[str]:
        """A few of the moved parameters that the likelihood reads, if it reads any."""
        named = {name for target in self.new.targets for name in target.parameters}
        if not named.intersection(self.moved) and not reads(graph, vector, np.isin(names, self.moved)):
            return []
        found = (name for name in self.moved if name in named or reads(graph, vector, np.isin(names, [name])))
        return [name for name, _ in zip(found, range(3), strict=False)]

    def carried(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The new study's values for the old one's draws. One whose prior has moved keeps its place in that prior."""
        old, new = self.old.priors, self.new.priors
        carried = np.tile(new.from_normals(np.zeros(len(new.free))), (*values.shape[:-1], 1))
        kept = [name for name in new.names if name not in self.moved]
        carried[..., [*map(new.names.index, kept)]] = values[..., [*map(old.names.index, kept)]]
        if redrawn := [prior.name for prior in new.free if prior.name in self.moved]:
            places = dict(
                zip((prior.name for prior in old.free), np.moveaxis(old.to_normals(values), -1, 0), strict=True)
            )
            normals, fresh = new.to_normals(carried), rng.standard_normal((len(redrawn), *values.shape[:-1]))
            normals[..., new.free_columns(redrawn)] = np.stack([*map(places.get, redrawn, fresh)], axis=-1)
            columns = [*map(new.names.index, redrawn)]
            carried[..., columns] = new.from_normals(normals)[..., columns]
        return carried
