"""A study: a model, its priors and its targets."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from ...core.errors import InputError
from ...core.notices import Notice, failure, fault
from ...diagnostics.stored.names import Names
from ...models import Draws, Model, ModelError, Parameters, Query, Simulator, Tensor
from ...models.model import has_extra_log_likelihood
from ...models.simulator import no_graph
from ...priors.maths import GRAPHS
from ...priors.prior_set import PriorSet
from ..compiling.c_functions import compiling
from ..compiling.many_draws import BatchFunction, ParameterDraws
from .extra_likelihood import extra_terms
from .settings import Settings, changed
from .simulating.simulation import SimulatedDraws, Simulation, in_order
from .target import Target, is_arithmetic, labels, value_of_cell

if TYPE_CHECKING:
    from .official import Official

# So many draws' terms are held at a time, on the way to their sums.
_DRAWS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Study:
    """A model, its priors and its targets, as `load_study` gives them.

    Attributes:
        name: The study's name.
        notices: What was assumed, skipped or replaced in reading it. `notes` has the same as sentences.
        model_files: The model's own files, which a run keeps.
        added: Every row that `data` gave, and `data_files` the files that gave them.
        surveyed: The rows that measure inputs of the model, which are not among `targets`.
        stated: The priors before those rows replaced any, or None if none did. From this and `surveyed` the study
            reads back whole, as if all its data had come at once.
        official: Another model's estimates, if the study has any. Those that are fitted are among `targets` too.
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
    official: "Official | None" = None

    @property
    def notes(self) -> list[str]:
        """What was assumed, skipped or replaced in reading the study, as sentences."""
        return list(dict.fromkeys(map(str, self.notices)))

    @cached_property
    def labels(self) -> list[str]:
        """A short name for each target, which no other shares."""
        return labels(self.targets)

    @cached_property
    def glossary(self) -> Names:
        """The study's own words for its targets and parameters."""
        return self.glossary_with(())

    def glossary_with(self, outcomes: Iterable[xr.DataArray]) -> Names:
        """The glossary, with words for these outcomes too."""
        named = [*((target.name, target) for target in self.surveyed), *zip(self.labels, self.targets, strict=True)]
        targets = (
            {
                "target": name,
                "measure": target.query.measure,
                "group": target.query.group,
                "year": target.year,
                "date": target.dates,
                "year_as_published": target.year_as_published,
            }
            for name, target in named
        )
        parameters = ({"name": name, "description": self.priors[name].description} for name in self.priors.names)
        return Names(self.model.labels, self.model.time_unit, targets, parameters, outcomes)

    def is_window(self, target: Target) -> bool:
        """Whether a target is fitted as a hard limit, which a draw either meets or does not."""
        return target.is_fitted and (target.is_limit or self.settings.likelihood == "window")

    @cached_property
    def queries(self) -> list[Query]:
        """What the targets ask of the model. It meets each query once, in sorted order."""
        return in_order(target.query for target in self.targets)

    @cached_property
    def refined(self) -> "Study":
        """The same study with the solver's step halved."""
        assert self.model.step is not None
        step = self.model.step / 2
        return replace(self, model=self.model.with_step(step), settings=changed(self.settings, solver_step=step))

    # What the model predicts.

    def predict(self, p: Parameters) -> Tensor:
        """What each target's survey would show, but for chance."""
        count = len(self.queries)
        if not count:
            return pt.zeros(0)
        values: Any = pt.as_tensor(self.model.predict(p, list(self.queries)))
        if values.ndim != 1 or values.type.shape[0] not in (None, count):
            raise ModelError(fault("study.wrong_shape", shape=str(values.type.shape), queries=count))
        return self._as_surveyed(pt.specify_shape(values, count), partial(figures_or_parameters, p), pt.exp)

    @cached_property
    def predictor(self) -> Callable[[np.ndarray], np.ndarray]:
        """`predict`, for rows of parameter values. A row always gives the same answer, even from a random simulator."""
        if not self.targets:
            return lambda rows: np.empty((len(rows), 0))
        if self.simulation:
            return self._simulate
        with compiling:
            return BatchFunction(self.predict, self.priors.names)

    def draws(self, values: np.ndarray) -> Draws:
        """Rows of parameter values, as the model's `results` takes them."""
        names = self.priors.names
        return SimulatedDraws(self.simulation, names, values) if self.simulation else ParameterDraws(names, values)

    def impossible(self, predicted: np.ndarray) -> list[Notice]:
        """A failure for the first target, if any, whose value in some of these draws no survey could show."""
        for target, label, values in zip(self.targets, self.labels, np.moveaxis(predicted, -1, 0), strict=True):
            excess = np.maximum(-values, values - 1) if target.kind == "proportion" else -values
            is_wrong = excess > 1e-9
            if is_wrong.any() and not target.may_be_negative:
                worst = values[is_wrong][excess[is_wrong].argmax()]
                return [
                    failure(
                        "study.impossible_values",
                        target=label,
                        kind=target.kind,
                        value=worst,
                        count=is_wrong.sum(),
                        draws=is_wrong.size,
                    )
                ]
        return []

    def _simulate(self, rows: np.ndarray) -> np.ndarray:
        def column(cell: float | str) -> np.ndarray:
            return rows[:, self.priors.names.index(cell)] if isinstance(cell, str) else np.full(len(rows), cell)

        assert self.simulation
        values = self.simulation(rows)
        with np.errstate(all="ignore"):
            return self._as_surveyed(values, lambda cells: np.column_stack([column(cell) for cell in cells]), np.exp)

    def _as_surveyed(self, values: Any, figures: Callable[[Sequence[float | str]], Any], exp: Any) -> Any:
        """Values by target with their surveys' biases, from the model's by query: tensors, or arrays with a row a draw.

        `figures` turns a cell of each target, which holds a number or a parameter's name, into the same kind of thing.
        """
        places = {query: place for place, query in enumerate(self.queries)}
        values = values[..., np.array([places[target.query] for target in self.targets])]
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

    # The model's own terms of the likelihood.

    @property
    def has_extra(self) -> bool:
        """Whether the model has an `extra_log_likelihood`."""
        return has_extra_log_likelihood(self.model)

    def refuse_extra(self, reason: Notice) -> None:
        """Raise this fault if the model has an `extra_log_likelihood`."""
        if self.has_extra:
            raise InputError(reason)

    @cached_property
    def extra_terms(self) -> Callable[[np.ndarray], np.ndarray]:
        """The terms of `extra_log_likelihood`, for rows of parameter values. A row always gives the same answer."""
        if self.simulation:
            return self.simulation.extra_log_likelihood
        with compiling:
            return BatchFunction(partial(extra_terms, self.model), self.priors.names)

    def extra_log_likelihood(self, values: np.ndarray) -> np.ndarray:
        """The sum of those terms, for values on the last axis: 0 if there are none, and NaN if they have no value."""
        if not self.has_extra or not values.size:
            return np.zeros(values.shape[:-1])
        rows = values.reshape(-1, values.shape[-1])
        batches = np.split(rows, range(_DRAWS_AT_ONCE, len(rows), _DRAWS_AT_ONCE))
        with np.errstate(all="ignore"):
            total = np.concatenate([self.extra_terms(batch).sum(axis=1) for batch in batches])
        return np.where(total < np.inf, total, np.nan).reshape(values.shape[:-1])

    def is_solved(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Whether each draw has a value for every target, and for the model's own terms."""
        return np.isfinite(predicted).all(axis=-1) & ~np.isnan(self.extra_log_likelihood(values))

    def all_fitted(self, p: Parameters) -> Tensor:
        """All that a fit reads of the model, as one vector: the predictions, and then its own terms."""
        return pt.concatenate([self.predict(p), extra_terms(self.model, p)]) if self.has_extra else self.predict(p)

    # How a simulator differs from a graph.

    @cached_property
    def simulation(self) -> Simulation | None:
        """What runs the model, if it has no graph."""
        if not isinstance(self.model, Simulator):
            return None
        return Simulation(self.model, self.settings.model, self.model_files, self.priors, self.queries)

    @property
    def has_gradients(self) -> bool:
        """Whether the model is a graph, and not a `Simulator`."""
        return not isinstance(self.model, Simulator)

    def need_graph(self, what: Notice | str) -> None:
        """Refuse a simulator for `what`, which needs gradients."""
        if not self.has_gradients:
            raise no_graph(what)

    @property
    def is_random(self) -> bool:
        """Whether the model's answer for a draw depends on a seed."""
        return bool(self.simulation and self.simulation.is_random)

    @property
    def seconds_per_run(self) -> float | None:
        """What a run of the simulator has taken so far, on one core. None for a graph, whose runs are not timed."""
        return self.simulation.tally.pace if self.simulation else None

    def affordable(self, runs: int) -> int:
        """How many runs to make, where this many would suit a graph. A simulator's run may take seconds."""
        return runs // 10 if self.simulation else runs

    def announce(self, runs: int, say: Callable[[Notice], None]) -> None:
        """Have a simulator show its progress, and say how long the next runs will take if that is long."""
        if self.simulation:
            self.simulation.announce(runs, say)

    @property
    def running_notices(self) -> list[Notice]:
        """What running the model has shown so far, such as a simulator's crashes."""
        return self.simulation.notices if self.simulation else []


def figures_or_parameters(p: Parameters, cells: Sequence[float | str]) -> Tensor:
    """A vector from cells that each hold a number, a parameter's name or arithmetic."""
    if any(isinstance(cell, str) and is_arithmetic(cell) for cell in cells):
        distinct = list(dict.fromkeys(cells))
        worked_out: Any = pt.stack([value_of_cell(cell, p.__getitem__, GRAPHS) for cell in distinct])
        return worked_out[np.array([distinct.index(cell) for cell in cells])]
    names = [cell for cell in cells if isinstance(cell, str)]
    figures: Any = pt.as_tensor(np.array([0.0 if isinstance(cell, str) else cell for cell in cells]))
    rows = [row for row, cell in enumerate(cells) if isinstance(cell, str)]
    return figures[np.array(rows)].set(p.vector(names)) if names else figures
