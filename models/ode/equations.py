"""Traces a declaration of compartments and flows, lays out its steps, and makes a solve of it."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, inf, prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort
from pytensor.tensor.extra_ops import SearchsortedOp
from pytensor.tensor.shape import Shape, specify_shape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ...core.notices import fault
from ..coverage import WAY_TO_WRITE, ExpressionError, readings, within
from ..errors import ModelError
from ..model import Tensor
from ..tracing import arrays
from ..tracing.arrays import Cells
from ..tracing.lookup import Lookup
from ..tracing.tape import LANES, STATE, TIME, Tape
from ..tracing.trace import Tracer
from .dates import switch_dates
from .flows import Flows, Named, as_tensor, net_change
from .op import Solve, System
from .stepping import TIME_RESOLUTION

type Times = Sequence[float] | np.ndarray

# Numba cannot cache a function that holds a constant of over a megabyte.
_MOST_STEPS = 120_000


class TooManySteps(ModelError):
    """A solve needs more steps than can be compiled. A check that tries finer steps stops short of it."""


@dataclass(frozen=True)
class Cumulative:
    """Among the things observed, an integral since the solve's start, such as all infections so far.

    Attributes:
        value: What is integrated, such as a flow of people per unit of time.
    """

    value: Tensor


def solve(
    initial: Mapping[str, Tensor],
    flows: Callable[[Tensor, Named], Flows],
    times: Times,
    *,
    start: float,
    step: float,
    observe: Callable[[Tensor, Named, Named], Mapping[str, Tensor | Cumulative]] | None = None,
    signed: Collection[str] = (),
) -> dict[str, Tensor]:
    """Solve a system of differential equations, outside a model.

    Args:
        initial: Each compartment's value at `start`: a number, or an array of any shape.
        flows: `flows(t, y)` gives the `Flow`s, or a dict of each compartment's derivative.
        times: The times to report, in rising order.
        start: When the solve begins.
        step: The longest step to take.
        observe: `observe(t, y, flow)` gives what to report, by name. By default that is every compartment, and the
            total so far of every named flow.
        signed: The compartments that may be negative.

    Returns:
        Each thing observed, with a row for each time. It is differentiable in whatever the expressions use, and is all
        NaN if the solve blows up or a compartment that is not `signed` goes negative.
    """
    equations = Equations(initial, flows, signed)
    with as_model_fault("observations"):
        observed = observe(equations.t, equations.y, equations.flow) if observe else None
    return equations.solve(observed, times, start, step)


class Equations:
    """Traced compartments and flows. Things to observe are written with its `t`, `y` and `flow`.

    `state` replaces the initial values by one vector, laid out as `self.state` is.
    """

    def __init__(
        self,
        initial: Mapping[str, Tensor],
        flows: Callable[[Tensor, Named], Flows],
        signed: Collection[str] = (),
        boundary: Iterable[Tensor] = (),
        state: Tensor | None = None,
    ) -> None:
        tape = Tape()
        trace = _TimeTracer(tape, boundary)
        self.tape = tape
        self.trace = trace
        given = Named("compartment", initial)
        names = [*(name for name in initial if name not in signed), *signed]
        self._initial = {name: trace(as_tensor(given[name])) for name in names}
        self._unsigned = sum(cells.size for name, cells in self._initial.items() if name not in signed)
        self._size = sum(cells.size for cells in self._initial.values())
        if not self._size:
            raise ModelError(fault("ode.no_compartments"))
        if any(tape.varies[cell // LANES] for cells in self._initial.values() for cell in cells.flat):
            raise ModelError(fault("ode.initial_varies"))

        stored = None if state is None else trace(self._checked(as_tensor(state)))
        compartments = {}
        offset = 0
        for name, cells in self._initial.items():
            compartments[name] = trace.symbol(name, arrays.load(tape, "state", offset, cells.shape, STATE))
            if stored is not None:
                self._initial[name] = stored[offset : offset + cells.size].reshape(cells.shape)
            offset += cells.size
        self.state = trace.symbol("state", np.concatenate([trace(y).ravel() for y in compartments.values()]))
        self.t = trace.time_symbol(arrays.load(tape, "time", 0, (), TIME))
        self.y = Named("compartment", compartments)
        with as_model_fault("flows"):
            self._change, self.flow = net_change(trace, self.y, flows(self.t, self.y))
        self._lookups_in_flows = len(trace.lookups)

    def _checked(self, state: Tensor) -> Tensor:
        if state.type.shape not in ((None,), (self._size,)):
            raise ModelError(fault("ode.state_shape", shape=state.type.shape, size=self._size))
        return specify_shape(state, (self._size,))

    def tabulate(
        self, observed: Sequence[Tensor | Cumulative], times: Times, start: float, step: float, splits: float = 1
    ) -> tuple[Tensor, list[np.ndarray]]:
        """A table with a row for each time, and the columns that hold each observed thing, in that thing's shape."""
        tape = self.tape
        trace = self.trace
        initial = [*self._initial.values()]
        change = [*self._change.values()]
        shown = []
        for item in observed:
            cells = trace(as_tensor(item.value if isinstance(item, Cumulative) else item))
            if isinstance(item, Cumulative):
                change.append(cells)
                cells = arrays.load(tape, "state", sum(part.size for part in initial), cells.shape, STATE)
                initial.append(np.full_like(cells, tape.cell_of(0)))
            shown.append(cells)

        def nodes(parts: list[Cells]) -> list[int]:
            return [node for part in parts for node in arrays.nodes_of(tape, part)]

        dates = {date: tape.value_of(date * LANES) for date in switch_dates(tape, nodes(change))}
        moving = [date for date, value in dates.items() if value is None]
        system = System(tape, nodes(initial), nodes(change), nodes(shown), moving, self._unsigned)
        fixed = [value for value in dates.values() if value is not None]
        grid, outputs = _step_grid(np.asarray(times, dtype=np.float64), fixed, start, step, splits)

        is_integrated = any(isinstance(item, Cumulative) for item in observed)
        trace.check_coverage(trace.lookups[: self._lookups_in_flows], grid)
        trace.check_coverage(trace.lookups[self._lookups_in_flows :], grid if is_integrated else grid[outputs])

        ends = np.cumsum([cells.size for cells in shown])
        columns = [
            np.arange(end - cells.size, end).reshape(cells.shape) for end, cells in zip(ends, shown, strict=True)
        ]
        return Solve(system).make_node(self._inputs(), grid, outputs).outputs[0], columns

    def _inputs(self) -> Tensor:
        """All that PyTensor computes for the solver, end to end in one vector that is never empty."""
        flat = [x if x.ndim == 1 else x.reshape((prod(x.type.shape),)) for x in self.trace.inputs]
        vectors = [pt.cast(x, "float64") for x in flat]
        if not vectors:
            return pt.zeros(1, "float64")
        return vectors[0] if len(vectors) == 1 else pt.concatenate(vectors)

    def solve(
        self,
        observed: Mapping[str, Tensor | Cumulative] | None,
        times: Times,
        start: float,
        step: float,
        splits: float = 1,
    ) -> dict[str, Tensor]:
        """Each observed thing by name, with a row for each time. None stands for all compartments and flow totals."""
        if observed is None:
            if both := set(self.y) & set(self.flow):
                raise ModelError(fault("ode.compartment_and_flow", name=min(both)))
            totals = {name: Cumulative(self.flow[name]) for name in self.flow}
            observed = {name: self.y[name] for name in self.y} | totals
        table, columns = self.tabulate([*observed.values()], times, start, step, splits)
        return {name: _take(table, where) for name, where in zip(observed, columns, strict=True)}


def _take(table: Tensor, columns: np.ndarray) -> Tensor:
    """The columns of a table that hold one thing, in its shape, with a row for each time."""
    first = int(columns.flat[0])
    if columns.ndim == 0:
        return table[:, first]
    block = table if columns.size == table.type.shape[1] else table[:, first : first + columns.size]
    return block if columns.ndim == 1 else block.reshape((table.type.shape[0], *columns.shape))


def _step_grid(
    times: np.ndarray, dates: list[float], start: float, step: float, splits: float
) -> tuple[np.ndarray, ...]:
    """Steps that land on every output time and fixed date, and the outputs' places among them.

    Each stretch gets equal steps of at most `step`, and then `splits` times as many. Shortening `step` instead would
    not refine a stretch that is already shorter, and the check of accuracy would pass it unseen.
    """
    if times.ndim != 1 or not times.size or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ModelError(fault("ode.times_not_rising", times=str(times)))
    if times[0] < start:
        raise ModelError(fault("ode.time_before_start", time=times[0], start=start))
    if not 0 < step < inf:
        raise ModelError(fault("ode.step_not_positive", step=step))
    knots = np.union1d([start], times)
    margin = TIME_RESOLUTION * max(abs(start), abs(times[-1]))
    for date in dates:
        if start < date < times[-1] and np.abs(knots - date).min() > margin / 2:
            knots = np.union1d(knots, [date])
    unsplit = [max(1, ceil(length / step - 1e-9)) for length in np.diff(knots)]
    counts = [ceil(count * splits - 1e-9) for count in unsplit]
    if sum(counts) > _MOST_STEPS:
        raise TooManySteps(fault("ode.too_many_steps", steps=sum(counts), limit=_MOST_STEPS))
    stretches = [np.linspace(a, b, count + 1)[1:] for (a, b), count in zip(pairwise(knots), counts, strict=True)]
    grid = np.concatenate([knots[:1], *stretches])
    return grid, np.searchsorted(grid, times)


class _TimeTracer(Tracer):
    """A tracer that follows what the equations do with time: which series they read, and whether they index by it.

    `lookups` holds the nodes that read a series, in the order in which they were met.
    """

    takes_options_as_data = True

    def __init__(self, tape: Tape, boundary: Iterable[Tensor] = ()) -> None:
        boundary = list(boundary)
        super().__init__(tape, boundary)
        self.lookups: list[Any] = []
        self._is_timed: dict[Tensor, bool] = dict.fromkeys(boundary, False)

    def time_symbol(self, cells: Cells) -> Tensor:
        """The variable that stands for time."""
        self._time = self.symbol("t", cells)
        self._is_timed[self._time] = True
        return self._time

    def __call__(self, variable: Tensor) -> Cells:
        for node in toposort([variable], blockers=self._is_timed):
            if node.outputs[0] in self._is_timed:
                continue
            timed = [self._is_timed.get(each, False) for each in node.inputs]
            self._is_timed.update(dict.fromkeys(node.outputs, any(timed) and not isinstance(node.op, Shape)))
            if isinstance(node.op, Lookup):
                self.lookups.append(node)
            elif isinstance(node.op, Subtensor | AdvancedSubtensor | SearchsortedOp) and any(timed[1:]):
                raise ExpressionError(fault("ode.indexed_by_time", remedy=WAY_TO_WRITE), variable, node.outputs[0])
        try:
            return super().__call__(variable)
        except ModelError as error:
            raise ExpressionError(error.notices[0], variable) from None

    def check_coverage(self, lookups: Iterable[Any], times: np.ndarray) -> None:
        """Raise a fault if, at one of these times, a series is read beyond its ends."""
        for reading in readings(lookups, self._time, times, may_close=True):
            within(None, *reading)


@contextmanager
def as_model_fault(part: str) -> Iterator[None]:
    """Report PyTensor's complaints about a user's expression as a fault in that part of the model."""
    try:
        yield
    except ModelError:
        raise
    except (ValueError, TypeError, IndexError) as error:
        raise ModelError(fault("ode.cannot_build", part=part, error=str(error))) from error
