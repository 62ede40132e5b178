"""A study: a model, its priors and its targets."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from ...core.notices import Notice
from ...diagnostics.stored.names import Names
from ...models import Draws, Model, ModelError, Parameters, Query, Simulator, Tensor
from ...models.simulator import no_graph
from ...priors.prior_set import PriorSet
from ..compiling.c_functions import compiling
from ..compiling.many_draws import BatchFunction, ParameterDraws
from .settings import Settings, changed
from .simulating.draws import SimulatedDraws
from .simulating.simulation import Simulation, in_order
from .target import Target, labels


@dataclass(frozen=True, eq=False)
class Study:
    """`notes` says what was assumed, skipped or replaced in reading it. `added` holds every row that `data` gave.

    `surveyed` holds the rows that measure inputs of the model, which are not among `targets`, and `stated` the priors
    before those rows replaced any. From these two the study reads back whole, as if all its data had come at once.
    """

    name: str
    settings: Settings
    model: Model
    priors: PriorSet
    targets: Sequence[Target]
    model_files: Mapping[str, bytes]
    notices: Sequence[Notice] = ()
    added: Sequence[Target] = ()
    data_files: Sequence[Mapping[str, Any]] = ()
    surveyed: Sequence[Target] = ()
    stated: PriorSet | None = None

    @cached_property
    def labels(self) -> list[str]:
        return labels(self.targets)

    @property
    def notes(self) -> list[str]:
        """A sentence for each of `notices`."""
        return list(dict.fromkeys(map(str, self.notices)))

    @property
    def has_gradients(self) -> bool:
        """Whether the model is a graph, and not a `Simulator`."""
        return not isinstance(self.model, Simulator)

    @property
    def words(self) -> Names:  # TEMPORARY: use glossary
        return self.glossary

    def words_with(self, outcomes: Iterable[xr.DataArray]) -> Names:  # TEMPORARY: use glossary_with
        return self.glossary_with(outcomes)

    @cached_property
    def glossary(self) -> Names:
        return self.glossary_with(())

    def glossary_with(self, outcomes: Iterable[xr.DataArray]) -> Names:
        named = [*((target.name, target) for target in self.surveyed), *zip(self.labels, self.targets, strict=True)]
        targets = (
            {"target": name, "measure": t.query.measure, "group": t.query.group, "year": t.year, "date": t.dates}
            | {"year_as_published": t.year_as_published}
            for name, t in named
        )
        parameters = ({"name": name, "description": self.priors[name].description} for name in self.priors.names)
        return Names(self.model.labels, self.model.time_unit, targets, parameters, outcomes)

    def is_window(self, target: Target) -> bool:
        return target.is_fitted and (target.is_limit or self.settings.likelihood == "window")

    @cached_property
    def queries(self) -> list[Query]:
        """The model meets each query once, in sorted order."""
        return in_order(target.query for target in self.targets)

    def predict(self, p: Parameters) -> Tensor:
        """What each target's survey would show, but for chance."""
        queries = list(self.queries)
        values: Any = pt.as_tensor(self.model.predict(p, queries))
        if values.ndim != 1 or values.type.shape[0] not in (None, len(queries)):
            raise ModelError(
                f"predict gave the shape {values.type.shape}, not one value for each of {len(queries)} queries."
            )
        return self._as_surveyed(pt.specify_shape(values, len(queries)), partial(figures_or_parameters, p), pt.exp)

    def _simulated(self, rows: np.ndarray) -> np.ndarray:
        def figures(cells: Sequence[float | str]) -> np.ndarray:
            columns = (
                rows[:, self.priors.names.index(c)] if isinstance(c, str) else np.full(len(rows), c) for c in cells
            )
            return np.column_stack(list(columns))

        assert self.simulation
        values = self.simulation(rows)
        with np.errstate(all="ignore"):
            return self._as_surveyed(values, figures, np.exp)

    def _as_surveyed(self, values: Any, figures: Callable[[Sequence[float | str]], Any], exp: Any) -> Any:
        """By target, from the model's values by query: tensors, or arrays with a row a draw."""
        values = values[..., np.array([self.queries.index(target.query) for target in self.targets])]
        if all(target.bias == 1 and not target.shared_sd for target in self.targets):
            return values
        # A bias multiplies the odds of a proportion, and any other measure itself.
        bias = figures([target.bias for target in self.targets])
        if any(target.shared_sd for target in self.targets):
            size = figures([target.shared_sd for target in self.targets])
            error = figures([target.shared_error or 0.0 for target in self.targets])
            bias = bias * exp(size * error)
        is_share = np.array([target.kind == "proportion" for target in self.targets], dtype=float)
        return values * bias / (1 + is_share * values * (bias - 1))

    def impossible(self, predicted: np.ndarray) -> list[str]:
        """A sentence for the first target, if any, whose value in some of these draws no survey could show."""
        for target, label, values in zip(self.targets, self.labels, np.moveaxis(predicted, -1, 0), strict=True):
            excess = np.maximum(-values, values - 1 if target.kind == "proportion" else -np.inf)
            if (wrong := excess > 1e-9).any() and not target.may_be_negative:
                limits = "lies between 0 and 1" if target.kind == "proportion" else "cannot be negative"
                return [
                    f"The model gives {label} values such as {values[wrong][excess[wrong].argmax()]:.3g}, in "
                    f"{wrong.sum():,} of {wrong.size:,} draws, but a {target.kind} {limits}. Check its equations."
                ]
        return []

    @cached_property
    def simulation(self) -> Simulation | None:
        """What runs the model, if it has no graph."""
        if not isinstance(self.model, Simulator):
            return None
        return Simulation(self.model, self.settings.model, self.model_files, self.priors, self.queries)

    @cached_property
    def predictor(self) -> Callable[[np.ndarray], np.ndarray]:
        """`predict`, for rows of parameter values. A row always gives the same answer, even from a random simulator."""
        if self.simulation:
            return self._simulated
        with compiling:
            return BatchFunction(self.predict, self.priors.names)

    @property
    def is_random(self) -> bool:
        return bool(self.simulation and self.simulation.is_random)

    def draws(self, values: np.ndarray) -> Draws:
        """Rows of parameter values, as the model's `results` takes them."""
        names = self.priors.names
        return SimulatedDraws(self.simulation, names, values) if self.simulation else ParameterDraws(names, values)

    def affordable(self, runs: int) -> int:
        """In place of a number of runs that suits a graph. A simulator's run may take seconds."""
        return runs // 10 if self.simulation else runs

    def need_graph(self, what: str) -> None:
        if isinstance(self.model, Simulator):
            raise no_graph(what)

    @cached_property
    def refined(self) -> "Study":
        """The same study with the solver's step halved."""
        assert self.model.step is not None
        step = self.model.step / 2
        return replace(self, model=self.model.with_step(step), settings=changed(self.settings, solver_step=step))


def figures_or_parameters(p: Parameters, cells: Sequence[float | str]) -> Tensor:
    """A vector from cells that each hold a number or a parameter's name."""
    names = [cell for cell in cells if isinstance(cell, str)]
    figures: Any = pt.as_tensor(np.array([0.0 if isinstance(cell, str) else cell for cell in cells]))
    rows = [row for row, cell in enumerate(cells) if isinstance(cell, str)]
    return figures[np.array(rows)].set(p.vector(names)) if names else figures
