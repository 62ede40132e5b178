"""A model that is declared as compartments, flows and measures."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Self

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.shape import specify_shape

from ...core.notices import fault, note
from ..errors import ModelError, missing_member
from ..model import Draws, Measure, Model, Parameters, Query, Tensor, has_extra_log_likelihood
from ..parameters import entries_of
from ..results import Result, Trajectory
from .equations import Cumulative, Equations, Times, as_model_fault
from .flows import Flows, Named, as_tensor
from .measures import Events, Number, Observable, Rate, Share, answer_queries, as_fraction

type Observe = Callable[[Parameters, Tensor, Named, Named], Mapping[str, Tensor | Cumulative]]

_TRAJECTORY_POINTS = 101


class CompartmentalModel(Model):
    """A model that is declared as compartments, the flows between them, and what can be observed of them.

    Give `parameters`, `period` and `step`, and write `initial`, `flows` and `observe`. The solve starts at the first
    date of `period`.

    Attributes:
        settings: What scenarios change, with the values that hold in a fit. The equations read them like parameters.
        signed: The compartments that may be negative.
        time_unit: The name of the unit of time, which the rates and `step` share.
    """

    settings: Mapping[str, float | np.ndarray] = MappingProxyType({})
    signed: Collection[str] = ()
    time_unit: str = "year"

    _splits: float = 1

    def initial(self, p: Parameters) -> Mapping[str, Tensor]:
        """The state at the start of `period`.

        Args:
            p: The parameters, and the `settings`.

        Returns:
            Each compartment's value, by name: a number, or an array of any shape.
        """
        raise missing_member(self, "initial")

    def flows(self, p: Parameters, t: Tensor, y: Named) -> Flows:
        """How people move at one time.

        Args:
            p: The parameters, and the `settings`.
            t: The time.
            y: The compartments, by name.

        Returns:
            The `Flow`s, or a dict of each compartment's derivative.
        """
        raise missing_member(self, "flows")

    def observe(self, p: Parameters, t: Tensor, y: Named, flow: Named) -> Mapping[str, Observable]:
        """The measures that targets may name.

        Args:
            p: The parameters, and the `settings`.
            t: The time.
            y: The compartments, by name.
            flow: The people per unit of time in each named flow.

        Returns:
            A `Share`, `Rate`, `Number` or `Events` for each measure, by name.
        """
        if has_extra_log_likelihood(self):
            return {}
        raise missing_member(self, "observe")

    @cached_property
    def _declared(self) -> Mapping[str, Observable]:
        """What `observe` gives for parameters of no particular value, with its shapes checked."""
        names = list(entries_of(self.parameters))
        equations, measures = self._observed(Parameters(names, pt.tensor(dtype="float64", shape=(len(names),))))
        for name, measure in measures.items():
            as_fraction(equations, name, measure)
        return measures

    @property
    def measures(self) -> Mapping[str, Measure]:
        """The kind and the groups of each measure that `observe` names."""
        return {
            name: Measure(measure.kind, tuple(measure.groups), is_events=isinstance(measure, Events))
            for name, measure in self._declared.items()
        }

    def predict(self, p: Parameters, queries: Sequence[Query]) -> Tensor:
        """Solve the model once, and answer every query from that solve.

        Args:
            p: The parameters.
            queries: The measures, groups and times that are asked for.

        Returns:
            A vector with a value for each query.
        """
        if not queries:
            return pt.zeros(0, "float64")
        equations, measures = self._observed(p)
        for query in queries:
            groups = Named("measure", measures)[query.measure].groups
            reason = self.objection(query) if query.group in groups else note("ode.its_groups", groups=groups)
            if reason:
                raise ModelError(fault("ode.cannot_answer", measure=query.measure, group=query.group, reason=reason))
        return answer_queries(equations, measures, queries, self._period[0], *self._steps)

    def solve(
        self,
        p: Parameters,
        times: Times,
        observe: Observe | None = None,
        *,
        start: float | None = None,
        state: Tensor | None = None,
        **settings: Tensor,
    ) -> dict[str, Tensor]:
        """Solve the model, as a scenario does.

        Args:
            p: The parameters.
            times: The times to report, in rising order.
            observe: `observe(p, t, y, flow)` gives what to report, by name. By default that is every compartment, and
                the total so far of every named flow.
            start: With `state`, the time from which to continue a solve.
            state: The state at `start`, from `state_at`.
            **settings: Values in place of the model's `settings`.

        Returns:
            Each thing observed, with a row for each time.
        """
        if (start is None) != (state is None):
            raise ModelError(fault("ode.start_without_state"))
        equations, inner = self._equations(p, settings, state)
        with as_model_fault("observations"):
            observed = observe(inner, equations.t, equations.y, equations.flow) if observe else None
        return equations.solve(observed, times, self._period[0] if start is None else start, *self._steps)

    def state_at(self, p: Parameters, time: float | Times, **settings: Tensor) -> Tensor:
        """The state from which `solve` can continue.

        Args:
            p: The parameters.
            time: One time, or several in rising order.
            **settings: Values in place of the model's `settings`.

        Returns:
            Every compartment in one vector, or for several times a row for each.
        """
        equations, _ = self._equations(p, settings)
        states = equations.solve({"state": equations.state}, np.atleast_1d(time), self._period[0], *self._steps)
        return states["state"] if np.ndim(time) else states["state"][0]

    def trajectories(
        self, draws: Draws, times: Times | None = None, groups: Mapping[str, Sequence[str]] | None = None
    ) -> list[Trajectory]:
        """The measures through time, for the report.

        Args:
            draws: The draws of the parameters.
            times: The times to give. By default they are evenly spread over `period`.
            groups: The measures to give, each with its groups. By default all are given.

        Returns:
            A `Trajectory` for each measure.
        """
        times = np.linspace(*self._period, _TRAJECTORY_POINTS) if times is None else np.asarray(times, dtype=np.float64)
        groups = groups or {name: measure.groups for name, measure in self.measures.items()}
        if not groups:
            return []
        queries = [Query(name, group, t, t) for name in groups for group in groups[name] for t in times.tolist()]
        values = draws.evaluate(lambda p: self.predict(p, queries)).reshape(len(draws), -1, len(times))
        ends = np.cumsum([len(chosen) for chosen in groups.values()])
        blocks = np.split(values, ends[:-1], axis=1)
        units = {
            Share: "proportion",
            Rate: f"per person-{self.time_unit}",
            Number: "people",
            Events: f"per {self.time_unit}",
        }
        return [
            Trajectory(
                name,
                self.labels.get(name, name[0].upper() + name[1:].replace("_", " ")),
                units[type(self._declared[name])],
                block,
                {"group": list(groups[name]), self.time_unit: times},
            )
            for name, block in zip(groups, blocks, strict=True)
        ]

    def results(self, draws: Draws) -> Iterable[Result]:
        """What a run reports: by default, every measure's trajectory.

        Args:
            draws: The draws of the parameters.

        Returns:
            The results, in the order in which they are shown.
        """
        return self.trajectories(draws)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_declared"}

    def with_step(self, step: float) -> Self:
        """A copy that takes finer steps, by which the solver's accuracy is checked.

        Args:
            step: The new step.

        Returns:
            The copy. Stretches that were shorter than a step are split in the same ratio.
        """
        refined = super().with_step(step)
        refined._splits = self._steps[0] / step
        return refined

    @property
    def _period(self) -> tuple[float, float]:
        if self.period is None:
            raise ModelError(fault("ode.no_period"))
        return self.period

    @property
    def _steps(self) -> tuple[float, float]:
        """The declared step, and how many times finer it has been made."""
        if self.step is None:
            raise ModelError(fault("ode.no_step"))
        return self.step * self._splits, self._splits

    def _observed(self, p: Parameters) -> tuple[Equations, Mapping[str, Observable]]:
        equations, inner = self._equations(p, {})
        with as_model_fault("measures"):
            return equations, self.observe(inner, equations.t, equations.y, equations.flow)

    def _equations(
        self, p: Parameters, settings: Mapping[str, Tensor], state: Tensor | None = None
    ) -> tuple[Equations, Parameters]:
        """The traced equations, and the parameters and settings that they were written with."""
        if both := self.settings.keys() & self.parameters.keys():
            raise ModelError(fault("ode.setting_and_parameter", name=min(both)))
        chosen = {name: as_tensor(value) for name, value in {**self.settings, **settings}.items()}
        for name in settings:
            shape = np.shape(Named("setting", self.settings)[name])
            if chosen[name].ndim != len(shape):
                raise ModelError(fault("ode.setting_shape", name=name, shape=chosen[name].type.shape, expected=shape))
            if shape:
                chosen[name] = specify_shape(chosen[name], shape)
        # The solver takes over from here, so its code is the same whatever graph computes the parameters.
        values = p.vector(self.parameters)
        inner = _WithSettings(list(entries_of(self.parameters)), values, chosen)
        with as_model_fault("initial values"):
            initial = self.initial(inner)
        equations = Equations(initial, lambda t, y: self.flows(inner, t, y), self.signed, [values], state)
        return equations, inner


class _WithSettings(Parameters):
    """Parameters among which the equations also find the model's settings."""

    def __init__(self, names: Sequence[str], values: Tensor, settings: Mapping[str, Tensor]) -> None:
        super().__init__(names, values)
        self._settings = settings

    def __getitem__(self, name: str) -> Tensor:
        return self._settings[name] if name in self._settings else super().__getitem__(name)

    def vector(self, names: Iterable[str]) -> Tensor:
        names = list(names)
        if self._settings.keys() & names:
            return pt.concatenate([self[name].ravel() for name in names])
        return super().vector(names)
