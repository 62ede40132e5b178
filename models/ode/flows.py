"""Compartments and the flows between them, and the derivatives that they add up to."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from ...core.errors import did_you_mean
from ...core.notices import Notice, fault, note
from ..errors import ModelError
from ..model import Tensor
from ..tracing import arrays
from ..tracing.arrays import Cells
from ..tracing.trace import Chosen, Tracer


@dataclass(frozen=True)
class Flow:
    """People who move from one compartment to another, or who enter or leave the model.

    Attributes:
        source: Where they come from: a compartment's name, or a compartment or a part of one, as in `y.infected[0]`.
            With None, they enter the model.
        target: Where they go, given in the same way. With None, they leave the model.
        rate: The rate per person in the source and unit of time. With no source, it is people per unit of time.
        name: A name by which the flow can be observed. Flows that share one are added up.
    """

    source: Tensor | str | None
    target: Tensor | str | None
    rate: Tensor | float
    name: str | None = None


type Flows = Iterable[Flow] | Mapping[str, Tensor]


class Named:
    """Compartments or flows by name: `y.infected` or `y["infected"]`. Iterating gives the names.

    Args:
        kind: What the things are, such as `compartment`, for the error when a name is unknown.
        values: Each thing by its name.
    """

    def __init__(self, kind: str, values: Mapping[str, Tensor]) -> None:
        self._kind = kind
        self._values = values

    def __getitem__(self, name: str) -> Tensor:
        if name not in self._values:
            known = list(self._values)
            suggestion = did_you_mean(str(name), known, or_list=False)
            raise ModelError(
                fault("ode.unknown_name", kind=self._kind, name=str(name), known=known, suggestion=suggestion)
            )
        return self._values[name]

    def __getattr__(self, name: str) -> Tensor:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)


def ramp(t: Tensor, start: Tensor | float, end: Tensor | float) -> Tensor:
    """A rise in a straight line from 0 to 1, as when a programme is scaled up.

    Args:
        t: The time.
        start: When the rise begins.
        end: When it reaches 1.

    Returns:
        0 until `start`, 1 from `end` on, and the share of the way between them otherwise. It is NaN for a draw
        whose fitted `end` comes before its `start`, which a fit then rejects.
    """
    share = _share_between(t, start, end)
    if isinstance(start, Variable) or isinstance(end, Variable):
        return share + pt.switch(as_tensor(end) < as_tensor(start), np.nan, 0.0)
    return share


def _share_between(t: Tensor, start: Tensor | float, end: Tensor | float) -> Tensor:
    return pt.clip((t - as_tensor(start)) / (as_tensor(end) - as_tensor(start)), 0, 1)


def interpolate(t: Tensor, dates: Tensor, values: Tensor, *, stepwise: bool = False) -> Tensor:
    """Values by date, joined by straight lines, and held beyond the first and the last.

    Args:
        t: The time, or an array of times.
        dates: The dates, in rising order. They may hold parameters.
        values: A value, or an array of them, for each date. They may hold parameters.
        stepwise: Whether each value holds from its date until the next, with no lines between.

    Returns:
        The value at `t`. It is NaN for a draw whose dates pass each other, which a fit then rejects.
    """
    are_fixed = not isinstance(dates, Variable) and all(np.isscalar(date) for date in dates)
    if are_fixed:
        dates = np.asarray(dates, dtype=np.float64)
        if (np.diff(dates) <= 0).any():
            raise ModelError(fault("ode.dates_not_rising", dates=str(dates)))
    dates = as_tensor(dates)
    values = as_tensor(values)
    if dates.ndim != 1 or not values.ndim or len({dates.type.shape[0], values.type.shape[0]} - {None}) > 1:
        raise ModelError(fault("ode.interpolate_shapes", dates=dates.type.shape, values=values.type.shape))
    time = as_tensor(t)[..., None]
    passed = (time >= dates[1:]).astype("float64") if stepwise else _share_between(time, dates[:-1], dates[1:])
    value_axes = [None] * (values.ndim - 1)
    rises = passed[(..., *value_axes)] * (values[1:] - values[:-1])
    value = values[0] + rises.sum(axis=-values.ndim)
    if are_fixed or dates.type.shape == (1,):
        return value
    return value + pt.switch((dates[1:] < dates[:-1]).any(), np.nan, 0.0)


def as_tensor(value: Any) -> Tensor:
    """A tensor from a number, an array, an expression, or nested lists of them."""
    if isinstance(value, list | tuple):
        return pt.stack([as_tensor(item) for item in value])
    if isinstance(value, Variable | Chosen):
        return pt.as_tensor(value)
    return pt.constant(np.asarray(value, dtype=np.float64))


def net_change(trace: Tracer, y: Named, flows: Flows) -> tuple[dict[str, Cells], Named]:
    """Each compartment's derivative, and the people per unit of time in each named flow."""
    tape = trace.tape
    state = {name: trace(y[name]) for name in y}
    change = {name: np.full_like(cells, tape.cell_of(0)) for name, cells in state.items()}
    if isinstance(flows, Mapping):
        return change | _given_derivatives(trace, y, cast(Mapping[str, Tensor], flows)), Named("flow", {})

    home = {cell: (name, place) for name, cells in state.items() for place, cell in enumerate(cells.ravel().tolist())}
    named: dict[str, Cells] = {}
    for number, flow in enumerate(flows, start=1):
        if not isinstance(flow, Flow):
            raise ModelError(fault("ode.not_a_flow", number=number, kind=type(flow).__name__))
        title = note("ode.flow", name=flow.name, number=number)
        # Each end goes by what the flow does to it.
        ends = {
            op: trace(y[end] if isinstance(end, str) else as_tensor(end))
            for op, end in (("sub", flow.source), ("add", flow.target))
            if end is not None
        }
        homes = {op: _locate(cells, home, title) for op, cells in ends.items()}
        rate = trace(as_tensor(flow.rate))
        people = _broadcast(rate, _flow_shape(ends, title), note("ode.rate_of", flow=title))
        if "sub" in ends:
            people = arrays.elementwise(tape, "mul", people, ends["sub"])
        for op, (names, places) in homes.items():
            names = np.broadcast_to(names, people.shape)
            places = np.broadcast_to(places, people.shape)
            for name in dict.fromkeys(names.ravel().tolist()):
                change[name] = arrays.add_at(tape, change[name], places[names == name], people[names == name], op)
        if flow.name in named:
            earlier = named[flow.name]
            if earlier.shape != people.shape:
                raise ModelError(fault("ode.namesakes_differ", name=flow.name, one=earlier.shape, other=people.shape))
            people = arrays.elementwise(tape, "add", earlier, people)
        if flow.name:
            named[flow.name] = people
    return change, Named("flow", {name: trace.symbol(name, cells) for name, cells in named.items()})


def _given_derivatives(trace: Tracer, y: Named, derivatives: Mapping[str, Tensor]) -> dict[str, Cells]:
    """The cells of derivatives that a model writes out itself, each in its compartment's shape."""
    change = {}
    for name, derivative in derivatives.items():
        cells = trace(as_tensor(derivative))
        change[name] = _broadcast(cells, trace(y[name]).shape, note("ode.derivative_of", name=name))
    if missing := [name for name in y if name not in derivatives]:
        raise ModelError(fault("ode.no_derivative", name=missing[0]))
    return change


def _locate(cells: Cells, home: Mapping[int, tuple[str, int]], title: Notice) -> tuple[np.ndarray, np.ndarray]:
    """The compartment that each cell belongs to, and its flat position there."""
    found = [home.get(cell) for cell in cells.ravel().tolist()]
    if not found or None in found:
        raise ModelError(fault("ode.end_not_a_compartment", flow=title))
    names, places = zip(*filter(None, found), strict=True)
    return np.reshape(names, cells.shape), np.reshape(places, cells.shape)


def _flow_shape(ends: Mapping[str, Cells], title: Notice) -> tuple[int, ...]:
    shapes = [cells.shape for cells in ends.values()]
    if not shapes:
        raise ModelError(fault("ode.no_ends", flow=title))
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ModelError(fault("ode.ends_differ", flow=title, source=shapes[0], target=shapes[1])) from None


def _broadcast(cells: Cells, shape: tuple[int, ...], what: Notice) -> Cells:
    try:
        return np.broadcast_to(cells, shape)
    except ValueError:
        raise ModelError(fault("ode.does_not_broadcast", what=what, shape=cells.shape, expected=shape)) from None
